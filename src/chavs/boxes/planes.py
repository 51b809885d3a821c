"""The way from modes to the quadrature points and back, a few planes across x at a time.

The values on those planes then stay in the cache, and only arrays with modes along y and z pass
through the memory. A small box is taken whole.
"""

import math

import numpy as np

from .space import BoxSpace
from .tensor import PLANE_BYTES

LARGE = 250_000  # points, from which a few arrays of them overflow the cache


def is_large(space: BoxSpace) -> bool:
    """Say whether a box is so large that its speed is that of the memory."""
    return math.prod(map(len, space.points)) >= LARGE


class Planes:
    """`parts` are the slices along x of this rank's points, each of which is taken at once."""

    def __init__(self, space: BoxSpace, entry_bytes: int, whole: bool) -> None:
        """An array has `entry_bytes` at each point. It is taken `whole` if that is asked for."""
        self._space, self._tensors = space, space.tensors
        self._count, *plane = space.tensors.shape(space.points)
        self._whole = whole or not plane or not is_large(space)
        step = max(PLANE_BYTES // 2 // (entry_bytes * math.prod(plane) or 1), 1)
        starts = range(0, self._count or 1, step)
        self.parts = [slice(None)] if self._whole else [slice(i, i + step) for i in starts]

    def begin(self, modes: np.ndarray, part: str) -> np.ndarray:
        """Return what `values` takes, for the value or a slope of a function."""
        families = self._space.part(part)[0]
        return modes if self._whole else self._tensors.along_x(modes, families, self._space.points)

    def values(self, begun: np.ndarray, part: str, some: slice) -> np.ndarray:
        """Evaluate it on some planes."""
        transform = self._tensors.transform if self._whole else self._tensors.across_x
        return transform(begun[:, some], self._space.part(part)[0], self._space.points)

    def tested(
        self, values: np.ndarray, part: str, some: slice, so_far: np.ndarray | None
    ) -> np.ndarray:
        """Test values on some planes, and return them with those that were tested `so_far`."""
        families = self._space.part(part)[0]
        if self._whole:
            return self._tensors.transform(values, self._space.points, families)
        moments = self._tensors.across_x(values, self._space.points, families)
        if so_far is None:
            so_far = np.empty((len(values), self._count, *moments.shape[2:]), values.dtype)
        so_far[:, some] = moments
        return so_far

    def end(self, tested: np.ndarray, part: str) -> np.ndarray:
        """Return the moments, once all planes are tested."""
        if self._whole:
            return tested
        return self._tensors.along_x(tested, self._space.points, self._space.part(part)[0])
