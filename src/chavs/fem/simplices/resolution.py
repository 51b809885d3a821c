"""How well a mesh resolves a formula, and integrals of a source that it does not."""

import math
from typing import NamedTuple

import numpy as np

from ... import settings
from ...case.expression import Expression
from ...mesh.locate import locate
from ...model.places import AXES, evaluate, place
from ...model.problem import Problem
from ..survey import finite_values, spikes, telling_times
from .element import composite, quadrature_degree, reference
from .facets import Facets
from .space import SimplexSpace


class Misfit(NamedTuple):
    shares: np.ndarray  # of the formula's variance that polynomials miss, on each cell or facet
    total: float  # the relative error in L2, over all ranks


def _fine_rule(dimension: int, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As fine a rule as the budget of points allows on so many simplices."""
    each = len(reference(dimension, degree).weights)
    steps = (min(settings.SURVEY_POINTS / max(count, 1), settings.CELL_POINTS) / each) ** (
        1 / dimension
    )
    return composite(dimension, quadrature_degree(degree), max(2, int(steps)))


def misfit(
    problem: Problem, space: SimplexSpace, formula: Expression, on: Facets | None = None
) -> Misfit:
    """Of a formula in x, y, z and t, on the cells or on some facets."""
    ranks = space.ranks
    grid = space.grid
    degree = space.element.degree
    corners = on.corners() if on else grid.corners
    sizes = on.weights.sum(axis=0) if on else space.volumes
    dimension = corners.shape[1] - 1
    if not dimension or formula.variables.isdisjoint(AXES):
        return Misfit(np.zeros(len(corners)), 0.0)
    points, weights = _fine_rule(dimension, degree, round(ranks.total(len(corners))))
    table = reference(dimension, degree).tabulate(points)
    x = np.einsum("qv,cvi->iqc", np.column_stack([1 - points.sum(axis=1), points]), corners)
    squares = np.zeros(len(corners))
    missed = np.zeros(len(corners))
    peak = 0.0
    times = telling_times(problem, formula)
    whole = ranks.total(sizes.sum()) or 1
    for time in times:
        values = finite_values(formula, x, time)
        mean = ranks.dot(weights @ values, sizes) / whole
        squares += (weights @ (values - mean) ** 2 + (settings.FLAT * mean) ** 2) * sizes
        missed += weights @ (values - table @ (table.T * weights @ values)) ** 2 * sizes
        peak = max(peak, float(abs(values).max(initial=0)))
    shares = missed / (ranks.total(squares.sum()) or 1)
    if not on:
        found = locate(grid, spikes(grid, formula, times, ranks.largest(peak)))
        shares[np.isin(grid.ids, found)] = 1
    return Misfit(shares, min(math.sqrt(ranks.total(shares.sum())), 1))


class SimplexLoad:
    """It gives the term's modes."""

    def __init__(self, problem: Problem, space: SimplexSpace, formula: Expression) -> None:
        self.formula = formula
        self._space = space
        self._cells = np.zeros(0, int)
        if not problem.exact:  # a manufactured source is smooth, and costly
            self._cells = np.flatnonzero(
                misfit(problem, space, formula).shares > settings.ROUGH_CELL
            )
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
