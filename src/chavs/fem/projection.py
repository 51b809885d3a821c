"""Putting the initial fields into the Lagrange space."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..frames.boxes import Boxes
from ..frames.shape import Shape
from ..model import Initial, Spot, evaluate, hidden_spots, place, spots
from ..runtime import timing
from ..starts.stored import Stored
from .limiter import SAFE_MARGIN, Limiter
from .space import Points
from .walls import Walls

OfPlace = Callable[[Points], np.ndarray]


class Projector(ABC):
    """Projects in L2 under the volume element, which keeps the mass where no wall interferes."""

    walls: Walls
    limiter: Limiter

    @abstractmethod
    def from_moments(self, law: int, moments: np.ndarray, time: float) -> np.ndarray:
        """Return the dofs of a law's unknown that has these moments, and its wall values."""

    @abstractmethod
    def _moments(self, start: Initial) -> np.ndarray:
        """Take an initial field's moments by a finer rule than the solver's, since it may jump."""

    @abstractmethod
    def _careful_moments(self, function: OfPlace, spots: list[Spot]) -> np.ndarray:
        """Take a function's moments by a rule that follows its jumps and spots; see pieces.py."""

    def forget(self) -> None:
        """Free what `from_moments` keeps for its next call."""
        return

    def transfer(self, old: Any, arrays: np.ndarray, time: float, least: np.ndarray) -> np.ndarray:
        """Carry a state's arrays over from another mesh. Only shapes that can track need it."""
        raise NotImplementedError

    def _with_mass(self, law: int, dofs: np.ndarray, mass: float) -> np.ndarray:
        space = self.walls.space
        shift = space.one * self.walls.free[law]
        room = space.ranks.dot(space.integrals, shift)
        return dofs + shift * (mass - space.ranks.dot(space.integrals, dofs)) / (room or np.inf)

    def _sample(self, start: Initial, x: Points, cells: np.ndarray | None = None) -> np.ndarray:
        return self.walls.problem.checked(start.key, start(cells, x), x)

    def _of_start(self, start: Initial) -> np.ndarray:
        """The careful moments of an initial field, whose smooth noise gets the mean 0."""
        problem, space = self.walls.problem, self.walls.space
        bad: list[tuple[np.ndarray, Points]] = []

        def formula(x: Points) -> np.ndarray:
            values = evaluate(start.formula, place(x))
            if not (bad or np.isfinite(values).all()):
                bad.append((values, x))
            return np.nan_to_num(values, posinf=0, neginf=0)

        narrow = spots(start.formula, problem.grid)
        narrow += hidden_spots(start.formula, problem.grid, 0.0, narrow)
        moments = self._careful_moments(formula, narrow)
        problem.checked(start.key, *bad[0] if bad else (np.zeros(0), ()))
        if not start.noise:
            return moments
        ripples = self._careful_moments(partial(start.ripples, None), [])
        ones = space.integrals / space.ranks.dot(space.integrals, space.one)
        return moments + ripples - ones * space.ranks.dot(ripples, space.one)

    def _of_boxes(self, start: Initial, shape: Boxes, values: np.ndarray) -> np.ndarray:
        """The moments of a file's polynomials on equal boxes, or of its pixels."""
        if shape.degree:
            return self._moments(start)
        return self._careful_moments(partial(start, None), [])

    def _from_file(self, law: int, start: Initial, stored: Stored) -> np.ndarray:
        """Project a field from a file. One with the very same domain hands on its mass."""
        space = self.walls.space
        shape = stored.support
        if isinstance(shape, Boxes):
            moments = self._of_boxes(start, shape, stored.values)
        else:
            moments = self._moments(start)
        dofs = self.from_moments(law, moments, 0.0)
        if isinstance(shape, Shape):
            if math.isclose(shape.volume(space.measure), space.volume):
                return self._with_mass(law, dofs, shape.integral(stored.values, space.measure))
        return dofs

    @timing.phase("projection")
    def initial(self) -> np.ndarray:
        """Return the modes of the initial fields with their wall values, and 0 for other laws."""
        problem, space = self.walls.problem, self.walls.space
        dofs = np.zeros(self.walls.free.shape)
        for law, start in problem.initial.items():
            if start.stored:
                dofs[law] = self._from_file(law, start, start.stored)
                continue
            if start.smooth or problem.budget:
                dofs[law] = self.from_moments(law, self._of_start(start), 0.0)
                continue
            dofs[law] = self.from_moments(law, self._moments(start), 0.0)
            if start.noise and start.formula.constant:
                dofs[law] = self._with_mass(law, dofs[law], start.formula.value * space.volume)
        fields = space.modal(dofs)
        return self.limiter.limit(fields, 0.0, problem.bounds.known, SAFE_MARGIN)
