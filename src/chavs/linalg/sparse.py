"""A distributed PETSc matrix filled from dense cell matrices, and its solver."""

from __future__ import annotations

import copy
import gc
from typing import Any

import numpy as np
from petsc4py import PETSc

from .. import timing
from ..errors import NotConverged
from ..parallel import Ranks
from .options import METHODS, petsc_options


def release(ranks: Ranks) -> None:
    """Free the solvers that have been dropped. On several ranks, petsc4py only queues them."""
    if ranks.size > 1:
        gc.collect()
        PETSc.garbage_cleanup(ranks.comm)


class SparseSolver:
    """The sparsity is fixed and analysed once; `update` gives the matrix new values."""

    def __init__(
        self, ranks: Ranks, name: str, method: str, size: int, numbers: np.ndarray
    ) -> None:
        """numbers[cell, i] is the global row of the cell's dof i, or -1 to leave it out."""
        self.ranks = ranks
        self.name = name
        self.method = method
        self.size = size
        self.options = dict(METHODS[method])
        self.direct = METHODS[method].get("pc_factor_mat_solver_type") == "mumps"
        self._upper = METHODS[method]["pc_type"] == "cholesky"  # only that half is stored
        n = numbers.shape[1]
        i, j = np.triu_indices(n) if self._upper else np.divmod(np.arange(n * n), n)
        self._entries = i * n + j
        self._empty = ranks.total(size) == 0
        numbers = numbers.astype(PETSc.IntType)
        rows = numbers[:, i]
        columns = numbers[:, j]
        if self._upper:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        self.matrix = PETSc.Mat().create(self.ranks.comm)
        self.matrix.setSizes(((size, None), (size, None)))
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows.ravel(), columns.ravel())
        self._ksp: Any = None
        self._rough = False
        self._unit = 1.0

    def twin(self) -> SparseSolver:
        """Another solver with the same sparsity."""
        other = copy.copy(self)
        other.matrix = self.matrix.duplicate()
        other._ksp = None
        return other

    def empty(self, cells: int) -> np.ndarray:
        return np.empty((cells, len(self._entries)))

    def pack(self, matrices: np.ndarray) -> np.ndarray:
        """The entries of matrices[cell] that `update` wants."""
        return np.take(matrices.reshape(len(matrices), matrices.shape[1] ** 2), self._entries, 1)

    def fill(self, packed: np.ndarray) -> None:
        if self.ranks.anywhere(not np.isfinite(packed.sum())):
            raise NotConverged(f"the {self.name} matrix is not finite")
        self.matrix.setValuesCOO(packed.ravel(), PETSc.InsertMode.INSERT_VALUES)
        if self._upper:
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if self.method == "cholesky":
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)

    def update(self, packed: np.ndarray, rough: bool = False) -> None:
        """`rough` factors are in single precision, where PETSc has it, and take half the time."""
        if self._empty:
            return
        if rough != self._rough:
            self._ksp = None
            self._rough = rough
        self._unit = (
            self.ranks.largest(packed[:, 0] ** 2) ** 0.5 if rough else 1.0
        )  # keeps floats in range
        packed /= self._unit
        self.fill(packed)
        with timing.phase(f"{self.name} factorisation" if self.direct else f"{self.name} set-up"):
            if self._ksp is None:
                self._ksp = PETSc.KSP().create(self.ranks.comm)
                self._ksp.setOptionsPrefix(f"{self.name}_")
                self._ksp.setOperators(self.matrix)
                self._x, self._b = self.matrix.createVecs()
                options = {**self.options, **({"pc_precision": "single"} if rough else {})}
                with petsc_options(options, f"{self.name}_"):
                    self._ksp.setFromOptions()
                    self._ksp.setUp()
            self._ksp.getPC().setUp()
        timing.counts["factorisations"] += self.direct
        if self.ranks.anywhere(self._ksp.getPC().getFailedReason() != 0):
            self._ksp = None
            raise NotConverged(f"the {self.name} matrix is singular, or too large to factor")

    def solve(self, b: np.ndarray, transpose: bool = False, accuracy: float = 0) -> np.ndarray:
        """Solve for each row of b. `accuracy` is the relative tolerance of an iterative method.

        With rough factors, b must be within the range of single precision.
        """
        x = np.zeros(b.shape)
        if self._empty:
            return x
        ksp = self._ksp
        with timing.phase(f"{self.name} solves"):
            if self.direct and len(b) > 1 and not self._rough:
                sizes = ((self.size, None), (None, len(b)))
                B, X = (PETSc.Mat().createDense(sizes, comm=self.ranks.comm).setUp() for _ in "BX")
                B.getDenseArray()[:] = b.T
                B.assemble()
                ksp.matSolve(B, X)
                x[:] = X.getDenseArray().T
                B.destroy()
                X.destroy()
                return x
            if accuracy:
                ksp.setTolerances(rtol=accuracy)
            for row, result in zip(b, x, strict=True):
                self._b.array[:] = row
                unsymmetric = transpose and self.method == "lu"
                (ksp.solveTranspose if unsymmetric else ksp.solve)(self._b, self._x)
                if ksp.getConvergedReason() < 0:
                    raise NotConverged(f"the {self.name} solver did not converge")
                if self.method == "multigrid":
                    timing.counts[f"{self.name}_iterations"] += ksp.getIterationNumber()
                    timing.counts[f"{self.name}_solves"] += 1
                result[:] = self._x.array_r / self._unit
        return x
