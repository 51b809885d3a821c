"""Two ways from Galerkin's solution to the minimum of the functional: a quick one, and a sure one.

Both take Gauss-Newton steps, and improve them with the steps before. The inverse of the
Gauss-Newton matrix is close to L^-1 S L^-T wherever the mesh resolves the solution.
"""

import math
from collections import deque

import numpy as np

from .. import stopping, timing
from ..errors import NotConverged
from ..linalg.anderson import Anderson
from ..parallel import dot
from .equations import State
from .functional import Functional, Point
from .newton import Galerkin, Goal, damping
from .normal import NormalEquations, entries

CHEAP, COSTLY, AFFORDABLE = 2e6, 2e7, 1e8  # entries of the exact Gauss-Newton matrix
LIFE = 3  # steps that its factors serve, once the descent is near the minimum


def minimise(
    functional: Functional, galerkin: Galerkin, normal: NormalEquations, X: np.ndarray, goal: Goal
) -> Point:
    return _iterate(functional, galerkin, X, goal) or _descend(
        functional, galerkin, normal, galerkin.newton(X, goal, 0.1), goal
    )


def _stalled(sizes: list[float], patience: int) -> bool:
    return len(sizes) > patience + 1 and min(sizes[-patience:]) > 0.4 * min(sizes[:-patience])


def _iterate(functional: Functional, galerkin: Galerkin, X: np.ndarray, goal: Goal) -> Point | None:
    """Correct y and X in turn. Only small things pass through L^-T, so rough solves will do.

    The point's minima lag by the last step, which is below the tolerance.
    """
    equations, scale = functional.equations, functional.equations.problem.u_scale
    y, history, sizes = np.zeros(X.shape), Anderson(), [math.inf]
    first = X
    while not _stalled(sizes, 2 if entries(functional) < CHEAP else 12):
        stopping.check()
        timing.counts["gauss_newton_iterations"] += 1
        state = State(equations, X)
        galerkin.refresh(state)
        defect = equations.galerkin(state.pairs) + functional.load(state, y)
        point = functional.settled(state, defect)
        change = galerkin.solve_transpose(
            state, functional.gradient(point), functional.weights, 0.3
        )
        step = -galerkin.solve(state, defect + functional.load(state, change), 0.3)
        step = functional.balance.step(X, step)
        size, share = galerkin.change(step), damping(state, step)
        tolerance = goal(X, galerkin.change(X - first))
        if share < 1 or not size < 10 * min(sizes) + tolerance:
            break
        proposal = np.array([X + step, y + change])
        (X, y), rate = history.mix(proposal, galerkin.scaled(step)), size / sizes[-1]
        if size * (min(2 * rate, 1) if rate else 1) <= tolerance or sizes[-1] < size < 1e-9 * scale:
            state.X = X
            return point
        sizes.append(size)
    return None


def _descend(
    functional: Functional, galerkin: Galerkin, normal: NormalEquations, X: np.ndarray, goal: Goal
) -> Point:
    """L-BFGS with a line search, so that every step lowers the functional."""
    point, scale = (
        functional.at(State(functional.equations, X)),
        functional.equations.problem.u_scale,
    )
    gradient, sizes, values = functional.gradient(point), [math.inf], list[float]()
    secants: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=12)
    exact, cost, age = False, entries(functional), 0
    while not _stalled(sizes, 40):
        stopping.check()
        if cost < AFFORDABLE and len(values) == 12 * (cost > COSTLY):  # try without it first
            exact = True
            secants.clear()
        timing.counts["descent_iterations"] += 1
        state, step, parts = point.state, -gradient, []
        for s, y, sy in reversed(secants):
            parts.append(dot(s, step) / sy)
            step -= parts[-1] * y
        if exact:
            if not secants or age == LIFE:
                normal.factor(functional, state)
                age = 0
            step, age = normal.solve(step, functional.balance.rows()), age + 1
        else:
            galerkin.refresh(state)
            tests = galerkin.solve_transpose(state, step, functional.weights, 3e-3)
            step = galerkin.solve(state, functional.load(state, tests), 3e-3)
        for s, y, sy in secants:
            step += (parts.pop() - dot(y, step) / sy) * s
        step = functional.balance.step(state.X, step)
        size, slope = galerkin.change(step), dot(gradient, step)
        tolerance = goal(state.X, galerkin.change(state.X - X))
        sizes.append(size)
        values.append(point.value)
        if goal.levelled(values):
            return point
        if size <= tolerance or sizes[-2] < size < 1e-8 * scale:
            state.X = state.X + step
            return point
        if (
            trial := _search(functional, point, step, slope, tolerance / size)
            if slope < 0
            else None
        ):
            new = functional.gradient(trial)
            s, y = trial.state.X - state.X, new - gradient
            if exact and trial.value < 0.9 * point.value:  # still far: new factors know better
                secants.clear()
            elif (sy := dot(s, y)) > 0:
                secants.append((s, y, sy))
            point, gradient = trial, new
        elif secants:
            secants.clear()
        elif slope < 0 and size < 1e-3 * scale:
            return point  # no step longer than the tolerance goes down: a kink, or round-off
        else:
            break
    raise NotConverged("the minimisation of the AVS-FE functional did not converge")


def _search(
    functional: Functional, point: Point, step: np.ndarray, slope: float, least: float
) -> Point | None:
    share = damping(point.state, step)
    for _ in range(25):
        trial = functional.at(State(functional.equations, point.state.X + share * step))
        rise = trial.value - point.value
        if rise <= 2e-4 * share * slope + 1e-9 * point.value:
            return trial
        if share < least:
            break
        parabola = -slope * share / (rise - 2 * share * slope) if math.isfinite(rise) else 0
        share *= min(max(parabola, 0.1), 0.5)
    return None
