"""A distributed PETSc matrix filled from dense cell matrices, and its solver."""

from __future__ import annotations

import copy
import gc
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import NotConverged
from ..runtime import timing
from ..runtime.ranks import Ranks
from .matrices import Inserted, Listed
from .multigrid import two_stages
from .options import ITERATIVE, options_of, petsc_options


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
        self.options, self._ours = options_of(method, name)
        self._exact = method not in ITERATIVE
        self.direct = self._exact and self._ours
        self.coarse: tuple[Any, int] | None = None  # the interpolation, and the smoother's degree
        self._empty = ranks.total(size) == 0
        numbers = numbers.astype(PETSc.IntType)
        self._upper = upper = self.direct and self.options["pc_type"] == "cholesky"
        self._filler: Listed | Inserted = (
            Listed(ranks, size, numbers, upper) if self._exact else Inserted(ranks, size, numbers)
        )
        self.matrix = self._filler.matrix
        self._ksp: Any = None
        self._single = False
        self._unit = 1.0

    def twin(self) -> SparseSolver:
        """Return another solver with the same sparsity."""
        other = copy.copy(self)
        other.matrix = self.matrix.duplicate()
        other._ksp = None
        return other

    def update(self, cells: Iterable[np.ndarray], single: bool = False) -> None:
        """Fill the matrix from the cells' matrices, some at a time, and set the solver up.

        Factors in `single` precision, where PETSc has it, take half the time.
        """
        single &= self.direct
        if single != self._single:
            self._ksp = None
            self._single = single
        self._unit = self._filler.fill(self.matrix, cells, single)  # keeps floats in range
        if self._empty:
            return
        if math.isnan(self._unit):
            raise NotConverged(f"the {self.name} matrix is not finite")
        if self.method != "lu":
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if self.method in ITERATIVE or self.method == "cholesky" and self.direct:
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        with timing.phase(f"{self.name} factorisation" if self.direct else f"{self.name} set-up"):
            if self._ksp is None:
                self._create()
            self._ksp.getPC().setUp()
        timing.counts["factorisations"] += self.direct
        if self.ranks.anywhere(self._ksp.getPC().getFailedReason() != 0):
            self._ksp = None
            raise NotConverged(f"the {self.name} matrix is singular, or too large to factor")

    def _create(self) -> None:
        prefix = f"{self.name}_"
        self._ksp = ksp = PETSc.KSP().create(self.ranks.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(self.matrix)
        self._x, self._b = self.matrix.createVecs()
        options = self.options | ({"pc_precision": "single"} if self._single else {})
        if self.coarse and self._ours:
            options |= two_stages(self.coarse[1])
            with petsc_options(options | {"pc_type": "mg"}, prefix):
                ksp.setFromOptions()
            ksp.getPC().setMGInterpolation(1, self.coarse[0])
            ksp.getPC().getMGCoarseSolve().getPC().setOptionsPrefix(prefix)
        with petsc_options(options, prefix):
            if not (self.coarse and self._ours):
                ksp.setFromOptions()
            ksp.setUp()

    def product(self, x: np.ndarray) -> np.ndarray:
        """Multiply by the matrix, of which the upper half may be all that is stored."""
        self._x.array[:] = x
        self.matrix.mult(self._x, self._b)
        if self._upper:
            self.matrix.multTransposeAdd(self._x, self._b, self._b)
        y: np.ndarray = self._b.array_r.copy()
        if self._upper:
            self.matrix.getDiagonal(self._b)
            y -= self._b.array_r * x
        return y * self._unit

    def solve(self, b: np.ndarray, transpose: bool = False, accuracy: float = 0) -> np.ndarray:
        """Solve for each row of b. `accuracy` is the relative tolerance of an iterative method.

        With factors in single precision, b must be within its range.
        """
        x = np.zeros(b.shape)
        if self._empty:
            return x
        ksp = self._ksp
        with timing.phase(f"{self.name} solves"):
            if self.direct and len(b) > 1 and not self._single:
                sizes = ((self.size, None), (None, len(b)))
                B, X = (PETSc.Mat().createDense(sizes, comm=self.ranks.comm).setUp() for _ in "BX")
                B.getDenseArray()[:] = b.T
                B.assemble()
                ksp.matSolve(B, X)
                x[:] = X.getDenseArray().T
                B.destroy()
                X.destroy()
                return x
            if accuracy and not self._exact:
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
