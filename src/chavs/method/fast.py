"""The fast path: one prism slab in the balanced norm, from first guess to estimates."""

import math
from functools import cached_property

import numpy as np

from .. import timing
from .equations import Equations, State, mobility
from .fluxes import FluxSolver
from .functional import Functional, Point
from .newton import Galerkin
from .projection import Projector
from .size import wants_iterative
from .solution import Solution, energy_norm, relaxation_time
from .stages import Stages
from .timebasis import gauss, mix, modes, time_basis
from .walls import Walls


class FastSolver:
    """Its carry is the modes of u, q and u_t."""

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
        self.iterative = wants_iterative(case, self.space.grid.entity_counts)

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.walls, self.k, self.iterative)

    @cached_property
    def _fluxes(self) -> tuple[FluxSolver, FluxSolver]:
        problem, holding = self.problem, self.walls.holding
        first = FluxSolver(self.space, holding[0], problem.gamma, self.iterative)
        first.factor()
        alike = all((c.held[0] is None) == (c.held[1] is None) for c in problem.conditions)
        if alike and problem.physics.D.constant:
            return first, first
        second = FluxSolver(self.space, holding[1], problem.gamma, self.iterative)
        if problem.physics.D.constant:
            second.factor()
        return first, second

    def begin(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.array([u, q, np.zeros_like(u)])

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
        self, carry: np.ndarray, start: float, length: float, rule: str, tolerance: float
    ) -> Solution:
        """`tolerance` is the RMS change in u at which the iterations stop."""
        problem, space, walls, case = self.problem, self.space, self.walls, self.problem.case
        u0, q0, rate = space.nodal(carry)
        equations = Equations(walls, time_basis(self.k, rule), u0, start, length)
        D, profile = self.typical_mobility(carry[0], start)
        tau = min(length, relaxation_time(problem, space, carry[0], D))
        galerkin = Galerkin(equations, self._stages, D, tau)
        adaptive, duration = bool(case.time and case.time.tolerance), length if case.time else 1

        X = np.zeros((2, self.k, len(u0)))
        X[0, 0], X[1, 0] = rate * duration * (not problem.energy.bounded), q0
        X = np.where(walls.free[:, None], X, equations.held_values())

        def goal(X: np.ndarray) -> float:
            """Small changes, such as young instabilities, are resolved relative to their size."""
            change = space.rms(space.modal(X[0]))
            return min(tolerance, max(3e-3 * change, 1e-12 * problem.u_scale))

        slack = 10 if self.scheme == "avs" else 1
        patience = (12 if adaptive else 50) * (1 + problem.energy.bounded)
        X = galerkin.newton(X, lambda X: slack * goal(X), patience).X
        if profile is not None:
            self._fluxes[1].factor(profile)
        accuracy = min(1e-4, goal(X) / problem.u_scale) if self.scheme == "avs" else 1e-3
        factors = (problem.typical_lambda, D / tau)
        functional = Functional(galerkin, self._fluxes, factors, profile, accuracy)
        if self.scheme == "avs":
            point = functional.minimise(X, goal(X), 10 * patience)
        else:
            point = functional.at(X)

        state = point.state
        U, Q = space.modal(state.X)
        at_end = modes(self.k, np.ones(1))[:, 0]
        reached = carry[0] + U[0]
        u = self.projector.confine(reached)
        return Solution(
            space,
            start,
            length,
            lambda: self._fields(point),
            duration * sum(minimum.squares for minimum in point.minima),
            duration * energy_norm(problem, space, (state.grad_u, state.grad_q), D * tau),
            np.array([u, mix(at_end, Q), U[0] / length]),
            self._time_error(galerkin, state) if case.time else 0.0,
            limited=u is not reached,
        )

    @timing.phase("time error")
    def _time_error(self, galerkin: Galerkin, state: State) -> float:
        """The RMS change in u that the first untested time mode of the residual would cause."""
        slab = state.equations
        basis = time_basis(self.k, "untested")
        untested = Equations(self.walls, basis, slab.u0, slab.start, slab.length)
        miss = np.zeros(state.X.shape)
        miss[:, -1:] = untested.galerkin(State(untested, state.X).pairs)
        change = galerkin.solve(state, miss, 0.1)[0]
        error = self.space.rms(self.space.modal(slab.basis.of_ramps @ change))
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
