"""The laws div F = G on one slab: their values, their derivative, and Galerkin's test of them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import settings, timing
from ..fem.timebasis import mix
from ..model.laws import RATE, VALUE, Slot
from ..model.places import AXES
from ..model.problem import Problem
from .slab import Slab, Unknowns


class Pair(NamedTuple):
    """The tested time modes of one law's F and G, and of F . n on the open walls.

    Derivatives of a functional with respect to these have the same shape.
    """

    F: np.ndarray  # [time mode, direction, mode, cell]
    G: np.ndarray  # [time mode, mode, cell]
    wall: np.ndarray  # [time mode, point, facet]

    def part(self, part: str) -> np.ndarray:
        return self.G if part == VALUE else self.F[:, AXES.index(part)]


def moments(slab: Slab, pairs: list[Pair]) -> np.ndarray:
    """(F, grad v) + (G, v) - <F . n, v> for every Lagrange function v."""
    space = slab.space
    facets = slab.walls.open
    duals = np.empty((len(pairs), *pairs[0].G.shape))
    for dual, pair in zip(duals, pairs, strict=True):
        np.add(space.gradient_transpose(pair.F), pair.G, out=dual)
        dual *= space.volumes
        if pair.wall.size:
            facets.add_transpose(-pair.wall * facets.weights, dual)
    return space.assemble(duals)


def galerkin(slab: Slab, pairs: list[Pair]) -> np.ndarray:
    """The moments against the functions that vanish where the unknown is held."""
    return moments(slab, pairs) * slab.walls.free[:, None]


def galerkin_transpose(slab: Slab, tests: np.ndarray) -> list[Pair]:
    space = slab.space
    facets = slab.walls.open
    return [
        Pair(
            space.gradient(v) * space.volumes, v * space.volumes, -facets.trace(v) * facets.weights
        )
        for v in space.modal(tests)
    ]


def gain(slab: Slab, pair: Pair) -> np.ndarray:
    """For each time mode, the integral of G less what the walls let in: the test with v = 1."""
    walls = np.sum(pair.wall * slab.walls.open.weights, axis=(1, 2))
    return slab.space.ranks.totals(pair.G[:, 0] @ slab.space.volumes - walls)


def anchor(problem: Problem, law: int) -> float:
    """A floating potential's G has this times its mean in place of the constant that it loses."""
    return -settings.ANCHOR * problem.mean_coefficient[law] * problem.k1_squared[law]


def _add(target: np.ndarray, term: np.ndarray) -> None:
    """Either may lack the highest modes in space."""
    count = min(target.shape[-2], term.shape[-2])
    target[..., :count, :] += term[..., :count, :]


