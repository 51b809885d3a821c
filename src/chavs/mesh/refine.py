"""Marking and bisection of cells, in any dimension, across periodic seams, and alike on any ranks.

DOLFINx's `refine` cannot cross a seam, and it breaks ties between edges by its own vertex numbers.
"""

import numpy as np

from ..roundoff import NEARLY, TINY
from ..runtime.budgets import BLOCK, SAFETY
from ..runtime.exchange import Blocks, numbered, numbered_rows
from .grid import Grid
from .partition import partitioned

MARKING_LEVELS = 1e4  # in an e-fold of the squared indicators, within which they count as equal


def dorfler(grid: Grid, squares: np.ndarray, fraction: float) -> np.ndarray:
    """Mark the fewest cells that hold `fraction` of the squared estimate.

    Indicators that differ by round-off count as equal, so the choice is the same on any ranks.
    """
    ranks = grid.ranks
    shares = np.maximum(squares / (ranks.largest(squares) or 1), TINY)
    levels = np.round(-np.log(shares) * MARKING_LEVELS).astype(np.int64)
    places = numbered_rows(ranks, np.column_stack([levels, grid.ids]))[0]
    order = Blocks(ranks, places, grid.count)
    ordered = order.put(squares)
    before = np.cumsum(ordered) - ordered + (ranks.comm.exscan(ordered.sum()) or 0)
    needed = fraction * ranks.total(ordered.sum()) * (1 - NEARLY)
    return order.get(before < needed) | (places == 0)


def refine(grid: Grid, marked: np.ndarray, halve: np.ndarray | None = None) -> Grid:
    """Split the edges of the marked cells, and as many others as keep the mesh sound.

    If `halve` is given, marked cells outside it have only their longest edge split.
    A cell with a split edge has its longest edge split too, which bounds the angles. All cells
    split their edges longest first, in one global order, so neighbours cut shared faces alike.
    """
    ranks = grid.ranks
    if not ranks.anywhere(marked.any()):
        return grid
    a, b = np.triu_indices(grid.dimension + 1, 1)
    keys = grid.cells[:, a] * grid.vertex_count + grid.cells[:, b]
    edges, first, cell_edges = np.unique(keys, return_index=True, return_inverse=True)
    shared = Blocks(ranks, *numbered(ranks, edges))
    cells, pairs = np.divmod(first, len(a))
    lengths = np.linalg.norm(grid.corners[cells, a[pairs]] - grid.corners[cells, b[pairs]], axis=1)
    lengths = shared.combined(lengths, np.maximum)  # periodic images differ by round-off
    by_length = np.argsort(np.round(np.log(lengths / ranks.largest(lengths)), 8), kind="stable")
    priority = np.argsort(by_length)

    longest = by_length[priority[cell_edges].max(axis=1)]
    split = np.zeros(len(edges), bool)
    split[longest[marked]] = True
    split[cell_edges[marked if halve is None else halve]] = True
    while True:
        split = shared.combined(split, np.logical_or)
        missing = split[cell_edges].any(axis=1) & ~split[longest]
        if not ranks.anywhere(missing.any()):
            break
        split[longest[missing]] = True
    middles = grid.vertex_count + numbered(ranks, edges[split])[0]
    finer = _bisected(grid, edges[split], priority[split], middles)
    fair = finer.count / ranks.size / SAFETY + BLOCK
    return partitioned(finer) if ranks.largest(len(finer.ids)) > fair else finer


def _bisected(grid: Grid, edges: np.ndarray, priority: np.ndarray, middles: np.ndarray) -> Grid:
    """Split the edges with these sorted keys, at the new vertices `middles`."""
    pairs = np.transpose(np.triu_indices(grid.dimension + 1, 1))
    edges = np.append(edges, np.iinfo(np.int64).max)
    priority = np.append(priority, -1)
    cells, corners = grid.cells, grid.corners
    parents = np.arange(len(cells))
    ways = np.zeros(len(cells), np.int64)  # the halves taken, as bits
    finished = []
    for depth in range(len(pairs) + 1):
        low, high = np.sort(cells[:, pairs], axis=2).transpose(2, 0, 1)
        keys = np.where(high < grid.vertex_count, low * grid.vertex_count + high, -1)
        found = np.searchsorted(edges, keys)
        urgency = np.where(edges[found] == keys, priority[found], -1)
        cut = urgency.max(axis=1) >= 0
        finished.append((cells[~cut], corners[~cut], parents[~cut], ways[~cut] + 2**depth))
        edge = np.tile(urgency[cut].argmax(axis=1), 2)
        half = np.repeat([0, 1], cut.sum())
        source = np.tile(np.flatnonzero(cut), 2)
        cells, corners, parents = (array[source] for array in (cells, corners, parents))
        rows = np.arange(len(source))
        ways = ways[source] + half * 2**depth
        cells[rows, pairs[edge, half]] = middles[found[source, edge]]
        corners[rows, pairs[edge, half]] = corners[rows[:, None], pairs[edge]].mean(axis=1)
    cells, corners, parents, ways = map(np.concatenate, zip(*finished, strict=True))
    ids = numbered(grid.ranks, ways * grid.count + grid.ids[parents])[0]
    return Grid(grid.ranks, corners, cells, ids, grid.periodic, grid.base, grid.ancestor[parents])
