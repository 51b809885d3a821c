"""Quadrature rules on the reference simplex."""

import basix
import numpy as np

from .lattice import pieces

CELLS = [basix.CellType[name] for name in ("point", "interval", "triangle", "tetrahedron")]


def quadrature(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and positive weights that sum to one."""
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    points, weights = map(np.asarray, basix.make_quadrature(CELLS[dimension], degree))
    if weights.min() <= 0:
        return quadrature(dimension, degree + 1)
    return points, weights / weights.sum()


def composite(dimension: int, degree: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The rule of `quadrature` on each of the `pieces`, for functions that are not smooth."""
    points, weights = quadrature(dimension, degree)
    corners = pieces(dimension, steps) / steps
    points = np.column_stack([1 - points.sum(axis=1), points]) @ corners
    return points.reshape(-1, dimension), np.tile(weights, len(corners)) / len(corners)
