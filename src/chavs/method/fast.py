"""The fast path: one prism slab in the balanced norm, from first guess to estimates."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import timing
from ..errors import NotConverged, SolverError
from ..parallel import largest, total
from .equations import Equations, State, mobility
from .fluxes import FluxSolver
from .functional import Functional, Point
from .minimise import minimise
from .newton import Galerkin, Goal
from .normal import NormalEquations
from .projection import Projector
from .size import wants_iterative
from .solution import Solution, energy_norm, relaxation_time
from .stages import Stages
from .timebasis import gauss, mix, modes, time_basis
from .walls import Walls
from .weights import TestNorm


class FastSolver:
    """Its carry is the modes of u and q, and the rate and the amount by which u last changed."""

    def __init__(self, walls: Walls, scheme: str) -> None:
        self.walls, self.space, self.problem, self.scheme = (
            walls,
            walls.space,
            walls.problem,
            scheme,
        )
        case = self.problem.case
        self.k = case.order.time if case.time else 1
        self.projector = Projector(walls)
        self._normal = NormalEquations()
        self.iterative = wants_iterative(case, self.space.grid.entity_counts)

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.walls, self.iterative)

    def _for_each_pair[T: (FluxSolver, TestNorm)](self, make: Callable[[int], T]) -> tuple[T, T]:
        """One factorisation serves both pairs where their walls and weights are alike."""
        problem, first = self.problem, make(0)
        first.factor()
        alike = all((c.held[0] is None) == (c.held[1] is None) for c in problem.conditions)
        if alike and problem.physics.D.constant:
            return first, first
        second = make(1)
        if problem.physics.D.constant:
            second.factor()
        return first, second

    @cached_property
    def _fluxes(self) -> tuple[FluxSolver, FluxSolver]:
        holding, gamma = self.walls.holding, self.problem.gamma
        return self._for_each_pair(
            lambda i: FluxSolver(self.space, holding[i], gamma, self.iterative)
        )

    @cached_property
    def _norms(self) -> tuple[TestNorm, TestNorm]:
        free, gamma = self.walls.free, self.problem.gamma
        return self._for_each_pair(lambda i: TestNorm(self.space, free[i], gamma, self.iterative))

    def begin(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.array([u, q, *np.zeros((2, *u.shape))])

    def _guess(self, dofs: np.ndarray, duration: float) -> np.ndarray:
        """Go on as in the last slab: in atanh(u), where a moving interface changes linearly."""
        (u, q, rate, change), energy = dofs, self.problem.energy
        X = np.zeros((2, self.k, len(u)))
        X[0, 0], X[1, 0] = rate * duration * (not energy.bounded), q
        if energy.wells:
            middle, half = np.mean(energy.wells), np.ptp(energy.wells) * 0.53
            low, high = np.clip([middle - half, middle + half], *energy.domain)
            now, before = (
                np.clip((2 * v - low - high) / (high - low), -0.98, 0.98) for v in (u, u - change)
            )
            ratio = np.divide(rate * duration, change, out=np.zeros(len(u)), where=change != 0)
            speed = (np.arctanh(now) - np.arctanh(before)) * ratio.clip(0, 4)
            times = np.arange(1, self.k + 1) / self.k
            rises = (np.tanh(np.arctanh(now) + np.outer(times, speed)) - now) * (high - low) / 2
            X[0] = np.linalg.inv(modes(self.k, times, -1).T) @ rises
        return X

    def typical_mobility(self, u: np.ndarray, time: float) -> tuple[float, np.ndarray | None]:
        """The mean of D, and D over that mean where it varies."""
        space, D = self.space, self.problem.physics.D
        if D.constant:
            return D.value, None
        values = np.maximum(
            mobility(self.walls, space.values(u), time), 1e-6 * self.problem.largest_mobility
        )
        mean = space.integral(values) / space.volume
        return mean, values / mean

    def solve(
        self, carry: np.ndarray, start: float, length: float, rule: str, hasty: bool = False
    ) -> Solution:
        """A `hasty` solve gives up early: a slab that converges slowly is mostly too long."""
        problem, space, walls, case = self.problem, self.space, self.walls, self.problem.case
        dofs = space.nodal(carry)
        equations = Equations(walls, time_basis(self.k, rule), dofs[0], start, length)
        D, profile = self.typical_mobility(carry[0], start)
        tau = min(length, relaxation_time(problem, space, carry[0], D))
        goal = Goal(problem, space)
        plain = goal.adaptive and profile is None and not (self.iterative or problem.energy.bounded)
        galerkin = Galerkin(equations, self._stages, D, tau, smooth=plain and hasty)
        avs, duration = self.scheme == "avs", length if case.time else 1
        X = np.where(walls.free[:, None], self._guess(dofs, duration), equations.held_values())
        slack, converged = 20 if avs else 1, False
        if plain:
            X, converged = galerkin.relax(X, goal, slack)
            if hasty and not converged:
                raise NotConverged("Galerkin's equations converged slowly")
        if not converged:
            X = galerkin.newton(X, goal, slack)

        if profile is not None:
            self._fluxes[1].factor(profile)
            self._norms[1].factor(profile)
        accuracy = min(1e-4, goal(X) / problem.u_scale) if avs else 1e-3
        factors = (problem.typical_lambda, D / tau)
        functional = Functional(galerkin.balance, self._fluxes, self._norms, factors, accuracy)
        if avs:
            point = minimise(functional, galerkin, self._normal, X, goal)
        else:
            state = State(equations, X)
            point = functional.settled(state, equations.galerkin(state.pairs))

        state = point.state
        U, Q = space.modal(state.X)
        at_end = modes(self.k, np.ones(1))[:, 0]
        reached = carry[0] + U[0]
        if problem.energy.bounded and galerkin.balance.known:  # so no shorter slab would help
            mean = total(reached[0] @ space.volumes) / space.volume
            if not problem.energy.defined(np.array(mean)):
                raise SolverError(
                    f"by t = {start + length:.6g} the mean of u is {mean:.3g}, outside the domain"
                    " of model.free_energy; lessen the source or the flux, or end the run earlier"
                )
        u = self.projector.confine(reached)
        return Solution(
            space,
            start,
            length,
            lambda: self._fields(point),
            duration * (point.minima[0].squares + point.minima[1].squares),
            duration * energy_norm(problem, space, (state.grad_u, state.grad_q), D * tau),
            np.array([u, mix(at_end, Q), U[0] / length, U[0]]),
            self._time_error(galerkin, state) if case.time else 0.0,
            gap=galerkin.change(state.X - X),
            limited=u is not reached,
            speck=self._speck(dofs[0], state.X[0]) if rule == "exact" else 0.0,
        )

    def _speck(self, u0: np.ndarray, U: np.ndarray) -> float:
        """The height of the largest speck that exact integration has left undamped.

        A stiff mode follows the Legendre polynomial of degree k, and comes back to its own size.
        Only the bulk of a phase is searched, where nothing else moves like that.
        """
        k, energy = self.k, self.problem.energy
        if not energy.wells or k < 2:
            return 0.0
        height = U[-1] / (2 * math.sqrt(2 * k - 1))
        rest = U[0] - (1 - (-1) ** k) * height
        middle = u0 - (-1) ** k * height
        in_bulk = abs(middle - np.array(energy.wells)[:, None]).min(axis=0) < 0.5 * abs(height)
        return max(largest(abs(height[in_bulk & (abs(rest) < 0.3 * abs(height))])), 0)

    @cached_property
    def _instant(self) -> float:
        """Within a shorter slab, it does not matter when a wall value jumps: nothing can react."""
        problem, end = self.problem, self.problem.case.time.end if self.problem.case.time else 0
        spacing = self.space.smallest_cell / self.space.element.degree
        reaction = spacing**4 / (problem.largest_mobility * problem.typical_lambda)
        return float(np.clip(reaction, 1e-11 * end, 1e-5 * end))

    @timing.phase("time error")
    def _time_error(self, galerkin: Galerkin, state: State) -> float:
        """The RMS change in u that the first untested time mode of the residual would cause."""
        slab = state.equations
        span = slab.u0, slab.start, slab.length
        untested = Equations(self.walls, time_basis(self.k, "untested"), *span)
        miss = np.zeros(state.X.shape)
        miss[:, -1:] = untested.galerkin(State(untested, state.X).pairs)
        lift = np.zeros(state.X.shape)  # the same mode of wall values that move
        if self.walls.moving and slab.length > self._instant:
            finer = time_basis(self.k + 1, "exact")
            lift[:, -1] = Equations(self.walls, finer, *span).held_values()[:, -1]
            lift *= ~self.walls.free[:, None]
            miss += slab.galerkin(state.derivative(lift))

        def size(change: np.ndarray) -> float:
            return self.space.rms(self.space.modal(slab.basis.of_ramps @ (change - lift)[0]))

        # Factored stages are close to L. Do better where that may decide, and after multigrid.
        error, time = size(change := self._stages.solve(miss)), self.problem.case.time
        if self.iterative or (time and error > 0.3 * (time.tolerance or math.inf)):
            error = size(galerkin.refine(state, change, 0.3))
        return error if math.isfinite(error) else math.inf

    def _fields(self, point: Point) -> np.ndarray:
        """The time modes of u, q, r and t. The last two are recovered from the fluxes."""
        state, equations, space = point.state, point.state.equations, self.space
        basis, d = equations.basis, space.dimension
        U, Q = space.modal(state.X)
        fields = np.zeros((self.k + 1, 2 + 2 * d, *U.shape[1:]))
        nodes, weights = gauss(self.k + 1)
        fields[:, 0] = mix(modes(self.k + 1, nodes) * weights @ modes(self.k, nodes, -1).T, U)
        fields[0, 0] += equations.u0_modes
        fields[:-1, 1] = Q
        first, second = (minimum.flux for minimum in point.minima)
        fields[:-1, 2 : 2 + d] = space.project(space.values(first) / equations.lambda_)
        if isinstance(state.D, float):
            fields[:-1, 2 + d :] = second / state.D
        else:  # t = grad q + (s2 - F2) / D, and grad q alone where D all but vanishes
            D, least = state.D[:, None], 1e-3 * self.problem.largest_mobility
            gap = space.values(mix(basis.modes.T, second - state.pairs[1].F))
            fields[:-1, 2 + d :] = space.project(mix(basis.test, gap * D / (D**2 + least**2)))
            fields[:-1, 2 + d :, : space.element.lower] += state.grad_q
        if basis.rule == "steady":
            fields[0, 0] = equations.u0_modes + U[0]
            return fields[:1]
        return fields
