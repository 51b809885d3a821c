"""The AVS-FE functional of one slab in the balanced norm, with the fluxes minimised out.

    J_kappa = J + (kappa - 1) R . S^-1 R

J is the estimate, and R is Galerkin's residual. With L the Jacobian of R, the minimum has

    R(X) + S z / (kappa - 1) = 0,      L^T z = half the gradient of J,

where -z is the continuous part of the error representation.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .. import settings
from ..fem.walls import Walls
from .fluxes import FluxSolver, Job, Minimum
from .norm import DualNorm, Weights
from .residual import Pair, Residual, galerkin


class Operators(NamedTuple):
    """The two systems of some laws that have the same walls and the same profile of w."""

    laws: list[int]
    fluxes: FluxSolver
    norm: DualNorm
    varies: bool  # whether the profile changes from slab to slab


class Point(NamedTuple):
    residual: Residual
    minima: dict[int, Minimum]  # for each law that has a flux


class Functional:
    """It serves every slab on one space. Values are those of a slab of unit length."""

    def __init__(self, walls: Walls, iterative: bool) -> None:
        self._problem = problem = walls.problem
        alike = defaultdict(list)
        for index, law in enumerate(problem.laws):
            if law.has_flux:
                variable = index in problem.balances and not law.coefficient.constant
                alike[walls.patterns[index], law.coefficient if variable else None].append(index)
        self._operators = [
            Operators(
                laws,
                FluxSolver(walls.space, walls.holding[laws[0]], problem.gamma, iterative),
                DualNorm(walls.space, walls.free[laws[0]], problem.gamma, iterative),
                bool(coefficient and coefficient.variables - set("xyz")),
            )
            for (_, coefficient), laws in alike.items()
        ]
        self._factored = False

    def prepare(self, weights: Weights) -> None:
        """Take up the weights of the next slab."""
        self.weights = weights
        for laws, fluxes, norm, varies in self._operators:
            if varies or not self._factored:
                profile = weights.profiles[laws[0]]
                fluxes.factor(np.asarray(profile) if np.ndim(profile) else None)
                norm.factor(profile)
        self._factored = True

    def at(self, residual: Residual, defect: np.ndarray, accuracy: float) -> Point:
        """The minimum over the fluxes, as it would be if the defect of R + S z were zero.

        The defect of an iterate that is close to the solution can still dwarf the estimate.
        `accuracy` is the relative tolerance of iterative solvers.
        """
        minima: dict[int, Minimum] = {}
        for laws, fluxes, norm, _ in self._operators:
            causes = norm.solve(np.vstack(list(defect[laws])), accuracy)
            jobs = []
            for law, cause in zip(laws, np.split(causes, len(laws)), strict=True):
                own = residual.pairs[law]
                F, G = norm.pair(cause)
                less = own.F.copy()
                less[:, :, : F.shape[2]] -= F[:, :, : less.shape[2]]
                pair = Pair(less, own.G - G, own.wall)
                jobs.append(Job(pair, residual.slab.walls.open, self.weights.factors[law]))
            minima.update(zip(laws, fluxes.minimise(jobs, accuracy), strict=True))
        return Point(residual, minima)

    def gradient(self, point: Point) -> list[Pair]:
        """Half that of J, with respect to the pairs."""
        return [
            point.minima[law].duals if law in point.minima else Pair(*map(np.zeros_like, pair))
            for law, pair in enumerate(point.residual.pairs)
        ]

    def load(self, residual: Residual, z: np.ndarray) -> np.ndarray:
        """S z / (kappa - 1).

        A constant test function that states a known balance of mass, or the mean of a floating
        potential, has infinite weight. A constant in z is then just its multiplier.
        """
        pairs = [Pair(*map(np.zeros_like, pair)) for pair in residual.pairs]
        exact = self._problem.budgeted + self._problem.floating
        for laws, _, norm, _ in self._operators:
            for law in laws:
                tests = norm.centred(z[law]) if law in exact else z[law]
                factor = self.weights.factors[law] / (settings.KAPPA - 1)
                pairs[law] = Pair(*norm.pair(factor * tests), pairs[law].wall)
        return galerkin(residual.slab, pairs)
