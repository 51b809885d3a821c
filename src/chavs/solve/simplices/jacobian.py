"""Solves with Galerkin's Jacobian L on one slab, by preconditioned GMRES."""

import numpy as np

from ... import settings, timing
from ...avs.norm import Typical
from ...avs.residual import Residual
from ...avs.simplices.residual import SimplexResidual
from ...linalg.krylov import Operator, gmres
from .stages import Stages


class Jacobian:
    """`smooth` says that the coefficients change little over the slab."""

    def __init__(self, stages: Stages, typical: Typical, smooth: bool) -> None:
        self.stages = stages
        self._typical = typical
        self._smooth = smooth
        self._stale = True
        self._exhausted = False
        self.rough = stages.iterative
        self.slow = False  # whether GMRES barely gained, as where fields are coupled strongly

    @property
    def apart(self) -> bool:
        return self.stages.apart

    def finish(self) -> None:
        self.stages.note(self.slow)

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.stages.solve(b, transpose)

    def refresh(self, residual: Residual) -> None:
        assert isinstance(residual, SimplexResidual)
        if self._exhausted and self.stages.apart:
            self.stages.couple()
        if self._stale:
            self.stages.factor(residual, self._typical, self._smooth)
        self._stale = False

    @timing.phase("operators")
    def _gmres(
        self, operator: Operator, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """Improve on the preconditioner's answer, with errors measured under the weights."""
        if self.stages.iterative:
            reduction = min(reduction, settings.ROUGH_CYCLES)
        reduction = max(reduction, settings.LEAST_REDUCTION)
        scaled, iterations = gmres(
            self.stages.space.ranks,
            lambda x: operator(x / weights) * weights,
            guess * weights,
            reduction,
        )
        timing.counts["linear_iterations"] += iterations
        timing.counts["linear_solves"] += 1
        if iterations > settings.STALE_ITERATIONS:
            rate = reduction ** (1 / iterations)
            self._stale |= rate > settings.STALE_RATE
            self.slow |= rate > settings.COUPLING_RATE
            self._exhausted |= iterations >= settings.GMRES_MOST
        return scaled / weights

    def refine(
        self, residual: Residual, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        def operator(step: np.ndarray) -> np.ndarray:
            return self.stages.solve(residual.apply(step))

        return self._gmres(operator, guess, weights, reduction)

    def solve_transpose(
        self, residual: Residual, b: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        def operator(tests: np.ndarray) -> np.ndarray:
            return self.stages.solve(residual.apply_transpose(tests), True)

        return self._gmres(operator, self.stages.solve(b, True), weights, reduction)
