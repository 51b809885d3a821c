"""The laws on a box. F and G are sums whose linear terms stay in the modes."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ..fem.timebasis import mix
from ..method.residual import Residual
from ..method.slab import Slab
from ..model.laws import RATE, VALUE, Slot
from ..model.places import AXES
from ..runtime import timing
from .derivative import Derivative
from .pointwise import BoxUnknowns
from .tensor import Sum, Term


class BoxResidual(Residual):
    unknowns: BoxUnknowns

    @timing.phase("residuals")
    def _evaluate(self) -> None:
        slab = self.slab
        unknowns = self.unknowns
        self.walls = unknowns.walls
        self.space = space = unknowns.space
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
        for patch, formulas in slab.terms.natural.items():
            shape = (test.shape[1], *self.walls.patches[patch].weights.shape)
            for law, values in unknowns.evaluate(formulas, patch).items():
                self.on_walls[law][patch] = mix(test, np.broadcast_to(values, shape))

    def _add_constant(self, law: int, constants: np.ndarray) -> None:
        self.outputs[Slot(law, VALUE)] += self.space.constants(constants)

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

    def _differentiate(self, step: np.ndarray) -> np.ndarray:
        result = np.zeros(step.shape)
        for law, moments in self.derivative(dict(enumerate(self.space.modal(step)))).items():
            result[law] = self.space.nodal(moments)
        return result
