"""Turning solutions into rows and frames, and adding up what a level's row needs."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import settings
from ..avs.solution import Solution
from ..fem.space import Space
from ..fem.walls import Walls
from ..measure.errors import error_names, squared_errors
from ..measure.integrals import Integrals
from ..model.problem import Problem
from .events import Events, Frame, Notice, Row


@dataclass
class Tally:
    """Sums over the slabs of one level."""

    space: Space
    squares: np.ndarray  # of the indicators, where they steer the refinement
    sums: np.ndarray  # the squares of the estimate, of its norm and of the errors

    @staticmethod
    def no_sums(problem: Problem) -> np.ndarray:
        return np.zeros(2 + len(error_names(problem)))

    def add(self, problem: Problem, solution: Solution) -> None:
        if problem.case.refinement.strategy == "adaptive":
            self.squares = self.squares + solution.squares
        errors = squared_errors(problem, solution) if problem.exact else 0 * self.sums[2:]
        self.sums = self.sums + np.array([solution.J, solution.norm or 0, *errors])

    def columns(self, problem: Problem) -> dict[str, float]:
        errors = dict(zip(error_names(problem), np.sqrt(self.sums[2:]).tolist(), strict=True))
        estimate = float(np.sqrt(self.sums[0] / (self.sums[1] or 1)))
        return {"estimate": estimate, **(errors if problem.exact else {})}


def within(times: Sequence[float], start: float, end: float) -> Sequence[float]:
    """Those of the sorted times that a slab takes in: its end, but not its start."""
    first, last = (bisect_right(times, t * (1 + settings.SAME_TIME)) for t in (start, end))
    return times[first:last]


class Reporter:
    """The rows and frames of one mesh, on which a solve has so many `unknowns`."""

    def __init__(self, walls: Walls, unknowns: int) -> None:
        self._space = walls.space
        self._integrals = Integrals(walls)
        self._unknowns = unknowns

    def row(
        self, time: float, values: np.ndarray, in_space: float = 0, in_time: float = 0.0
    ) -> dict[str, float]:
        row = {"time": time, **self._integrals.columns(values, time), "unknowns": self._unknowns}
        return row | {"estimate_space": in_space, "estimate_time": in_time}

    def opening(self, values: np.ndarray, probed: bool) -> Events:
        """The row and the frame of time 0, when no slab has been solved to give estimates."""
        space = self._space
        yield Row(self.row(0.0, values), first=True)
        yield Frame(
            0.0, space, lambda: space.with_gradients(values), lambda: np.zeros(space.cells), probed
        )

    def slab(
        self, solution: Solution, end: float, times: Sequence[float], in_time: float = 0.0
    ) -> Events:
        yield Row(self.row(end, solution.end.values, solution.estimate, in_time), False, solution)
        for time in within(times, solution.start, end):
            yield Frame(time, solution.space, partial(solution.at, time), solution.indicator)
        if solution.limited:
            yield Notice(
                "limited",
                f"From t = {end:.4g}, the solution had to be pulled back into the free energy's"
                " domain, keeping its mass. A finer mesh avoids this.",
            )
