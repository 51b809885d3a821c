"""Ending a run that has stopped making progress, or that runs away."""

from collections import deque

import numpy as np

from .. import settings
from ..avs.solution import Solution
from ..case.expression import nodes
from ..errors import SolverError
from ..model.places import place
from ..model.problem import Problem
from ..model.scales import Scales
from ..model.switches import JUMPS


class Pace:
    def __init__(self, problem: Problem, end: float) -> None:
        self.problem = problem
        self.end = end
        self._failures: deque[float] = deque(maxlen=settings.MANY_FAILURES)

    def stuck(self, now: float, what: str, estimate: float) -> SolverError:
        """`estimate` is the last slab's, in space."""
        problem = self.problem
        terms = [law.G for law in problem.laws] + [n for c in problem.conditions for n in c.natural]
        if (
            any(n.op in JUMPS and n.variables & set(problem.names) for n in nodes(terms))
            and not problem.bounds
        ):
            cause = (
                "A formula of the case jumps as a field changes; smooth it, for instance by tanh"
            )
        elif estimate > settings.SOUND:
            cause = f"The mesh is too coarse, with estimate_space = {estimate:.2g}; use more cells"
        else:
            cause = (
                "The mesh resolves the fields, so look for a formula that is singular or very steep"
                " at the values in the last row of history.csv"
            )
        return SolverError(f"at t = {now:.6g}, {what}. {cause}")

    def failed(self, now: float, reason: str, estimate: float) -> None:
        """Hear of a slab that was rejected."""
        failures = self._failures
        failures.append(now)
        gained = now - failures[0]
        slow = gained < settings.LEAST_PROGRESS * min(now, self.end - now)
        if (
            len(failures) == failures.maxlen
            and slow
            and gained * settings.MANY_SLABS < self.end - now
        ):
            what = (
                f"the run has stopped making progress: while it gained {gained:.2g} in time,"
                f" {len(failures)} slabs were rejected, the last since {reason}"
            )
            raise self.stuck(now, what, estimate)

    def refuse_blow_up(self, solution: Solution) -> None:
        problem = self.problem
        space = solution.space
        values = solution.end.values
        now = solution.start + solution.length
        if self.end - now <= settings.MANY_SLABS**2 * solution.length:
            return
        means = dict(zip(problem.names, space.masses(values) / space.volume, strict=True))
        extremes = np.transpose(space.extremes(values))
        given = Scales.of(problem).sizes
        for index, law in enumerate(problem.evolving):
            for value in extremes[law]:
                state = place(problem.landmarks, now) | means | {problem.names[law]: value}
                far = abs(value - problem.ranges[law].mean()) > settings.RUNAWAY * given[law]
                if far and (problem.hessian(state)[:, index, index] < 0).any():
                    raise SolverError(
                        f"at t = {now:.6g}, {problem.names[law]} has run away to {value:.3g}, where"
                        " f'' is negative; give a model.free_energy that is bounded below"
                    )
