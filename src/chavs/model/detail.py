"""The finest detail of a function of place, found without a mesh."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import settings
from ..case.expression import Expression
from ..mesh.grid import Grid
from .places import AXES, evaluate, place
from .switches import centres

Function = Callable[[np.ndarray], np.ndarray]  # of x[axis, ...]


class Spot(NamedTuple):
    """A feature around a point that a formula names, such as a drop or a narrow source."""

    centre: np.ndarray
    radii: np.ndarray  # at half its height; infinite along the axes on which it is not narrow
    height: float


def _reflected(x: np.ndarray, low: float, high: float) -> np.ndarray:
    return high - abs(high - low - abs(x - low))


def spots(formula: Expression, grid: Grid, time: float = 0.0) -> list[Spot]:
    """Those so narrow that samples may miss them. A formula names a point by x - 0.3 or by x."""
    if formula.variables.isdisjoint(AXES):
        return []
    formula = formula.substitute({"t": time})
    most = round(settings.SPOT_CENTRES ** (1 / grid.dimension))
    along = []
    for name, low, high in zip(AXES, grid.low, grid.high, strict=False):
        named = [0.0, (low + high) / 2, *centres([formula], name)]
        inside = [c for c in dict.fromkeys(named) if low <= c <= high]
        along.append(inside[:most] if name in formula.variables else [(low + high) / 2])
    points = np.array(list(product(*along))).T
    reaches = settings.SPOT_REACH * 2.0 ** -np.arange(settings.SPOT_HALVINGS)
    middle = evaluate(formula, place(points, time))
    radii = np.full(points.shape, np.inf)
    heights = np.zeros(len(middle))
    span = np.ptp(np.nan_to_num(middle, posinf=0, neginf=0))
    for axis, (low, high) in enumerate(zip(grid.low, grid.high, strict=True)):
        x = list(points)
        shifts = np.multiply.outer([-1, 1], reaches * (high - low))[..., None]
        x[axis] = _reflected(points[axis] + shifts, low, high)
        sides = np.nan_to_num(evaluate(formula, place(x, time)) - middle, posinf=0, neginf=0)
        span = max(span, abs(sides).max())
        away = abs(sides).min(axis=0) * (np.sign(sides).prod(axis=0) > 0)  # it falls both ways
        height = away.max(axis=0)
        within = np.logical_and.accumulate((away < height / 2)[::-1])[::-1]
        first = within.argmax(axis=0)
        # A spot stands out at several reaches, and a wave or a slope's bump at one or two.
        narrow = within.any(axis=0) & ((away >= height / 2).sum(axis=0) > 2)
        narrow &= height > settings.ROUND_OFF * abs(middle)
        radii[axis, narrow] = reaches[first[narrow]] * (high - low)
        heights = np.maximum(heights, height * narrow)
    heights[heights < settings.SPOT_HEIGHT * span] = 0
    chosen = np.argsort(-heights, kind="stable")[: settings.MOST_SPOTS]
    return [Spot(points[:, i], radii[:, i], heights[i]) for i in chosen if heights[i]]


def spacings(function: Function, x: np.ndarray, grid: Grid) -> np.ndarray:
    """For each axis, how far the points x can move before the function is half forgotten.

    That is a sixth of a wave, or half the width of a stripe or of a smooth front. It is infinite
    for no change at all.
    """
    values = np.nan_to_num(function(x), posinf=0, neginf=0)
    variance = values.var() + (settings.ROUND_OFF * values.mean()) ** 2
    found = np.full(grid.dimension, np.inf)
    for axis, (low, high) in enumerate(zip(grid.low, grid.high, strict=True)):
        if np.ptp(x[axis]) <= settings.WALL_SLACK * (high - low):  # across a wall
            continue

        # From below, since a periodic function remembers itself after each period.
        lags = (high - low) * 2.0 ** -np.arange(settings.LAG_HALVINGS, 0, -1)
        jumps = False
        for lag in lags:
            moved = x.copy()
            moved[axis] = _reflected(x[axis] + lag, low, high)
            changes = np.nan_to_num(function(moved) - values, posinf=0, neginf=0)
            in_the_mean = np.sqrt(np.mean(changes**2) / (variance or 1))
            at_most = 2 * abs(changes).max() / (max(np.ptp(values), np.sqrt(variance)) or 1)
            jumps |= at_most > 1 and lag < settings.STEEPEST * (high - low)
            if (excess := max(in_the_mean, at_most * (not jumps))) > 1:
                found[axis] = lag / min(excess, 2)
                break
    return found
