"""A smooth random field that knows nothing of the mesh.

A seed must give the same field in every release, so nothing here may change. It is a quintic spline
on a lattice over the domain's bounding box. Its coefficients are white noise, filtered so that the
spline has the covariance exp(-4 r^2 / length^2).
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..mesh.grid import Grid

_STEPS = 4  # of the lattice, in a length; its shortest wave then has 5e-5 of the longest's power
_MARGIN = 2  # lengths beyond a wall, over which the covariance falls to 1e-7
_SLACK = 1e-9  # keeps round-off in a side from changing the number of steps


def lattice_shape(extent: Sequence[float], periodic: Collection[int], length: float) -> list[int]:
    """Count the lattice's points along each axis of a bounding box."""
    return [
        math.ceil(_STEPS * (side / length + _MARGIN * (axis not in periodic)) * (1 - _SLACK))
        for axis, side in enumerate(extent)
    ]


def _normal(seed: int, stream: int, count: int) -> np.ndarray:
    """Draw by Box and Muller's formula, since NumPy keeps only raw bits alike in all versions."""
    bits = np.random.PCG64(seed).jumped(stream).random_raw(2 * count).reshape(count, 2)
    radius, angle = ((bits >> np.uint64(11)).T + 0.5) * 2.0**-53
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


class SmoothNoise:
    """A Gaussian field of variance 1. `stream` keeps apart fields of the same seed."""

    def __init__(self, grid: Grid, length: float, seed: int, stream: int) -> None:
        shape = lattice_shape(grid.extent.tolist(), grid.periodic, length)
        self._low = grid.low
        self._steps = [
            grid.extent[axis] / count if axis in grid.periodic else length / _STEPS
            for axis, count in enumerate(shape)
        ]
        values = _normal(seed, stream, math.prod(shape)).reshape(shape)
        for axis, (count, step) in enumerate(zip(shape, self._steps, strict=True)):
            waves = np.fft.fftfreq(count)
            height = np.exp(-((2 * np.pi * waves / step * length) ** 2) / 32)
            gain = height / np.sqrt(np.mean(height**2)) / np.sinc(waves) ** 6
            spectrum = np.fft.rfft(np.moveaxis(values, axis, -1)) * gain[: count // 2 + 1]
            values = np.moveaxis(np.fft.irfft(spectrum, count), -1, axis)
        self._coefficients = np.ascontiguousarray(values)

    def __call__(self, x: Any) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        axes = zip(x, self._low, self._steps, strict=True)
        places = np.array(np.broadcast_arrays(*((along - low) / step for along, low, step in axes)))
        flat = places.reshape(len(places), -1)
        values = map_coordinates(self._coefficients, flat, None, 5, "grid-wrap", prefilter=False)
        return np.reshape(values, places.shape[1:])
