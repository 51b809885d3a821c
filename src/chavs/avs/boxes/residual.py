"""The laws on a box. F and G are sums whose linear terms stay in the modes."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ... import timing
from ...fem.boxes.tensor import Sum, Term
from ...fem.boxes.walls import BoxWalls
from ...fem.timebasis import mix
from ...model.laws import RATE, VALUE, Slot
from ...model.places import AXES
from ..residual import Residual, anchor
from ..slab import Slab
from .derivative import Derivative, Duals
from .pointwise import BoxUnknowns


class BoxResidual(Residual):
    unknowns: BoxUnknowns

    @timing.phase("residuals")
    def __init__(self, unknowns: BoxUnknowns) -> None:
        super().__init__(unknowns)
        slab = self.slab
        assert isinstance(slab.walls, BoxWalls)
        self.walls = slab.walls
        self.space = space = slab.walls.space
        test = slab.basis.test
        # The tested time modes of each G and each component of F, and of F . n by law and side.
        self.outputs: dict[Slot, Sum] = defaultdict(lambda: Sum(space.tensors))
        self.on_walls: list[dict[int, np.ndarray]] = [{} for _ in self.X]
        for output, slot, factor in slab.kernel.linear:
            families, scale = space.part(slot.in_space.part)
            modes = unknowns.in_time(Slot(slot.law, RATE if slot.part == RATE else VALUE), True)
            self.outputs[output].terms.append(Term(families, modes, factor * scale))
        rest = slab.kernel.rest
        at_points = unknowns.summed(rest, dict.fromkeys(rest.formulas, test))
        for output, values in [*at_points.items(), *slab.loads.items()]:
            self.outputs[output].terms.append(Term(space.points, values))
        for patch, formulas in slab.setting.natural.items():
            shape = (test.shape[1], *self.walls.patches[patch].weights.shape)
            for law, values in slab.evaluate(formulas, unknowns, patch).items():
                self.on_walls[law][patch] = mix(test, np.broadcast_to(values, shape))
        for law in slab.problem.floating:
            own = anchor(slab.problem, law) * space.masses(unknowns.in_time(Slot(law, VALUE), True))
            self.outputs[Slot(law, VALUE)] += space.constants((own - self.gain(law)) / space.volume)

    def on(self, slab: Slab) -> "BoxResidual":
        return BoxResidual(self.unknowns.on(slab))

    def _against_values(self, law: int) -> Sum:
        """G, less what the walls let in."""
        layers = (self.walls.patches[i].layer(values) for i, values in self.on_walls[law].items())
        return sum((-1.0 * layer for layer in layers), self.outputs[Slot(law, VALUE)])

    @timing.phase("residuals")
    def moments(self) -> np.ndarray:
        space = self.space
        result = np.empty((len(self.X), len(self.slab.basis.test), *space.mode_shape))
        for law, own in enumerate(result):
            tested = [(self._against_values(law), space.modes, 1.0)]
            for axis in AXES[: space.dimension]:
                tested.append((self.outputs[Slot(law, axis)], *space.part(axis)))
            space.tensors.sum_of_moments(tested, own)
        return space.nodal(result)

    def gain(self, law: int) -> np.ndarray:
        return self.space.means(self._against_values(law)) * self.space.volume

    @cached_property
    def derivative(self) -> Derivative:
        return Derivative(self.unknowns, self.wall_entries)

    def apply(self, step: np.ndarray) -> np.ndarray:
        result = np.zeros(step.shape)
        for law, moments in self.derivative(dict(enumerate(self.space.modal(step)))).items():
            result[law] = self.space.nodal(moments)
        return self.slab.masked(result)

    def apply_transpose(self, tests: np.ndarray) -> np.ndarray:
        space = self.space
        duals = Duals({}, {})
        for law, v in enumerate(space.as_fields(space.modal(tests))):
            duals.set_law(law, v, map(v.slope, range(space.dimension)))
            for patch in self.wall_entries:
                duals.on_walls[law, patch] = -v.against(self.walls.patches[patch].points)
        return self.derivative.transposed(duals)
