"""Slopes taken at the quadrature points themselves, cell by cell.

A law that needs several slopes of its unknown then passes between the modes and the points once,
and not once for each. The price is round-off: a uniform field has no longer exactly no slope.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .line import gauss, point_count
from .space import BoxSpace


@cache
def _matrices(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the differentiation at Gauss's points on [0, 1], and its adjoint under that rule."""
    x, weights = gauss(count)
    slopes = legendre.legval(2 * x - 1, legendre.legder(np.eye(count), scl=2)).T
    matrix = slopes @ np.linalg.inv(legendre.legvander(2 * x - 1, count - 1))
    return matrix, matrix.T * weights / weights[:, None]


def whole_axes(space: BoxSpace) -> list[int]:
    """List the axes along which this rank has all points, unless there are too few to gain."""
    divided = space.tensors.divided(space.points) if space.ranks.size > 1 else None
    axes = [axis for axis in range(space.dimension) if axis != divided]
    return axes if len(axes) > 1 else []


def differentiated(
    space: BoxSpace, values: np.ndarray, axis: int, factor: float = 1.0, adjoint: bool = False
) -> np.ndarray:
    """Differentiate values at the points along one of the `whole_axes`, scaled to [0, 1].

    The `adjoint` turns what multiplies a test function's slope into what multiplies its value.
    """
    line, count = space.lines[axis], point_count(space.degree)
    scale = factor * (1 if line.graded else line.cells)
    matrix = (_matrices(count)[adjoint] * scale).astype(values.dtype)
    after = math.prod(values.shape[values.ndim - space.dimension + axis + 1 :])
    if not values.size:
        return values.copy()
    if after == 1:
        result = values.reshape(-1, count) @ matrix.T
    else:
        result = matrix @ values.reshape(-1, count, after)
    if line.graded:
        result = result.reshape(-1, line.cells, count * after)
        result /= line.widths[:, None].astype(values.dtype)
    return result.reshape(values.shape)
