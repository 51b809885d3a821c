"""Moments of a function that jumps or has narrow features, on cells that are halved where it does.

Each cell is the image of the unit cube. A piece of it is halved along the axes on which the
function is not yet smooth, the roughest first, until they do not matter or the budget is spent.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..model import FAINT, SPOT_ZONE, Spot
from ..roundoff import NEARLY, ROUND_OFF
from ..runtime.budgets import CHUNK, SCAN_POINTS
from ..runtime.ranks import Ranks
from .timebasis import gauss, modes

INSET = 1e-4  # of a piece: keeps its outermost points off a jump along a facet
PIECE_BAND = 3  # pieces that miss this nearly as much as the worst go with it; no power of 2


@dataclass(frozen=True)
class Cells:
    """One rank's cells, as images of the unit cube."""

    ranks: Ranks
    dimension: int
    degree: int
    counted: np.ndarray  # for each, whether this rank counts it; another may have it too
    # From the cells and points in the cube, to x and the volume that a unit of the cube has there.
    mapping: Callable[[np.ndarray, Sequence[np.ndarray]], tuple[Any, np.ndarray]]


class _Pieces(NamedTuple):
    cell: np.ndarray
    low: np.ndarray  # [piece, axis]
    size: np.ndarray
    moments: np.ndarray  # [piece, polynomial along each axis]
    unresolved: np.ndarray  # [piece, axis]: about the error of its integral, or 0 if smooth
    bulk: np.ndarray  # the integral of the function's distance from its mean there


class _Rule:
    """Gauss's points, and two more of no weight that see a jump between those and the ends."""

    def __init__(
        self, cells: Cells, function: Callable[[Any], np.ndarray], spots: list[Spot]
    ) -> None:
        self.cells = cells
        self.function = function
        self.spots = spots
        nodes, weights = gauss(cells.degree + 3)
        self.nodes = np.array([INSET, *nodes, 1 - INSET])
        self.weights = np.pad(weights, 1)
        self.points = len(self.nodes) ** cells.dimension
        self.highest = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, len(nodes) + 1))[-2:]

    def apply(self, cell: np.ndarray, low: np.ndarray, size: np.ndarray) -> _Pieces:
        """Integrate over these pieces of cells, and judge whether each is resolved."""
        count = max(CHUNK // self.points, 1)
        chunks = [slice(i, i + count) for i in range(0, max(len(cell), 1), count)]
        return _joined([self._apply(cell[some], low[some], size[some]) for some in chunks])

    def _apply(self, cell: np.ndarray, low: np.ndarray, size: np.ndarray) -> _Pieces:
        d = self.cells.dimension
        m = len(self.nodes)
        along = [low[:, a, None] + size[:, a, None] * self.nodes for a in range(d)]
        others = [tuple(j for j in range(1, d + 1) if j != a + 1) for a in range(d)]
        x, density = self.cells.mapping(cell, list(map(np.expand_dims, along, others)))
        shape = (len(cell), *[m] * d)
        values = np.broadcast_to(self.function(x), shape)
        density = np.broadcast_to(density, shape)
        moments = values * density
        for a in range(d):
            table = modes(self.cells.degree + 1, along[a]) * self.weights * size[:, a, None]
            flat = moments.reshape(len(cell), m, math.prod(moments.shape[2:]))
            shape_after = (len(cell), *moments.shape[2:], len(table))
            moments = (flat.mT @ table.transpose(1, 2, 0)).reshape(shape_after)
        axes = tuple(range(1, d + 1))
        volume = density.mean(axis=axes) * size.prod(axis=1)
        spread = values.std(axis=axes)
        smooth = FAINT * spread + ROUND_OFF * abs(values).max(axis=axes)
        tails = (np.tensordot(values, self.highest, (a, 1)) for a in axes)
        unresolved = np.column_stack([abs(tail).mean(axis=axes) for tail in tails])
        unresolved = unresolved * (unresolved > smooth[:, None]) * volume[:, None]
        unresolved[self._too_wide(x, shape)] = np.inf
        return _Pieces(cell, low, size, moments, unresolved, spread * volume)

    def _too_wide(self, x: Any, shape: tuple[int, ...]) -> np.ndarray:
        """[piece, axis]: whether a spot nearby could lie between its points."""
        d = self.cells.dimension
        wide = np.zeros((shape[0], d), bool)
        if not self.spots:
            return wide
        ends = (slice(None), *[slice(None, None, len(self.nodes) - 1)] * d)
        corners = np.stack([np.broadcast_to(axis, shape)[ends] for axis in x], axis=-1)
        axes = tuple(range(1, d + 1))
        edges = np.stack([abs(np.diff(corners, axis=a)).max(axis=axes) for a in axes], axis=1)
        low, high = corners.min(axis=axes), corners.max(axis=axes)
        for centre, radii, _ in self.spots:
            reach = SPOT_ZONE * radii
            near = ((low < centre + reach) & (high > centre - reach)).all(axis=1)
            wide |= near[:, None] & (edges > reach).any(axis=2)
        return wide


def _joined(parts: Sequence[_Pieces]) -> _Pieces:
    return _Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _halved(pieces: _Pieces, split: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the halves of the pieces that are split along any axis."""
    chosen = split.any(axis=1)
    cell, low, size, split = (a[chosen] for a in (pieces.cell, pieces.low, pieces.size, split))
    for axis in range(split.shape[1]):
        cut = np.flatnonzero(split[:, axis])
        size[cut, axis] /= 2
        order = np.append(np.arange(len(cell)), cut)
        cell, low, size, split = (a[order] for a in (cell, low, size, split))
        upper = slice(len(order) - len(cut), None)
        low[upper, axis] += size[upper, axis]
    return cell, low, size


def cell_moments(
    cells: Cells, function: Callable[[Any], np.ndarray], spots: list[Spot]
) -> np.ndarray:
    """Integrate against the cube's Legendre polynomials: [cell, polynomial along each axis]."""
    ranks = cells.ranks
    rule = _Rule(cells, function, spots)
    count = len(cells.counted)
    shape = (count, cells.dimension)
    pieces = rule.apply(np.arange(count), np.zeros(shape), np.ones(shape))
    budget = max(SCAN_POINTS / rule.points, ranks.total(cells.counted.sum()))
    while worst := max(ranks.largest(pieces.unresolved), 0):
        counted = cells.counted[pieces.cell]
        if worst < NEARLY * ranks.total(pieces.bulk[counted].sum()):
            break
        split = pieces.unresolved >= worst / PIECE_BAND
        chosen = split.any(axis=1)
        budget -= ranks.total((2.0 ** split.sum(axis=1))[chosen & counted].sum())
        if budget < 0:
            break
        kept = _Pieces(*(array[~chosen] for array in pieces))
        pieces = _joined([kept, rule.apply(*_halved(pieces, split))])
    moments = np.zeros((count, *pieces.moments.shape[1:]))
    np.add.at(moments, pieces.cell, pieces.moments)
    return moments


def cube_moments(degree: int, dimension: int, function: Callable[[Any], np.ndarray]) -> np.ndarray:
    """Do the same on one cube, for polynomials of that degree: [polynomial, function]."""
    nodes, weights = gauss(degree + 1)
    points = np.stack(np.meshgrid(*[nodes] * dimension, indexing="ij")).reshape(dimension, -1)
    return reduce(np.kron, [modes(degree + 1, nodes) * weights] * dimension) @ function(points)
