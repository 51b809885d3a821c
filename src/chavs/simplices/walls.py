"""A problem's wall conditions on one rank's share of the simplices."""

from collections.abc import Sequence

import numpy as np

from ..fem.walls import QuadraturePoints, Region, Sampling, Walls
from ..formula.expression import Expression
from ..mesh.boundary import assign_parts, midpoints
from ..mesh.grid import POINT_SLACK
from ..mesh.lattice import lattice
from ..mesh.quadrature import composite, quadrature
from ..model.places import evaluate, place
from ..model.problem import Problem
from .element import quadrature_degree
from .facets import Facets
from .resolution import SimplexLoad, survey
from .space import SimplexSpace


class SimplexWalls(Walls):
    """Each part of the walls is one patch."""

    space: SimplexSpace
    patches: list[Facets]

    def __init__(self, problem: Problem, space: SimplexSpace) -> None:
        self.problem = problem
        self.space = space
        conditions = problem.conditions
        self.all = self._exterior()
        self.nodes = self._nodes()
        self.patch_parts = list(range(len(conditions)))
        self.patches = [self.all.only(self.all.parts == part) for part in self.patch_parts]
        self._dofs = np.array([facets.dofs() for facets in self.patches])
        holds = np.array([[value is not None for value in c.held] for c in conditions]).T
        self._holders = holds.astype(float) @ self._dofs
        self.free = self._holders == 0  # [law, dof]
        self.patterns = [hold.tobytes() for hold in holds]  # equal for laws that are held alike
        self.holding = [self.all.only(hold[self.all.parts]) for hold in holds]
        # The facets on which some F . n is not zero, part after part.
        active = self.active
        chosen = [np.flatnonzero(self.all.parts == part) for part in active]
        self.open = self.all.only(np.concatenate([np.zeros(0, int), *chosen]))
        ends = np.cumsum([0, *map(len, chosen)])
        self.ranges = dict(zip(active, map(slice, ends, ends[1:]), strict=True))

    def _exterior(self) -> Facets:
        space = self.space
        problem = self.problem
        grid = self.space.grid
        parts = assign_parts(problem.case, grid, problem.dimension)
        cells, sides = np.divmod(grid.exterior, space.dimension + 1)
        mine = np.ones(len(cells), bool)
        if space.dimension > problem.dimension:  # the ends of time are no walls
            when = midpoints(grid)[:, -1] / grid.high[-1]
            mine &= (when > POINT_SLACK) & (when < 1 - POINT_SLACK)
        return Facets(space, cells[mine], sides[mine], parts[mine])

    def _nodes(self) -> np.ndarray:
        """Return the coordinates [axis, dof] of the Lagrange nodes."""
        space = self.space
        x = space.coordinates(space.element.lagrange.points)
        x = space.grid.representative(x, off_axis=not space.measure.constant)
        return space.layout.scatter(x) / space.multiplicity

    def values(self, law: int, times: np.ndarray, instead: Sequence[Expression] = ()) -> np.ndarray:
        problem = self.problem
        values = np.zeros((len(times), self.space.layout.size))
        for part, (condition, dofs) in enumerate(zip(problem.conditions, self._dofs, strict=True)):
            if formula := condition.held[law]:
                formula = instead[part] if instead else formula
                x = self.nodes[:, dofs]
                t = times[:, None] + (x[-1] if len(x) > problem.dimension else 0)
                key = condition.key_of(problem.laws[law])
                values[:, dofs] += problem.checked(key, evaluate(formula, place(x, t)), x)
        return values / np.maximum(self._holders[law], 1)

    def _rule(self, d: int, count: int, sampling: Sampling) -> tuple[np.ndarray, np.ndarray]:
        """For so many simplices of that dimension."""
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
        space = self.space
        d = space.dimension

        def region(points: np.ndarray, weights: np.ndarray, cells: np.ndarray | slice) -> Region:
            x = space.origin[:, None, cells] + points @ space.jacobian[..., cells]
            table = space.element.tabulate(points)
            return Region(x, weights * space.measure(x=x[0]), lambda modes: table @ modes[:, cells])

        if facets is None:
            points, weights = self._rule(d, space.cell_count, sampling)
            return [region(points, np.outer(weights, space.volumes), slice(None))]
        points, weights = self._rule(d - 1, space.ranks.count(facets.sum()), sampling)
        on_facet = np.column_stack([1 - points.sum(axis=1), points])
        numbers = self.all.cells * (d + 1) + self.all.sides
        marked = np.isin(numbers, space.grid.exterior[facets])
        sides = [self.all.only(marked & (self.all.sides == side)) for side in range(d + 1)]
        return [
            region(
                np.insert(on_facet, side, 0, axis=1)[:, 1:],
                np.outer(weights, own.weights.sum(axis=0)),
                own.cells,
            )
            for side, own in enumerate(sides)
        ]

    def quadrature_points(self, part: int | None) -> QuadraturePoints:
        space = self.space
        x = space.x
        ids = space.grid.ids
        weights = np.outer(space.element.weights, space.volumes)
        if part is not None:
            facets = self.patches[part]
            x = facets.x
            ids = ids[facets.cells]
            weights = facets.weights
        numbers = ids * len(weights) + np.arange(len(weights))[:, None]
        return QuadraturePoints(x.reshape(len(x), -1), weights.ravel(), numbers.ravel())

    def misfit(self, formula: Expression, part: int | None) -> float:
        facets = None if part is None else self.patches[part]
        return survey(self.problem, self.space, formula, facets)[1]

    def load(self, formula: Expression) -> SimplexLoad:
        return SimplexLoad(self.problem, self.space, formula)
