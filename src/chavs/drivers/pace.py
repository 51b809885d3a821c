"""Telling the user why a run crawls, and ending one that runs away."""

import numpy as np

from ..errors import SolverError
from ..method.solution import Solution
from ..model.problem import Problem
from ..parallel import largest, smallest
from .events import Events, Notice

CURE = (
    "check that the free energy is bounded below and that the mesh resolves the interface, or try"
    " method.scheme: galerkin"
)
MANY = 500  # slabs still to come, at the present length
PATIENCE = 100  # slabs


class Pace:
    def __init__(self, problem: Problem, end: float, tolerance: float | None) -> None:
        self.problem, self.end, self.tolerance = problem, end, tolerance
        self._held_back = self._failures = 0

    def failed(self, now: float, length: float) -> Events:
        self._failures += self.end - now > MANY * length
        if self._failures == PATIENCE:
            text = f"By t = {now:.4g}, {PATIENCE} short slabs have failed to converge"
            yield Notice("failures", f"{text}, and the run is slow; {CURE}.")

    def accepted(self, solution: Solution) -> Events:
        now = solution.start + solution.length
        slow = self.tolerance and self.end - now > MANY * solution.length
        if slow and self.end - now > MANY**2 * solution.length:
            self._refuse_blow_up(solution, now)
        # AVS-FE bends u within each slab by a share of the error in space, however short it is.
        held_back = slow and solution.gap > 5 * (self.tolerance or 0)
        self._held_back = self._held_back + 1 if held_back else 0
        if self._held_back == PATIENCE:
            yield Notice(
                "crawl",
                f"At t = {now:.4g} the error in space is far above time.tolerance, and keeps the"
                " slabs short. Refine the mesh, raise time.tolerance, or use method.scheme:"
                " galerkin.",
            )

    def _refuse_blow_up(self, solution: Solution, now: float) -> None:
        energy, values = self.problem.energy, solution.space.values(solution.carry[0])
        ends = np.array([smallest(values), largest(values)])
        far = abs(ends - np.mean(energy.range)) > 10 * self.problem.u_scale
        if (running := far & (energy(ends, 2) < 0)).any():
            raise SolverError(
                f"at t = {now:.6g}, u has run away to {ends[running][0]:.3g}, where f'' is"
                " negative; give a model.free_energy that is bounded below"
            )
