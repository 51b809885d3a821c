"""A product of sparse matrices, packed for the kernel in tables.h."""

from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

MOST_ROWS = 5  # at once, as in tables.h: ten sums and their factors fill AVX2's registers


class Run(NamedTuple):
    """Dense blocks of one shape, each `shift` rows and columns on from the one before.

    Within a block, rows and columns are `step` apart.
    """

    entries: np.ndarray  # [block, row, column]
    first: tuple[int, int] = (0, 0)
    shift: tuple[int, int] = (0, 0)
    step: int = 1
    adds: bool = False  # whether an earlier run has written the same rows


class PackedTable:
    """The `stages` are applied in turn. The blocks of each write all of its rows."""

    def __init__(
        self, stages: Sequence[Iterable[Run]], sizes: Sequence[int], dtype: np.dtype
    ) -> None:
        """`sizes` are the lengths of the line before, between and after the stages."""
        blocks: list[list[int]] = []
        parts: list[np.ndarray] = []
        products = stored = self.multiplications = 0
        for stage, runs in enumerate(stages):
            for entries, (row, column), shift, step, adds in runs:
                repeats, height, width = entries.shape
                alike = bool((entries == entries[:1]).all())  # as the blocks of equal cells are
                count = -(-height // MOST_ROWS) * bool(repeats)
                for i in range(count):
                    low, high = i * height // count, (i + 1) * height // count
                    place = [stored, row + low * step, column]
                    onward = [repeats, (high - low) * width * (not alike), *shift]
                    blocks.append([stage, high - low, width, step, adds, *place, *onward])
                    parts.append(entries[: 1 if alike else None, low:high].mT.astype(dtype).ravel())
                    stored += len(parts[-1])
                products += count * repeats
                self.multiplications += entries.size
        self._table = (np.array(blocks, np.intc).tobytes(), np.concatenate(parts), products)
        self._sizes = (sizes[-1], sizes[0], max(sizes))

    def apply(self, module: ModuleType, a: np.ndarray, out: np.ndarray, after: int) -> None:
        """Multiply a[any, column, after] into out[any, row, after]."""
        module.along(*self._table, *self._sizes, a, out, after)
