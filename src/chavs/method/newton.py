"""Galerkin's equations on a slab, by Newton's method with preconditioned GMRES."""

import math
from itertools import pairwise

import numpy as np

from .. import stopping, timing
from ..errors import NotConverged
from ..linalg.anderson import Anderson
from ..linalg.krylov import Operator, gmres
from ..model.problem import Problem
from ..parallel import dot, largest, smallest
from .balance import Balance
from .equations import Equations, State
from .space import Space
from .stages import Stages

STALE = 6  # GMRES iterations, beyond which a slow solve asks for new factors


class Goal:
    """The RMS change in u at which iterations stop: `solver.tolerance`, or the rule here."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._space, self._scale, self._given = (
            space,
            problem.u_scale,
            problem.case.solver.tolerance,
        )
        self._in_time = problem.case.time.tolerance if problem.case.time else None
        self.adaptive = bool(self._in_time)

    def __call__(self, X: np.ndarray, gap: float = 0) -> float:
        """`gap` is the distance from Galerkin's solution to the minimum, a part of the error."""
        if self._given:
            return self._given
        if not self._in_time:
            return max(1e-9 * self._scale, 1e-3 * gap)
        # Small changes, such as young instabilities, are resolved relative to their size.
        change = self._space.rms(self._space.modal(X[0]))
        return min(self._in_time / 15, max(3e-3 * change, 0.03 * gap, 1e-12 * self._scale))

    def levelled(self, values: list[float]) -> bool:
        """Whether a descent has come far closer to the minimum than that is to the solution.

        On a mesh that is much too coarse, some modes barely affect the functional and never settle.
        """
        share = 1e-3 if self.adaptive else 1e-6
        return not self._given and len(values) > 6 and values[-7] - values[-1] < share * values[-1]


