"""How well a mesh resolves a formula, and integrals of a source that it does not."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import settings
from ..case.expression import Expression
from ..mesh.locate import locate
from ..model.places import AXES, evaluate, place
from ..model.problem import Problem
from ..model.switches import centres
from .element import composite, quadrature_degree, reference
from .space import Space
from .walls import Facets


class Misfit(NamedTuple):
    shares: np.ndarray  # of the formula's variance that polynomials miss, on each cell or facet
    total: float  # the relative error in L2, over all ranks


def telling_times(problem: Problem, formula: Expression) -> np.ndarray:
    """A few times at which a formula shows what it does: on and between the switches."""
    if not problem.case.time or formula.variables <= set(AXES):
        return np.zeros(1)
    edges = np.array([0, *problem.switches, problem.case.time.end])
    special = np.union1d(edges[1:], (edges[1:] + edges[:-1]) / 2)
    special = special[:: math.ceil(len(special) / settings.SURVEY_TIMES)]
    return np.union1d(special, np.linspace(0, edges[-1], settings.SURVEY_TIMES // 2))


def _fine_rule(dimension: int, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As fine a rule as the budget of points allows on so many simplices."""
    each = len(reference(dimension, degree).weights)
    steps = (min(settings.SURVEY_POINTS / max(count, 1), settings.CELL_POINTS) / each) ** (
        1 / dimension
    )
    return composite(dimension, quadrature_degree(degree), max(2, int(steps)))


def misfit(problem: Problem, space: Space, formula: Expression, on: Facets | None = None) -> Misfit:
    """Of a formula in x, y, z and t, on the cells or on some facets."""
    ranks = space.ranks
    grid = space.grid
    degree = space.element.degree
    corners = on.corners() if on else grid.corners[space.ids]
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
        values = np.nan_to_num(evaluate(formula, place(x, time)), posinf=0, neginf=0)
        mean = ranks.dot(weights @ values, sizes) / whole
        squares += (weights @ (values - mean) ** 2 + (settings.FLAT * mean) ** 2) * sizes
        missed += weights @ (values - table @ (table.T * weights @ values)) ** 2 * sizes
        peak = max(peak, abs(values).max(initial=0))
    shares = missed / (ranks.total(squares.sum()) or 1)
    if not on:
        spikes = _spikes(space, formula, times, ranks.largest(peak))
        shares[np.isin(space.ids, spikes)] = 1
    return Misfit(shares, min(math.sqrt(ranks.total(shares.sum())), 1))


def _spikes(space: Space, formula: Expression, times: np.ndarray, peak: float) -> np.ndarray:
    """The cells in which the formula, at a centre that it names, far exceeds the sampled peak."""
    grid = space.grid
    axes = zip(AXES, (grid.low + grid.high) / 2, strict=False)
    along = [centres([formula], axis)[: settings.CENTRES] + [middle] for axis, middle in axes]
    x = np.array(list(product(*along))).T
    values = abs(np.nan_to_num(evaluate(formula, place(x, times[:, None])), posinf=0, neginf=0))
    return locate(grid, x.T[values.max(axis=0) > 2 * peak])[0]


class Load:
    """The modes of a term that depends on no unknown, by a finer rule where it is not smooth."""

    def __init__(self, problem: Problem, space: Space, formula: Expression) -> None:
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

    def modes(self, t: np.ndarray, floors: dict[str, float]) -> np.ndarray:
        """[time, mode, cell]"""
        modes = self._space.project(evaluate(self.formula, place(self._space.x, t) | floors))
        if len(self._cells):
            modes[..., self._cells] = self._project @ evaluate(
                self.formula, place(self._x, t) | floors
            )
        return modes
