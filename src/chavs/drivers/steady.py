"""A stationary solve that survives a poor first guess."""

import math
from collections.abc import Generator
from contextlib import suppress

from ..errors import NotConverged
from ..method.solution import Solution, State
from ..method.solver import FastSolver, SlabSolver
from .events import Event, Notice

STEADY_ROUNDS = 12  # tries of a stationary solve, with ever longer relaxation between them


def solve_steady(solver: SlabSolver, state: State) -> Generator[Event, None, Solution]:
    """In the balanced norm every route starts from Galerkin's solution, and so finds one branch."""
    pilot = FastSolver(solver.discretisation, "galerkin")
    if not isinstance(solver, FastSolver) and pilot.problem.case.method.norm == "balanced":
        with suppress(NotConverged):  # the minimum exists even where Galerkin's solution does not
            state = (yield from _persevere(pilot, pilot, state)).end
    return (yield from _persevere(solver, pilot, state))


def _persevere(
    solver: SlabSolver, pilot: FastSolver, state: State
) -> Generator[Event, None, Solution]:
    """Where Newton's method fails, let the fields relax by ever longer steps, and try again."""
    problem = pilot.problem
    averages = pilot.discretisation.averages(state.values, 0.0)
    length = min(
        min(averages.interface_time(i), averages.relaxation_time(i)) for i in problem.evolving
    )
    for tries in range(STEADY_ROUNDS + 1):
        try:
            solution = solver.solve(
                solver.begin(state.values, state.scales), 0.0, math.inf, "steady"
            )
            break
        except NotConverged:
            if tries == STEADY_ROUNDS:
                raise
        for _ in range((tries + 2) ** 2):  # a pattern may have to ripen first
            try:
                state = pilot.solve(
                    pilot.begin(state.values, state.scales), 0.0, length, "radau"
                ).end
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
