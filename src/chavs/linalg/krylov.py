"""PETSc's GMRES on operators given as functions of arrays."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..errors import ChavsError
from ..parallel import COMM

Operator = Callable[[np.ndarray], np.ndarray]


class _Shell:
    def __init__(self, operator: Operator, shape: tuple[int, ...]) -> None:
        self.operator, self.shape = operator, shape
        self.error: ChavsError | None = None

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        try:
            y.array[:] = self.operator(x.array_r.reshape(self.shape)).ravel()
        except ChavsError as error:  # raised again outside, so that PETSc prints no stack
            self.error, y.array[:] = error, np.nan


def gmres(operator: Operator, b: np.ndarray, reduction: float, most: int) -> tuple[np.ndarray, int]:
    """The solution, and the iterations it took to reduce the residual by the given factor."""
    shell = _Shell(operator, b.shape)
    matrix = PETSc.Mat().createPython(((b.size, None), (b.size, None)), shell, COMM)
    ksp = PETSc.KSP().create(COMM)
    ksp.setOptionsPrefix("newton_")
    ksp.setOperators(matrix)
    ksp.setType("gmres")
    ksp.setGMRESRestart(min(most, 60))
    ksp.getPC().setType("none")
    ksp.setTolerances(rtol=min(reduction, 0.9), atol=1e-300, max_it=most)
    ksp.setFromOptions()
    x, rhs = matrix.createVecs()
    rhs.array[:] = b.ravel()
    try:
        ksp.solve(rhs, x)
        if shell.error:
            raise shell.error
        return x.array.reshape(b.shape).copy(), ksp.getIterationNumber()
    finally:
        for item in (ksp, matrix, x, rhs):
            item.destroy()
