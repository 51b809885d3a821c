"""Equally spaced points in simplices and boxes, and the small simplices between them."""

from functools import cache
from itertools import permutations, product

import numpy as np

from .grid import box


def lattice(dimension: int, steps: int) -> np.ndarray:
    """The integer points of the simplex with sides `steps`."""
    points = product(range(steps + 1), repeat=dimension)
    return np.array([point for point in points if sum(point) <= steps])


def lattice_weights(dimension: int, steps: int) -> np.ndarray:
    """[point, vertex]: their barycentric coordinates, times `steps`."""
    points = lattice(dimension, steps)
    return np.column_stack([steps - points.sum(axis=1), points])


@cache
def pieces(dimension: int, steps: int) -> np.ndarray:
    """[piece, vertex, direction]: the simplex with sides `steps`, cut into equal ones of side 1."""
    # The part of Kuhn's cube with x >= y >= z is this simplex, sheared.
    cube = box([(0, steps)] * dimension, [steps] * dimension)
    sheared = np.rint(-np.diff(cube.corners, append=0)).astype(int)
    return sheared[(sheared >= 0).all(axis=(1, 2))]


def piece_points(dimension: int, steps: int) -> np.ndarray:
    """[piece, vertex]: the `pieces`, by the numbers of the `lattice` points."""
    points = lattice(dimension, steps)
    index = np.zeros((steps + 1,) * dimension, int)
    index[tuple(points.T)] = np.arange(len(points))
    return index[tuple(pieces(dimension, steps).T)].T


def shared_points(cells: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The first place of each distinct lattice point in [cell, point], and the number of each.

    Cells share a point when the same vertices give it the same weights.
    """
    tags = np.random.default_rng(0).integers(2**63, size=cells.max() + 1, dtype=np.uint64)
    keys = tags[cells] @ lattice_weights(cells.shape[1] - 1, steps).T.astype(np.uint64)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def cube_paths(shape: tuple[int, ...]) -> np.ndarray:
    """[simplex, vertex]: Kuhn's positive simplices in the first cube of an array of points."""
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    paths = []
    for order in permutations(range(len(shape))):
        steps = np.eye(len(shape), dtype=int)[list(order)]
        path = np.cumsum([0, *(steps @ strides)])
        paths.append(path if np.linalg.det(steps) > 0 else [path[1], path[0], *path[2:]])
    return np.array(paths)
