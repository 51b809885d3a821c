"""The laws on simplices: their values as polynomials on each cell, and their derivative."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..fem import mix
from ..linalg.condensed import chunks
from ..method import Residual, Slab, Unknowns, accumulate
from ..model import AXES, LOWER, RATE, VALUE, Slot
from ..runtime import timing
from .space import SimplexSpace, add_modes
from .walls import SimplexWalls

Modes = Callable[[Slot, bool], np.ndarray]
Nonlinear = Callable[[Modes, slice], Mapping[Slot, np.ndarray]]


class Pair(NamedTuple):
    """The tested time modes of one law's F and G, and of F . n on the open walls."""

    F: np.ndarray  # [time mode, direction, mode, cell]
    G: np.ndarray  # [time mode, mode, cell]
    wall: np.ndarray  # [time mode, point, facet]

    def part(self, part: str) -> np.ndarray:
        """Return G for VALUE, or the component of F along an axis."""
        return self.G if part == VALUE else self.F[:, AXES.index(part)]


def test_cells(space: SimplexSpace, pairs: list[Pair], cells: slice, duals: np.ndarray) -> None:
    """Set duals[law, time mode, mode, cells] to (F, grad v) + (G, v), from the pairs of those."""
    for dual, pair in zip(duals[..., cells], pairs, strict=True):
        tested = space.gradient_transpose(pair.F, cells) + pair.G
        np.multiply(tested, space.volumes[cells], out=dual)


def test_walls(walls: SimplexWalls, natural: Iterable[np.ndarray], duals: np.ndarray) -> None:
    """Subtract <F . n, v> from duals[law, time mode, mode, cell]."""
    for dual, wall in zip(duals, natural, strict=True):
        if wall.size:
            walls.open.add_transpose(-wall * walls.open.weights, dual)


class SimplexUnknowns(Unknowns):
    """The unknowns on simplices. Arrays are [time mode or node, mode or point, cell]."""

    def __init__(self, walls: SimplexWalls, slab: Slab, X: np.ndarray, step: bool = False) -> None:
        super().__init__(slab, X, step)
        self.walls = walls

    def of_cells(self, cells: slice) -> Modes:
        """Return what gives a slot's modes on some cells, by tested time mode or by node."""
        known: dict[tuple[Slot, bool], np.ndarray] = {}

        def modes(slot: Slot, tested: bool) -> np.ndarray:
            if (slot, tested) in known:
                return known[slot, tested]
            if slot.part in (VALUE, RATE):
                known[slot, tested] = self._combined(slot, tested, cells)
            elif slot.part == LOWER:
                # Were this to call itself, only the garbage collector could free its arrays.
                value = Slot(slot.law, VALUE)
                if (whole := known.get((value, tested))) is None:
                    whole = known[value, tested] = self._combined(value, tested, cells)
                known[slot, tested] = whole[:, : self.walls.space.element.lower]
            else:
                values = self._combined(Slot(slot.law, VALUE), tested, cells)
                slopes = self.walls.space.gradient(values, cells).swapaxes(0, 1)
                known.update({(Slot(slot.law, a), tested): s for a, s in zip(AXES, slopes)})  # noqa: B905
            return known[slot, tested]

        return modes

    def at_points(self, slot: Slot) -> np.ndarray:
        """Evaluate a slot: [node in time, point, cell]."""
        return self.walls.space.values(self.of_cells(slice(None))(slot, False))

    def sampled(self, law: int) -> tuple[np.ndarray, np.ndarray]:
        return self.slab.start_dofs[law], self.X[law]


def _of(values: Any, cells: slice) -> Any:
    """Return the values on some cells, unless they are the same on all."""
    return values[..., cells] if np.shape(values)[-1:] > (1,) else values


