"""S = w (K + M / gamma^2), the norm whose dual measures the Galerkin residual of a pair."""

import numpy as np

from .. import timing
from ..linalg.condensed import CondensedSystem
from .equations import Pair
from .space import Space
from .stages import factor_blocks, mass_terms, stiffness_terms


class TestNorm:
    """Here w is a profile of mean 1 at the quadrature points; the caller has its factor."""

    def __init__(self, space: Space, free: np.ndarray, gamma: float, iterative: bool) -> None:
        self.space, self.gamma = space, gamma
        method = "multigrid" if iterative else "cholesky"
        self._system = CondensedSystem(
            "norm", method, space.layout, free[None], space.element.interior
        )
        self._profile: np.ndarray | None = None

    def factor(self, profile: np.ndarray | None = None) -> None:
        self._profile, w = profile, 1.0 if profile is None else profile
        terms = stiffness_terms(self.space, w), mass_terms(self.space, w / self.gamma**2)
        factor_blocks(self._system, [(0, 0, term) for term in terms])

    @timing.phase("operators")
    def solve(self, residuals: np.ndarray, accuracy: float) -> np.ndarray:
        """S^-1, for each row."""
        return self._system.solve(residuals[:, None], accuracy=accuracy)[:, 0]

    def centred(self, tests: np.ndarray) -> np.ndarray:
        """Each v less the constant that makes S v sum to zero."""
        space, w = self.space, 1.0 if self._profile is None else self._profile
        sums = [space.integral(w * values) for values in space.values(space.modal(tests))]
        return tests - np.array(sums)[:, None] / space.volume

    def pair(self, tests: np.ndarray, like: Pair) -> Pair:
        """The pair (w grad v, w v / gamma^2), whose Galerkin residual is S v."""
        space = self.space
        values = space.modal(tests)
        slopes = space.gradient(values)
        if self._profile is not None:
            values, slopes = (
                space.project(self._profile * space.values(a)) for a in (values, slopes)
            )
        return Pair(slopes, values / self.gamma**2, np.zeros_like(like.wall))
