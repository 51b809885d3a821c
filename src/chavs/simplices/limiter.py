"""The limiter's access to the cells and nodes of simplices."""

import numpy as np

from ..fem.limiter import Limiter
from ..fem.space import Points
from .walls import SimplexWalls


class SimplexLimiter(Limiter):
    """Arrays over cells are [..., cell], for this rank's cells."""

    def __init__(self, walls: SimplexWalls) -> None:
        super().__init__(walls)
        self._walls = walls
        self._space = walls.space
        self._free = walls.free[self.margins.laws]

    def _sampled_margins(self, modes: np.ndarray, time: float) -> list[np.ndarray]:
        element = self._space.element
        x = self._space.coordinates(element.sample_points)
        return [self.margins.at(element.samples @ modes, x, time)]

    def _by_cell(
        self, modes: np.ndarray, samples: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, Points]:
        return samples[0].min(axis=1), modes[:, 0], self._space.centres

    def _rescaled(
        self, modes: np.ndarray, factor: np.ndarray, shift: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        space = self._space
        change = space.element.to_nodal @ modes * (factor - 1) + shift[:, None]
        counts = space.layout.scatter(np.broadcast_to(1.0 * chosen, change.shape[1:]))
        mean = space.layout.scatter(change * chosen) / np.maximum(counts, 1)
        return modes + space.modal(mean * self._free)

    def _room(self, modes: np.ndarray, limits: np.ndarray, time: float) -> np.ndarray:
        slack = self.margins.at(self._space.nodal(modes), self._walls.nodes, time) - limits[:, None]
        return self._space.modal(np.nan_to_num(slack.min(axis=0)).clip(0) ** 2 * self._free)
