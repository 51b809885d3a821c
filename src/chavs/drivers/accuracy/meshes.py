"""Meshes of simplices that follow a case's features: its spots, and the ends of its walls."""

import math

import numpy as np

from ...case.rules import formulas as formulas_in
from ...case.schema import Case
from ...fem import INSET, MOST_PIECES
from ...mesh.grid import POINT_SLACK, Grid
from ...mesh.lattice import lattice
from ...mesh.refine import refine
from ...model import AXES, FAINT, SPOT_ZONE, Spot, place
from ...roundoff import NEARLY
from .rung import FIRST_NODES


def around(grid: Grid, spots: list[Spot], grading: float) -> Grid:
    """Refine near each spot, until cells are at most `grading` times its least radius wide."""
    while spots:
        corners = grid.corners
        low, high = corners.min(axis=1), corners.max(axis=1)
        marked = np.zeros(len(corners), bool)
        for centre, radii, _ in spots:
            reach = SPOT_ZONE * radii
            near = ((low < centre + reach) & (high > centre - reach)).all(axis=1)
            marked |= near & (grid.sizes > grading * radii.min())
        if not grid.ranks.anywhere(marked.any()) or grid.count > FIRST_NODES:
            break
        grid = refine(grid, marked)
    return grid


def along_walls(grid: Grid, case: Case, finest: float) -> Grid:
    """Halve the cells, down to that size, at facets on which a wall ends or its data jump.

    A wall is made of whole facets, and holds values at nodes. So it would be out by a cell's size.
    """
    d = grid.dimension
    given = [f for wall in case.boundary.values() for _, f in formulas_in((), wall)]
    formulas = [f.expression for f in given if f.expression.variables <= {*AXES, "t"}]
    formulas = [formula for formula in formulas if not formula.variables <= {"t"}]
    if not formulas or d == 1:
        return grid
    steps = round((2 * MOST_PIECES) ** (1 / (d - 1)))
    inset = INSET * (d == 3)  # an edge that is met exactly would cost too much
    inner = (lattice(d - 1, steps) + inset) / (steps + d * inset)
    weights = np.column_stack([1 - inner.sum(axis=1), inner])
    slack = POINT_SLACK * grid.extent.max()
    times = np.linspace(0, case.time.end, 4)[1:] if case.time else np.zeros(1)
    ranks = grid.ranks
    while ranks.count(len(facets := grid.exterior)):
        x = np.einsum("qv,fvi->ifq", weights, grid.of_facets(grid.corners, facets))
        cut = np.zeros(len(facets), bool)
        for formula in formulas:
            values = formula(slack, **place(x, times[:, None, None]))
            values = np.sort(np.nan_to_num(values, posinf=0, neginf=0))
            values = values.reshape(math.prod(values.shape[:-2]), *x.shape[1:])
            spread = ranks.largest(values) - ranks.smallest(values)
            least = np.maximum(np.ptp(values, axis=2) / 2, FAINT * spread)
            noise = NEARLY * ranks.largest(abs(values))
            cut |= (np.diff(values).max(axis=2) > least + noise).any(axis=0)
        marked = np.isin(np.arange(len(grid.ids)), facets[cut] // (d + 1)) & (grid.sizes > finest)
        if not ranks.anywhere(marked.any()):
            break
        grid = refine(grid, marked)
    return grid
