"""The finest detail of a function of place, found without a mesh."""

import math
from collections.abc import Callable
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..formula.expression import Expression, apply, nodes
from ..mesh.grid import POINT_SLACK, Grid
from ..roundoff import NEARLY, ROUND_OFF
from ..runtime.budgets import FEW_SAMPLES, SAMPLES
from .places import AXES, centres, evaluate, place

FAINT = 3e-3  # of a function's range: a lower feature is mostly the tail or the noise of another
SPOT_REACH = 0.1  # of a side; a feature an eighth as wide is a spot, and samples see wider ones
SPOT_ZONE = 3  # radii: a cell as wide and as near has several points in the spot
STEEPEST = 0.005  # of a side: a narrower front counts as a jump, which no mesh resolves

Function = Callable[[np.ndarray], np.ndarray]  # of x[axis, ...]


class Spot(NamedTuple):
    """A feature around a point that a formula names, such as a drop or a narrow source."""

    centre: np.ndarray
    radii: np.ndarray  # at half its height; infinite along the axes on which it is not narrow
    height: float


def _reflected(x: np.ndarray, low: float, high: float) -> np.ndarray:
    return high - abs(high - low - abs(x - low))


def named_points(formula: Expression, grid: Grid) -> np.ndarray:
    """Return the points [axis, point] in the bounding box that a formula names, as by x - 0.3."""
    most = round(SAMPLES ** (1 / grid.dimension))
    along = []
    for name, low, high in zip(AXES, grid.low, grid.high, strict=False):
        named = [0.0, (low + high) / 2, *centres([formula], name)]
        inside = [c for c in dict.fromkeys(named) if low <= c <= high]
        along.append(inside[:most] if name in formula.variables else [(low + high) / 2])
    return np.array(list(product(*along))).T


def spots(formula: Expression, grid: Grid, time: float = 0.0) -> list[Spot]:
    """Find the features of a formula that are so narrow that samples may miss them."""
    if formula.variables.isdisjoint(AXES):
        return []
    formula = formula.substitute({"t": time})
    points = named_points(formula, grid)
    reaches = SPOT_REACH * 2.0 ** -np.arange(-math.log2(NEARLY))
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
        narrow &= height > ROUND_OFF * abs(middle)
        radii[axis, narrow] = reaches[first[narrow]] * (high - low)
        heights = np.maximum(heights, height * narrow)
    heights[heights < FAINT * span] = 0
    chosen = np.argsort(-heights, kind="stable")[:FEW_SAMPLES]
    return [Spot(points[:, i], radii[:, i], heights[i]) for i in chosen if heights[i]]


def terms(formula: Expression) -> list[Expression]:
    """List terms that add up to a formula, so that a tall smooth one hides no other."""
    found: dict[Expression, list[Expression]] = {}
    for node in nodes([formula]):
        parts = [found[a] for a in node.args]
        found[node] = [node]
        if node.variables.isdisjoint(AXES):
            continue
        if node.op in ("+", "-"):
            found[node] = [*parts[0], *(t if node.op == "+" else -t for t in parts[1])]
        elif node.op == "*":
            found[node] = [a * b for a, b in islice(product(*parts), FEW_SAMPLES + 1)]
        elif node.op == "/":
            found[node] = [a / node.args[1] for a in parts[0]]
        elif node.op == "where":
            found[node] = [apply("where", node.args[0], a, 0) for a in parts[1]]
            found[node] += [apply("where", node.args[0], 0, b) for b in parts[2]]
        found[node] = found[node] if len(found[node]) <= FEW_SAMPLES else [node]
    return [term for term in found[formula] if not term.variables.isdisjoint(AXES)]


def hidden_spots(formula: Expression, grid: Grid, time: float, known: list[Spot]) -> list[Spot]:
    """Find the spots of a formula's terms that are not `known`, being low beside the others."""
    found = list(known)
    summands = terms(formula)
    for term in summands if len(summands) > 1 else ():
        for spot in spots(term, grid, time):
            narrow = np.isfinite(spot.radii)
            near = (s for s in found if (abs(s.centre - spot.centre) < spot.radii)[narrow].all())
            if not any((s.radii <= 2 * spot.radii).all() for s in near):
                found.append(spot)
    return found[len(known) :]


def has_bump(values: np.ndarray) -> np.ndarray:
    """Say whether dense samples [sample, ...] both rise and fall suddenly, as a step does not."""
    steps = np.diff(values, axis=0)
    steps -= np.median(steps, axis=0)
    least = np.maximum(abs(steps).max(axis=0) / 10, 10 * np.median(abs(steps), axis=0))
    least += ROUND_OFF * abs(values).max(axis=0)
    return (steps > least).any(axis=0) & (steps < -least).any(axis=0)


def spacings(function: Function, x: np.ndarray, grid: Grid) -> np.ndarray:
    """Return for each axis how far the points x can move before the function is half forgotten.

    That is a sixth of a wave, or half the width of a stripe or of a smooth front. It is infinite
    for no change at all.
    """
    values = np.nan_to_num(function(x), posinf=0, neginf=0)
    variance = values.var() + (ROUND_OFF * values.mean()) ** 2
    found = np.full(grid.dimension, np.inf)
    for axis, (low, high) in enumerate(zip(grid.low, grid.high, strict=True)):
        if np.ptp(x[axis]) <= POINT_SLACK * (high - low):  # across a wall
            continue

        # From below, since a periodic function remembers itself after each period.
        lags = (high - low) * 2.0 ** -np.arange(int(math.log2(SAMPLES)), 0, -1)
        jumps = False
        for lag in lags:
            moved = x.copy()
            moved[axis] = _reflected(x[axis] + lag, low, high)
            changes = np.nan_to_num(function(moved) - values, posinf=0, neginf=0)
            in_the_mean = np.sqrt(np.mean(changes**2) / (variance or 1))
            at_most = 2 * abs(changes).max() / (max(np.ptp(values), np.sqrt(variance)) or 1)
            jumps |= at_most > 1 and lag < STEEPEST * (high - low)
            if (excess := max(in_the_mean, at_most * (not jumps))) > 1:
                found[axis] = lag / min(excess, 2)
                break
    return found
