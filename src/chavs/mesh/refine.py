"""Marking and bisection of cells, in any dimension and across periodic seams."""

import numpy as np

from .. import settings
from .grid import Grid


def dorfler(squares: np.ndarray, fraction: float) -> np.ndarray:
    """The fewest cells that hold `fraction` of the squared estimate.

    Indicators that differ by round-off count as equal, so the choice is the same on any ranks.
    """
    levels = np.round(np.log(np.maximum(squares / (squares.max() or 1), settings.TINY)), 4)
    order = np.argsort(-levels, kind="stable")
    held = np.cumsum(squares[order])
    marked = np.zeros(len(squares), bool)
    marked[order[: np.searchsorted(held, fraction * held[-1] * (1 - settings.NEARLY)) + 1]] = True
    return marked


def refine(grid: Grid, marked: np.ndarray, halve: np.ndarray | None = None) -> Grid:
    """Split the edges of the marked cells, and as many others as keep the mesh sound.

    If `halve` is given, marked cells outside it have only their longest edge split.
    A cell with a split edge has its longest edge split too, which bounds the angles. All cells
    split their edges longest first, in one global order, so neighbours cut shared faces alike.
    """
    pairs = np.transpose(np.triu_indices(grid.dimension + 1, 1))
    stride = 2**31

    def edge_keys(vertices: np.ndarray) -> np.ndarray:
        ends = vertices[:, pairs]
        return ends.min(axis=2) * stride + ends.max(axis=2)

    edges, cell_edges = np.unique(edge_keys(grid.cells), return_inverse=True)
    ends = np.column_stack(np.divmod(edges, stride))
    images = np.sort(grid.glued[ends], axis=1) @ [stride, 1]
    _, first, image = np.unique(images, return_index=True, return_inverse=True)
    lengths = np.linalg.norm(np.diff(grid.points[ends[first]], axis=1)[:, 0], axis=1)
    by_length = np.argsort(np.round(np.log(lengths / lengths.max()), 8), kind="stable")
    rank = np.argsort(by_length)[image]

    cell_ranks = rank[cell_edges]
    longest = cell_ranks.max(axis=1)
    split = np.zeros(len(first), bool)
    split[longest[marked]] = True
    split[cell_ranks[marked if halve is None else halve]] = True
    while (missing := split[cell_ranks].any(axis=1) & ~split[longest]).any():
        split[longest[missing]] = True

    chosen = split[rank]
    if not chosen.any():
        return grid
    edges = edges[chosen]
    rank = rank[chosen]
    points = np.vstack([grid.points, grid.points[ends[chosen]].mean(axis=1)])
    cells = grid.cells
    ancestor = grid.ancestor
    finished = []
    while len(cells):
        keys = edge_keys(cells)
        found = np.minimum(np.searchsorted(edges, keys), len(edges) - 1)
        priority = np.where(edges[found] == keys, rank[found], -1)
        whole = priority.max(axis=1) < 0
        finished.append((cells[whole], ancestor[whole]))
        edge = priority[~whole].argmax(axis=1)
        rows = np.arange(len(edge))
        halves = np.array([cells[~whole]] * 2)
        for half, end in zip(halves, pairs[edge].T, strict=True):
            half[rows, end] = len(grid.points) + found[~whole][rows, edge]
        cells = np.vstack(list(halves))
        ancestor = np.tile(ancestor[~whole], 2)
    cells, ancestor = (np.concatenate(parts) for parts in zip(*finished, strict=True))
    return Grid(points, cells, grid.periodic, grid.base, ancestor)
