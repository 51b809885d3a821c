"""Surfaces across which a formula jumps or changes steeply, found from the formula's own parts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..formula.expression import COMPARISONS, Expression, apply, nodes
from ..mesh.grid import Grid
from ..roundoff import FLAT, NEARLY, TINY
from ..runtime.budgets import FEW_SAMPLES, SAMPLES
from .detail import SPOT_REACH, STEEPEST
from .places import AXES, centres, evaluate, place

SATURATED = 1.5  # a change that grows less while the distance grows four times has levelled off


class Layer(NamedTuple):
    """The surface on which `level` is zero."""

    level: Expression
    width: float  # over which the formula changes; 0 for a jump
    thickness: float  # within which a jump is undone by another, or else infinite
    height: float

    @property
    def axis(self) -> int | None:
        """The axis across which it is a set of planes, if there is one."""
        name, *more = self.level.variables
        return None if more else AXES.index(name)

    @property
    def spacing(self) -> float:
        """The spacing of nodes that cannot miss it."""
        return 2 * self.width or self.thickness


def levels(formula: Expression) -> Iterator[Expression]:
    """Yield the parts on whose zeros a formula may change suddenly, the inner ones first."""
    for node in nodes([formula]):
        if not node.args or not node.variables <= set(AXES) or node.op in ("+", "-", "*"):
            continue
        if node.op in COMPARISONS:
            yield node.args[0] - node.args[1]
        elif node.op == "floor":
            yield apply("sin", math.pi * node.args[0])
        elif (
            node.op not in ("/", "where", "and", "or", "not", "sin", "cos", "tan")
            and node.args[0].variables
        ):
            yield node.args[0]


def _bisected(level: Expression, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return a zero of `level` between each pair of points [axis, pair] where its signs differ."""
    for _ in range(60):
        middle = (below + above) / 2
        positive = evaluate(level, place(middle)) > 0
        below, above = np.where(positive, below, middle), np.where(positive, middle, above)
    return above


def planes(layer: Layer, grid: Grid) -> np.ndarray:
    """Return the coordinates of a layer's planes along its axis."""
    axis = layer.axis
    assert axis is not None
    along = np.linspace(grid.low[axis], grid.high[axis], SAMPLES)
    named = np.clip(centres([layer.level], AXES[axis]), *along[[0, -1]])
    x = np.tile(np.union1d(along, named), (grid.dimension, 1))
    positive = evaluate(layer.level, place(x)) > 0
    changes = np.flatnonzero(np.diff(positive))
    rises = positive[changes + 1]
    return _bisected(layer.level, x[:, changes + ~rises], x[:, changes + rises])[axis]


def _layer(formula: Expression, level: Expression, zeros: np.ndarray, grid: Grid) -> Layer | None:
    """Follow a formula along the normals through some zeros of a level, over doubling distances."""
    slopes = [evaluate(level.derivative(axis), place(zeros)) for axis in AXES[: grid.dimension]]
    normals = np.nan_to_num(slopes / np.maximum(np.linalg.norm(slopes, axis=0), TINY))
    side = float(grid.extent @ (normals**2).mean(axis=1))
    reaches = side * SPOT_REACH * 2.0 ** np.arange(round(math.log2(NEARLY)), 1)
    x = zeros[:, None, None] + normals[:, None, None] * np.outer([-1, 1], reaches)[..., None]
    values = np.nan_to_num(evaluate(formula, place(x)), posinf=0, neginf=0)  # [side, reach, zero]
    changes = abs(values - np.nan_to_num(evaluate(formula, place(zeros)))).max(axis=(0, 2))
    level_off = (changes[2:] < SATURATED * changes[:-2]) & (changes[:-2] > FLAT * abs(values).max())
    if not level_off.any():
        return None
    height = float(changes[level_off.argmax()])
    if level_off[0]:
        jumps = abs(values[1] - values[0])
        undone = jumps[:, jumps[0] > height / 2] < jumps[0, jumps[0] > height / 2] / 2
        found = np.where(undone.any(axis=0), reaches[undone.argmax(axis=0)] / 2, np.inf)
        return Layer(level, 0.0, float(np.median(found)) if len(found) else np.inf, height)
    width = float(reaches[np.argmax(changes >= height / 2)])
    return Layer(level, width, math.inf, height) if width < STEEPEST * side else None


def layers(formula: Expression, x: np.ndarray, grid: Grid) -> Iterator[Layer]:
    """Yield the layers of a formula in x, y and z. `x` are samples [axis, point] of the domain."""
    for level in list(dict.fromkeys(levels(formula)))[:FEW_SAMPLES]:
        positive = evaluate(level, place(x)) > 0
        if level.variables and positive.any() and not positive.all():
            pairs = (np.resize(np.flatnonzero(side), FEW_SAMPLES) for side in (~positive, positive))
            zeros = _bisected(level, *(x[:, some] for some in pairs))
            x = np.hstack([x, zeros])  # since an outer level may be negative only there
            if layer := _layer(formula, level, zeros, grid):
                yield layer
