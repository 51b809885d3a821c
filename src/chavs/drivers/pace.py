"""Telling the user why a run crawls, and ending one that runs away."""

import numpy as np

from .. import settings
from ..avs.solution import Solution
from ..errors import SolverError
from ..model.places import place
from ..model.problem import Problem
from ..model.scales import Scales
from .events import Events, Notice

CURE = "check that the free energy is bounded below and that the mesh resolves the interface"


class Pace:
    def __init__(self, problem: Problem, end: float) -> None:
        self.problem = problem
        self.end = end
        self._failures = 0

    def failed(self, now: float, length: float) -> Events:
        self._failures += self.end - now > settings.MANY_SLABS * length
        if self._failures == settings.MANY_FAILURES:
            text = f"By t = {now:.4g}, {self._failures} short slabs have failed to converge"
            yield Notice("failures", f"{text}, and the run is slow; {CURE}.")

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
