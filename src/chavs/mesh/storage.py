"""A grid as the arrays of a checkpoint. A box needs only its counts, and a graded one its edges."""

import numpy as np

from ..runtime.exchange import Blocks, Stored, ToStore, numbered_rows, span
from .grid import POINT_SLACK, Grid, box, rectilinear
from .lattice import is_even

# The last is of format 1.
OF_GRID = ("counts", "bounds", "edges", "corners", "cells", "ancestor", "points")


def stored_grid(grid: Grid) -> ToStore:
    """Return a grid's arrays, in the order of its cells' numbers."""
    if not all(map(is_even, grid.lines)):
        return {"counts": np.array(grid.counts), "edges": np.concatenate(grid.lines)}
    if grid.counts:
        return {"counts": np.array(grid.counts), "bounds": np.transpose([grid.low, grid.high])}
    home = Blocks(grid.ranks, grid.ids, grid.count)
    names = ("corners", "cells", "ancestor")
    return {name: home.portion(home.put(getattr(grid, name))) for name in names}


def restored_grid(stored: Stored, base: Grid) -> Grid:
    """Make the grid that `stored_grid` gave, or that format 1 holds, on any ranks."""
    ranks = base.ranks
    if "edges" in stored:
        lines = np.split(stored["edges"], np.cumsum(stored["counts"] + 1)[:-1])
        return rectilinear(ranks, lines, base.periodic)
    if "counts" in stored:
        return box(ranks, stored["bounds"].tolist(), stored["counts"].tolist(), base.periodic)
    share = span(ranks, stored["cells"].shape[0])
    cells = stored["cells"][share]
    if "points" in stored:
        corners = stored["points"][cells]
        cells = _glued(stored["points"], base)[cells]
    else:
        corners = stored["corners"][share]
    ancestor = stored["ancestor"][share] if "ancestor" in stored else None
    ids = np.arange(share.start, share.stop)
    return Grid(ranks, corners, cells, ids, base.periodic, base, ancestor)


def _glued(points: np.ndarray, base: Grid) -> np.ndarray:
    """Number the vertices of format 1, which lists periodic images apart."""
    if not base.periodic:
        return np.arange(len(points))
    lattice = np.zeros(points.shape, np.int64)
    for axis, values in enumerate(((points - base.low) / base.extent).T):
        values = np.where((values > 1 - POINT_SLACK) & (axis in base.periodic), 0, values)
        order = np.argsort(values)
        lattice[order[1:], axis] = np.cumsum(np.diff(values[order]) > POINT_SLACK)
    return numbered_rows(base.ranks.alone, lattice)[0]
