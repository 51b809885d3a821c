"""Where and when to look at a formula, to judge whether a mesh resolves it."""

import math
from itertools import product

import numpy as np

from .. import settings
from ..case.expression import Expression
from ..mesh.grid import Grid
from ..model.places import AXES, evaluate, place
from ..model.problem import Problem
from ..model.switches import centres
from .space import Points


def telling_times(problem: Problem, formula: Expression) -> np.ndarray:
    """A few times at which a formula shows what it does: on and between the switches."""
    if not problem.case.time or formula.variables <= set(AXES):
        return np.zeros(1)
    edges = np.array([0, *problem.switches, problem.case.time.end])
    special = np.union1d(edges[1:], (edges[1:] + edges[:-1]) / 2)
    special = special[:: math.ceil(len(special) / settings.SURVEY_TIMES)]
    return np.union1d(special, np.linspace(0, edges[-1], settings.SURVEY_TIMES // 2))


def finite_values(formula: Expression, x: Points, t: np.ndarray | float) -> np.ndarray:
    """With zero in place of what is not finite, which the solver reports."""
    return np.nan_to_num(evaluate(formula, place(x, t)), posinf=0, neginf=0)


def spikes(grid: Grid, formula: Expression, times: np.ndarray, peak: float) -> np.ndarray:
    """[point, axis]: centres that the formula names, at which it far exceeds the sampled peak."""
    axes = zip(AXES, (grid.low + grid.high) / 2, strict=False)
    along = [centres([formula], axis)[: settings.CENTRES] + [middle] for axis, middle in axes]
    x = np.array(list(product(*along))).T
    return x.T[abs(finite_values(formula, x, times[:, None])).max(axis=0) > 2 * peak]
