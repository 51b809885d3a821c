"""Projections on simplices, and the limiter's access to their cells."""

from collections.abc import Callable, Sequence

import numpy as np

from ..fem import Cells, Limiter, OfPlace, Points, Projector, cell_moments, cube_moments
from ..linalg.condensed import CondensedSystem
from ..linalg.sparse import release
from ..mesh.lattice import quadrature
from ..mesh.locate import Located
from ..model import FLOOR, VALUE, Initial, Spot
from ..runtime import timing
from . import assembly
from .element import quadrature_degree
from .space import SimplexSpace
from .walls import SimplexWalls


class SimplexLimiter(Limiter):
    """Arrays over cells are [..., cell], for this rank's cells."""

    def __init__(self, walls: SimplexWalls) -> None:
        super().__init__(walls)
        self._walls = walls
        self._space = walls.space
        self._free = walls.free[self.margins.laws]

    def _sampled_margins(self, modes: np.ndarray, time: float) -> list[np.ndarray]:
        element = self._space.element
        x = self._space.coordinates(element.sample_points)
        return [self.margins.at(element.samples @ modes, x, time)]

    def _by_cell(
        self, modes: np.ndarray, samples: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, Points]:
        return samples[0].min(axis=1), modes[:, 0], self._space.centres

    def _rescaled(
        self, modes: np.ndarray, factor: np.ndarray, shift: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        space = self._space
        change = space.element.to_nodal @ modes * (factor - 1) + shift[:, None]
        counts = space.layout.scatter(np.broadcast_to(1.0 * chosen, change.shape[1:]))
        mean = space.layout.scatter(change * chosen) / np.maximum(counts, 1)
        return modes + space.modal(mean * self._free)

    def _room(self, modes: np.ndarray, limits: np.ndarray, time: float) -> np.ndarray:
        slack = self.margins.at(self._space.nodal(modes), self._walls.nodes, time) - limits[:, None]
        return self._space.modal(np.nan_to_num(slack.min(axis=0)).clip(0) ** 2 * self._free)


def _collapsed(cube: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Duffy's map from the cube onto the reference simplex, and the share of its volume there."""
    inner = []
    room = share = np.ones(1)
    for axis, x in enumerate(cube):
        inner.append(room * x)
        share = share * room * (axis + 1)
        room = room * (1 - x)
    return inner, share


class SimplexProjector(Projector):
    walls: SimplexWalls

    def __init__(self, walls: SimplexWalls) -> None:
        self.walls = walls
        self.space = walls.space
        self.problem = walls.problem
        self.limiter = SimplexLimiter(walls)
        self._systems: dict[bytes, CondensedSystem] = {}

    def from_moments(self, law: int, moments: np.ndarray, time: float) -> np.ndarray:
        """Project by conjugate gradients on the mass matrix."""
        space = self.space
        pattern = self.walls.patterns[law]
        if pattern not in self._systems:
            free = self.walls.free[law][None]
            system = CondensedSystem("mass", "jacobi", space.layout, free, space.element.interior)
            assembly.factor(space, system, {(0, 0): {(VALUE, VALUE): space.density}})
            self._systems[pattern] = system
        held = self.walls.values(law, np.array([time]))[0]
        return held + self._systems[pattern].solve((moments - space.mass(held))[None, None])[0, 0]

    def forget(self) -> None:
        """Free the mass matrices."""
        self._systems = {}
        release(self.space.ranks)

    def _modes(
        self, function: Callable[[np.ndarray, slice], np.ndarray], extra: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the modes of a function of x and cells, plain and times the volume element."""
        space = self.space
        element = space.element
        points, weights = quadrature(element.dimension, quadrature_degree(element.degree) + extra)
        table = element.tabulate(points).T * weights
        parts = []
        for cells in space.chunks(len(points)):
            x = space.origin[:, None, cells] + points @ space.jacobian[..., cells]
            values = function(x, cells)
            parts.append([table @ values, table @ (values * space.measure(x=x[0]))])
        plain, weighted = np.concatenate(parts, axis=-1)
        return plain, weighted

    def _moments(self, start: Initial) -> np.ndarray:
        space = self.space
        modes = self._modes(lambda x, cells: self._sample(start, x, space.grid.ancestor[cells]), 4)
        return space.assemble(modes[1] * space.volumes)

    def _careful_moments(self, function: OfPlace, spots: list[Spot]) -> np.ndarray:
        space = self.space
        d = space.dimension

        def spread(array: np.ndarray, cells: np.ndarray) -> np.ndarray:
            return array[..., cells].reshape(*array.shape[:-1], len(cells), *[1] * d)

        def mapping(cells: np.ndarray, cube: Sequence[np.ndarray]) -> tuple[Points, np.ndarray]:
            inner, share = _collapsed(cube)
            steps = spread(space.jacobian, cells).swapaxes(0, 1)
            x = sum(map(np.multiply, steps, inner), spread(space.origin, cells))
            return x, share * spread(space.volumes, cells) * space.measure(x=x[0])

        cells = Cells(space.ranks, d, space.degree, np.ones(space.cells, bool), mapping)
        moments = cell_moments(cells, function, spots)
        tabulate = space.element.tabulate
        table = cube_moments(space.degree, d, lambda x: tabulate(np.transpose(_collapsed(x)[0])))
        return space.assemble(table.T @ moments.reshape(space.cells, len(table)).T)

    @timing.phase("projection")
    def transfer(
        self, old: SimplexSpace, arrays: np.ndarray, time: float, least: np.ndarray
    ) -> np.ndarray:
        """Carry over arrays[component, mode, cell] from another space. The unknowns come first.

        The evolving fields keep their mass, and their margins of about `least`.
        """
        problem, space = self.problem, self.space

        def sample(x: np.ndarray, _cells: slice) -> np.ndarray:
            values = old.element.at(arrays, Located(old.grid, x.reshape(len(x), -1).T))
            return values.reshape(len(arrays), *x.shape[1:])

        modes, weighted = self._modes(sample, 0)
        for law, mass in zip(
            problem.continuous, old.masses(arrays[problem.continuous]), strict=True
        ):
            dofs = self.from_moments(law, space.assemble(weighted[law] * space.volumes), time)
            modes[law] = space.modal(
                self._with_mass(law, dofs, mass) if law in problem.fields else dofs
            )
        self.forget()
        if self.limiter.margins.soft:
            return modes
        return self.limiter.limit(modes, time, least, FLOOR)
