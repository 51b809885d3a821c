"""The laws on simplices: their values as polynomials on each cell, and their derivative."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ... import timing
from ...fem.simplices.walls import SimplexWalls
from ...fem.timebasis import mix
from ...linalg.condensed import chunks
from ...model.laws import RATE, VALUE, Slot
from ...model.places import AXES
from ..residual import Residual, accumulate, anchor
from ..slab import Slab, Unknowns
from .pairs import Pair, gain, moments_transpose, test_cells, test_walls

Modes = Callable[[Slot, bool], np.ndarray]


class SimplexUnknowns(Unknowns):
    """Arrays are [time mode or node, mode or point, cell]."""

    def __init__(self, slab: Slab, X: np.ndarray, step: bool = False) -> None:
        super().__init__(slab, X, step)
        assert isinstance(slab.walls, SimplexWalls)
        self.walls = slab.walls

    def gradient(self, law: int) -> np.ndarray:
        """For each tested time mode."""
        return self.walls.space.gradient(self.in_time(Slot(law, VALUE), True))

    def of_cells(self, cells: slice) -> Modes:
        """The modes of each slot there, for each tested time mode or at each node."""
        known: dict[tuple[Slot, bool], np.ndarray] = {}

        def modes(slot: Slot, tested: bool) -> np.ndarray:
            if (slot, tested) in known:
                return known[slot, tested]
            if slot.part in (VALUE, RATE):
                known[slot, tested] = self._combined(slot, tested, cells)
            else:
                values = self._combined(Slot(slot.law, VALUE), tested, cells)
                slopes = self.walls.space.gradient(values, cells).swapaxes(0, 1)
                known.update({(Slot(slot.law, a), tested): s for a, s in zip(AXES, slopes)})  # noqa: B905
            return known[slot, tested]

        return modes

    def at_points(self, slot: Slot) -> np.ndarray:
        return self.walls.space.values(self.of_cells(slice(None))(slot, False))

    def sampled(self, law: int) -> tuple[np.ndarray, np.ndarray]:
        return self.slab.begun[law], self.X[law]


def _of(values: Any, cells: slice) -> Any:
    """Those of some cells, unless they are the same in all."""
    return values[..., cells] if np.shape(values)[-1:] > (1,) else values


def _add(target: np.ndarray, term: np.ndarray) -> None:
    """Either may lack the highest modes in space."""
    count = min(target.shape[-2], term.shape[-2])
    target[..., :count, :] += term[..., :count, :]


class SimplexResidual(Residual):
    unknowns: SimplexUnknowns

    @timing.phase("residuals")
    def __init__(self, unknowns: SimplexUnknowns) -> None:
        super().__init__(unknowns)
        slab = self.slab
        self.walls = unknowns.walls
        self.space = unknowns.walls.space
        natural = slab.setting.natural.items()
        on_walls = {patch: slab.evaluate(formulas, unknowns, patch) for patch, formulas in natural}
        rest = slab.kernel.rest

        def nonlinear(modes: Modes, cells: slice) -> dict[Slot, np.ndarray]:
            data = [_of(values, cells) for values in slab.data(rest)]
            inputs = [self.space.values(modes(slot, False)) for slot in rest.inputs]
            return dict(zip(rest.formulas, rest.program(data, inputs), strict=True))

        self.pairs = self._zeros(self.space.cells, self._natural(on_walls))
        for cells in self._chunks():
            own = [Pair(F[..., cells], G[..., cells], wall) for F, G, wall in self.pairs]
            self._add_terms(own, unknowns, cells, nonlinear)
        for output, load in slab.loads.items():
            _add(self.pairs[output.law].part(output.part), load)
        for law in slab.problem.floating:
            self.pairs[law].G[:] += self._shift(unknowns, law, self.gain(law))

    @timing.phase("operators")
    def moments(self) -> np.ndarray:
        duals = np.empty((len(self.pairs), *self.pairs[0].G.shape))
        for cells in self._chunks():
            own = [Pair(F[..., cells], G[..., cells], wall) for F, G, wall in self.pairs]
            test_cells(self.space, own, cells, duals)
        test_walls(self.walls, [pair.wall for pair in self.pairs], duals)
        return self.space.assemble(duals)

    def gain(self, law: int) -> np.ndarray:
        return gain(self.walls, self.pairs[law])

    @timing.phase("operators")
    def apply(self, step: np.ndarray) -> np.ndarray:
        slab = self.slab
        space = self.space
        change = SimplexUnknowns(slab, step, step=True)
        entries = self.entries

        def nonlinear(modes: Modes, cells: slice) -> dict[Slot, np.ndarray]:
            values = {slot: space.values(modes(slot, False)) for slot in {s for _, s in entries}}
            sums: dict[Slot, np.ndarray] = {}
            for (output, slot), entry in entries.items():
                accumulate(sums, output, _of(entry, cells) * values[slot])
            return sums

        on_walls: dict[int, dict[int, np.ndarray]] = {part: {} for part in self.wall_entries}
        for part, of_part in self.wall_entries.items():
            for (law, slot), entry in of_part.items():
                trace = self.walls.patches[part].trace(change.in_time(slot, False))
                accumulate(on_walls[part], law, entry * trace)
        natural = self._natural(on_walls)
        duals = np.empty((len(self.pairs), *self.pairs[0].G.shape))
        for cells in self._chunks():
            own = self._zeros(len(space.volumes[cells]), natural)
            self._add_terms(own, change, cells, nonlinear)
            test_cells(space, own, cells, duals)
        test_walls(self.walls, natural, duals)
        for law in slab.problem.floating:
            gained = space.ranks.totals(duals[law, :, 0].sum(axis=1))  # the first mode is 1
            duals[law] += self._shift(change, law, gained) * space.volumes
        return slab.masked(space.assemble(duals))

    def apply_transpose(self, tests: np.ndarray) -> np.ndarray:
        return self.derivative_transpose(moments_transpose(self.walls, tests))

    def _chunks(self) -> Iterator[slice]:
        """A few cells at a time keep the arrays that lie between small, and in the cache."""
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
        self,
        pairs: list[Pair],
        unknowns: SimplexUnknowns,
        cells: slice,
        nonlinear: Callable[[Modes, slice], Mapping[Slot, np.ndarray]],
    ) -> None:
        """On some cells: the linear terms, and the rest as given at the quadrature points."""
        modes = unknowns.of_cells(cells)
        for output, slot, factor in self.slab.kernel.linear:
            _add(pairs[output.law].part(output.part), factor * modes(slot, True))
        for output, values in nonlinear(modes, cells).items():
            tested = mix(self.slab.basis.test, values)
            _add(pairs[output.law].part(output.part), self.space.project(tested))

    def _shift(self, unknowns: SimplexUnknowns, law: int, gained: np.ndarray) -> np.ndarray:
        """The constant that is added to a floating potential's G."""
        space = self.space
        own = anchor(self.slab.problem, law) * space.masses(
            unknowns.in_time(Slot(law, VALUE), True)
        )
        return ((own - gained) / space.volume)[:, None, None] * space.unit

    @cached_property
    def entries(self) -> dict[tuple[Slot, Slot], Any]:
        """The derivatives of the terms that are not linear, at the nodes and quadrature points."""
        return self.slab.evaluate(self.slab.kernel.rest.derivatives, self.unknowns)

    @timing.phase("operators")
    def derivative_transpose(self, duals: list[Pair]) -> np.ndarray:
        slab = self.slab
        space = self.space
        test = self.slab.basis.test
        shape = (len(duals), slab.basis.k)
        of_values = np.zeros((*shape, space.element.size, space.cells))
        of_slopes = np.zeros((*shape, space.dimension, space.element.lower, space.cells))

        def add(slot: Slot, dual: np.ndarray, tested: bool, cells: slice = slice(None)) -> None:
            term = mix(slab.tables(slot)[tested].T, dual)
            if slot.part in (VALUE, RATE):
                _add(of_values[slot.law, ..., cells], term)
            else:
                _add(of_slopes[slot.law, :, AXES.index(slot.part), :, cells], term)

        duals = list(duals)
        for law in slab.problem.floating:
            F, G, wall = duals[law]
            shift = np.einsum("kmc,mc->k", G, space.unit[: G.shape[1]])
            shift = space.ranks.totals(shift / space.volume)[:, None, None]
            own = anchor(slab.problem, law) * shift * space.unit * space.volumes
            add(Slot(law, VALUE), own, tested=True)
            G = G.copy()
            G[:, :1] -= shift * space.volumes
            duals[law] = Pair(F, G, wall + shift * self.walls.open.weights)
        for output, slot, factor in slab.kernel.linear:
            add(slot, factor * duals[output.law].part(output.part), tested=True)
        outputs = dict.fromkeys(output for output, _ in self.entries)
        for cells in self._chunks():
            at_points = {
                output: space.values(mix(test.T, duals[output.law].part(output.part)[..., cells]))
                for output in outputs
            }
            by_input: dict[Slot, np.ndarray] = {}
            for (output, slot), entry in self.entries.items():
                accumulate(by_input, slot, _of(entry, cells) * at_points[output])
            for slot, values in by_input.items():
                add(slot, space.project(values), False, cells)
        for part, entries in self.wall_entries.items():
            for (law, slot), entry in entries.items():
                values = entry * mix(test.T, duals[law].wall[..., self.walls.ranges[part]])
                at_nodes = np.zeros((len(values), space.element.size, space.cells))
                self.walls.patches[part].add_transpose(values, at_nodes)
                add(slot, at_nodes, tested=False)
        of_values += space.gradient_transpose(of_slopes)
        return space.assemble(of_values) * self.walls.free[:, None]
