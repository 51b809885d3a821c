"""Systems given by dense cell matrices, solved with the cells' interior dofs eliminated."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..runtime import timing
from ..runtime.budgets import CHUNK
from .layout import Layout
from .multigrid import Coarse, interpolation
from .sparse import SparseSolver


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Cut cells into ranges small enough for their matrices to stay in the processor's cache."""
    step = max(8, CHUNK // entries_each)
    return (slice(start, start + step) for start in range(0, count, step))


def invert(matrices: np.ndarray) -> np.ndarray:
    """Invert a stack of matrices. Singular ones give NaN, which the ranks then find together."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)


class CondensedSystem:
    """A system for unknowns [field, dof]. A cell's last `interior` dofs belong to it alone."""

    def __init__(
        self,
        name: str,
        method: str,
        layout: Layout,
        free: np.ndarray,
        interior: int = 0,
        coarse: Coarse | None = None,
    ) -> None:
        """Multigrid, which is for one field, goes by way of the `coarse` space if there is one."""
        self.layout = layout
        self.fields = len(free)
        dofs, self.cells = layout.dofs.shape
        self.outer = dofs - interior
        self._inner_dofs = layout.dofs[self.outer :]
        kept = free.copy()
        kept[:, self._inner_dofs] = False
        self._kept = np.arange(kept.size).reshape(kept.shape).T[kept.T]
        numbers = self._by_cell(layout.gather(layout.number(kept)[None], self.outer))[..., 0]
        self.solver = SparseSolver(layout.ranks, name, method, len(self._kept), numbers)
        if coarse:
            matrix = interpolation(coarse, layout, free[0], self._kept)
            self.solver.coarse = (matrix, coarse.degree) if matrix.getSize()[1] else None

    def twin(self) -> CondensedSystem:
        """Return another system with the same sparsity."""
        other = copy.copy(self)
        other.solver = self.solver.twin()
        return other

    def _by_cell(self, values: np.ndarray, kind: DTypeLike = float) -> np.ndarray:
        """Turn [row, field, dof, cell] into [cell, field and dof, row]."""
        rows, fields, dofs = values.shape[:3]
        return np.ascontiguousarray(values.reshape(rows, fields * dofs, self.cells).T, kind)

    @timing.phase("assembly")
    def factor(self, matrices: Callable[[slice], np.ndarray], single: bool = False) -> None:
        """Condense and factor. `matrices` gives [cell, field, dof, field, dof] for some cells."""
        n, m = self.fields * self.outer, self.fields * len(self._inner_dofs)
        outer, inner = slice(self.outer), slice(self.outer, None)
        kind = np.float32 if single else float  # solves are bound by reading these
        self._inverse = np.empty((self.cells, m, m), kind)
        self._upper = np.empty((self.cells, m, n), kind)
        self._unit = unit = self.layout.ranks.largest(abs(matrices(slice(0, 1)))) if single else 1.0
        self._lower = self._upper if self.solver.method != "lu" else np.empty_like(self._upper)

        def condensed(cells: slice) -> np.ndarray:
            A = matrices(cells)
            kept = A[:, :, outer, :, outer].reshape(-1, n, n)
            if m:
                across = A[:, :, outer, :, inner].reshape(-1, n, m)
                inverse = invert(A[:, :, inner, :, inner].reshape(-1, m, m))
                self._inverse[cells] = inverse * unit
                self._upper[cells] = upper = inverse @ A[:, :, inner, :, outer].reshape(-1, m, n)
                if self._lower is not self._upper:
                    self._lower[cells] = (across @ inverse).mT
                kept -= across @ upper
            return kept

        self.solver.update(map(condensed, chunks(self.cells, (n + m) ** 2)), single)

    def solve(self, b: np.ndarray, transpose: bool = False, accuracy: float = 0) -> np.ndarray:
        """Solve for each b[row]. Held dofs are ignored in b, and zero in the solution."""
        lower, upper = (self._upper, self._lower) if transpose else (self._lower, self._upper)
        rows = len(b)
        interior = len(self._inner_dofs)
        kind = self._upper.dtype
        # Single precision needs b within its range.
        size = (self.layout.ranks.largest(abs(b)) or 1.0) if kind == np.float32 else 1.0
        b = b / size
        if interior:
            inner = self._by_cell(np.take(b, self._inner_dofs, axis=-1), kind)
            passed_on = (lower.mT @ inner).T.reshape(rows, self.fields, self.outer, self.cells)
            b -= self.layout.scatter(passed_on)
        x: np.ndarray = np.zeros((rows, b.size // rows))
        kept = np.take(b.reshape(x.shape), self._kept, axis=1)
        x[:, self._kept] = self.solver.solve(kept, transpose, accuracy) * self._unit
        x = x.reshape(b.shape)
        if interior:
            outer = self._by_cell(self.layout.gather(x, self.outer), kind)
            inner = (self._inverse.mT if transpose else self._inverse) @ inner - upper @ outer
            x[..., self._inner_dofs] = inner.T.reshape(rows, self.fields, interior, self.cells)
        x *= size / self._unit
        return x