class Residual:
    """The laws at one X."""

    @timing.phase("residuals")
    def __init__(self, slab: Slab, X: np.ndarray) -> None:
        self.slab = slab
        self.X = X
        self.unknowns = unknowns = Unknowns(slab, X)
        kernel = slab.kernel
        on_walls = {p: slab.evaluate(kernel.walls[p], unknowns, p) for p in slab.walls.ranges}
        self.pairs = self._pairs(
            unknowns, slab.evaluate(kernel.rest, unknowns), on_walls, slab.loads
        )

    @cached_property
    def galerkin(self) -> np.ndarray:
        """R(X)"""
        with timing.phase("operators"):
            return galerkin(self.slab, self.pairs)

    def _pairs(
        self,
        unknowns: Unknowns,
        in_cells: Mapping[Slot, np.ndarray],
        on_walls: Mapping[int, Mapping[int, Any]],
        loads: Mapping[Slot, np.ndarray],
    ) -> list[Pair]:
        """The linear terms of the unknowns, with the rest as given at the quadrature points."""
        slab = self.slab
        space = self.slab.space
        test = self.slab.basis.test
        element = space.element
        facets = slab.walls.open
        pairs = []
        for law in range(len(slab.problem.laws)):
            width = element.size if law in slab.kernel.full_fluxes else element.lower
            F = np.zeros((len(test), space.dimension, width, space.cells))
            G = np.zeros((len(test), element.size, space.cells))
            pairs.append(Pair(F, G, np.zeros((len(test), *facets.weights.shape))))
        for output, slot, factor in slab.kernel.linear:
            _add(pairs[output.law].part(output.part), factor * unknowns.tested(slot))
        for output, values in in_cells.items():
            _add(pairs[output.law].part(output.part), space.project(mix(test, values)))
        for output, load in loads.items():
            _add(pairs[output.law].part(output.part), load)
        for part, natural in on_walls.items():
            shape = (test.shape[1], *slab.walls.parts[part].weights.shape)
            for law, values in natural.items():
                pairs[law].wall[..., slab.walls.ranges[part]] = mix(
                    test, np.broadcast_to(values, shape)
                )
        for law in slab.problem.floating:
            own = anchor(slab.problem, law) * space.masses(unknowns.tested(Slot(law, VALUE)))
            shift = (own - gain(slab, pairs[law])) / space.volume
            pairs[law].G[:] += shift[:, None, None] * space.unit
        return pairs

    @cached_property
    def entries(self) -> dict[tuple[Slot, Slot], Any]:
        """The derivatives of the terms that are not linear, at the nodes and quadrature points."""
        return self.slab.evaluate(self.slab.kernel.rest.derivatives, self.unknowns)

    @cached_property
    def wall_entries(self) -> dict[int, dict[tuple[int, Slot], Any]]:
        """Those of F . n, for each part of the walls."""
        slab = self.slab
        return {
            part: slab.evaluate(slab.kernel.walls[part].derivatives, self.unknowns, part)
            for part in slab.walls.ranges
        }

    @timing.phase("operators")
    def derivative(self, step: np.ndarray) -> list[Pair]:
        slab = self.slab
        change = Unknowns(slab, step, step=True)
        in_cells: dict[Slot, np.ndarray] = {}
        for (output, slot), entry in self.entries.items():
            _accumulate(in_cells, output, entry * change.at_points(slot))
        on_walls: dict[int, dict[int, np.ndarray]] = {part: {} for part in self.wall_entries}
        for part, entries in self.wall_entries.items():
            for (law, slot), entry in entries.items():
                trace = slab.walls.parts[part].trace(change.at_nodes(slot))
                _accumulate(on_walls[part], law, entry * trace)
        return self._pairs(change, in_cells, on_walls, {})

    @timing.phase("operators")
    def derivative_transpose(self, duals: list[Pair]) -> np.ndarray:
        slab = self.slab
        space = self.slab.space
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
            duals[law] = Pair(F, G, wall + shift * slab.walls.open.weights)
        for output, slot, factor in slab.kernel.linear:
            add(slot, factor * duals[output.law].part(output.part), tested=True)
        at_points = {
            output: space.values(mix(test.T, duals[output.law].part(output.part)))
            for output in dict.fromkeys(output for output, _ in self.entries)
        }
        by_input: dict[Slot, np.ndarray] = {}
        for (output, slot), entry in self.entries.items():
            _accumulate(by_input, slot, entry * at_points[output])
        for slot, values in by_input.items():
            add(slot, space.project(values), tested=False)
        for part, entries in self.wall_entries.items():
            for (law, slot), entry in entries.items():
                values = entry * mix(test.T, duals[law].wall[..., slab.walls.ranges[part]])
                at_nodes = np.zeros((len(values), space.element.size, space.cells))
                slab.walls.parts[part].add_transpose(values, at_nodes)
                add(slot, at_nodes, tested=False)
        of_values += space.gradient_transpose(of_slopes)
        return space.assemble(of_values) * slab.walls.free[:, None]


def _accumulate[Key](sums: dict[Key, np.ndarray], key: Key, term: np.ndarray) -> None:
    if key in sums:
        sums[key] += term
    else:
        sums[key] = term


def with_known_mass(residual: Residual) -> np.ndarray:
    """X, shifted so that each field whose gain is known beforehand has exactly that mass."""
    slab = residual.slab
    X = residual.X.copy()
    for law in slab.problem.budgeted:
        field = slab.problem.laws[law].field
        free = 1.0 * slab.walls.free[field]
        if room := slab.space.ranks.dot(slab.space.integrals, free):
            X[field] -= np.outer(gain(slab, residual.pairs[law]) * slab.length / room, free)
    return X
