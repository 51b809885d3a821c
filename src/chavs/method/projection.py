"""Putting fields into the Lagrange space: at the start, and after a change of mesh."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import timing
from ..case.schema import Noise
from ..linalg.condensed import CondensedSystem
from ..mesh.grid import Grid
from ..mesh.locate import locate
from ..parallel import anywhere, dot, largest, total
from .element import quadrature, quadrature_degree
from .equations import Equations, State
from .stages import factor_blocks, mass_terms
from .timebasis import time_basis
from .walls import Walls


class Projector:
    def __init__(self, walls: Walls) -> None:
        self.walls, self.space, self.problem = walls, walls.space, walls.problem
        self._systems: dict[int, CondensedSystem] = {}

    def _solve(self, pair: int, moments: np.ndarray, time: float) -> np.ndarray:
        """The u or q with these moments, and its wall values."""
        space = self.space
        if pair not in self._systems:
            free, interior = self.walls.free[pair][None], space.element.interior
            self._systems[pair] = CondensedSystem("mass", "jacobi", space.layout, free, interior)
            factor_blocks(self._systems[pair], [(0, 0, mass_terms(space, 1.0))])
        held = self.walls.values(pair, np.array([time]))[0]
        return held + self._systems[pair].solve((moments - space.mass(held))[None, None])[0, 0]

    def _modes(self, function: Callable[[np.ndarray], np.ndarray], extra: int) -> np.ndarray:
        element = self.space.element
        points, weights = quadrature(element.dimension, quadrature_degree(element.degree) + extra)
        return (element.tabulate(points).T * weights) @ function(self.space.coordinates(points))

    def _continuous(self, modes: np.ndarray, time: float) -> np.ndarray:
        return self._solve(0, self.space.assemble(modes * self.space.volumes), time)

    @timing.phase("projection")
    def initial(self) -> np.ndarray:
        """The modes of the L2 projection of the initial field, with wall values held."""
        problem, space = self.problem, self.space
        modes = self._modes(
            lambda x: problem.checked(("initial",), problem.initial(space.grid, space.ids, x), x), 4
        )
        u = self._continuous(modes, 0.0)
        if isinstance(problem.case.initial, Noise):
            u = self._with_mass(u, problem.case.initial.mean * space.volume)
        return self.confine(space.modal(u), problem.energy.comfort)

    @timing.phase("projection")
    def transfer(self, grid: Grid, fields: np.ndarray, time: float) -> np.ndarray:
        """Carry over fields[component, mode, cell of `grid`]. u comes first, and keeps its mass."""
        space = self.space

        def sample(x: np.ndarray) -> np.ndarray:
            cells, reference = locate(grid, x.reshape(len(x), -1).T)
            values = np.einsum("nm,fmn->fn", space.element.tabulate(reference), fields[..., cells])
            return values.reshape(len(fields), *x.shape[1:])

        modes = self._modes(sample, 0)
        u = self._with_mass(self._continuous(modes[0], time), fields[0, 0] @ grid.volumes)
        modes[0] = self.confine(space.modal(u))
        return modes

    def _with_mass(self, u: np.ndarray, mass: float) -> np.ndarray:
        integrals = self.space.integrals
        room = dot(integrals, self._bulk)
        return u + self._bulk * (mass - dot(integrals, u)) / room if room else u

    @cached_property
    def _bulk(self) -> np.ndarray:
        return self.walls.free[0].astype(float)

    def confine(self, modes: np.ndarray, bounds: tuple[float, float] | None = None) -> np.ndarray:
        """Pull u into the free energy's domain, keeping its mass. Returns `modes` if it is in.

        Cells that stick out are flattened towards their means, and the mass that this moves is
        given back where u is far from the edges.
        """
        space, element, energy = self.space, self.space.element, self.problem.energy
        if not energy.bounded:
            return modes
        low, high = bounds or energy.domain
        mass, result = total(modes[0] @ space.volumes), modes
        u, held = space.nodal(modes), ~self.walls.free[0]
        for attempt in range(200):
            samples = element.samples @ result
            outside = ((samples < low) | (samples > high)).any(axis=0)
            if not anywhere(outside.any()):
                break
            margin = min(1e-4 * 1.3**attempt, 0.05) * min(high - low, self.problem.u_scale)
            floor, ceiling = energy.comfort[0] + margin, energy.comfort[1] - margin
            mean, flat = result[0], np.zeros_like(result)
            flat[0] = np.clip(mean, floor + margin, ceiling - margin)
            keep = np.minimum(
                (flat[0] - floor) / np.maximum(mean - samples.min(axis=0), margin),
                (ceiling - flat[0]) / np.maximum(samples.max(axis=0) - mean, margin),
            )
            flat[1:] = result[1:] * np.minimum(keep, 1)
            votes = space.layout.scatter(np.broadcast_to(1.0 * outside, flat.shape))
            wishes = space.layout.scatter(element.to_nodal @ flat * outside)
            u = np.where((votes > 0) & ~held, wishes / np.maximum(votes, 1), u)
            room = np.clip(np.minimum(u - low, high - u), 0, None) ** 2 * ~held
            if largest(room) > 0:
                u += room * (mass - dot(space.integrals, u)) / dot(space.integrals, room)
            result = space.modal(u)
        return result

    @timing.phase("projection")
    def potential(self, u: np.ndarray, time: float) -> tuple[np.ndarray, float]:
        """The modes of q that go with those of u, and the RMS of the u_t that follows."""
        space = self.space
        equations = Equations(self.walls, time_basis(1, "steady"), space.nodal(u), time, np.inf)
        X = np.zeros((2, 1, space.layout.size))
        X[1, 0] = self._solve(1, equations.moments(State(equations, X).pairs)[0, 0], time)
        moments = equations.galerkin(State(equations, X).pairs)[1, 0]
        lumped = moments / (space.shares * space.volume)
        return space.modal(X[1, 0]), dot(lumped * space.shares, lumped) ** 0.5