class Galerkin:
    """Solves with the Jacobian L of one slab, and measures steps in the units of u."""

    def __init__(
        self, equations: Equations, stages: Stages, typical_D: float, tau: float, smooth: bool
    ) -> None:
        self.equations, self.stages, self._settings = equations, stages, (typical_D, tau, smooth)
        self.balance = Balance(equations, tau)
        space, problem = equations.space, equations.problem
        stiffest = problem.typical_lambda * (4 * space.element.degree / space.smallest_cell) ** 2
        bulk = abs(problem.energy(np.array(problem.energy.wells or problem.energy.range), 2)).min()
        self._weights = np.sqrt(space.shares) * np.array([1, 1 / (stiffest + bulk)])[:, None, None]
        self._stale = True

    def scaled(self, step: np.ndarray) -> np.ndarray:
        return step * self._weights

    def size(self, step: np.ndarray) -> float:
        scaled = self.scaled(step)
        return math.sqrt(dot(scaled, scaled))

    def change(self, step: np.ndarray) -> float:
        """The size of a step in u alone."""
        return self.size(step * np.array([1, 0])[:, None, None])

    def refresh(self, state: State) -> None:
        """Factor the preconditioner at this state, if GMRES has become slow."""
        if self._stale:
            self.stages.factor(state, *self._settings)
            self._stale = False

    @timing.phase("operators")
    def _gmres(
        self, operator: Operator, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """Improve on the preconditioner's answer, with errors measured under the weights."""
        reduction = max(min(reduction, 0.1) if self.stages.iterative else reduction, 1e-3)
        scaled, iterations = gmres(
            lambda x: operator(x / weights) * weights, guess * weights, reduction, 120
        )
        timing.counts["linear_iterations"] += iterations
        timing.counts["linear_solves"] += 1
        self._stale |= iterations > STALE and reduction ** (1 / iterations) > 0.4
        return scaled / weights

    def refine(self, state: State, guess: np.ndarray, reduction: float) -> np.ndarray:
        def operator(step: np.ndarray) -> np.ndarray:
            return self.stages.solve(self.equations.galerkin(state.derivative(step)))

        return self._gmres(operator, guess, self._weights, reduction)

    def solve(self, state: State, b: np.ndarray, reduction: float) -> np.ndarray:
        """L^-1 b"""
        return self.refine(state, self.stages.solve(b), reduction)

    def solve_transpose(
        self, state: State, b: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """L^-T b"""

        def operator(tests: np.ndarray) -> np.ndarray:
            duals = self.equations.galerkin_transpose(tests)
            return self.stages.solve(state.derivative_transpose(duals), True)

        return self._gmres(operator, self.stages.solve(b, True), weights, reduction)

    def relax(self, X: np.ndarray, goal: Goal, slack: float) -> tuple[np.ndarray, bool]:
        """Anderson's method on the factored stages: the best iterate, and whether it converged.

        Where the stages are close to L, this takes a third fewer solves than Newton's method.
        """
        history, sizes, best = Anderson(), [math.inf], self.balance.restore(X)
        X = best
        while len(sizes) < 5 or min(sizes[-4:]) < 0.5 * min(sizes[:-4]):
            stopping.check()
            timing.counts["anderson_iterations"] += 1
            state = State(self.equations, X)
            self.refresh(state)
            with timing.phase("operators"):
                step = self.stages.solve(self.equations.galerkin(state.pairs))
            size, aim = self.size(step), slack * goal(X)
            if not size < 0.5 * self.equations.problem.u_scale:
                break
            best = X if size < min(sizes) else best
            X = history.mix(X - step, self.scaled(step))
            if size * min(2 * size / sizes[-1] or 1, 1) <= aim:
                return self.balance.restore(X), True
            sizes.append(size)
        return best, False

    def newton(self, X: np.ndarray, goal: Goal, slack: float = 1) -> np.ndarray:
        """Iterate until what is left to change is below `slack` times the goal."""
        equations, scale = self.equations, self.equations.problem.u_scale
        # Where slabs can be shortened, that is cheaper than persevering.
        most = (12 if goal.adaptive else 48) * (1 + equations.problem.energy.bounded)
        wildest = 0.5 if goal.adaptive else math.inf
        X, sizes = self.balance.restore(X), [math.inf]
        for _ in range(most):
            stopping.check()
            timing.counts["newton_iterations"] += 1
            state = State(equations, X)
            self.refresh(state)
            with timing.phase("operators"):
                step = self.stages.solve(equations.galerkin(state.pairs))
            size, aim = self.size(step), slack * goal(X)
            if size <= aim or 0.5 * sizes[-1] < size < 1e-9 * scale:
                return self.balance.restore(X - step)
            growths = sum(b > a for a, b in pairwise([*sizes, size]))
            if not size < wildest * scale or growths > most // 6:
                break
            reduction = min(max(aim / size, min(0.1, 10 * size / scale)), 0.2)
            step = self.refine(state, step, reduction)
            size, share = self.size(step), damping(state, -step)
            X = X - share * step
            if share == 1 and len(sizes) > 1 and size * max(size / sizes[-1], reduction) <= aim:
                return self.balance.restore(X)
            sizes.append(size)
        raise NotConverged("Newton's method did not converge on Galerkin's equations")


def damping(state: State, step: np.ndarray) -> float:
    """The share of a step that keeps u within reach, and inside the free energy's domain."""
    equations = state.equations
    space, energy = equations.space, equations.problem.energy
    reach = max(equations.problem.u_scale, largest(state.u) - smallest(state.u))
    share = reach / max(largest(abs(step[0])), reach)
    if energy.bounded:
        change = space.values(equations.u_at_nodes(space.modal(step[0])) - equations.u0_modes)
        room = np.where(change < 0, state.u - energy.domain[0], energy.domain[1] - state.u)
        crossing = (room > 1e-5 * reach) & (0.95 * room < abs(change))
        share = min(share, max(0.02, smallest(0.95 * room[crossing] / abs(change[crossing]))))
    return share
