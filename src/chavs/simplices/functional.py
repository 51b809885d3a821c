"""The functional on simplices, where the fluxes and S take sparse solves."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..linalg.condensed import CondensedSystem
from ..method import Functional, Point, Weights
from ..runtime import timing
from . import assembly
from .fluxes import Flux, FluxSolver
from .residual import Pair, SimplexResidual
from .space import SimplexSpace, add_modes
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
        """Factor S with this profile of w."""
        self._profile = profile
        form = assembly.helmholtz(self.space.dimension, profile, profile / self.gamma**2)
        assembly.factor(self.space, self._system, {(0, 0): form})

    @timing.phase("operators")
    def solve(self, residuals: np.ndarray, accuracy: float) -> np.ndarray:
        """Apply S^-1 to each row."""
        return self._system.solve(residuals[:, None], accuracy=accuracy)[:, 0]

    def taken_from(self, pair: Pair, tests: np.ndarray) -> Pair:
        """Subtract F = w grad v and G = w v / gamma^2, whose Galerkin residual is S v."""
        space = self.space
        values = space.modal(tests)
        slopes = space.gradient(values)
        if np.ndim(self._profile):
            values = space.project(self._profile * space.values(values))
            slopes = space.project(self._profile * space.values(slopes))
        F = pair.F.copy()
        add_modes(F, -slopes)
        return Pair(F, pair.G - values / self.gamma**2, pair.wall)


class Operators(NamedTuple):
    """The two systems of some laws that have the same walls and the same profile of w."""

    laws: list[int]
    fluxes: FluxSolver
    norm: DualNorm
    varies: bool  # whether the profile changes from slab to slab


class SimplexFunctional(Functional):
    def __init__(self, walls: SimplexWalls, iterative: bool) -> None:
        self._iterative = iterative
        alike = defaultdict(list)
        for index, law in enumerate(walls.problem.laws):
            if law.has_flux:
                profile = law.coefficient if law.degenerate else None
                alike[walls.patterns[index], profile].append(index)
        self._operators = [
            Operators(
                laws,
                FluxSolver(walls, laws[0], iterative),
                DualNorm(walls.space, walls.free[laws[0]], walls.problem.gamma, iterative),
                bool(coefficient and coefficient.variables - set("xyz")),
            )
            for (_, coefficient), laws in alike.items()
        ]
        self._factored = False

    def prepare(self, weights: Weights) -> None:
        """Take up the next slab's weights, and factor again where their profile has changed."""
        super().prepare(weights)
        for laws, fluxes, norm, varies in self._operators:
            if varies or not self._factored:
                profile = weights.profile(laws[0])
                fluxes.factor(np.asarray(profile) if np.ndim(profile) else None)
                norm.factor(profile)
        self._factored = True

    def at(self, residual: SimplexResidual, defect: np.ndarray, accuracy: float) -> Point:
        """Minimise over the fluxes by sparse solves, for like laws together."""
        minima: dict[int, Flux] = {}
        for laws, fluxes, norm, _ in self._operators:
            causes = norm.solve(np.vstack(list(defect[laws])), accuracy)
            by_law = dict(zip(laws, np.split(causes, len(laws)), strict=True))
            # Factors serve several laws at once faster. Multigrid does not, and meets large meshes.
            for some in [[law] for law in laws] if self._iterative else [laws]:
                pairs = [norm.taken_from(residual.pairs[law], by_law[law]) for law in some]
                found = fluxes.minimise(pairs, self.weights.factors[some], accuracy)
                minima.update(zip(some, found, strict=True))
                del pairs
        return Point(residual, self.weights, minima)
