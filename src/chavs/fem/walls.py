"""A problem's wall conditions on one rank's share of a space."""

from typing import Any

import numpy as np

from .. import settings
from ..mesh.boundary import assign_parts, midpoints
from ..model.conditions import NORMAL
from ..model.places import evaluate, place
from ..model.problem import Datum, Problem
from .space import Space


class Facets:
    """Some exterior facets. Values at their quadrature points are [..., point, facet]."""

    def __init__(
        self, space: Space, cells: np.ndarray, sides: np.ndarray, parts: np.ndarray
    ) -> None:
        self.space = space
        self.cells = cells
        self.sides = sides
        self.parts = parts
        element = space.element
        self.table = element.facet_values[sides]  # [facet, point, mode]
        offsets = np.einsum("iaf,fqa->iqf", space.jacobian[..., cells], element.facet_points[sides])
        self.x = space.origin[:, None, cells] + offsets
        inward = np.einsum("fa,aif->if", element.vertex_slopes[sides], space.inverse[..., cells])
        lengths = np.linalg.norm(inward, axis=0)
        self.normals = -inward / lengths
        areas = space.dimension * space.volumes[cells] * lengths
        self.weights = np.outer(element.facet_weights, areas)

    def only(self, chosen: np.ndarray) -> "Facets":
        return Facets(self.space, self.cells[chosen], self.sides[chosen], self.parts[chosen])

    def place(self, t: np.ndarray | float) -> dict[str, Any]:
        """The variables of formulas on these facets."""
        return place(self.x, t) | dict(zip(NORMAL, self.normals, strict=False))

    def corners(self) -> np.ndarray:
        """[facet, vertex, direction]"""
        grid = self.space.grid
        return grid.points[
            grid.facets[self.space.ids[self.cells] * (grid.dimension + 1) + self.sides]
        ]

    def trace(self, modes: np.ndarray) -> np.ndarray:
        return np.einsum("fqm,...mf->...qf", self.table, modes[..., self.cells])

    def add_transpose(self, values: np.ndarray, duals: np.ndarray) -> None:
        """Add the transpose of `trace` to `duals`."""
        np.add.at(duals.T, self.cells, np.einsum("fqm,...qf->...mf", self.table, values).T)

    def mask(self) -> np.ndarray:
        """[side, cell]"""
        mask = np.zeros((self.space.dimension + 1, self.space.cells))
        mask[self.sides, self.cells] = 1
        return mask

    def dofs(self) -> np.ndarray:
        """Which Lagrange dofs lie on these facets."""
        return self.space.layout.scatter(self.space.element.facet_dofs.T @ self.mask()) > 0


class Walls:
    """Lists and first axes have an entry for each law."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem = problem
        self.space = space
        conditions = problem.conditions
        self.all = self._exterior()
        self.nodes = self._nodes()
        self.parts = [self.all.only(self.all.parts == i) for i in range(len(conditions))]
        self._dofs = np.array([facets.dofs() for facets in self.parts])
        holds = np.array([[value is not None for value in c.held] for c in conditions]).T
        self._holders = holds.astype(float) @ self._dofs
        self.free = self._holders == 0  # [law, dof]
        self.patterns = [hold.tobytes() for hold in holds]  # equal for laws that are held alike
        self.moving = any(
            value and value.variables - set("xyz") for c in conditions for value in c.held
        )
        self.holding = [self.all.only(hold[self.all.parts]) for hold in holds]
        self.closed = [self.all.only(~hold[self.all.parts]) for hold in holds]
        # The facets on which some F . n is not zero, part after part.
        active = [i for i, c in enumerate(conditions) if not all(n.zero for n in c.natural)]
        chosen = [np.flatnonzero(self.all.parts == part) for part in active]
        self.open = self.all.only(np.concatenate([np.zeros(0, int), *chosen]))
        ends = np.cumsum([0, *map(len, chosen)])
        self.ranges = dict(zip(active, map(slice, ends, ends[1:]), strict=True))

    def _exterior(self) -> Facets:
        space = self.space
        problem = self.problem
        grid = self.space.grid
        parts = assign_parts(problem.case, grid, problem.dimension)
        ours = np.full(len(grid), -1)
        ours[space.ids] = np.arange(space.cells)
        cells, sides = np.divmod(grid.exterior, space.dimension + 1)
        mine = ours[cells] >= 0
        if space.dimension > problem.dimension:  # the ends of time are no walls
            when = midpoints(grid)[:, -1] / grid.high[-1]
            mine &= (when > settings.WALL_SLACK) & (when < 1 - settings.WALL_SLACK)
        return Facets(space, ours[cells[mine]], sides[mine], parts[mine])

    def _nodes(self) -> np.ndarray:
        """[direction, dof]. A node on a periodic seam is put on its lower side."""
        space = self.space
        grid = self.space.grid
        x = space.coordinates(space.element.lagrange.points)
        for axis in grid.periodic:
            upper = x[axis] > grid.high[axis] - settings.WALL_SLACK * grid.extent[axis]
            x[axis][upper] = grid.low[axis]
        if not space.measure.constant:  # a manufactured q has 0 / 0 on the axis
            x[0] = np.maximum(x[0], settings.WALL_SLACK * grid.extent[0])
        return space.layout.scatter(x) / space.multiplicity

    def values(self, law: int, times: np.ndarray) -> np.ndarray:
        """[time, dof]: a law's unknown on the walls that hold it, and zero elsewhere."""
        problem = self.problem
        values = np.zeros((len(times), self.space.layout.size))
        for condition, dofs in zip(problem.conditions, self._dofs, strict=True):
            if formula := condition.held[law]:
                x = self.nodes[:, dofs]
                t = times[:, None] + (x[-1] if len(x) > problem.dimension else 0)
                key = condition.key_of(problem.laws[law])
                values[:, dofs] += problem.checked(key, evaluate(formula, place(x, t)), x)
        return values / np.maximum(self._holders[law], 1)

    def blame(self, t: np.ndarray | float) -> None:
        """Raise an error that names the formula of the case that is not finite, if there is one."""
        problem = self.problem
        data = problem.data()
        for law, remainder in enumerate(problem.exact.remainders if problem.exact else ()):
            data.append(Datum(problem.field_of(law).given.key("exact"), remainder))
        for key, formula, part in data:
            x = self.space.x if part is None else self.parts[part].x
            problem.checked(key, evaluate(formula, place(x, t)), x)
