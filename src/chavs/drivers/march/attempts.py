"""Solving the next slab, again and shorter until it converges and meets the tolerance."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ...errors import Exhausted, NotConverged
from ...mesh.grid import Grid
from ...method import INSTANT, SlabSolver, Solution, State, settled
from ...model import INNER_SHIFT
from ...roundoff import RESOLUTION
from ...runtime import timing
from ..events import Event, Notice
from .lengths import Lengths
from .watchdog import Watchdog

_TOLERANCE = "time.tolerance could not be met"


@dataclass(frozen=True)
class Step:
    """How one slab was taken, so that another run can take the same."""

    end: float
    rule: str
    grid: Grid
    soft: bool  # whether the floors of a bounded free energy were raised


def take(
    solver: SlabSolver, state: State, now: float, step: Step, tentative: bool = False
) -> Solution:
    """Solve one slab as a step prescribes."""
    solver.discretisation.margins.soft = step.soft
    if not solver.discretisation.problem.fields:  # a displacement or a creeping flow follows a jump
        later = now * (1 + 2 * INNER_SHIFT)
        state = replace(
            state, values=settled(solver.discretisation, state.values, later, state.scales)
        )
    solution = solver.solve(state, now, step.end - now, step.rule, tentative)
    # Once squares overflow, every estimate and every test of convergence is void.
    if not np.isfinite([solution.J, solution.norm or 0, *solution.time_errors]).all():
        raise NotConverged("the fields overflowed")
    return solution


def advance(
    solver: SlabSolver, state: State, now: float, lengths: Lengths, watchdog: Watchdog
) -> Generator[Event, None, tuple[Solution, Step, np.ndarray]]:
    """Solve the slab from `now`. Also returns how, and each field's error over what is allowed."""
    case = lengths.problem.case
    control = lengths.control
    longest = now
    reason = _TOLERANCE
    reached = (solver.discretisation, state.values)
    while True:
        end = yield from lengths.next_end(now)
        length = end - now
        longest = max(longest, length)
        if length <= RESOLUTION * longest:
            raise watchdog.stuck(now, f"{reason} even on a slab of length {length:.3g}", reached)
        step = Step(end, control.rule, solver.discretisation.space.grid, control.soft)
        ratio = math.inf
        try:
            solution = take(solver, state, now, step, tentative=True)
            ratios = lengths.error_ratios(state, solution)
            if lengths.slabs or (ratio := float(ratios.max())) <= 1:
                return solution, step, ratios
            reason = _TOLERANCE
        except NotConverged as error:
            reason = str(error)
            control.damp = True
            if lengths.slabs:
                text = f"The slab from t = {now:.4g} did not converge, and was split."
                yield Notice("split", text + " Raise time.slabs, or use time.tolerance.")
        except Exhausted:  # no shorter slab helps, unless time.stop ends the run first
            if not case.may_stop or length < INSTANT * end:
                raise
        timing.counts["rejected_slabs"] += 1
        watchdog.failed(now, reason, reached)
        control.rejected(length, ratio, case.order.time)