class SimplexResidual(Residual):
    unknowns: SimplexUnknowns

    @timing.phase("residuals")
    def _evaluate(self) -> None:
        slab, unknowns = self.slab, self.unknowns
        self.walls = unknowns.walls
        self.space = unknowns.walls.space
        natural = slab.terms.natural.items()
        on_walls = {patch: unknowns.evaluate(formulas, patch) for patch, formulas in natural}
        rest = slab.kernel.rest

        def nonlinear(modes: Modes, cells: slice) -> dict[Slot, np.ndarray]:
            data = [_of(values, cells) for values in slab.data(rest)]
            inputs = [self.space.values(modes(slot, False)) for slot in rest.inputs]
            return dict(zip(rest.formulas, rest.program(data, inputs), strict=True))

        self.pairs = self._zeros(self.space.cells, self._natural(on_walls))
        for cells in self._chunks():
            pairs = [Pair(F[..., cells], G[..., cells], wall) for F, G, wall in self.pairs]
            self._add_terms(pairs, unknowns, cells, nonlinear)
        for output, load in slab.loads.items():
            add_modes(self.pairs[output.law].part(output.part), load)

    def _add_constant(self, law: int, constants: np.ndarray) -> None:
        self.pairs[law].G[:] += constants[:, None, None] * self.space.unit

    def on(self, slab: Slab) -> "SimplexResidual":
        return SimplexResidual(SimplexUnknowns(self.walls, slab, self.X))

    @timing.phase("operators")
    def moments(self) -> np.ndarray:
        """Test the laws cell by cell, and assemble."""
        duals = np.empty((len(self.pairs), *self.pairs[0].G.shape))
        for cells in self._chunks():
            pairs = [Pair(F[..., cells], G[..., cells], wall) for F, G, wall in self.pairs]
            test_cells(self.space, pairs, cells, duals)
        test_walls(self.walls, [pair.wall for pair in self.pairs], duals)
        return self.space.assemble(duals)

    def gain(self, law: int) -> np.ndarray:
        let_in = np.sum(self.pairs[law].wall * self.walls.open.weights, axis=(1, 2))
        return self.space.ranks.totals(self.pairs[law].G[:, 0] @ self.space.volumes - let_in)

    @timing.phase("operators")
    def _differentiate(self, step: np.ndarray) -> np.ndarray:
        space = self.space
        change = SimplexUnknowns(self.walls, self.slab, step, step=True)
        entries = self.entries

        def nonlinear(modes: Modes, cells: slice) -> dict[Slot, np.ndarray]:
            slots = {slot for _, slot in entries}.union(*(inputs for _, inputs in self.sums))
            values = {slot: space.values(modes(slot, False)) for slot in slots}
            sums: dict[Slot, np.ndarray] = {}
            for (output, slot), entry in entries.items():
                accumulate(sums, output, _of(entry, cells) * values[slot])
            for outputs, inputs in self.sums:
                total = sum(_of(entry, cells) * values[slot] for slot, entry in inputs.items())
                for output, entry in outputs.items():
                    accumulate(sums, output, _of(entry, cells) * total)
            return sums

        on_walls: dict[int, dict[int, np.ndarray]] = {part: {} for part in self.wall_entries}
        for part, of_part in self.wall_entries.items():
            for (law, slot), entry in of_part.items():
                trace = self.walls.patches[part].trace(change.in_time(slot, False))
                accumulate(on_walls[part], law, entry * trace)
        natural = self._natural(on_walls)
        duals = np.empty((len(self.pairs), *self.pairs[0].G.shape))
        for cells in self._chunks():
            pairs = self._zeros(len(space.volumes[cells]), natural)
            self._add_terms(pairs, change, cells, nonlinear)
            test_cells(space, pairs, cells, duals)
        test_walls(self.walls, natural, duals)
        return space.assemble(duals)

    def _chunks(self) -> Iterator[slice]:
        """Cut the cells into ranges whose arrays stay in the cache."""
        return chunks(self.space.cells, len(self.slab.times) * len(self.space.element.weights))

    def _natural(self, on_walls: Mapping[int, Mapping[int, Any]]) -> np.ndarray:
        """[law, time mode, point, open facet]: F . n, from its values at the nodes on each part."""
        test = self.slab.basis.test
        natural = np.zeros((len(self.X), len(test), *self.walls.open.weights.shape))
        for part, by_law in on_walls.items():
            shape = (test.shape[1], *self.walls.patches[part].weights.shape)
            for law, values in by_law.items():
                tested = mix(test, np.broadcast_to(values, shape))
                natural[law, ..., self.walls.ranges[part]] = tested
        return natural

    def _zeros(self, cells: int, natural: np.ndarray) -> list[Pair]:
        element = self.space.element
        pairs = []
        for law, wall in enumerate(natural):
            width = element.size if law in self.slab.kernel.full_fluxes else element.lower
            F = np.zeros((len(wall), element.dimension, width, cells))
            pairs.append(Pair(F, np.zeros((len(wall), element.size, cells)), wall))
        return pairs

    def _add_terms(
        self, pairs: list[Pair], unknowns: SimplexUnknowns, cells: slice, nonlinear: Nonlinear
    ) -> None:
        """On some cells: the linear terms, and the rest as given at the quadrature points."""
        modes = unknowns.of_cells(cells)
        for output, slot, factor in self.slab.kernel.linear:
            add_modes(pairs[output.law].part(output.part), factor * modes(slot, True))
        for output, values in nonlinear(modes, cells).items():
            tested = mix(self.slab.basis.test, values)
            add_modes(pairs[output.law].part(output.part), self.space.project(tested))
