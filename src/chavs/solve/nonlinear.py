"""The one nonlinear loop, and Galerkin's equations for it."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from .. import settings, timing
from ..avs.residual import Residual
from ..avs.slab import Slab
from ..errors import NotConverged
from ..linalg.anderson import Anderson
from .gauge import Gauge
from .linear import Linearisation


class Equations(Protocol):
    """Their unknowns Z are X, and after it whatever else they need."""

    def step(self, Z: np.ndarray) -> tuple[Residual, np.ndarray]:
        """The laws at Z, and a step that is as good as the preconditioner."""


class Plan(NamedTuple):
    name: str  # under which its iterations are counted
    refined: bool  # Newton's steps by GMRES, or Anderson's mixing of the plain steps
    patience: int  # iterations in which the step must halve
    most: int


def newton(gauge: Gauge) -> Plan:
    """Where slabs can be shortened, that is cheaper than persevering."""
    patience = settings.NEWTON_PATIENCE[gauge.adaptive]
    patience *= settings.BOUNDED_PATIENCE if gauge.problem.bounds else 1
    return Plan("newton", True, patience, settings.NEWTON_ROUNDS * patience)


class Stalled(NotConverged):
    def __init__(self, text: str, best: np.ndarray) -> None:
        super().__init__(text)
        self.best = best


def converge(
    equations: Equations,
    Z: np.ndarray,
    plan: Plan,
    jacobian: Linearisation,
    gauge: Gauge,
    slack: float = 0,
) -> np.ndarray:
    """Iterate until what is left to change is below the gauge's goal, or below `slack`."""
    laws = slice(len(gauge.units))
    history = Anderson(gauge.ranks)
    sizes = [math.inf]
    best = Z
    understated = 1.0  # by a rough preconditioner, as far as GMRES has shown
    for _ in range(plan.most):
        gauge.ranks.check_signals()
        timing.counts[f"{plan.name}_iterations"] += 1
        residual, step = equations.step(Z)
        if gauge.follow(Z[laws], step[laws]):
            history = Anderson(gauge.ranks)
            sizes = [math.inf]
        size = gauge.size(step[laws])
        goal = max(gauge.goal(Z[laws]), slack)
        if size * understated <= goal or sizes[-1] / 2 < size < gauge.noise:
            return Z + step
        if not math.isfinite(size) or gauge.wild(step[laws]):
            break
        best = Z if size < min(sizes) else best
        reduction = 0.0
        if plan.refined:
            # Far from the solution a precise step is wasted, and so it is beyond the goal.
            reduction = min(settings.FORCING * size / gauge.whole, settings.FAR_REDUCTION)
            reduction = min(max(reduction, goal / size), settings.NEAR_REDUCTION)
            step = jacobian.refine(residual, step, gauge.weights, reduction)
            plain, size = size, gauge.size(step)
            understated = max(size / plain, 1) if jacobian.rough else 1
            if jacobian.rough and gauge.adaptive and size > settings.DIVERGENCE * sizes[-1]:
                break
        share = gauge.share_inside(residual, step[laws])
        del residual  # before the next is made
        if plan.refined:
            share = min(share, gauge.share_in_reach(Z, step))
        if share < 1 or plan.refined:
            Z = Z + (step if share == 1 else share * step)
            history = Anderson(gauge.ranks)
        else:
            Z = history.mix(Z + step, gauge.scaled(step[laws]))
        rate = max(size / sizes[-1] * (1 if plan.refined else 2), reduction)
        if share == 1 and math.isfinite(sizes[-1]) and size * min(rate, 1) <= goal:
            return Z
        sizes.append(size)
        if (
            len(sizes) > plan.patience
            and min(sizes[-plan.patience :]) > min(sizes[: -plan.patience]) / 2
        ):
            break
    method = {"anderson": "Anderson's method", "newton": "Newton's method"}
    raise Stalled(f"{method.get(plan.name, 'The minimisation of J')} did not converge", best)


class Galerkin(NamedTuple):
    """R(X) = 0"""

    slab: Slab
    jacobian: Linearisation

    def step(self, Z: np.ndarray) -> tuple[Residual, np.ndarray]:
        residual = self.slab.residual(Z)
        self.jacobian.refresh(residual)
        step = self.jacobian.precondition(residual.galerkin)
        return residual, np.negative(step, out=step)
