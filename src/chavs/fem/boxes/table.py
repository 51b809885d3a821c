"""A matrix between two families of a line, applied along one axis of an array.

It is the identity, a diagonal, or dense. A dense one between families that are sorted by parity
is two blocks of half the size. Folded points take that form in their sums and differences.
"""

import math
from functools import lru_cache

import numpy as np

from ... import settings
from .line import Family

Block = tuple[slice, slice, np.ndarray]


def _sum_and_difference(a: np.ndarray, axis: int) -> np.ndarray:
    first, second = np.split(a, 2, axis)
    return np.concatenate([first + second, first - second], axis)


def _halves(family: Family) -> list[slice]:
    return [slice(family.half), slice(family.half, None)]


class Table:
    def __init__(self, target: Family, source: Family) -> None:
        matrix = target.target @ source.source
        self.shape = matrix.shape
        self.growth = len(target) / len(source)
        small = settings.TABLE_ZERO * abs(matrix).max()
        self.diagonal: np.ndarray | None = None
        if len(target) == len(source) and target.split == source.split:
            if abs(matrix - np.diag(np.diag(matrix))).max() <= small:
                self.diagonal = np.diag(matrix).copy()
        self.identity = self.diagonal is not None and abs(self.diagonal - 1).max() <= small
        self._folded = (False, False)
        self._blocks = {np.dtype(float): [(slice(None), slice(None), matrix)]}
        if self.diagonal is None and target.half and source.half:
            self._split(matrix, target, source, small)

    def _split(self, matrix: np.ndarray, target: Family, source: Family, small: float) -> None:
        for axis, family in enumerate((target, source)):
            if family.folded:
                matrix = _sum_and_difference(matrix, axis) / 2
        for order in (1, -1):
            pairs = list(zip(_halves(target), _halves(source)[::order], strict=True))
            others = zip(_halves(target), _halves(source)[::-order], strict=True)
            if all(abs(matrix[place]).max(initial=0) <= small for place in others):
                self._blocks = {np.dtype(float): [(*p, matrix[p].copy()) for p in pairs]}
                self._folded = (target.folded, source.folded)

    def _cast(self, dtype: np.dtype) -> list[Block]:
        if dtype not in self._blocks:
            exact = self._blocks[np.dtype(float)]
            self._blocks[dtype] = [(*place, block.astype(dtype)) for *place, block in exact]
        return self._blocks[dtype]

    def along(self, a: np.ndarray, axis: int, out: np.ndarray | None = None) -> np.ndarray:
        """The product with a dense table. `axis` counts from the end, and is whole on this rank."""
        rows, columns = self.shape
        before = math.prod(a.shape[:axis])
        after = math.prod(a.shape[axis:][1:])
        if out is None:
            out = np.empty((*a.shape[:axis], rows, *a.shape[axis:][1:]), a.dtype)
        result = out.reshape(before, rows, after)
        flat = a.reshape(before, columns, after)
        # Large arrays go piece by piece, so that the sums and differences stay in the cache.
        room = max(settings.TABLE_BYTES // (a.itemsize * max(rows, columns)), 1)
        wide = max(min(after, room), 1) if after > 2 * room else max(after, 1)
        many = max(room // wide, 1)
        for i in range(0, before, many):
            for j in range(0, after, wide):
                piece = np.s_[i : i + many, :, j : j + wide]
                self._multiply(flat[piece], result[piece], after == 1)
        return out

    def _multiply(self, a: np.ndarray, out: np.ndarray, last: bool) -> None:
        """On arrays [any, member, any]."""
        if last:
            a = a[..., 0]
            out = out[..., 0]
        if self._folded[1]:
            half = a.shape[1] // 2
            halves = [a[:, :half] + a[:, half:], a[:, :half] - a[:, half:]]
        products = []
        for rows, columns, block in self._cast(a.dtype):
            part = halves[bool(columns.start)] if self._folded[1] else a[:, columns]
            into = None if self._folded[0] else out[:, rows]
            left, right = (part, block.T) if last else (block, part)
            products.append(np.matmul(left, right, out=into))
        if self._folded[0]:
            half = out.shape[1] // 2
            np.add(products[0], products[1], out=out[:, :half])
            np.subtract(products[0], products[1], out=out[:, half:])


table = lru_cache(settings.TABLES)(Table)
