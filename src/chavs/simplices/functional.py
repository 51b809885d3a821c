"""The functional on simplices, where the fluxes and S take sparse solves."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg.condensed import CondensedSystem
from ..method.functional import Functional, Point
from ..method.norm import Weights
from ..method.residual import Duals
from ..runtime import timing
from . import assembly
from .fluxes import FluxSolver, Job, Minimum
from .pairs import Pair
from .residual import SimplexResidual
from .space import SimplexSpace
from .walls import SimplexWalls


class DualNorm:
    """S for the laws that have the same walls and profile, less the factor of w."""

    def __init__(
        self, space: SimplexSpace, free: np.ndarray, gamma: float, iterative: bool
    ) -> None:
        self.space = space
        self.gamma = gamma
        method, coarse = ("multigrid", space.coarse()) if iterative else ("cholesky", None)
        interior = space.element.interior
        self._system = CondensedSystem("norm", method, space.layout, free[None], interior, coarse)
        self._profile: np.ndarray | float = 1.0

    def factor(self, profile: np.ndarray | float) -> None:
        self._profile = profile
        form = assembly.helmholtz(self.space.dimension, profile, profile / self.gamma**2)
        assembly.factor(self.space, self._system, {(0, 0): form})

    @timing.phase("operators")
    def solve(self, residuals: np.ndarray, accuracy: float) -> np.ndarray:
        """S^-1, for each row."""
        return self._system.solve(residuals[:, None], accuracy=accuracy)[:, 0]

    def pair(self, tests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F = w grad v and G = w v / gamma^2, whose Galerkin residual is S v."""
        space = self.space
        values = space.modal(tests)
        slopes = space.gradient(values)
        if np.ndim(self._profile):
            values = space.project(self._profile * space.values(values))
            slopes = space.project(self._profile * space.values(slopes))
        return slopes, values / self.gamma**2


class Operators(NamedTuple):
    """The two systems of some laws that have the same walls and the same profile of w."""

    laws: list[int]
    fluxes: FluxSolver
    norm: DualNorm
    varies: bool  # whether the profile changes from slab to slab


def recovered(
    space: SimplexSpace, weights: Weights, law: int, gradient: np.ndarray, gap: np.ndarray
) -> np.ndarray:
    """The gradient of a law's unknown as its flux s has it, given the time modes of F - s.

    In curved coordinates it is the plain gradient: near the axis, s / m is an order worse.
    """
    coefficient = weights.averages.signed(law)
    if not space.measure.constant:
        result = np.zeros_like(gap)
    elif np.ndim(coefficient):
        result = -space.project(space.values(gap) / coefficient)
    else:
        result = -gap / coefficient
    result[:, :, : space.element.lower] += gradient
    return result


class SimplexPoint(Point):
    residual: SimplexResidual

    def __init__(
        self, residual: SimplexResidual, weights: Weights, minima: dict[int, Minimum]
    ) -> None:
        """There is a minimum for each law that has a flux."""
        self.residual = residual
        self.weights = weights
        self._minima = minima
        self.J = residual.space.ranks.total(self.squares().sum())

    def squares(self) -> np.ndarray:
        return sum((m.squares for m in self._minima.values()), np.zeros(self.residual.space.cells))

    def _duals(self) -> Duals:
        duals = Duals({}, {})
        for law, minimum in self._minima.items():
            F, G, wall = minimum.duals()
            duals.set_law(law, G, F.swapaxes(0, 1))
            for patch, facets in self.residual.walls.ranges.items():
                duals.on_walls[law, patch] = wall[..., facets]
        return duals

    def _recovered(self) -> Iterator[np.ndarray]:
        space = self.residual.space
        for law, pair in enumerate(self.residual.pairs):
            gradient = self.residual.unknowns.gradient(law)
            if law in self._minima:
                yield recovered(space, self.weights, law, gradient, self._minima[law].gap)
            else:
                slopes = np.zeros((*gradient.shape[:2], *pair.G.shape[1:]))
                slopes[:, :, : space.element.lower] = gradient
                yield slopes


class SimplexFunctional(Functional):
    def __init__(self, walls: SimplexWalls, iterative: bool) -> None:
        self._walls = walls
        self._iterative = iterative
        problem = walls.problem
        alike = defaultdict(list)
        for index, law in enumerate(problem.laws):
            if law.has_flux:
                alike[walls.patterns[index], law.coefficient if law.degenerate else None].append(
                    index
                )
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
        super().prepare(weights)
        for laws, fluxes, norm, varies in self._operators:
            if varies or not self._factored:
                profile = weights.profile(laws[0])
                fluxes.factor(np.asarray(profile) if np.ndim(profile) else None)
                norm.factor(profile)
        self._factored = True

    def at(self, residual: SimplexResidual, defect: np.ndarray, accuracy: float) -> SimplexPoint:
        minima: dict[int, Minimum] = {}
        for laws, fluxes, norm, _ in self._operators:
            causes = norm.solve(np.vstack(list(defect[laws])), accuracy)
            by_law = dict(zip(laws, np.split(causes, len(laws)), strict=True))
            # Factors serve several laws at once faster. Multigrid does not, and meets large meshes.
            for some in [[law] for law in laws] if self._iterative else [laws]:
                jobs = [
                    self._job(law, residual.pairs[law], *norm.pair(by_law[law])) for law in some
                ]
                minima.update(zip(some, fluxes.minimise(jobs, accuracy), strict=True))
                del jobs
        return SimplexPoint(residual, self.weights, minima)

    def _job(self, law: int, own: Pair, F: np.ndarray, G: np.ndarray) -> Job:
        less = own.F.copy()
        less[:, :, : F.shape[2]] -= F[:, :, : less.shape[2]]
        return Job(Pair(less, own.G - G, own.wall), self._walls.open, self.weights.factors[law])
