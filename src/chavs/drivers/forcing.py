"""Keeping slabs short enough to notice what the case's formulas do in time.

A slab sees its data at a few times only. A pulse between them leaves no residual, so no estimate
could find it. The formulas themselves are cheap, and are sampled far more densely beforehand.
"""

import numpy as np

from ..case.expression import Expression
from ..method.timebasis import gauss
from ..model.problem import Problem, evaluate

PLACES = 400  # at which each formula is sampled
PIECES = 128  # of a slab, with two samples each


class Forcing:
    def __init__(self, problem: Problem, end: float, tolerance: float) -> None:
        self._problem, self._share = problem, min(tolerance / problem.u_scale, 0.01)
        self._data = [
            (formula, x[:, np.random.default_rng(0).permutation(x.shape[1])[:PLACES]])
            for formula, x in problem.data()
            if "t" in formula.variables
        ]
        times = end * _composite(8 * PIECES)
        self._totals = [end * _variation(self._values(*datum, times)) for datum in self._data]

    def _values(self, formula: Expression, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        values = evaluate(formula, x, t=times[:, None], u=np.mean(self._problem.energy.range))
        return np.where(np.isfinite(values), values, 0)  # the solver reports those

    def hidden(self, start: float, length: float) -> bool:
        """Whether a slab would miss more than the tolerance's share of what a formula does."""
        few, shares = gauss(2 * self._problem.case.order.time)
        many = _composite(PIECES)
        for datum, total in zip(self._data, self._totals, strict=True):
            seen, values = (self._values(*datum, start + length * t) for t in (few, many))
            missed = abs(shares @ seen - values.mean(axis=0)).mean() - 1e-12 * abs(values).mean()
            if missed > self._share * max(total / length, _variation(values)):
                return True
        return False


def _composite(pieces: int) -> np.ndarray:
    """Gauss's two points on each piece of [0, 1]. All have the same weight."""
    return (np.arange(pieces)[:, None] + gauss(2)[0]).ravel() / pieces


def _variation(values: np.ndarray) -> float:
    """The mean distance of values[time, place] from their mean over time."""
    return float(abs(values - values.mean(axis=0)).mean())
