"""Galerkin's equations on a slab, by Newton's method with preconditioned GMRES."""

import math
from collections.abc import Callable

import numpy as np

from .. import stopping, timing
from ..errors import NotConverged
from ..linalg.krylov import gmres
from ..parallel import dot, largest, smallest, total
from .equations import Equations, State
from .stages import Stages


class Galerkin:
    """Solves with the Jacobian L of one slab, and measures steps in the units of u."""

    def __init__(self, equations: Equations, stages: Stages, typical_D: float, tau: float) -> None:
        self.equations, self.stages, self._scales = equations, stages, (typical_D, tau)
        space, problem = equations.space, equations.problem
        self.slow = False  # whether the preconditioner alone is too crude to stand in for L
        stiffest = problem.typical_lambda * (4 * space.element.degree / space.smallest_cell) ** 2
        bulk = abs(problem.energy(np.array(problem.energy.wells or problem.energy.range), 2)).min()
        self._weights = np.sqrt(space.shares) * np.array([1, 1 / (stiffest + bulk)])[:, None, None]

    def size(self, step: np.ndarray) -> float:
        scaled = step * self._weights
        return math.sqrt(dot(scaled, scaled))

    def refine(self, state: State, guess: np.ndarray, reduction: float) -> tuple[np.ndarray, int]:
        """L^-1 b, given the preconditioner's answer `guess` to it."""

        def operator(scaled: np.ndarray) -> np.ndarray:
            pairs = state.derivative(scaled / self._weights)
            return self.stages.solve(self.equations.galerkin(pairs)) * self._weights

        with timing.phase("operators"):
            scaled, iterations = gmres(operator, guess * self._weights, reduction, 120)
        timing.counts["linear_iterations"] += iterations
        timing.counts["linear_solves"] += 1
        return scaled / self._weights, iterations

    def solve(self, state: State, b: np.ndarray, reduction: float) -> np.ndarray:
        guess = self.stages.solve(b)
        return self.refine(state, guess, reduction)[0] if self.slow else guess

    def solve_transpose(
        self, state: State, b: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """L^-T b, with its error measured after scaling by `weights`."""
        guess = self.stages.solve(b, True)
        if not self.slow:
            return guess

        def operator(scaled: np.ndarray) -> np.ndarray:
            duals = self.equations.galerkin_transpose(scaled / weights)
            return self.stages.solve(state.derivative_transpose(duals), True) * weights

        return gmres(operator, guess * weights, reduction, 120)[0] / weights

    def newton(self, X: np.ndarray, tolerance: Callable[[np.ndarray], float], most: int) -> State:
        """Iterate until the step is below tolerance(X). The state's pairs lag by that last step."""
        equations, stale, previous, growths = self.equations, True, math.inf, 0
        X = self.conserve(X)
        for _ in range(most):
            stopping.check()
            state = State(equations, X)
            if stale:
                self.stages.factor(state, *self._scales)
            with timing.phase("operators"):
                step = self.stages.solve(equations.galerkin(state.pairs))
            size, goal = self.size(step), tolerance(X)
            floor = size > 0.5 * previous and size < 1e-9 * equations.problem.u_scale
            if size <= goal or floor:
                state.X = self.conserve(X - step)
                return state
            growths += size > previous
            if not math.isfinite(size) or growths > most // 5:
                break
            reduction = max(0.5 * goal / size, min(0.03, 3 * size / equations.problem.u_scale))
            step, iterations = self.refine(state, step, reduction)
            timing.counts["newton_iterations"] += 1
            rate = reduction ** (1 / max(iterations, 1))
            self.slow = self.stages.iterative or (iterations > 3 and rate > 0.55)
            stale = iterations > 5 and rate > 0.5
            X, previous = X - damping(state, -step) * step, size
        raise NotConverged("Newton's method did not converge on Galerkin's equations")

    def conserve(self, X: np.ndarray) -> np.ndarray:
        """Where no wall holds q, the change in mass is known: give X exactly that."""
        equations, space, walls = self.equations, self.equations.space, self.equations.walls
        room = dot(space.integrals, 1.0 * walls.free[0])
        if walls.holding[1].exist or not room:
            return X
        X = X.copy()
        for mode, U in enumerate(X[0]):
            gain = np.sum(equations.inflow[mode] * walls.inlets.weights)
            if isinstance(equations.source, np.ndarray):
                gain += equations.source[mode, 0] @ space.volumes
            U += walls.free[0] * total(gain * equations.length - U @ space.integrals) / room
        return X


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
