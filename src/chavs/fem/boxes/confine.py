"""Pulling fields on a box back into the domain of the free energy.

The ranks do not divide a box between its cells, so each holds the small arrays over all cells.
"""

from typing import Any

import numpy as np

from ..confine import Confiner
from .tensor import Families
from .walls import BoxWalls


class BoxConfiner(Confiner):
    def __init__(self, walls: BoxWalls) -> None:
        super().__init__(walls)
        self.space = walls.space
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

    def _pulled_back(
        self, modes: np.ndarray, time: float, limits: np.ndarray, targets: np.ndarray
    ) -> np.ndarray | None:
        space = self.space
        ranks = space.ranks
        column = (-1, *[1] * space.dimension)
        limits = limits.reshape(column)
        masses = space.masses(modes)
        corners, sums, nodes, centres = map(space.each, ("cell_nodes", "sums", "nodes", "centres"))
        places = zip(space.grid.low, space.grid.extent, centres, strict=True)
        middles = np.ix_(*(low + size * family.x for low, size, family in places))
        spread: Any = (..., *np.ix_(*self._cells_of(corners)))

        def margins(points: Families) -> np.ndarray:
            return self.margins.at(
                space.function(modes).against(points), space.coordinates(points), time
            )

        def averaged(values: np.ndarray, among: np.ndarray) -> np.ndarray:
            """The modes of the field that has, at each node, the mean of some cells' values."""
            total, count = (
                space.function(a, corners).against(sums) for a in (values * among, among)
            )
            return space.project(total / np.maximum(count, 1), nodes) * self._free

        result = None
        for target in targets:
            sets = [(margins(points), points) for points in (space.points, space.each("samples"))]
            if not ranks.anywhere(not all((values >= limits).all() for values, _ in sets)):
                break
            lowest = np.min([self._least_by_cell(*pair) for pair in sets], axis=0)
            means = self._least_by_cell(space.cell_means(modes), centres)
            kept, new_means = self._flattening(
                means, lowest, masses / space.volume, middles, target.reshape(column), time
            )
            values = space.function(modes).against(corners)
            change = (new_means - kept * means)[spread] + (kept[spread] - 1) * values
            modes = modes + averaged(change, 1.0 * ~(lowest >= limits).all(axis=0)[spread])
            slack = np.nan_to_num((margins(corners) - limits).min(axis=0))
            room = averaged(slack.clip(0) ** 2, np.ones(slack.shape))
            rooms = space.masses(room)
            missing = (masses - space.masses(modes)) / np.where(rooms > 0, rooms, np.inf)
            result = modes = modes + room * missing.reshape(column)
        return result
