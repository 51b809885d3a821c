"""The laws on a box, and their derivative. Linear terms of F and G stay in the modes."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..fem import mix
from ..method import Residual, Slab, accumulate
from ..model import AXES, RATE, VALUE, Slot
from ..runtime import timing
from .pointwise import BoxUnknowns
from .tensor import Sum, Term

Entry = tuple[Slot, Slot]  # an output of the laws, and an unknown that it depends on


class Remainder(NamedTuple):
    """What to leave out of L, and how to scale it."""

    laws: Collection[int]  # the others are neither tested nor changed
    frozen: Mapping[Entry, float]  # a constant for some of the derivatives that vary
    inverted: Collection[Entry]  # the linear terms to leave out
    rows: np.ndarray  # the unit of each law's residual
    columns: np.ndarray  # and of its unknown


def each(matrices: np.ndarray, a: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Apply a matrix in time at each point or mode: matrices[i, j, ...] times a[j, ...]."""
    out = np.multiply(matrices[:, 0], a[0], out=out)
    for j in range(1, len(a)):
        out += matrices[:, j] * a[j]
    return out


class Derivative:
    """L as small matrices in time, for each mode or point, with the box's lengths in them.

    With a `remainder` it is L - P, in single precision and scaled to be free of units.
    """

    @timing.phase("assembly")
    def __init__(self, residual: "BoxResidual", remainder: Remainder | None = None) -> None:
        self.slab = slab = residual.slab
        self.walls = residual.walls
        self.space = space = residual.space
        self.dtype = np.dtype(np.float32 if remainder else float)
        ones = np.ones(len(slab.start_dofs))
        laws, frozen, inverted, rows, columns = remainder or (range(len(ones)), {}, (), ones, ones)
        k = slab.basis.k

        def scale(output: Slot, slot: Slot) -> float:
            lengths = space.part(output.part)[1] * space.part(slot.in_space.part)[1]
            return lengths * columns[slot.law] / rows[output.law]

        def sums(output: Slot, slot: Slot) -> np.ndarray:
            """[tested mode and coefficient, node]"""
            products = slab.basis.test[:, None] * slab.tables(slot)[0].T
            return products.reshape(k * k, -1) * scale(output, slot)

        self._linear = [
            (output, slot.in_space, factor * scale(output, slot) * slab.tables(slot)[1])
            for output, slot, factor in slab.kernel.linear
            if output.law in laws and slot.law in laws and (output, slot) not in inverted
        ]
        formulas = slab.kernel.rest.derivatives
        keys = [key for key in formulas.formulas if key[0].law in laws and key[1].law in laws]
        matrices = {key: sums(*key) for key in keys}
        self._at_points = []
        summed = residual.unknowns.summed(formulas.only(keys), matrices, self.dtype)
        for key, entry in summed.items():
            if key in frozen:
                entry.T[...] -= (frozen[key] * matrices[key].sum(axis=1)).astype(self.dtype)
            self._at_points.append((key[0], key[1].in_space, entry.reshape(k, k, *entry.shape[1:])))
        self._on_walls = []
        for patch, entries in residual.wall_entries.items():
            side = self.walls.patches[patch]
            for (law, slot), entry in entries.items():
                if law in laws and slot.law in laws:
                    entry = np.broadcast_to(entry, (len(slab.times), *side.weights.shape))
                    entry = mix(sums(Slot(law, VALUE), slot) / side.depth, entry).astype(self.dtype)
                    shaped = entry.reshape(k, k, *entry.shape[1:])
                    self._on_walls.append((law, slot.law, patch, shaped))
        terms = [*self._linear, *self._at_points]
        self.inputs = sorted({t[1].law for t in terms} | {t[1] for t in self._on_walls})

    def __call__(self, step: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Return the moments of the laws' change, from the modes of a step in the `inputs`."""
        space = self.space
        transform = space.tensors.transform
        at_points: dict[Slot, np.ndarray] = {}
        products: dict[Slot, np.ndarray] = {}
        for output, slot, entry in self._at_points:
            if slot not in at_points:
                at_points[slot] = transform(step[slot.law], space.part(slot.part)[0], space.points)
            accumulate(products, output, each(entry, at_points[slot]))
        at_points.clear()
        result: dict[int, np.ndarray] = {}
        for output, values in products.items():
            tests = space.part(output.part)[0]
            accumulate(result, output.law, transform(values, space.points, tests))
        for output, slot, matrix in self._linear:
            modes = mix(matrix.astype(self.dtype), step[slot.law])
            sources, targets = (space.part(end.part)[0] for end in (slot, output))
            accumulate(result, output.law, transform(modes, sources, targets))
        for law, source, patch, entry in self._on_walls:
            points = self.walls.patches[patch].points
            values = each(entry, transform(step[source], space.modes, points))
            accumulate(result, law, transform(-values, points, space.modes))
        return result


class BoxResidual(Residual):
    unknowns: BoxUnknowns

    @timing.phase("residuals")
    def _evaluate(self) -> None:
        slab, unknowns = self.slab, self.unknowns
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
        for output, values in at_points.items():
            self.outputs[output].terms.append(Term(space.points, values))
        for output, load in slab.loads.items():
            self.outputs[output] += load
        for patch, formulas in slab.terms.natural.items():
            shape = (test.shape[1], *self.walls.patches[patch].weights.shape)
            for law, values in unknowns.evaluate(formulas, patch).items():
                self.on_walls[law][patch] = mix(test, np.broadcast_to(values, shape))

    def _add_constant(self, law: int, constants: np.ndarray) -> None:
        self.outputs[Slot(law, VALUE)] += self.space.constants(constants)

    def on(self, slab: Slab) -> "BoxResidual":
        """Evaluate the laws with another rule in time, from the same values at the points."""
        return BoxResidual(self.unknowns.on(slab))

    def _against_values(self, law: int) -> Sum:
        """G, less what the walls let in."""
        layers = (self.walls.patches[i].layer(values) for i, values in self.on_walls[law].items())
        return sum((-1.0 * layer for layer in layers), self.outputs[Slot(law, VALUE)])

    @timing.phase("residuals")
    def moments(self) -> np.ndarray:
        """Test the laws against the modes, as means over the box."""
        space = self.space
        result = np.empty((len(self.X), len(self.slab.basis.test), *space.mode_shape))
        for law, row in enumerate(result):
            tested = [(self._against_values(law), space.modes, 1.0)]
            for axis in AXES[: space.dimension]:
                tested.append((self.outputs[Slot(law, axis)], *space.part(axis)))
            space.tensors.sum_of_moments(tested, row)
        return space.nodal(result)

    def gain(self, law: int) -> np.ndarray:
        return self.space.means(self._against_values(law)) * self.space.volume

    @cached_property
    def derivative(self) -> Derivative:
        """The whole Jacobian L, in double precision."""
        return Derivative(self)

    def _differentiate(self, step: np.ndarray) -> np.ndarray:
        result = np.zeros(step.shape)
        for law, moments in self.derivative(dict(enumerate(self.space.modal(step)))).items():
            result[law] = self.space.nodal(moments)
        return result
