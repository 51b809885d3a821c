"""A matrix between two families of a line, applied along one axis of an array.

Between families that are sorted alike, by cell or by wave, it is made of small blocks. From one
kind to the other it takes three stages: blocks for the waves, a product over the cells, and blocks
for the cells. That costs N + 2p operations an entry, where a dense product costs N p.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..kernels.build import compiled
from ..kernels.tables import MOST_ROWS, PackedTable, Run
from ..roundoff import RESOLUTION
from ..runtime.budgets import CHUNK
from .line import Family

# Polynomials on a line, below which one dense product beats the blocks, or the three stages in
# double precision. In single precision the dense product wins for a little longer.
STAGED_FROM = (48, 110)
PACKED_FROM = (2, 4)  # cells, from which the same holds for the compiled kernel
DENSE_UP_TO = 48  # entries in a row of a dense table, beyond which BLAS beats that kernel


class Dense:
    def __init__(self, matrix: np.ndarray, dtype: np.dtype) -> None:
        self.rows = len(matrix)
        self.matrix = np.ascontiguousarray(matrix, dtype)

    def __call__(self, a: np.ndarray, out: np.ndarray) -> None:
        np.matmul(self.matrix, a, out=out)

    def runs(self) -> Iterator[Run]:
        """Yield a few rows at a time, without the columns of zeros on either side."""
        for top in range(0, self.rows, MOST_ROWS):
            rows = self.matrix[top : top + MOST_ROWS]
            used = np.flatnonzero(rows.any(axis=0)).tolist() or [0]
            yield Run(rows[None, :, used[0] : used[-1] + 1], (top, used[0]))


class Blocks:
    """So many equal blocks on the diagonal, and a border of further rows and columns."""

    def __init__(
        self, matrix: np.ndarray, count: int, shape: tuple[int, int], dtype: np.dtype
    ) -> None:
        self.rows = len(matrix)
        top, left = count * shape[0], count * shape[1]
        head = matrix[:top, :left].reshape(count, shape[0], count, shape[1])
        self._blocks = np.einsum("iaib->iab", head).astype(dtype, order="C")
        small = RESOLUTION * abs(matrix).max()
        self.fits = abs(head).max(axis=(1, 3))[~np.eye(count, dtype=bool)].max(initial=0) <= small
        self._top, self._left = top, left
        self._first = left if abs(matrix[top:, :left]).max(initial=0) <= small else 0
        self._below = np.ascontiguousarray(matrix[top:, self._first :], dtype)
        self._beside = None
        if abs(matrix[:top, left:]).max(initial=0) > small:
            self._beside = np.ascontiguousarray(matrix[:top, left:], dtype)

    def __call__(self, a: np.ndarray, out: np.ndarray) -> None:
        count, rows, columns = self._blocks.shape
        before, _, after = a.shape
        given = a[:, : self._left].reshape(before, count, columns, after)
        result = out[:, : self._top].reshape(before, count, rows, after)
        np.matmul(self._blocks, given, result)
        if len(self._below):
            np.matmul(self._below, a[:, self._first :], out=out[:, self._top :])
        if self._beside is not None:
            out[:, : self._top] += self._beside @ a[:, self._left :]

    def runs(self) -> Iterator[Run]:
        yield Run(self._blocks, (0, 0), self._blocks.shape[1:])
        if self._below.size:
            yield Run(self._below[None], (self._top, self._first))
        else:
            yield Run(np.zeros((1, len(self._below), 1)), (self._top, 0))
        if self._beside is not None:
            yield Run(self._beside[None], (0, self._left), adds=True)


class Waves:
    """For each of a cell's polynomials, one matrix over the cells."""

    def __init__(self, matrices: np.ndarray, dtype: np.dtype) -> None:
        self.rows = len(matrices) * matrices.shape[1]
        self._matrices = np.ascontiguousarray(matrices, dtype)

    def __call__(self, a: np.ndarray, out: np.ndarray) -> None:
        size, count, _ = self._matrices.shape
        shape = (len(a), count, size, a.shape[2])
        np.matmul(self._matrices, *(array.reshape(shape).swapaxes(1, 2) for array in (a, out)))

    def runs(self) -> Iterator[Run]:
        for i in (0, 1):  # polynomials of one parity share their waves
            yield Run(self._matrices[i::2], (i, i), (2, 2), len(self._matrices))


Stage = Dense | Blocks | Waves  # each is called with an array [any, member, any] and its output


