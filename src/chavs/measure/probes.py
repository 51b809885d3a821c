"""The points at which a case has its fields sampled."""

from pathlib import Path

import numpy as np

from ..case.tables import Table, read_table
from ..mesh.grid import Grid, describe
from ..mesh.locate import is_inside
from ..model import Problem


def outside(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Mark the points that lie outside the domain."""
    return ~is_inside(problem.grid, points)


def table_points(table: Table, problem: Problem) -> np.ndarray:
    """Return a table's points, and refuse those outside the domain or beyond its dimensions."""
    grid = problem.grid
    for axis in "xyz"[grid.dimension :]:
        if (values := table.columns.get(axis)) is not None:
            text = f"{axis} varies, but the domain has {grid.dimension} dimension(s); remove it"
            table.refuse(values != values[0], text)
    points = np.column_stack([table.columns[axis] for axis in "xyz"[: grid.dimension]])
    bad = outside(problem, points)
    table.refuse(bad, outside_text(points[bad.argmax()], grid))
    return points


def outside_text(point: np.ndarray, grid: Grid) -> str:
    """Return the message for a point outside the domain."""
    ends = zip("xyz", grid.low, grid.high, strict=False)
    spans = ", ".join(f"{axis} {low:g} to {high:g}" for axis, low, high in ends)
    return f"{describe(point)} lies outside the domain ({spans}); move or remove it"


def case_probes(problem: Problem) -> np.ndarray:
    """Return the case's probes [point, axis], and refuse any outside the domain."""
    given = problem.case.output.probes
    grid = problem.grid
    d = problem.dimension
    if isinstance(given, Path):
        return table_points(read_table(given, [*"xyz"[:d]], [*"xyz"[d:]]), problem)
    probes = np.reshape(given, (len(given), d))
    if len(bad := np.flatnonzero(outside(problem, probes))):
        mistakes = [(("output", "probes", int(i)), outside_text(probes[i], grid)) for i in bad]
        raise problem.case.document.error(*mistakes)
    return probes
