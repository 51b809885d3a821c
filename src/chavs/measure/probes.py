"""Points at which fields are sampled, on whatever mesh the run has reached."""

from pathlib import Path

import numpy as np

from ..case.tables import Table, read_table
from ..fem.space import Space
from ..mesh.grid import Grid, describe
from ..mesh.locate import locate
from ..model.problem import Problem


class Probes:
    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self._grid: Grid | None = None

    def outside(self, grid: Grid) -> np.ndarray:
        if grid is not self._grid:
            self._grid = grid
            self._cells, self._reference = locate(grid, self.points)
        return self._cells < 0

    def sample(self, space: Space, fields: np.ndarray) -> np.ndarray:
        """[component, point], on every rank."""
        self.outside(space.grid)
        ours = np.full(len(space.grid), -1)
        ours[space.ids] = np.arange(space.cells)
        cells = ours[self._cells]
        values = np.zeros((len(fields), len(self.points)))
        table = space.element.tabulate(self._reference[cells >= 0])
        values[:, cells >= 0] = np.einsum("nm,fmn->fn", table, fields[..., cells[cells >= 0]])
        return space.ranks.totals(values)


def table_points(table: Table, grid: Grid) -> np.ndarray:
    """The points of a table that was read with z, or y and z, as optional columns."""
    for axis in "xyz"[grid.dimension :]:
        if (values := table.columns.get(axis)) is not None:
            text = f"{axis} varies, but the domain has {grid.dimension} dimension(s); remove it"
            table.refuse(values != values[0], text)
    points = np.column_stack([table.columns[axis] for axis in "xyz"[: grid.dimension]])
    outside = Probes(points).outside(grid)
    table.refuse(outside, _outside(points[outside.argmax()], grid))
    return points


def _outside(point: np.ndarray, grid: Grid) -> str:
    spans = ", ".join(
        f"{a} {lo:g} to {hi:g}" for a, lo, hi in zip("xyz", grid.low, grid.high, strict=False)
    )
    return f"{describe(point)} lies outside the domain ({spans}); move or remove it"


def case_probes(problem: Problem) -> Probes:
    given = problem.case.output.probes
    grid = problem.grid
    d = problem.dimension
    if isinstance(given, Path):
        return Probes(table_points(read_table(given, [*"xyz"[:d]], [*"xyz"[d:]]), grid))
    probes = Probes(np.reshape(given, (len(given), d)))
    if len(bad := np.flatnonzero(probes.outside(grid))):
        mistakes = [(("output", "probes", int(i)), _outside(probes.points[i], grid)) for i in bad]
        raise problem.case.document.error(*mistakes)
    return probes
