"""A stationary solve that survives a poor first guess."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ..errors import NotConverged
from ..method.fast import FastSolver
from ..method.solution import Solution, curvature
from .events import Event, Notice

ROUNDS, STEPS = 12, 5  # tries of the stationary solve, and steps in time after the first


def solve_steady(solver: Any, u: np.ndarray) -> Generator[Event, None, Solution]:
    """Where Newton's method fails, let u relax by ever longer implicit steps, and try again."""
    problem, space = solver.problem, solver.space
    pilot = FastSolver(solver.walls, "galerkin")
    carry = pilot.begin(u, 0 * u)
    stiffness = curvature(problem, space, u) + problem.typical_lambda * problem.k1_squared
    length = problem.typical_lambda / (problem.largest_mobility * stiffness**2)
    for tries in range(ROUNDS + 1):
        try:
            solution: Solution = solver.solve(solver.begin(*carry[:2]), 0.0, math.inf, "steady")
            break
        except NotConverged:
            if tries == ROUNDS:
                raise
        for _ in range(STEPS * (tries + 1)):  # a pattern may have to ripen first
            try:
                carry = pilot.begin(*pilot.solve(carry, 0.0, length, "radau").carry[:2])
                length *= 2
            except NotConverged:
                length /= 4
    if tries:
        yield Notice(
            "relaxed",
            "Newton's method failed from 'initial', which was therefore left to relax in time"
            " first. The problem may have other solutions than this one.",
        )
    return solution
