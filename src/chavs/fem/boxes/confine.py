"""Pulling fields on a box back into the domain of the free energy.

Values that stick out are moved towards the fields' means, and that change is projected into the
space. The mass that it moves is given back where the fields are far from the edges. Each round
does this at the quadrature points, and then at the points of a frame.
"""

import numpy as np

from ..confine import Confiner, kept_share
from .tensor import Families
from .walls import BoxWalls


class BoxConfiner(Confiner):
    def __init__(self, walls: BoxWalls) -> None:
        super().__init__(walls)
        self.space = walls.space
        self._free = walls.space.modal(walls.free[self.margins.laws])

    def _pulled_back(
        self, modes: np.ndarray, time: float, limits: np.ndarray, targets: np.ndarray
    ) -> np.ndarray | None:
        space = self.space
        result = None
        for target in targets:
            before = modes
            for points in (space.points, space.each("samples")):
                modes = self._round(modes, points, time, limits, target)
            if modes is before:
                break
            result = modes
        return result

    def _round(
        self, modes: np.ndarray, points: Families, time: float, limits: np.ndarray, aim: np.ndarray
    ) -> np.ndarray:
        space = self.space
        column = (-1, *[1] * space.dimension)
        x = space.coordinates(points)
        values = space.function(modes).against(points)
        margins = self.margins.at(values, x, time)
        slack = (margins - limits.reshape(column)).min(axis=0)
        if not space.ranks.anywhere(not (slack >= 0).all()):
            return modes
        means = space.masses(modes) / space.volume
        share = kept_share(self.margins.at(means, x, time), margins, aim.reshape(column))
        change = space.project((share - 1) * (values - means.reshape(column)), points) * self._free
        room = space.project(np.nan_to_num(slack).clip(0) ** 2, points) * self._free
        rooms = space.masses(room)
        back = space.masses(change) / np.where(rooms > 0, rooms, np.inf)
        return modes + change - room * back.reshape(column)
