"""Pulling fields on simplices back into the domain of the free energy."""

import numpy as np

from ... import settings
from ..confine import Confiner
from .walls import SimplexWalls


class SimplexConfiner(Confiner):
    def __init__(self, walls: SimplexWalls) -> None:
        super().__init__(walls)
        self.walls = walls
        self.space = walls.space

    def shown(self, fields: np.ndarray, time: float, least: np.ndarray) -> np.ndarray:
        """Each cell by itself, in one pass."""
        space = self.space
        modes = fields[self.margins.laws]
        x = space.coordinates(space.element.sample_points)
        margins = self.margins.at(space.element.samples @ modes, x, time).min(axis=1)
        anchor = space.masses(modes) / space.volume
        target = np.minimum(least, settings.CONFINE_MOST * self.margins.at_means(fields, time))
        kept, means = self._flattening(
            modes[:, 0], margins, anchor, space.centres, target[:, None], time
        )
        modes *= kept
        modes[:, 0] = means
        result = fields.copy()
        result[self.margins.laws] = modes
        return result

    def _pulled_back(
        self, modes: np.ndarray, time: float, limits: np.ndarray, targets: np.ndarray
    ) -> np.ndarray | None:
        space = self.space
        x = space.coordinates(space.element.sample_points)
        masses = space.masses(modes)
        free = self.walls.free[self.margins.laws]
        dofs = space.nodal(modes)
        result = None
        for target in targets[..., None]:
            margins = self.margins.at(space.element.samples @ modes, x, time).min(axis=1)
            outside = ~(margins >= limits[:, None]).all(axis=0)
            if not space.ranks.anywhere(outside.any()):
                break
            kept, means = self._flattening(
                modes[:, 0], margins, masses / space.volume, space.centres, target, time
            )
            flat = modes * kept
            flat[:, 0] = means
            votes = space.layout.scatter(np.broadcast_to(1.0 * outside, flat.shape[1:]))
            wishes = space.layout.scatter(space.element.to_nodal @ flat * outside)
            dofs = np.where((votes > 0) & free, wishes / np.maximum(votes, 1), dofs)
            slack = self.margins.at(dofs, self.walls.nodes, time) - limits[:, None]
            room = np.nan_to_num(slack.min(axis=0)).clip(0) ** 2 * free
            missing = masses - space.ranks.totals(dofs @ space.integrals)
            rooms = space.ranks.totals(room @ space.integrals)
            dofs += room * (missing / np.where(rooms > 0, rooms, np.inf))[:, None]
            result = modes = space.modal(dofs)
        return result
