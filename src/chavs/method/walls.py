"""A problem's wall conditions on one rank's share of a space."""

import numpy as np

from ..mesh.boundary import SLACK, assign_parts, midpoints
from ..model.problem import Problem, evaluate
from ..parallel import anywhere
from .space import Space


class Facets:
    """Some exterior facets. Values at their quadrature points are [..., point, facet]."""

    def __init__(
        self, space: Space, cells: np.ndarray, sides: np.ndarray, parts: np.ndarray
    ) -> None:
        self.space, self.cells, self.sides, self.parts = space, cells, sides, parts
        element = space.element
        self.exist = anywhere(len(cells) > 0)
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
    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space = problem, space
        grid, conditions = space.grid, problem.conditions
        parts = assign_parts(problem.case, grid, problem.dimension)
        ours = np.full(len(grid), -1)
        ours[space.ids] = np.arange(space.cells)
        cells, sides = np.divmod(grid.exterior, space.dimension + 1)
        mine = ours[cells] >= 0
        if space.dimension > problem.dimension:  # the ends of time are no walls
            when = midpoints(grid)[:, -1] / grid.high[-1]
            mine &= (when > SLACK) & (when < 1 - SLACK)
        self.all = Facets(space, ours[cells[mine]], sides[mine], parts[mine])
        parts = self.all.parts

        self.nodes = self._nodes()
        self._dofs = np.array([self.all.only(parts == i).dofs() for i in range(len(conditions))])
        holds = np.array([[c.held[pair] is not None for c in conditions] for pair in range(2)])
        self._holders = holds.astype(float) @ self._dofs
        self.free = self._holders == 0  # [pair, dof]
        self.moving = any("t" in f.variables for c in conditions for f in c.held if f)
        self.holding = [self.all.only(hold[parts]) for hold in holds]
        self.closed = [self.all.only(~hold[parts]) for hold in holds]

        cosines = np.array([c.cosine for c in conditions])
        self.wetting = self.all.only(cosines[parts] != 0)
        lambda_ = evaluate(problem.physics.lambda_, self.wetting.x, t=0.0)
        self._affinity = cosines[self.wetting.parts] * np.sqrt(lambda_)
        self.inlets = self.all.only(np.array([not c.flux.zero for c in conditions])[parts])

    def _nodes(self) -> np.ndarray:
        """[direction, dof]. A node on a periodic seam is put on its lower side."""
        space = self.space
        x = space.coordinates(space.element.lagrange.points)
        for axis in space.grid.periodic:
            upper = x[axis] > space.grid.high[axis] - SLACK * space.grid.extent[axis]
            x[axis][upper] = space.grid.low[axis]
        return space.layout.scatter(x) / space.multiplicity

    def values(self, pair: int, times: np.ndarray) -> np.ndarray:
        """[time, dof]: u or q on the walls that hold it, and zero elsewhere."""
        values = np.zeros((len(times), self.space.layout.size))
        for condition, dofs in zip(self.problem.conditions, self._dofs, strict=True):
            if formula := condition.held[pair]:
                x = self.nodes[:, dofs]
                t = times[:, None] + (x[-1] if len(x) > self.problem.dimension else 0)
                key = (*condition.key, "uq"[pair])[: 1 if condition.key == ("exact",) else 3]
                values[:, dofs] += self.problem.checked(key, evaluate(formula, x, t=t), x)
        return values / np.maximum(self._holders[pair], 1)

    def inflow(self, times: np.ndarray) -> np.ndarray:
        """[time, point, facet]: F2 . n on the inlets."""
        values = np.zeros((len(times), *self.inlets.weights.shape))
        for index, condition in enumerate(self.problem.conditions):
            if not condition.flux.zero:
                x = self.inlets.x[..., self.inlets.parts == index]
                flux = evaluate(condition.flux, x, t=times[:, None, None])
                key = (*condition.key, "flux")
                values[..., self.inlets.parts == index] = self.problem.checked(key, flux, x)
        return values

    def adhesion(self, u: np.ndarray, order: int) -> np.ndarray:
        """Less the wall's free energy (order 0), F1 . n (1), or its derivative in u (2)."""
        return self._affinity * self.problem.energy.wetting(u, order)
