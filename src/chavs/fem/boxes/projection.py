"""Projections on a box, which need no solve."""

from collections.abc import Callable

import numpy as np

from ... import settings
from ..projection import Projector
from ..space import Points
from .confine import BoxConfiner
from .walls import BoxWalls


class BoxProjector(Projector):
    walls: BoxWalls

    def __init__(self, walls: BoxWalls) -> None:
        self.walls = walls
        self.confiner = BoxConfiner(walls)

    def from_moments(self, law: int, moments: np.ndarray, time: float) -> np.ndarray:
        space = self.walls.space
        held = space.modal(self.walls.values(law, np.array([time]))[0])
        own, squares = self.walls.scalar_modes(law)
        missing = space.function(space.modal(moments), space.dual) - space.function(held)
        inner = space.project(missing.against(own) * np.isfinite(squares), own)
        return space.nodal(held + inner * space.modal(self.walls.free[law]))

    def _moments(self, function: Callable[[Points], np.ndarray]) -> np.ndarray:
        space = self.walls.space
        points = space.finer(settings.INITIAL_POINTS)
        values = space.whole(function(space.coordinates(points)), points)
        return space.nodal(space.function(values, points).against(space.modes))
