"""PETSc's GMRES on operators given as functions of arrays."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..errors import ChavsError
from ..runtime.budgets import MOST_ITERATIONS
from ..runtime.ranks import Ranks
from .anderson import RESTART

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
    """The solution, and the iterations it took to reduce the residual by the given factor.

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
