"""Turning solutions into rows and frames, and adding up what a level's row needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..method.solution import ERRORS, Solution, measure, squared_errors
from ..method.space import Space
from ..method.walls import Walls
from ..model.problem import Problem
from ..parallel import total
from .events import Events, Frame, Notice, Row


@dataclass
class Tally:
    """Sums over the slabs of one level."""

    space: Space
    squares: np.ndarray
    sums: np.ndarray  # the squares of the estimate, of its norm and of the errors

    @classmethod
    def empty(cls, space: Space) -> "Tally":
        return cls(space, np.zeros(space.cells), np.zeros(2 + len(ERRORS)))

    def add(self, problem: Problem, solution: Solution) -> None:
        self.squares = self.squares + solution.squares
        errors = squared_errors(problem, solution) if problem.exact else np.zeros(len(ERRORS))
        self.sums = self.sums + np.array(
            [total(solution.squares.sum()), solution.norm or 0, *errors]
        )

    def columns(self, problem: Problem) -> dict[str, float]:
        errors = dict(zip(ERRORS, np.sqrt(self.sums[2:]).tolist(), strict=True))
        estimate = float(np.sqrt(self.sums[0] / (self.sums[1] or 1)))
        return {"estimate": estimate, **(errors if problem.exact else {})}


def history_row(
    walls: Walls, time: float, u: np.ndarray, unknowns: int, space: float = 0, in_time: float = 0
) -> dict[str, float]:
    estimates = {"unknowns": unknowns, "estimate_space": space, "estimate_time": in_time}
    return {"time": time, **measure(walls, u), **estimates}


def opening(walls: Walls, u: np.ndarray, q: np.ndarray, unknowns: int, probed: bool) -> Events:
    """The row and the frame of time 0, when no slab has been solved to give estimates."""
    space = walls.space
    fields = np.zeros((2 + 2 * space.dimension, *u.shape))
    fields[:2] = u, q
    fields[2:, : space.element.lower] = np.vstack(list(space.gradient(fields[:2])))
    yield Row(history_row(walls, 0.0, u, unknowns), first=True)
    yield Frame(0.0, space, fields, np.zeros(space.cells), probed)


def within(times: Sequence[float], start: float, end: float) -> list[float]:
    return [time for time in times if start * (1 + 1e-12) < time <= end * (1 + 1e-12)]


def slab_events(
    walls: Walls, solution: Solution, end: float, unknowns: int, times: Sequence[float]
) -> Events:
    row = history_row(
        walls, end, solution.carry[0], unknowns, solution.estimate, solution.time_error
    )
    yield Row(row, solution=solution)
    for time in within(times, solution.start, end):
        yield Frame(time, solution.space, solution.at(time), np.sqrt(solution.relative_squares))
    if solution.limited:
        yield Notice(
            "limited",
            f"From t = {end:.4g}, u had to be pulled back into the free energy's domain, keeping"
            " its mass. A finer mesh avoids this.",
        )
