"""Solves with Galerkin's Jacobian L on one slab, by preconditioned GMRES."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..errors import ChavsError
from ..method import LOOSEST, TIGHTEST, MeanCoefficients, Schur, bordered
from ..runtime import timing
from ..runtime.budgets import MOST_ITERATIONS, RESTART
from ..runtime.ranks import Ranks
from .residual import SimplexResidual
from .stages import Stages

FEW_ITERATIONS = 6  # of GMRES; they cost about as much as a factorisation

Operator = Callable[[np.ndarray], np.ndarray]


class _Shell:
    def __init__(self, ranks: Ranks, operator: Operator, shape: tuple[int, ...]) -> None:
        self.ranks = ranks
        self.operator = operator
        self.shape = shape
        self.error: ChavsError | None = None
        self.products: list[tuple[np.ndarray, np.ndarray]] = []

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the operator for PETSc, and keep the first few products."""
        try:
            self.ranks.check_signals()
            y.array[:] = product = self.operator(x.array_r.reshape(self.shape)).ravel()
            if len(self.products) < FEW_ITERATIONS:
                self.products.append((x.array_r.copy(), product))
        except ChavsError as error:  # raised again outside, so that PETSc prints no stack
            self.error = error
            y.array[:] = np.nan


def gmres(
    ranks: Ranks, operator: Operator, b: np.ndarray, reduction: float
) -> tuple[np.ndarray, int]:
    """Solve with PETSc's GMRES. Also returns the iterations that the `reduction` took.

    The operator is preconditioned, and so near the identity. Where that makes GMRES quick, adding
    the last residual to the solution gains one more iteration, for no product.
    """
    shell = _Shell(ranks, operator, b.shape)
    matrix = PETSc.Mat().createPython(((b.size, None), (b.size, None)), shell, ranks.comm)
    ksp = PETSc.KSP().create(ranks.comm)
    ksp.setOptionsPrefix("newton_")
    ksp.setOperators(matrix)
    ksp.setType("gmres")
    ksp.setGMRESRestart(RESTART)
    ksp.getPC().setType("none")
    ksp.setTolerances(rtol=reduction, atol=0, max_it=MOST_ITERATIONS)
    ksp.setFromOptions()
    solution, rhs = matrix.createVecs()
    rhs.array[:] = b.ravel()
    try:
        ksp.solve(rhs, solution)
        if shell.error:
            raise shell.error
        x = solution.array.copy()
        iterations = ksp.getIterationNumber()
        if 0 < iterations < FEW_ITERATIONS and ksp.getType() == "gmres":
            basis, images = map(np.array, zip(*shell.products, strict=True))
            x += b.ravel() - ranks.totals(basis @ x) @ images
        return x.reshape(b.shape), iterations
    finally:
        for item in (ksp, matrix, solution, rhs):
            item.destroy()


@dataclass
class Jacobian:
    """Solves with L on one slab. `smooth` says that the coefficients change little over it."""

    stages: Stages
    averages: MeanCoefficients
    smooth: bool
    exhausted = False
    _stale = True
    _restarted = False  # whether GMRES was so slow that the fields are coupled strongly

    def __post_init__(self) -> None:
        self.approximate = self.stages.iterative
        self.coupled = self.stages.coupled

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solve the stages one after another."""
        return self.stages.solve(b, transpose)

    def forget(self) -> None:
        """Do nothing, since L is applied from the residual's own arrays."""

    def refresh(self, residual: SimplexResidual) -> bool:
        """Factor the stages if there are no factors yet, or GMRES has become slow."""
        if self._restarted:
            self.stages.couple()
        if self._stale:
            self.stages.factor(residual, self.averages, self.smooth)
        new, self._stale = self._stale, False
        return new

    @timing.phase("operators")
    def _gmres(
        self, operator: Operator, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """Improve on the preconditioner's answer, with errors measured under the weights."""
        if self.stages.iterative:  # multigrid's residual understates the error
            reduction = min(reduction, LOOSEST)
        reduction = max(reduction, TIGHTEST)
        ranks, b = self.stages.space.ranks, guess * weights
        scaled, iterations = gmres(ranks, lambda x: operator(x / weights) * weights, b, reduction)
        timing.counts["linear_iterations"] += iterations
        timing.counts["linear_solves"] += 1
        self.exhausted = iterations >= MOST_ITERATIONS
        self._stale |= iterations > FEW_ITERATIONS
        self._restarted |= iterations >= RESTART
        return scaled / weights

    def refine(
        self,
        residual: SimplexResidual,
        guess: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:

        def operator(step: np.ndarray) -> np.ndarray:
            b = residual.apply(step)
            return bordered(schur, self.stages.solve(b), b)

        return self._gmres(operator, guess, weights, reduction)

    def solve_transpose(
        self,
        residual: SimplexResidual,
        b: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:

        def solve(b: np.ndarray) -> np.ndarray:
            return bordered(schur, self.stages.solve(b, True), b)

        return self._gmres(
            lambda z: solve(residual.apply_transpose(z)), solve(b), weights, reduction
        )
