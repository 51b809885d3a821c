"""What the nonlinear loop asks of the linear solvers, whatever the shape of the cells."""

from typing import Any, Protocol

import numpy as np

LOOSEST = 0.1  # relative tolerance of inner solves; Newton's method stays fast with it
TIGHTEST = 1e-3  # and the least; single precision is sure to give it, and an estimate needs no more


class Linearisation(Protocol):
    """Solves with Galerkin's Jacobian L on one slab. Errors are measured under `weights`.

    Each `residual` is one of the same shape of cell.
    """

    @property
    def approximate(self) -> bool:
        """Whether the preconditioner is too far from L to stand in for it."""

    def refresh(self, residual: Any) -> None:
        """Make the preconditioner here, if there is none yet or GMRES has become slow."""

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Approximately L^-1 b, or L^-T b."""

    def refine(
        self, residual: Any, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """L^-1 b, given what the preconditioner makes of b."""

    def solve_transpose(
        self, residual: Any, b: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """L^-T b"""
