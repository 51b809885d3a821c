"""Solves with Galerkin's Jacobian L on one slab, by preconditioned GMRES."""

import numpy as np

from ..linalg.anderson import RESTART
from ..linalg.krylov import FEW_ITERATIONS, Operator, gmres
from ..method.linear import LOOSEST, TIGHTEST
from ..method.norm import MeanCoefficients
from ..runtime import timing
from .residual import SimplexResidual
from .stages import Stages


class Jacobian:
    """`smooth` says that the coefficients change little over the slab."""

    def __init__(self, stages: Stages, averages: MeanCoefficients, smooth: bool) -> None:
        self.stages = stages
        self._averages = averages
        self._smooth = smooth
        self._stale = True
        self._restarted = False  # whether GMRES was so slow that the fields are coupled strongly
        self.approximate = stages.iterative

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.stages.solve(b, transpose)

    def refresh(self, residual: SimplexResidual) -> None:
        if self._restarted:
            self.stages.couple()
        if self._stale:
            self.stages.factor(residual, self._averages, self._smooth)
        self._stale = False

    @timing.phase("operators")
    def _gmres(
        self, operator: Operator, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """Improve on the preconditioner's answer, with errors measured under the weights."""
        if self.stages.iterative:  # multigrid's residual understates the error
            reduction = min(reduction, LOOSEST)
        reduction = max(reduction, TIGHTEST)
        scaled, iterations = gmres(
            self.stages.space.ranks,
            lambda x: operator(x / weights) * weights,
            guess * weights,
            reduction,
        )
        timing.counts["linear_iterations"] += iterations
        timing.counts["linear_solves"] += 1
        self._stale |= iterations > FEW_ITERATIONS
        self._restarted |= iterations >= RESTART
        return scaled / weights

    def refine(
        self, residual: SimplexResidual, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        def operator(step: np.ndarray) -> np.ndarray:
            return self.stages.solve(residual.apply(step))

        return self._gmres(operator, guess, weights, reduction)

    def solve_transpose(
        self, residual: SimplexResidual, b: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        def operator(tests: np.ndarray) -> np.ndarray:
            return self.stages.solve(residual.apply_transpose(tests), True)

        return self._gmres(operator, self.stages.solve(b, True), weights, reduction)
