"""The one nonlinear loop, with Anderson's acceleration, and Galerkin's equations for it."""

import math
from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import NotConverged
from ..roundoff import NEARLY, TINY
from ..runtime import timing
from ..runtime.budgets import MOST_ITERATIONS, RESTART
from ..runtime.ranks import Ranks
from .discretisation import LOOSEST, Discretisation, Linearisation
from .residual import Residual
from .slab import Slab
from .step_norm import StepNorm

PATIENCE = {True: 3, False: 12}  # iterations in which a step must halve, by whether to shorten
LAST_STEP = 0.2  # of a step: what may be left of it when it is about to reach the goal
FORCING = 10  # times the relative size of a Newton step: about what its nonlinearity leaves


class Anderson:
    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=RESTART)

    def mix(self, proposal: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the combination of this and earlier proposals whose step is least.

        `step` is scaled so that its Euclidean norm is the one to minimise.
        """
        self._past.append((proposal, step.ravel()))
        steps = np.array([past for _, past in self._past])
        steps[:-1] -= steps[-1]
        gram = self._ranks.totals(steps @ steps.T)
        if len(steps) == 1 or not np.isfinite(gram).all():
            return proposal
        scale = 1 / np.sqrt(np.maximum(np.diag(gram)[:-1], TINY))
        normal = gram[:-1, :-1] * np.outer(scale, scale) + NEARLY * np.eye(len(scale))
        shares = -scale * np.linalg.solve(normal, scale * gram[:-1, -1])
        blend = proposal * (1 - shares.sum())
        for share, (past, _) in zip(shares, self._past, strict=False):
            blend += share * past
        return blend


class Equations(Protocol):
    """A nonlinear system. Its unknowns Z are X, and after it whatever else it needs."""

    def step(self, Z: np.ndarray) -> tuple[Residual, np.ndarray]:
        """Return the laws at Z, and a step that is as good as the preconditioner."""


class Iteration(NamedTuple):
    """How the loop turns preconditioned steps into iterates."""

    name: str  # under which its iterations are counted
    title: str  # for messages
    newton: bool  # Newton's steps by GMRES, or else Anderson's mixing of the plain steps


NEWTON = Iteration("newton", "Newton's method", True)
ANDERSON = Iteration("anderson", "Anderson's method", False)
GAUSS_NEWTON = Iteration("gauss_newton", "The minimisation of J", False)


class Stalled(NotConverged):
    """The loop gave up. `best` is the iterate with the smallest step."""

    def __init__(self, text: str, best: np.ndarray) -> None:
        super().__init__(text)
        self.best = best


def converge(
    equations: Equations,
    Z: np.ndarray,
    iteration: Iteration,
    jacobian: Linearisation,
    norm: StepNorm,
    slack: float = 0,
) -> np.ndarray:
    """Iterate until what is left to change is below the norm's goal, or below `slack`.

    Where chavs chooses the slabs, a slow solve is given up for a shorter slab. Otherwise Newton's
    method has a line search: a step after which the preconditioned residual doubles is halved.
    """
    laws = slice(len(norm.units))
    # The minimum has all but neutral modes, and a logarithm is stiff, however short the slab is.
    # Nor does a shorter slab bring an unknown number any nearer to its guess.
    follows = norm.adaptive and not norm.problem.stated_numbers
    can_shorten = follows and iteration is not GAUSS_NEWTON and not norm.problem.steep
    patience = PATIENCE[can_shorten]
    history = Anderson(norm.ranks)
    steps = [np.full(len(norm.units), math.inf)]  # the RMS of each law's part of each step
    best = Z
    last, last_plain = Z, steps[0]  # the iterate before, and its preconditioned residual
    halvings = 0
    misses = [math.inf]  # of the equations of the unknown numbers
    understated = 1.0  # by an approximate preconditioner, as far as GMRES has shown
    for _ in range(MOST_ITERATIONS):
        norm.ranks.check_signals()
        timing.counts[f"{iteration.name}_iterations"] += 1
        residual, step = equations.step(Z)
        if norm.follow(Z[laws], step[laws]):
            history = Anderson(norm.ranks)
        sizes = list(map(norm.in_units, steps))  # anew, or growing scales would hide a divergence
        size = norm.in_units(plain := norm.rms(step[laws]))
        goal = max(norm.goal(Z[laws]), slack)
        if size * understated <= goal or sizes[-1] / 2 < size < norm.noise:
            return Z + step
        # After many halvings, it is the preconditioner that has changed since the iterate before.
        halvings += size < 1 / NEARLY * norm.in_units(last_plain)
        grew = np.isfinite(last_plain).all() and not size <= 2 * norm.in_units(last_plain)
        if grew and halvings <= patience:
            Z = (last + Z) / 2
            continue
        halvings = 0
        if not math.isfinite(size):
            break
        best = Z if size < min(sizes) else best
        if iteration.newton:
            if not follows:
                last, last_plain = Z, plain
            # Far from the solution a precise step is wasted, and so it is beyond the goal.
            rate = min(max(min(FORCING * size / norm.whole, LOOSEST), goal / size), LAST_STEP)
            # GMRES sees the preconditioned residual, which hides the error in a soft phase.
            reduction = rate / max(understated * LAST_STEP, 1)
            step = jacobian.refine(residual, step, norm.weights, reduction)
            steps.append(norm.rms(step[laws]))
            if jacobian.exhausted:  # a GMRES that stagnates takes short steps, however far it is
                steps[-1] = np.maximum(steps[-1], plain * understated)
            if norm.problem.numbers:  # their border may have been made anew
                last_plain = np.maximum(last_plain, steps[-1])
            before, size = size, norm.in_units(steps[-1])
            understated = max(size / before, 1) if jacobian.approximate else 1
            rate = max(rate, size / sizes[-1])
            Z = Z + step
        else:
            steps.append(plain)
            rate = 2 * size / sizes[-1]
            Z = history.mix(Z + step, norm.scaled(step[laws]))
        misses.append(
            np.abs([residual.gain(law) for law in norm.problem.stated_numbers]).max(initial=0)
        )
        del residual  # before the next is made
        if math.isfinite(sizes[-1]) and size * min(rate, 1) <= goal:
            return Z
        sizes.append(size)
        if len(sizes) > patience and min(sizes[-patience:]) > min(sizes[:-patience]) / 2:
            # Down an exponential, as of a reaction's kinetics, steps stay equal for a long way.
            if not misses[-1] < min(misses[:-1]) / 2:
                break
    raise Stalled(f"{iteration.title} did not converge", best)


class Galerkin(NamedTuple):
    """The equations R(X) = 0."""

    discretisation: Discretisation
    slab: Slab
    jacobian: Linearisation

    def step(self, Z: np.ndarray) -> tuple[Residual, np.ndarray]:
        """Return the laws at Z, and minus the preconditioned residual."""
        residual = self.discretisation.residual(self.slab, Z)
        self.jacobian.refresh(residual)
        step = self.jacobian.precondition(residual.galerkin)
        return residual, np.negative(step, out=step)
