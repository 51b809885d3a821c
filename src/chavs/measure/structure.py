"""The structure factor of a field on a box, and its length."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .. import settings
from ..frames.shape import Shape


def _cosine_modes(values: np.ndarray, axis: int) -> np.ndarray:
    """The orthonormal DCT-II, without the time that importing SciPy's takes."""
    n = values.shape[axis]
    k = np.arange(n)
    factors = np.exp(-0.5j * np.pi * k / n) * np.sqrt((2 - (k == 0)) / n)
    modes = np.fft.rfft(values.swapaxes(axis, -1), 2 * n)[..., :n] * factors
    return modes.real.swapaxes(axis, -1)


class Spectrum:
    """The modes are orthonormal in the mean, so S adds up to the field's variance."""

    def __init__(self, shape: Shape, periodic: Sequence[int]) -> None:
        d = shape.dimension
        counts = np.maximum(shape.extent / shape.spacing, settings.LEAST_MODES[d])
        most = max(2 * shape.size, settings.MOST_MODES[d])  # a graded mesh has few fine cells
        counts = np.ceil(counts * min(most / counts.prod(), 1) ** (1 / d) - settings.NEARLY)
        self._sample = shape.sampler(shape.centres(counts.astype(int).tolist())).values
        self._periodic = list(periodic)
        self._closed = [axis for axis in range(d) if axis not in periodic]
        waves = [
            2 * np.fft.fftfreq(int(n), 1 / n) if axis in periodic else np.arange(n)
            for axis, n in enumerate(counts)
        ]
        waves = [np.pi * own / side for own, side in zip(waves, shape.extent, strict=True)]
        self._k = np.sqrt(reduce(np.add.outer, [own**2 for own in waves])).ravel()
        self._step = min(abs(own[1]) for own in waves if len(own) > 1)
        self._shells = np.rint(self._k / self._step).astype(int)
        self._members = np.bincount(self._shells)

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The length, which is NaN for a uniform field, and k and the mean S of each shell."""
        samples = self._sample(values)
        modes = reduce(_cosine_modes, self._closed, samples - samples.mean())
        S = abs(np.fft.fftn(modes, axes=self._periodic, norm="ortho")).ravel() ** 2 / samples.size
        uniform = math.sqrt(S.sum()) <= settings.GAP_NOISE * abs(samples).max()
        length = math.nan if uniform else float(2 * math.pi * S.sum() / (self._k @ S))
        shells = np.flatnonzero(self._members)[1:]
        return (
            length,
            shells * self._step,
            np.bincount(self._shells, S)[shells] / self._members[shells],
        )
