"""Ending a run that has stopped making progress, or that runs away."""

from collections import deque

import numpy as np

from ...errors import SolverError
from ...formula.expression import nodes
from ...method.solution import Solution
from ...model.places import place
from ...model.problem import Problem
from ...model.scales import Scales
from ...model.switches import JUMPS
from ..advice import SOUND

MANY_FAILURES = (
    100  # rejected slabs, over which progress is judged; so many rounds more are a crawl
)
LEAST_PROGRESS = 0.02  # of the time so far; coarsening gains ten times as much, even in large boxes
RUNAWAY = 10  # scales from the case's own values, where no bounded energy takes a field


class Watchdog:
    def __init__(self, problem: Problem, end: float) -> None:
        self.problem = problem
        self.end = end
        self.estimate = 0.0  # in space, of the last slab
        self._failures: deque[float] = deque(maxlen=MANY_FAILURES)

    def stuck(self, now: float, what: str) -> SolverError:
        """Return the error that says what happened, with its likeliest cause."""
        problem = self.problem
        estimate = self.estimate
        terms = [law.G for law in problem.laws] + [n for c in problem.conditions for n in c.natural]
        if (
            any(n.op in JUMPS and n.variables & set(problem.names) for n in nodes(terms))
            and not problem.bounds
        ):
            cause = (
                "A formula of the case jumps as a field changes; smooth it, for instance by tanh"
            )
        elif estimate > SOUND:
            cause = f"The mesh is too coarse, with estimate_space = {estimate:.2g}; use more cells"
        else:
            cause = (
                "The mesh resolves the fields, so look for a formula that is singular or very steep"
                " at the values in the last row of history.csv"
            )
        return SolverError(f"at t = {now:.6g}, {what}. {cause}")

    def failed(self, now: float, reason: str) -> None:
        """Hear of a slab that was rejected."""
        failures = self._failures
        failures.append(now)
        gained = now - failures[0]
        slow = gained < LEAST_PROGRESS * min(now, self.end - now)
        if len(failures) == failures.maxlen and slow and gained * MANY_FAILURES < self.end - now:
            what = (
                f"the run has stopped making progress: while it gained {gained:.2g} in time,"
                f" {len(failures)} slabs were rejected, the last since {reason}"
            )
            raise self.stuck(now, what)

    def refuse_blow_up(self, solution: Solution) -> None:
        problem = self.problem
        space = solution.space
        values = solution.end.values
        now = solution.start + solution.length
        if self.end - now <= MANY_FAILURES**2 * solution.length:
            return
        means = dict(zip(problem.names, space.masses(values) / space.volume, strict=True))
        extremes = np.transpose(space.extremes(values))
        given = Scales.of(problem).sizes
        for index, law in enumerate(problem.evolving):
            for value in extremes[law]:
                state = place(problem.landmarks, now) | means | {problem.names[law]: value}
                far = abs(value - problem.magnitudes.ranges[law].mean()) > RUNAWAY * given[law]
                if far and (problem.hessian(state)[:, index, index] < 0).any():
                    raise SolverError(
                        f"at t = {now:.6g}, {problem.names[law]} has run away to {value:.3g}, where"
                        " f'' is negative; give a model.free_energy that is bounded below"
                    )
