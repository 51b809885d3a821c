"""The walls of a mesh of simplices, and how well it resolves the case's formulas."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fem import Load, Region, Sampling, Walls, fine_pieces, misfit
from ..formula.expression import Expression
from ..mesh.boundary import assign_conditions, midpoints
from ..mesh.grid import POINT_SLACK
from ..mesh.lattice import composite, lattice, quadrature
from ..mesh.locate import locate
from ..model import AXES, Problem, evaluate, place
from .element import quadrature_degree, reference
from .facets import Facets
from .space import SimplexSpace


def _fine_rule(dimension: int, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return as fine a rule as the budget of points allows on so many simplices."""
    steps = fine_pieces(count, len(reference(dimension, degree).weights), dimension)
    return composite(dimension, quadrature_degree(degree), steps)


class _Survey:
    def __init__(self, space: SimplexSpace, corners: np.ndarray, sizes: np.ndarray) -> None:
        dimension = corners.shape[1] - 1
        points, self._weights = _fine_rule(dimension, space.degree, space.ranks.count(len(sizes)))
        self._project = reference(dimension, space.degree).tabulate(points).T * self._weights
        self._sizes = sizes / (space.ranks.total(sizes.sum()) or 1)
        barycentric = np.column_stack([1 - points.sum(axis=1), points])
        self.x = np.einsum("qv,cvi->iqc", barycentric, corners)

    def shares(self, values: np.ndarray) -> np.ndarray:
        return self._weights @ values * self._sizes

    def kept(self, values: np.ndarray) -> np.ndarray:
        return ((self._project @ values) ** 2).sum(axis=0) * self._sizes


def survey(
    problem: Problem, space: SimplexSpace, formula: Expression, on: Facets | None = None
) -> tuple[np.ndarray, float]:
    """Find the cells, or facets, that do not resolve a formula, and its relative error in L2."""
    corners = on.corners() if on else space.grid.corners
    if corners.shape[1] == 1 or formula.variables.isdisjoint(AXES):
        return np.zeros(0, int), 0.0
    rule = _Survey(space, corners, on.weights.sum(axis=0) if on else space.volumes)
    unresolved, spikes, total = misfit(problem, rule, formula, not on)
    if ((found := locate(space.grid, spikes)) >= 0).any():
        return np.flatnonzero(unresolved | np.isin(space.grid.ids, found)), 1.0
    return np.flatnonzero(unresolved), total


def simplex_load(problem: Problem, space: SimplexSpace, formula: Expression) -> Load:
    """Integrate a term by a finer rule on the cells that do not resolve it."""
    cells = np.zeros(0, int) if problem.exact else survey(problem, space, formula)[0]
    if not (count := space.ranks.count(len(cells))):
        return lambda t, floors: evaluate(formula, place(space.x, t) | floors)
    points, weights = _fine_rule(space.dimension, space.degree, count)
    x = space.origin[:, None, cells] + points @ space.jacobian[..., cells]
    table = space.element.tabulate(points).T * weights

    def load(t: Any, floors: dict[str, float]) -> np.ndarray:
        values = evaluate(formula, place(space.x, t) | floors).copy()
        values[..., cells] = space.at_points(table @ evaluate(formula, place(x, t) | floors))
        return values

    return load


