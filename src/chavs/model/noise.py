"""A smooth random field that knows nothing of the mesh.

A seed must give the same field in every release, so nothing here may change. It is a quintic spline
on a lattice over the domain's bounding box. Its coefficients are white noise, filtered so that the
spline has the covariance exp(-4 r^2 / length^2).
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..case import limits
from ..case.document import Key
from ..case.schema import Case
from ..mesh.grid import Grid
from ..mesh.locate import is_inside

_STEPS = 4  # of the lattice, in a length; its shortest wave then has 5e-5 of the longest's power
_MARGIN = 2  # lengths beyond a wall, over which the covariance falls to 1e-7
_SLACK = 1e-9  # keeps round-off in a side from changing the number of steps


def lattice_shape(extent: Sequence[float], periodic: Collection[int], length: float) -> list[int]:
    """Count the lattice's points along each axis of a bounding box."""
    return [
        math.ceil(_STEPS * (side / length + _MARGIN * (axis not in periodic)) * (1 - _SLACK))
        for axis, side in enumerate(extent)
    ]


def check_lattice(case: Case, key: Key, grid: Grid, length: float) -> None:
    """Refuse a length of noise whose lattice is too large."""
    if math.prod(lattice_shape(grid.extent.tolist(), grid.periodic, length)) > limits.NOISE_POINTS:
        text = f"is so short that the noise needs over {limits.NOISE_POINTS:,} points; lengthen it"
        raise case.error(key, text)


def _normal(seed: int, stream: int, count: int) -> np.ndarray:
    """Draw by Box and Muller's formula, since NumPy keeps only raw bits alike in all versions."""
    bits = np.random.PCG64(seed).jumped(stream).random_raw(2 * count).reshape(count, 2)
    radius, angle = ((bits >> np.uint64(11)).T + 0.5) * 2.0**-53
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


def uniform(stream: Sequence[int], rows: int, columns: int) -> np.ndarray:
    """Draw a table of numbers between 0 and 1. Its first rows are the same however many follow."""
    bits = np.random.PCG64(np.random.SeedSequence(list(stream))).random_raw((rows, columns))
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def points_inside(grid: Grid, stream: Sequence[int], count: int) -> np.ndarray:
    """Draw points [point, axis] evenly over the bounding box, until so many lie in the domain."""
    drawn = count
    while True:
        points = grid.low + uniform(stream, drawn, grid.dimension) * grid.extent
        if len(points := points[is_inside(grid, points)]) >= count:
            return points[:count]
        drawn *= 2


def _weights(places: np.ndarray, count: int) -> Any:
    """Return the sparse matrix from a periodic quintic spline's coefficients to its values."""
    from scipy.interpolate import BSpline

    matrix = BSpline.design_matrix(places.ravel() % count % count, np.arange(-5, count + 6), 5)
    return type(matrix)(
        (matrix.data, (matrix.indices - 2) % count, matrix.indptr), (places.size, count)
    )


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
        lines = [np.asarray((along - low) / step) for along, low, step in axes]
        d = len(lines)
        if all(a.size > 1 and a.shape == (a.size, *[1] * (d - 1 - i)) for i, a in enumerate(lines)):
            values = self._coefficients  # on a box's points, axis by axis
            for line in lines:
                rows = _weights(line, len(values)) @ values.reshape(len(values), -1)
                values = rows.T.reshape(*values.shape[1:], line.size)
            return values
        places = np.array(np.broadcast_arrays(*lines))
        flat = places.reshape(len(places), -1)
        values = map_coordinates(self._coefficients, flat, None, 5, "grid-wrap", prefilter=False)
        return np.reshape(values, places.shape[1:])
