"""The limiter's access to the cells and nodes of a box.

The ranks do not divide a box between its cells, so each holds the small arrays over all cells.
"""

from typing import Any

import numpy as np

from ..fem.limiter import Limiter
from ..fem.space import Points
from .tensor import Families
from .walls import BoxWalls


class BoxLimiter(Limiter):
    """Arrays over cells are [..., along x, along y, along z], for all cells."""

    def __init__(self, walls: BoxWalls) -> None:
        super().__init__(walls)
        self.space = walls.space
        self._checked = [walls.space.points, walls.space.each("samples")]
        self._free = walls.space.modal(walls.free[self.margins.laws])

    def _cells_of(self, points: Families) -> list[np.ndarray]:
        """For each axis, the cell of each of this rank's points."""
        parts = self.space.tensors.own(points)
        return [(np.arange(len(f)) // f.group)[part] for f, part in zip(points, parts, strict=True)]

    def _least_by_cell(self, values: np.ndarray, points: Families) -> np.ndarray:
        least = np.full((len(values), *(line.cells for line in self.space.lines)), np.inf)
        if values.size:
            cells = []
            for axis, own in enumerate(self._cells_of(points), 1):
                found, starts = np.unique(own, return_index=True)
                values = np.minimum.reduceat(values, starts, axis)
                cells.append(found)
            least[:, *np.ix_(*cells)] = values
        return self.space.ranks.minima(least.reshape(-1, 1)).reshape(least.shape)

    def _margins_at(self, modes: np.ndarray, points: Families, time: float) -> np.ndarray:
        values = self.space.function(modes).against(points)
        return self.margins.at(values, self.space.coordinates(points), time)

    def _sampled_margins(self, modes: np.ndarray, time: float) -> list[np.ndarray]:
        return [self._margins_at(modes, points, time) for points in self._checked]

    def _by_cell(
        self, modes: np.ndarray, samples: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, Points]:
        space = self.space
        centres = space.each("centres")
        lowest = np.min(list(map(self._least_by_cell, samples, self._checked)), axis=0)
        axes = zip(space.grid.low, space.grid.extent, centres, strict=True)
        middles = np.ix_(*(low + size * family.x for low, size, family in axes))
        return lowest, self._least_by_cell(space.cell_means(modes), centres), middles

    def _averaged(self, values: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return the modes of the field that has, at each node, the mean over some cells."""
        space = self.space
        corners, sums, nodes = map(space.each, ("cell_nodes", "sums", "nodes"))
        total, count = (space.function(a, corners).against(sums) for a in (values * among, among))
        return space.project(total / np.maximum(count, 1), nodes) * self._free

    def _rescaled(
        self, modes: np.ndarray, factor: np.ndarray, shift: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        corners = self.space.each("cell_nodes")
        cells: Any = (..., *np.ix_(*self._cells_of(corners)))
        change = shift[cells] + (factor[cells] - 1) * self.space.function(modes).against(corners)
        return modes + self._averaged(change, 1.0 * chosen[cells])

    def _room(self, modes: np.ndarray, limits: np.ndarray, time: float) -> np.ndarray:
        margins = self._margins_at(modes, self.space.each("cell_nodes"), time)
        slack = np.nan_to_num((margins.T - limits).T.min(axis=0))
        return self._averaged(slack.clip(0) ** 2, np.ones(slack.shape))
