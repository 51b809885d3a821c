"""The laws on simplices: their values as polynomials on each cell, and their derivative."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ... import timing
from ...fem.simplices.walls import SimplexWalls
from ...fem.timebasis import mix
from ...model.laws import RATE, VALUE, Slot
from ...model.places import AXES
from ..residual import Residual, accumulate, anchor
from ..slab import Slab, Unknowns
from .pairs import Pair, gain, moments, moments_transpose


class SimplexUnknowns(Unknowns):
    """Arrays are [time mode or node, mode or point, cell]."""

    def __init__(self, slab: Slab, X: np.ndarray, step: bool = False) -> None:
        super().__init__(slab, X, step)
        assert isinstance(slab.walls, SimplexWalls)
        self.walls = slab.walls
        self._gradients: dict[tuple[int, bool], np.ndarray] = {}
        self._at_points: dict[Slot, np.ndarray] = {}

    def gradient(self, law: int, tested: bool = True) -> np.ndarray:
        if (law, tested) not in self._gradients:
            values = self.in_time(Slot(law, VALUE), tested)
            self._gradients[law, tested] = self.walls.space.gradient(values)
        return self._gradients[law, tested]

    def modes(self, slot: Slot, tested: bool = True) -> np.ndarray:
        if slot.part in (VALUE, RATE):
            return self.in_time(slot, tested)
        return self.gradient(slot.law, tested)[:, AXES.index(slot.part)]

    def at_points(self, slot: Slot) -> np.ndarray:
        if slot not in self._at_points:
            self._at_points[slot] = self.walls.space.values(self.modes(slot, False))
        return self._at_points[slot]

    def sampled(self, law: int) -> tuple[np.ndarray, np.ndarray]:
        return self.slab.begun[law], self.X[law]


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
        in_cells = slab.evaluate(slab.kernel.rest, unknowns)
        self.pairs = self._pairs(unknowns, in_cells, on_walls, slab.loads)

    @timing.phase("operators")
    def moments(self) -> np.ndarray:
        return moments(self.walls, self.pairs)

    def gain(self, law: int) -> np.ndarray:
        return gain(self.walls, self.pairs[law])

    def apply(self, step: np.ndarray) -> np.ndarray:
        return self.slab.masked(moments(self.walls, self.derivative(step)))

    def apply_transpose(self, tests: np.ndarray) -> np.ndarray:
        return self.derivative_transpose(moments_transpose(self.walls, tests))

    def _pairs(
        self,
        unknowns: SimplexUnknowns,
        in_cells: Mapping[Slot, np.ndarray],
        on_walls: Mapping[int, Mapping[int, Any]],
        loads: Mapping[Slot, np.ndarray],
    ) -> list[Pair]:
        """The linear terms of the unknowns, with the rest as given at the quadrature points."""
        slab = self.slab
        space = self.space
        test = self.slab.basis.test
        element = space.element
        facets = self.walls.open
        pairs = []
        for law in range(len(slab.problem.laws)):
            width = element.size if law in slab.kernel.full_fluxes else element.lower
            F = np.zeros((len(test), space.dimension, width, space.cells))
            G = np.zeros((len(test), element.size, space.cells))
            pairs.append(Pair(F, G, np.zeros((len(test), *facets.weights.shape))))
        for output, slot, factor in slab.kernel.linear:
            _add(pairs[output.law].part(output.part), factor * unknowns.modes(slot))
        for output, values in in_cells.items():
            _add(pairs[output.law].part(output.part), space.project(mix(test, values)))
        for output, load in loads.items():
            _add(pairs[output.law].part(output.part), load)
        for part, natural in on_walls.items():
            shape = (test.shape[1], *self.walls.patches[part].weights.shape)
            for law, values in natural.items():
                pairs[law].wall[..., self.walls.ranges[part]] = mix(
                    test, np.broadcast_to(values, shape)
                )
        for law in slab.problem.floating:
            own = anchor(slab.problem, law) * space.masses(unknowns.modes(Slot(law, VALUE)))
            shift = (own - gain(self.walls, pairs[law])) / space.volume
            pairs[law].G[:] += shift[:, None, None] * space.unit
        return pairs

    @cached_property
    def entries(self) -> dict[tuple[Slot, Slot], Any]:
        """The derivatives of the terms that are not linear, at the nodes and quadrature points."""
        return self.slab.evaluate(self.slab.kernel.rest.derivatives, self.unknowns)

    @timing.phase("operators")
    def derivative(self, step: np.ndarray) -> list[Pair]:
        slab = self.slab
        change = SimplexUnknowns(slab, step, step=True)
        in_cells: dict[Slot, np.ndarray] = {}
        for (output, slot), entry in self.entries.items():
            accumulate(in_cells, output, entry * change.at_points(slot))
        on_walls: dict[int, dict[int, np.ndarray]] = {part: {} for part in self.wall_entries}
        for part, entries in self.wall_entries.items():
            for (law, slot), entry in entries.items():
                trace = self.walls.patches[part].trace(change.in_time(slot, False))
                accumulate(on_walls[part], law, entry * trace)
        return self._pairs(change, in_cells, on_walls, {})

    @timing.phase("operators")
    def derivative_transpose(self, duals: list[Pair]) -> np.ndarray:
        slab = self.slab
        space = self.space
        test = self.slab.basis.test
        shape = (len(duals), slab.basis.k)
        of_values = np.zeros((*shape, space.element.size, space.cells))
        of_slopes = np.zeros((*shape, space.dimension, space.element.lower, space.cells))

        def add(slot: Slot, dual: np.ndarray, tested: bool) -> None:
            term = mix(slab.tables(slot)[tested].T, dual)
            if slot.part in (VALUE, RATE):
                _add(of_values[slot.law], term)
            else:
                _add(of_slopes[slot.law, :, AXES.index(slot.part)], term)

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
        at_points = {
            output: space.values(mix(test.T, duals[output.law].part(output.part)))
            for output in dict.fromkeys(output for output, _ in self.entries)
        }
        by_input: dict[Slot, np.ndarray] = {}
        for (output, slot), entry in self.entries.items():
            accumulate(by_input, slot, entry * at_points[output])
        for slot, values in by_input.items():
            add(slot, space.project(values), tested=False)
        for part, entries in self.wall_entries.items():
            for (law, slot), entry in entries.items():
                values = entry * mix(test.T, duals[law].wall[..., self.walls.ranges[part]])
                at_nodes = np.zeros((len(values), space.element.size, space.cells))
                self.walls.patches[part].add_transpose(values, at_nodes)
                add(slot, at_nodes, tested=False)
        of_values += space.gradient_transpose(of_slopes)
        return space.assemble(of_values) * self.walls.free[:, None]
