"""A rung's mesh of simplices: finer where the case has a spot, or a wall ends within a facet."""

import numpy as np

from ... import settings
from ...case.schema import Case
from ...fem.simplices.element import lattice
from ...mesh.grid import Grid
from ...mesh.refine import refine
from ...model.detail import Spot


def around(grid: Grid, spots: list[Spot], grading: float) -> Grid:
    """Near each spot, cells are at most `grading` of its least radius wide."""
    while spots:
        corners = grid.corners
        low = corners.min(axis=1)
        high = corners.max(axis=1)
        marked = np.zeros(len(grid), bool)
        for centre, radii, _ in spots:
            reach = settings.SPOT_ZONE * radii
            near = ((low < centre + reach) & (high > centre - reach)).all(axis=1)
            marked |= near & (grid.sizes > grading * radii.min())
        if not marked.any() or len(grid) > settings.GRADED_CELLS:
            break
        grid = refine(grid, marked)
    return grid


def along_walls(grid: Grid, case: Case, finest: float) -> Grid:
    """A wall with `where` is made of whole facets. Halve those that it cuts, down to that size."""
    conditions = [wall.where.expression for wall in case.boundary.values() if wall.where]
    d = grid.dimension
    if not conditions or d == 1:
        return grid
    steps = settings.FACET_SAMPLES[d]
    inner = (lattice(d - 1, steps) + settings.PIECE_INSET) / (steps + d * settings.PIECE_INSET)
    weights = np.column_stack([1 - inner.sum(axis=1), inner])
    slack = settings.WALL_SLACK * grid.extent.max()
    while True:
        facets = grid.exterior
        x = np.einsum("qv,fvi->iqf", weights, grid.points[grid.facets[facets]])
        cut = np.zeros(len(facets), bool)
        for condition in conditions:
            inside = condition(slack, **dict(zip("xyz", x, strict=False))) != 0
            inside = np.broadcast_to(inside, x.shape[1:])
            cut |= inside.any(axis=0) & ~inside.all(axis=0)
        marked = np.isin(np.arange(len(grid)), facets[cut] // (d + 1)) & (grid.sizes > finest)
        if not marked.any():
            return grid
        grid = refine(grid, marked)
