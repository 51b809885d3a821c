"""Projections on simplices: of the initial fields, and after a change of mesh."""

from collections.abc import Callable, Sequence

import numpy as np

from ..fem.pieces import Cells, cell_moments, cube_moments
from ..fem.projection import OfPlace, Projector
from ..fem.space import Points
from ..linalg.condensed import CondensedSystem
from ..linalg.sparse import release
from ..mesh.locate import Located
from ..mesh.quadrature import quadrature
from ..model.bounds import FLOOR
from ..model.detail import Spot
from ..model.initial import Initial
from ..model.laws import VALUE
from ..runtime import timing
from . import assembly
from .element import quadrature_degree
from .limiter import SimplexLimiter
from .space import SimplexSpace
from .walls import SimplexWalls


def _collapsed(cube: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Duffy's map from the cube onto the reference simplex, and the share of its volume there."""
    inner = []
    room = share = np.ones(1)
    for axis, own in enumerate(cube):
        inner.append(room * own)
        share = share * room * (axis + 1)
        room = room * (1 - own)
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
        self._systems = {}
        release(self.space.ranks)

    def _modes(
        self, function: Callable[[np.ndarray, slice], np.ndarray], extra: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of a function of x in some cells, and of that times the measure."""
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
        table = cube_moments(
            space.degree, d, lambda cube: space.element.tabulate(np.transpose(_collapsed(cube)[0]))
        )
        return space.assemble(table.T @ moments.reshape(space.cells, len(table)).T)

    @timing.phase("projection")
    def transfer(
        self, old: SimplexSpace, arrays: np.ndarray, time: float, least: np.ndarray
    ) -> np.ndarray:
        """Carry over arrays[component, mode, cell] from another space. The unknowns come first.

        The evolving fields keep their mass, and their margins of about `least`.
        """
        problem = self.problem
        space = self.space

        def sample(x: np.ndarray, _cells: slice) -> np.ndarray:
            values = old.element.at(arrays, Located(old.grid, x.reshape(len(x), -1).T))
            return values.reshape(len(arrays), *x.shape[1:])

        modes, weighted = self._modes(sample, 0)
        for law, mass in zip(problem.evolving, old.masses(arrays[problem.evolving]), strict=True):
            dofs = self.from_moments(law, space.assemble(weighted[law] * space.volumes), time)
            modes[law] = space.modal(self._with_mass(law, dofs, mass))
        self.forget()
        if self.limiter.margins.soft:
            return modes
        return self.limiter.limit(modes, time, least, FLOOR)
