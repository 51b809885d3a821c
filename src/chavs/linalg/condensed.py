"""Systems given by dense cell matrices, solved with the cells' interior dofs eliminated."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np

from .. import timing
from .layout import Layout
from .sparse import SparseSolver


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Ranges of cells small enough for their matrices to stay in the processor's cache."""
    step = max(8, 120_000 // entries_each)
    return (slice(start, start + step) for start in range(0, count, step))


def invert(matrices: np.ndarray) -> np.ndarray:
    """Singular ones give NaN, which the ranks then find together."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)


class CondensedSystem:
    """Unknowns are [field, dof]. A cell's last `interior` dofs belong to it alone."""

    def __init__(
        self, name: str, method: str, layout: Layout, free: np.ndarray, interior: int = 0
    ) -> None:
        self.layout, self.fields = layout, len(free)
        dofs, self.cells = layout.dofs.shape
        self.outer = dofs - interior
        self._inner_dofs = layout.dofs[self.outer :]
        kept = free.copy()
        kept[:, self._inner_dofs] = False
        self._kept = np.arange(kept.size).reshape(kept.shape).T[kept.T]
        numbers = self._by_cell(layout.gather(layout.number(kept), self.outer))
        self.solver = SparseSolver(name, method, len(self._kept), numbers)
        # Where each dof of each field stands in the matrices that `factor` takes: outer ones first.
        order = np.arange(self.fields * dofs).reshape(self.fields, dofs)
        order = np.concatenate([order[:, : self.outer].ravel(), order[:, self.outer :].ravel()])
        self.positions = np.argsort(order).reshape(self.fields, dofs)

    def twin(self) -> CondensedSystem:
        other = copy.copy(self)
        other.solver = self.solver.twin()
        return other

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(values.shape[0] * values.shape[1], self.cells).T

    def factor(self, matrices: Callable[[slice], np.ndarray]) -> None:
        n, m = self.fields * self.outer, self.fields * len(self._inner_dofs)
        with timing.phase("assembly"):
            packed = self.solver.empty(self.cells)
            self._inverse = np.empty((self.cells, m, m))
            self._upper = np.empty((self.cells, m, n))
            self._lower = self._upper if self.solver.method != "lu" else np.empty_like(self._upper)
            for cells in chunks(self.cells, (n + m) ** 2):
                A = matrices(cells)
                if m:
                    self._inverse[cells] = inverse = invert(A[:, n:, n:])
                    self._upper[cells] = upper = inverse @ A[:, n:, :n]
                    if self._lower is not self._upper:
                        self._lower[cells] = (A[:, :n, n:] @ inverse).mT
                    A = A[:, :n, :n] - A[:, :n, n:] @ upper
                packed[cells] = self.solver.pack(A)
            self.solver.update(packed)

    def solve(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Rows of held dofs are ignored, and the solution is zero there."""
        lower, upper = (self._upper, self._lower) if transpose else (self._lower, self._upper)
        if interior := len(self._inner_dofs):
            inner = np.ascontiguousarray(self._by_cell(b[:, self._inner_dofs]))
            passed_on = (inner[:, None] @ lower)[:, 0].T
            b = b - self.layout.scatter(passed_on.reshape(self.fields, self.outer, self.cells))
        x = np.zeros(b.shape)
        x.ravel()[self._kept] = self.solver.solve(b.ravel()[None, self._kept], transpose)[0]
        if interior:
            outer = np.ascontiguousarray(self._by_cell(self.layout.gather(x, self.outer)))
            inverse = self._inverse.mT if transpose else self._inverse
            inner = (inverse @ inner[..., None] - upper @ outer[..., None])[..., 0]
            x[:, self._inner_dofs] = inner.T.reshape(self.fields, interior, self.cells)
        return x

    def solve_many(self, b: np.ndarray, accuracy: float) -> np.ndarray:
        """Solve for each row of b at once, for one field without interior dofs."""
        x = np.zeros(b.shape)
        x[:, self._kept] = self.solver.solve(b[:, self._kept], accuracy=accuracy)
        return x