class SimplexWalls(Walls):
    """The conditions on simplices. The facets of each condition are one patch."""

    space: SimplexSpace
    patches: list[Facets]

    def __init__(self, problem: Problem, space: SimplexSpace) -> None:
        self.problem = problem
        self.space = space
        self.all = self._exterior()
        self.nodes = self._nodes()
        self.patch_parts = list(range(len(problem.conditions)))
        self.patches = [self.all.only(self.all.parts == part) for part in self.patch_parts]
        self._dofs = np.array([facets.dofs() for facets in self.patches])
        holds = np.array([[value is not None for value in c.held] for c in problem.conditions]).T
        self._holders = holds.astype(float) @ self._dofs
        self.free = self._holders == 0  # [law, dof]
        self.patterns = [hold.tobytes() for hold in holds]  # equal for laws that are held alike
        self.holding = [self.all.only(hold[self.all.parts]) for hold in holds]
        # The facets on which some F . n is not zero, part after part.
        chosen = [np.flatnonzero(self.all.parts == part) for part in self.active]
        self.open = self.all.only(np.concatenate([np.zeros(0, int), *chosen]))
        ends = np.cumsum([0, *map(len, chosen)])
        self.ranges = dict(zip(self.active, map(slice, ends, ends[1:]), strict=True))

    def _exterior(self) -> Facets:
        grid = self.space.grid
        parts = assign_conditions(self.problem.case, grid, self.problem.dimension)
        cells, sides = np.divmod(grid.exterior, self.space.dimension + 1)
        mine = np.ones(len(cells), bool)
        if self.space.dimension > self.problem.dimension:  # the ends of time are no walls
            when = midpoints(grid)[:, -1] / grid.high[-1]
            mine &= (when > POINT_SLACK) & (when < 1 - POINT_SLACK)
        return Facets(self.space, cells[mine], sides[mine], parts[mine])

    def _nodes(self) -> np.ndarray:
        """Return the coordinates [axis, dof] of the Lagrange nodes."""
        space = self.space
        x = space.coordinates(space.element.lagrange.points)
        x = space.grid.representative(x, off_axis=not space.measure.constant)
        return space.layout.scatter(x) / space.multiplicity

    def values(self, law: int, times: np.ndarray, instead: Sequence[Expression] = ()) -> np.ndarray:
        """Interpolate a law's wall values at the nodes. Where walls meet, their mean is taken."""
        problem = self.problem
        values = np.zeros((len(times), self.space.layout.size))
        for part, (condition, dofs) in enumerate(zip(problem.conditions, self._dofs, strict=True)):
            if formula := condition.held[law]:
                formula = instead[part] if instead else formula
                x = self.nodes[:, dofs]
                t = times[:, None] + (x[-1] if len(x) > problem.dimension else 0)
                key = condition.key_of(problem.laws[law])
                values[:, dofs] += problem.checked(key, evaluate(formula, place(x, t)), x)
        stops = [condition.stops(problem.laws[law], law) for condition in problem.conditions]
        return values / np.maximum(self._holders[law], 1) * ~self._dofs[stops].any(axis=0)

    def _rule(self, d: int, count: int, sampling: Sampling) -> tuple[np.ndarray, np.ndarray]:
        """Return points and weights for so many simplices of that dimension."""
        degree = self.space.degree
        points, weights = quadrature(d, quadrature_degree(degree))
        pieces = sampling.pieces(count * len(weights), d)
        if not d:
            return points, weights
        if sampling is not Sampling.CLOSED:
            return composite(d, quadrature_degree(degree), pieces)
        points = np.vstack([points, lattice(d, degree * pieces) / (degree * pieces)])
        return points, np.full(len(points), 1 / len(points))

    def regions(self, facets: np.ndarray | None, sampling: Sampling) -> list[Region]:
        """Return one rule on the cells, or one for each side of the reference cell."""
        space = self.space
        d = space.dimension

        if facets is None:
            points, weights = self._rule(d, space.cell_count, sampling)
            return [space.region(points, np.outer(weights, space.volumes))]
        points, weights = self._rule(d - 1, space.ranks.count(facets.sum()), sampling)
        on_facet = np.column_stack([1 - points.sum(axis=1), points])
        numbers = self.all.cells * (d + 1) + self.all.sides
        marked = np.isin(numbers, space.grid.exterior[facets])
        sides = [self.all.only(marked & (self.all.sides == side)) for side in range(d + 1)]
        places = [np.insert(on_facet, side, 0, axis=1)[:, 1:] for side in range(d + 1)]
        areas = [np.outer(weights, side.weights.sum(axis=0)) for side in sides]
        regions = map(space.region, places, areas, (side.cells for side in sides))
        return [r._replace(normal=list(s.normals)) for r, s in zip(regions, sides, strict=True)]

    def misfit(self, formula: Expression, part: int | None) -> float:
        patches = [None] if part is None else self.on_part(part)
        return max(survey(self.problem, self.space, formula, facets)[1] for facets in patches)

    def load(self, formula: Expression) -> Load:
        return simplex_load(self.problem, self.space, formula)