def _by_wave(functions: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Transform from [cell and polynomial, any] to [wave and polynomial, any]."""
    by_cell = functions.reshape(waves.shape[1], len(waves), -1).swapaxes(0, 1)
    return (waves.mT @ by_cell).swapaxes(0, 1).reshape(functions.shape)


class Table:
    def __init__(self, target: Family, source: Family) -> None:
        self._target, self._source = target, source
        self.shape = (len(target), len(source))
        self.growth = len(target) / len(source)
        self.diagonal: np.ndarray | None = None
        if len(target) == len(source) and target.split == source.split:
            matrix = target.target @ source.source
            if abs(matrix - np.diag(np.diag(matrix))).max() <= RESOLUTION * abs(matrix).max():
                self.diagonal = np.diag(matrix).copy()
        self.identity = self.diagonal is not None and abs(self.diagonal - 1).max() <= RESOLUTION
        self._stages: dict[np.dtype, list[Stage]] = {}
        self._packed: dict[np.dtype, PackedTable | None] = {}

    def packed(self, dtype: np.dtype) -> PackedTable | None:
        """Return the table as the compiled kernel takes it, unless it is large and dense."""
        if dtype not in self._packed:
            stages = self._staged(dtype, True)
            sizes = [self.shape[1], *(stage.rows for stage in stages)]
            first = stages[0]
            large = (
                isinstance(first, Dense)
                and np.count_nonzero(first.matrix) > DENSE_UP_TO * first.rows
            )
            runs = [stage.runs() for stage in stages]
            self._packed[dtype] = None if large else PackedTable(runs, sizes, dtype)
        return self._packed[dtype]

    def _staged(self, dtype: np.dtype, packed: bool = False) -> list[Stage]:
        target, source = self._target, self._source
        three = (target.waves is None) != (source.waves is None)
        least = STAGED_FROM[three] * math.sqrt(8 / dtype.itemsize) ** three
        if (
            target.group
            and source.group
            and (source.cells >= PACKED_FROM[three] if packed else len(source.source) >= least)
        ):
            cells = source.cells
            size = len(source.source) // cells
            stages: list[Stage]
            if target.waves is None and source.waves is not None:
                by_wave = _by_wave(source.source, source.waves)
                first = Blocks(by_wave, cells - 1, (size, source.group), dtype)
                last = Blocks(target.target, cells, (target.group, size), dtype)
                stages = [first, Waves(source.waves, dtype), last]
            elif target.waves is not None and source.waves is None:
                first = Blocks(source.source, cells, (size, source.group), dtype)
                by_wave = _by_wave(target.target.T, target.waves).T
                last = Blocks(by_wave, cells - 1, (target.group, size), dtype)
                stages = [first, Waves(target.waves.mT, dtype), last]
            else:
                matrix = target.target @ source.source
                count = cells - (source.waves is not None)
                first = last = Blocks(matrix, count, (target.group, source.group), dtype)
                stages = [first]
            if first.fits and last.fits:
                return stages
        return [Dense(target.target @ source.source, dtype)]

    def along(self, a: np.ndarray, axis: int, out: np.ndarray | None = None) -> np.ndarray:
        """Multiply along an axis, which counts from the end and is whole on this rank."""
        rows, columns = self.shape
        rest = a.shape[axis:][1:]
        after = math.prod(rest)
        if out is None:
            out = np.empty((*a.shape[:axis], rows, *rest), a.dtype)
        if (module := compiled()) and (packed := self.packed(a.dtype)):
            packed.apply(module, a, out, after)
            return out
        if (stages := self._stages.get(a.dtype)) is None:
            stages = self._stages[a.dtype] = self._staged(a.dtype)
        before = math.prod(a.shape[:axis])
        given = a.reshape(before, columns, after)
        result = out.reshape(before, rows, after)
        # Large arrays go piece by piece, so that what lies between the stages stays in the cache.
        room = max(4 * CHUNK // (a.itemsize * max(rows, columns)), 1)
        if after == 1 and isinstance(stages[0], Dense):
            np.matmul(given[..., 0], stages[0].matrix.T, out=result[..., 0])
        elif after > 1 and before * after <= room:
            _run(stages, given, result)
        elif after == 1:
            for some in _pieces(before, room):
                turned = np.ascontiguousarray(given[some].T)
                result[some] = _run(stages, turned, None).T
        else:
            for some in _pieces(before, max(room // max(after, 1), 1)):
                for part in _pieces(after, room):
                    _run(stages, given[some, :, part], result[some, :, part])
        return out


def _pieces(count: int, most: int) -> list[slice]:
    """Cut a range into equal slices of about that size."""
    step = math.ceil(count / max(round(count / most), 1)) or 1
    return [slice(start, start + step) for start in range(0, count, step)]


def _run(stages: list[Stage], a: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    for stage in stages:
        result = out if stage is stages[-1] else None
        if result is None:
            result = np.empty((len(a), stage.rows, a.shape[2]), a.dtype)
        stage(a, result)
        a = result
    return a


def table(target: Family, source: Family) -> Table:
    """Return the table between two families. It is kept as long as the target is."""
    if source not in target.tables:
        target.tables[source] = Table(target, source)
    return target.tables[source]
