"""Judging whether a mesh resolves a formula, whatever the shape of its cells."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..formula.expression import Expression
from ..model import AXES, FAINT, LANDMARKS, Problem, evaluate, named_points, place
from ..roundoff import FLAT
from ..runtime.budgets import FINE_POINTS
from .space import Points


def telling_times(problem: Problem, formula: Expression) -> np.ndarray:
    """Return a few times at which a formula shows what it does: on and between the switches."""
    if not problem.case.time or formula.variables <= set(AXES):
        return np.zeros(1)
    edges = np.array([0, *problem.switches, problem.case.time.end])
    special = np.union1d(edges[1:], (edges[1:] + edges[:-1]) / 2)
    special = special[:: math.ceil(len(special) / LANDMARKS)]
    return np.union1d(special, np.linspace(0, edges[-1], LANDMARKS // 2))


def finite_values(formula: Expression, x: Points, t: np.ndarray | float) -> np.ndarray:
    """Evaluate a formula, with zero in place of what is not finite, which the solver reports."""
    return np.nan_to_num(evaluate(formula, place(x, t)), posinf=0, neginf=0)


class Survey(Protocol):
    """A fine quadrature rule on this rank's cells, or on some facets."""

    x: Points

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Return each cell's share of the mean of values at the points."""

    def kept(self, values: np.ndarray) -> np.ndarray:
        """Return each cell's share of the mean square of the values' projection."""


class Misfit(NamedTuple):
    """What the polynomials of a mesh miss of a formula."""

    unresolved: np.ndarray  # for each cell, whether it misses enough to need a finer rule
    spikes: np.ndarray  # [point, axis]: narrow features that even the fine rule does not see
    total: float  # the relative error in L2, over all ranks


def fine_pieces(cells: float, points: int, dimension: int) -> int:
    """Return into how many pieces a survey cuts an edge, for cells with so many points each."""
    return max(2, int((FINE_POINTS / max(cells, 1) / points) ** (1 / dimension)))


def misfit(problem: Problem, survey: Survey, formula: Expression, in_cells: bool) -> Misfit:
    """Compare a formula in x, y, z and t with its projection, at a few telling times."""
    ranks = problem.ranks
    missed: Any = 0.0
    variance = peak = 0.0
    times = telling_times(problem, formula)
    for time in times:
        values = finite_values(formula, survey.x, time)
        mean = ranks.total(survey.shares(values).sum())
        peak = max(peak, float(abs(values).max(initial=0)))
        values -= mean
        squares = survey.shares(values**2)
        missed = missed + squares - survey.kept(values)
        variance += ranks.total(squares.sum()) + (FLAT * mean) ** 2
    shares = missed / (variance or 1)
    x = named_points(formula, problem.grid)
    heights = abs(finite_values(formula, x, times[:, None])).max(axis=0)
    spikes = x.T[(heights > 2 * ranks.largest(peak)) & in_cells]
    total = math.sqrt(min(max(ranks.total(shares.sum()), 0), 1))
    return Misfit(shares > FAINT**2, spikes, total)
