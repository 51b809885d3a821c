"""Two ways to fill a distributed PETSc matrix from dense cell matrices.

numbers[cell, i] is the global row of a cell's dof i, or -1 to leave it out. The cell matrices come
some cells at a time, in order.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..runtime.exchange import Route
from ..runtime.ranks import Ranks


def _empty(ranks: Ranks, size: int) -> Any:
    matrix = PETSc.Mat().create(ranks.comm)
    matrix.setSizes(((size, None), (size, None)))
    matrix.setType("aij")
    return matrix


class Listed:
    """PETSc keeps the place of each entry of each cell. That is fast, and small beside factors."""

    def __init__(self, ranks: Ranks, size: int, numbers: np.ndarray, upper: bool) -> None:
        """Only Cholesky's method can do with the `upper` half."""
        self._ranks = ranks
        self._count, n = numbers.shape
        i, j = np.triu_indices(n) if upper else np.divmod(np.arange(n * n), n)
        self._entries = i * n + j
        rows, columns = numbers[:, i], numbers[:, j]
        if upper:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        self.matrix = _empty(ranks, size)
        self.matrix.setPreallocationCOO(rows.ravel(), columns.ravel())

    def fill(self, matrix: Any, cells: Iterable[np.ndarray], scaled: bool) -> float:
        """Set the values. Returns what they were `scaled` by, or NaN if one is not finite."""
        packed = np.empty((self._count, len(self._entries)))
        done = 0
        for some in cells:
            flat = some.reshape(len(some), some.shape[1] ** 2)
            packed[done : done + len(some)] = np.take(flat, self._entries, 1)
            done += len(some)
        if self._ranks.anywhere(not np.isfinite(packed.sum())):
            return np.nan
        unit = self._ranks.largest(abs(packed[:, 0])) if scaled else 1.0
        if scaled:
            packed /= unit
        matrix.setValuesCOO(packed.ravel(), PETSc.InsertMode.INSERT_VALUES)
        return unit


class Inserted:
    """Each entry is searched for in its row, so that nothing is kept but the matrix."""

    def __init__(self, ranks: Ranks, size: int, numbers: np.ndarray) -> None:
        self._ranks = ranks
        self._numbers = np.ascontiguousarray(numbers)
        self.matrix = _empty(ranks, size)
        self.matrix.setPreallocationNNZ(self._row_lengths(size))
        # PETSc sets this only on ranks that have rows, and hangs in assembly if they differ in it.
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)

    def _row_lengths(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Count each row's entries in this rank's columns and in others, or bound them."""
        from scipy.sparse import csr_array

        ends = np.cumsum(self._ranks.comm.allgather(size))
        first = ends[self._ranks.comm.rank] - size
        kept = self._numbers >= 0
        rows, local = np.unique(self._numbers[kept], return_inverse=True)
        starts = np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.int32)
        entries = (np.ones(len(local), bool), local.astype(np.int32), starts)
        cells = csr_array(entries, (len(kept), len(rows)))
        owned = (rows >= first) & (rows < first + size)
        pattern = cells.T.tocsr()
        inner, outer = (np.diff((pattern @ cells[:, some]).indptr) for some in (owned, ~owned))
        lengths = np.where(owned, [inner, outer], inner + outer).T
        route = Route(self._ranks, np.searchsorted(ends, rows, "right"))
        places = route.send(rows) - first
        inner, outer = (np.bincount(places, counts, size) for counts in route.send(lengths).T)
        inner, outer = np.minimum(inner, size), np.minimum(outer, ends[-1] - size)
        return inner.astype(PETSc.IntType), outer.astype(PETSc.IntType)

    def fill(self, matrix: Any, cells: Iterable[np.ndarray], scaled: bool) -> float:
        """Set the values. Returns 1, or NaN if one is not finite."""
        if matrix.assembled:
            matrix.zeroEntries()
        done = 0
        total = 0.0
        for some in cells:
            numbers = self._numbers[done : done + len(some)]
            matrix.setValuesRCV(numbers, numbers, some.reshape(len(some), -1), True)
            done += len(some)
            total += some.sum()
        matrix.assemble()
        return np.nan if self._ranks.anywhere(not np.isfinite(total)) else 1.0
