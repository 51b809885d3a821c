"""The structure factor of a field on a box, and its length."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..frames.slices import Slice, patch
from ..roundoff import NEARLY
from ..runtime.budgets import FINE_POINTS
from ..runtime.exchange import Blocks, span
from ..runtime.ranks import Ranks

LEAST_MODES = {1: 1024, 2: 64, 3: 32}  # along an axis; the midpoint rule is then good to 1e-3


def _cosine_modes(values: np.ndarray, axis: int) -> np.ndarray:
    """The orthonormal DCT-II, without the time that importing SciPy's takes."""
    if np.iscomplexobj(values):
        return _cosine_modes(values.real, axis) + 1j * _cosine_modes(values.imag, axis)
    n = values.shape[axis]
    k = np.arange(n)
    factors = np.exp(-0.5j * np.pi * k / n) * np.sqrt((2 - (k == 0)) / n)
    modes = np.fft.rfft(values.swapaxes(axis, -1), 2 * n)[..., :n] * factors
    return modes.real.swapaxes(axis, -1)


class Spectrum:
    """The structure factor on one mesh. S adds up to the field's variance.

    The ranks share the samples along x, and the modes along the other axes.
    """

    def __init__(self, ranks: Ranks, local: Slice, periodic: Sequence[int]) -> None:
        whole = local.whole
        d = whole.dimension
        spacing = ranks.minima((local.shape.spacing if local.shape else whole.extent)[:, None])
        wanted = np.maximum(whole.extent / spacing, LEAST_MODES[d])
        most = max(2 * whole.size, FINE_POINTS)  # a graded mesh has few fine cells
        wanted *= min(most / wanted.prod(), 1) ** (1 / d)
        self._counts = counts = np.ceil(wanted - NEARLY).astype(int).tolist()
        self._ranks = ranks
        self._periodic = periodic
        self._patch = patch(local.shape, whole.centres(counts))
        axes = enumerate(counts)
        waves = [2 * np.fft.fftfreq(n, 1 / n) if i in periodic else np.arange(n) for i, n in axes]
        waves = [np.pi * k / side for k, side in zip(waves, whole.extent, strict=True)]
        across = reduce(np.add.outer, [k**2 for k in waves[1:]], np.zeros(1)).ravel()
        self._k = np.sqrt(np.add.outer(waves[0] ** 2, across[span(ranks, len(across))])).ravel()
        self._step = min(abs(k[1]) for k in waves if len(k) > 1)
        self._shells = np.rint(self._k / self._step).astype(int)
        shells = int(ranks.largest(self._shells)) + 1
        self._members = ranks.totals(np.bincount(self._shells, minlength=shells))

    def _along(self, values: np.ndarray, axis: int) -> np.ndarray:
        if axis in self._periodic:
            return np.fft.fft(values, axis=axis, norm="ortho")
        return _cosine_modes(values, axis)

    def __call__(self, values: np.ndarray, noise: float) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the length, or NaN if only `noise` varies; and k and the mean S of each shell."""
        ranks = self._ranks
        layers, *others = self._counts
        layer = math.prod(others)
        samples = self._patch.sampler.values(values).reshape(-1, layer)
        numbers = self._patch.first // layer + np.arange(len(samples))
        samples = Blocks(ranks, numbers, layers).put(samples, np.fmax)
        mean = ranks.total(samples.sum()) / (layers * layer)
        modes = (samples - mean).reshape(-1, *others)
        modes = reduce(self._along, range(1, len(self._counts)), modes).reshape(-1, layer)
        S = abs(self._along(self._turned(modes), 0)).ravel() ** 2 / (layers * layer)
        variance, moment = ranks.totals([S.sum(), self._k @ S])
        uniform = math.sqrt(variance) <= noise
        shells = np.flatnonzero(self._members)[1:]
        sums = ranks.totals(np.bincount(self._shells, S, len(self._members)))
        length = math.nan if uniform else float(2 * math.pi * variance / moment)
        return length, shells * self._step, sums[shells] / self._members[shells]

    def _turned(self, rows: np.ndarray) -> np.ndarray:
        """Exchange this rank's rows of a matrix for its columns."""
        ranks = self._ranks
        heights = ranks.comm.allgather(len(rows))
        ends = ranks.comm.allgather(span(ranks, rows.shape[1]))
        local = ends[ranks.comm.rank]
        columns = np.empty((sum(heights), local.stop - local.start), rows.dtype)
        ranks.exchange([rows[:, part] for part in ends], np.split(columns, np.cumsum(heights)[:-1]))
        return columns
