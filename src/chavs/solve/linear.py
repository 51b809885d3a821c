"""What the nonlinear loop asks of the linear solvers, whatever the shape of the cells."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..avs.residual import Residual
from .gauge import Gauge


class Linearisation(Protocol):
    """Solves with Galerkin's Jacobian L on one slab. Errors are measured under `weights`."""

    @property
    def rough(self) -> bool:
        """Whether the preconditioner alone is too far from L to stand in for it."""

    @property
    def apart(self) -> bool:
        """Whether it leaves the coupling of the fields to GMRES."""

    def refresh(self, residual: Residual) -> None:
        """Make the preconditioner here, if there is none yet or GMRES has become slow."""

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Approximately L^-1 b, or L^-T b."""

    def refine(
        self, residual: Residual, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """L^-1 b, given what the preconditioner makes of b."""

    def solve_transpose(
        self, residual: Residual, b: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """L^-T b"""

    def finish(self) -> None:
        """Hear that the slab is solved."""


# For some of the laws, and given whether their coefficients change little over the slab.
Linearise = Callable[[tuple[int, ...], Gauge, bool], Linearisation]
