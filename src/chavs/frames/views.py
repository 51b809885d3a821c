"""What figures ask of the frames in a directory: a few samples, which all ranks take for rank 0."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import CaseError
from .read import INDICATOR
from .shape import Outline
from .simplices import Simplices
from .slices import Patch, Slice, Slices, patch

if TYPE_CHECKING:
    from ..runtime.ranks import Ranks

Axes = Sequence[np.ndarray]  # the coordinates of a rectilinear grid


class Views:
    """Every method is collective, and gives its answer on rank 0."""

    def __init__(self, ranks: "Ranks") -> None:
        self._ranks = ranks
        self._last: Slices | None = None
        self._patches: tuple[Slice | None, dict[bytes, tuple[Patch, int]]] = (None, {})

    def _slices(self, folder: Path) -> Slices:
        if not self._last or self._last.frames.folder != folder:
            self._last = Slices(folder, self._ranks)
        return self._last

    def _values(self, folder: Path, index: int, name: str) -> np.ndarray:
        slices = self._slices(folder)
        if (values := slices.values(index, name)) is None:
            when = f"the frame at t = {slices.frames.times[index]:g} lacks {name}"
            raise CaseError(f"{folder}: {when}; choose another time")
        return values

    def outline(self, folder: Path, index: int) -> Outline:
        whole = self._slices(folder).slice(index).whole
        return Outline(whole.low, whole.high, whole.cell_count, whole.size)

    def ends(self, folder: Path, index: int, name: str) -> list[float]:
        values = self._values(folder, index, name)
        return [self._ranks.smallest(values), self._ranks.largest(values)]

    def _patch(self, own: Slice, axes: Axes, exact: bool) -> tuple[Patch, int]:
        """And into how many of its cells one of the shape's is divided."""
        if self._patches[0] is not own:
            self._patches = (own, {})
        known = self._patches[1]
        if (key := b"".join(x.tobytes() for x in axes) + bytes([exact])) not in known:
            shape = own.shape
            if isinstance(shape, Simplices) and shape.dimension == 2 and not exact:
                known[key] = (patch(shape.linear()[0], axes), shape.degree**2)
            else:
                known[key] = (patch(shape, axes), 1)
        return known[key]

    def _gathered(self, axes: Axes, first: int, samples: np.ndarray) -> np.ndarray:
        whole = np.full(math.prod(map(len, axes)), np.nan)
        for start, part in self._ranks.comm.gather((first, samples.ravel())) or ():
            there = whole[start : start + len(part)]
            np.copyto(there, part, where=~np.isnan(part))
        return whole.reshape(list(map(len, axes)))

    def sampled(self, folder: Path, index: int, name: str, axes: Axes, exact: bool) -> np.ndarray:
        """NaN outside. Unless it is `exact`, triangles are linear between the points, for speed.

        With no name, these are the numbers of the cells.
        """
        own = self._slices(folder).slice(index)
        values = self._values(folder, index, name) if name else own.ids
        (first, sampler), pieces = self._patch(own, axes, exact)
        if name in ("", INDICATOR):
            return self._gathered(axes, first, np.append(values, np.nan)[sampler.cells() // pieces])
        return self._gathered(axes, first, sampler.values(values))
