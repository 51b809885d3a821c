"""How well a mesh resolves a formula, and integrals of a source that it does not."""

import numpy as np

from ..fem.resolution import fine_pieces, misfit
from ..formula.expression import Expression
from ..mesh.locate import locate
from ..mesh.quadrature import composite
from ..model.places import AXES, evaluate, place
from ..model.problem import Problem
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
    grid = space.grid
    corners = on.corners() if on else grid.corners
    if corners.shape[1] == 1 or formula.variables.isdisjoint(AXES):
        return np.zeros(0, int), 0.0
    rule = _Survey(space, corners, on.weights.sum(axis=0) if on else space.volumes)
    unresolved, spikes, total = misfit(problem, rule, formula, not on)
    if ((found := locate(grid, spikes)) >= 0).any():
        return np.flatnonzero(unresolved | np.isin(grid.ids, found)), 1.0
    return np.flatnonzero(unresolved), total


class SimplexLoad:
    """It gives the term's modes."""

    def __init__(self, problem: Problem, space: SimplexSpace, formula: Expression) -> None:
        self.formula = formula
        self._space = space
        self._cells = np.zeros(0, int)
        # A manufactured source is smooth, and costly. Space-time simplices take the plain rule.
        if not problem.exact and space.dimension == problem.dimension:
            self._cells = survey(problem, space, formula)[0]
        count = round(space.ranks.total(len(self._cells)))
        if len(self._cells):
            points, weights = _fine_rule(space.dimension, space.element.degree, count)
            self._x = space.origin[:, None, self._cells] + points @ space.jacobian[..., self._cells]
            self._project = space.element.tabulate(points).T * weights

    def at(self, t: np.ndarray, floors: dict[str, float]) -> np.ndarray:
        modes = self._space.project(evaluate(self.formula, place(self._space.x, t) | floors))
        if len(self._cells):
            modes[..., self._cells] = self._project @ evaluate(
                self.formula, place(self._x, t) | floors
            )
        return modes

    def values(self, t: float, floors: dict[str, float]) -> np.ndarray:
        return self._space.values(self.at(np.asarray(t), floors))
