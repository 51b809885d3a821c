"""The AVS-FE functional of one slab in the balanced norm, and its minimisation."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .. import stopping, timing
from ..errors import NotConverged
from ..parallel import dot, total
from .equations import State
from .fluxes import FluxSolver, Minimum
from .newton import Galerkin, damping


class Point(NamedTuple):
    state: State
    minima: list[Minimum]
    value: float


class Functional:
    """The weights are w1 and w2 = factors[1] * profile, where a profile of None is 1."""

    def __init__(
        self,
        galerkin: Galerkin,
        fluxes: tuple[FluxSolver, FluxSolver],
        factors: tuple[float, float],
        profile: np.ndarray | None,
        accuracy: float,
    ) -> None:
        self.galerkin, self.equations, self.fluxes = galerkin, galerkin.equations, fluxes
        self.factors, self.profile, self.accuracy = factors, profile, accuracy

    def at(self, X: np.ndarray) -> Point:
        """The minimum over the fluxes, for a slab of unit length."""
        state, walls = State(self.equations, X), self.equations.walls
        jobs = list(zip(state.pairs, (walls.wetting, walls.inlets), self.factors, strict=True))
        if self.fluxes[0] is self.fluxes[1]:
            minima = self.fluxes[0].minimise(jobs, self.accuracy)
        else:
            minima = [self.fluxes[i].minimise([jobs[i]], self.accuracy)[0] for i in range(2)]
        return Point(state, minima, total(sum(m.squares.sum() for m in minima)))

    def _gradient(self, point: Point) -> np.ndarray:
        return point.state.derivative_transpose((point.minima[0].duals, point.minima[1].duals))

    @timing.phase("operators")
    def _gauss_newton(self, state: State, gradient: np.ndarray) -> np.ndarray:
        """L^-1 w (K + M / gamma^2) L^-T, which is close to the inverse Gauss-Newton matrix."""
        space, factors = self.equations.space, np.array(self.factors)[:, None, None]
        weights = np.sqrt(factors / factors.max() * space.shares)
        tests = space.modal(self.galerkin.solve_transpose(state, gradient, weights, 0.01))
        slopes = space.gradient(tests)
        if self.profile is not None:
            tests[1] = space.project(self.profile * space.values(tests[1]))
            slopes[1] = space.project(self.profile * space.values(slopes[1]))[
                ..., : slopes.shape[-2], :
            ]
        duals = space.gradient_transpose(slopes) + tests / self.equations.problem.gamma**2
        load = space.assemble(duals * space.volumes) * factors * self.equations.walls.free[:, None]
        return self.galerkin.solve(state, load, 0.01)

    def minimise(self, X: np.ndarray, tolerance: float, most: int) -> Point:
        """Preconditioned Gauss-Newton steps, improved by the secants of earlier ones (L-BFGS).

        The secants do the work of inner conjugate gradients, and add the curvature that
        Gauss-Newton leaves out. The point's minima lag by the last step, which is below tolerance.
        """
        self.galerkin.slow = True
        point, scale = self.at(X), self.equations.problem.u_scale
        gradient, previous = self._gradient(point), math.inf
        secants: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=12)
        for _ in range(most):
            stopping.check()
            timing.counts["gauss_newton_iterations"] += 1
            step, parts = -gradient, []
            for s, y, sy in reversed(secants):
                parts.append(dot(s, step) / sy)
                step -= parts[-1] * y
            step = self._gauss_newton(point.state, step)
            for s, y, sy in secants:
                step += (parts.pop() - dot(y, step) / sy) * s
            size, slope = self.galerkin.size(step), dot(gradient, step)
            if size <= tolerance or previous < size < 1e-8 * scale:
                point.state.X = point.state.X + step
                return point
            trial = self._search(point, step, slope, tolerance / size) if slope < 0 else None
            if trial is None:
                if secants:
                    secants.clear()
                elif not self.galerkin.slow:
                    self.galerkin.slow = True
                elif slope < 0 and math.isfinite(size):
                    return point  # no step longer than the tolerance goes down: a kink or round-off
                else:
                    break
                continue
            new = self._gradient(trial)
            s, y = trial.state.X - point.state.X, new - gradient
            if (sy := dot(s, y)) > 0:
                secants.append((s, y, sy))
            point, gradient, previous = trial, new, size
        raise NotConverged("the minimisation of the AVS-FE functional did not converge")

    def _search(self, point: Point, step: np.ndarray, slope: float, least: float) -> Point | None:
        share = damping(point.state, step)
        noise = max(1e-9, self.accuracy**2 * self.galerkin.stages.iterative)
        for _ in range(25):
            trial = self.at(point.state.X + share * step)
            rise = trial.value - point.value
            if rise <= 2e-4 * share * slope + noise * point.value:
                return trial
            if share < least:
                break
            parabola = -slope * share / (rise - 2 * share * slope) if math.isfinite(rise) else 0
            share *= min(max(parabola, 0.1), 0.5)
        return None
