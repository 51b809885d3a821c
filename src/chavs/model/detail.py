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
    for axis, (low, high) in enumerate(zip(grid.low, grid.high, strict=True)):
        x = list(points)
        shifts = np.multiply.outer([-1, 1], reaches * (high - low))[..., None]
        x[axis] = _reflected(points[axis] + shifts, low, high)
        away = np.nan_to_num(abs(evaluate(formula, place(x, time)) - middle), posinf=0).min(axis=0)
        height = away.max(axis=0)
        within = np.logical_and.accumulate((away < height / 2)[::-1])[::-1]
        first = within.argmax(axis=0)
        # What is smooth falls to a half within two halvings.
        narrow = within.any(axis=0) & (first > 2) & (height > settings.ROUND_OFF * abs(middle))
        radii[axis, narrow] = reaches[first[narrow]] * (high - low)
        heights = np.maximum(heights, height * narrow)
    chosen = np.argsort(-heights, kind="stable")[: settings.MOST_SPOTS]
    return [Spot(points[:, i], radii[:, i], heights[i]) for i in chosen if heights[i]]


def spacings(function: Function, x: np.ndarray, grid: Grid) -> np.ndarray:
    """For each axis, how far the points x can move before the function is half forgotten.

    That is a sixth of a wave, or half the width of a stripe. It is infinite for no change at all.
    """
    values = np.nan_to_num(function(x), posinf=0, neginf=0)
    variance = values.var() + (settings.ROUND_OFF * values.mean()) ** 2
    found = np.full(grid.dimension, np.inf)
    for axis, (low, high) in enumerate(zip(grid.low, grid.high, strict=True)):
        if np.ptp(x[axis]) <= settings.WALL_SLACK * (high - low):  # across a wall
            continue

        def forgotten(lag: float, axis: int = axis, low: float = low, high: float = high) -> bool:
            moved = x.copy()
            moved[axis] = _reflected(x[axis] + lag, low, high)
            changes = np.nan_to_num(function(moved) - values, posinf=0, neginf=0)
            return bool(np.mean(changes**2) > variance)

        # From below, since a periodic function remembers itself after each period.
        lags = (high - low) * 4.0 ** -np.arange(settings.LAG_QUARTERINGS, 0, -1)
        if lag := next(filter(forgotten, lags), None):
            for factor in (2, 2**0.5):
                lag /= factor if forgotten(lag / factor) else 1
            found[axis] = lag / 2**0.25
    return found
