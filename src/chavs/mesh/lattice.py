"""Points in simplices and boxes: lattices, the small simplices between them, and quadrature."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import permutations, product
from typing import Any

import basix
import numpy as np

from ..roundoff import RESOLUTION
from ..runtime.exchange import scrambled

CELLS = [basix.CellType[name] for name in ("point", "interval", "triangle", "tetrahedron")]


def kuhn(counts: Sequence[int], numbers: np.ndarray) -> np.ndarray:
    """Return the integer corners [simplex, vertex, axis] of these simplices of a box of cubes."""
    d = len(counts)
    orders = np.array(list(permutations(range(d))))
    paths = np.cumsum(np.insert(np.eye(d, dtype=np.int32)[orders], 0, 0, axis=1), 1, np.int32)
    cubes, which = np.divmod(numbers, len(paths))
    return np.array(np.unravel_index(cubes, counts), np.int32).T[:, None] + paths[which]


def lattice_edges(
    shape: Sequence[int], periodic: Sequence[int], diagonals: bool = False
) -> np.ndarray:
    """Return the pairs [2, edge] of neighbours in a lattice, whose last axis runs fastest."""
    d = len(shape)
    numbers = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    padded = np.pad(numbers, 1, "wrap")
    for axis in set(range(d)) - set(periodic):
        np.moveaxis(padded, axis, 0)[[0, -1]] = -1
    pairs = []
    for step in product((-1, 0, 1), repeat=d):
        if step > (0,) * d and (diagonals or np.count_nonzero(step) == 1):
            others = padded[*(slice(1 + s, 1 + s + n) for s, n in zip(step, shape, strict=True))]
            pairs.append([numbers[others >= 0], others[others >= 0]])
    return np.hstack(pairs)


def even_lines(bounds: Iterable[Any], counts: Iterable[int]) -> list[np.ndarray]:
    """Return the edges of so many equal cells between the bounds of each axis."""
    return [np.linspace(low, high, n + 1) for (low, high), n in zip(bounds, counts, strict=True)]


def is_even(edges: np.ndarray) -> bool:
    """Say whether the cells between these edges are equal, but for round-off."""
    return bool(np.ptp(np.diff(edges)) <= RESOLUTION * abs(edges).max())


def subdivided(edges: np.ndarray, pieces: int) -> np.ndarray:
    """Return the edges of the same cells, each cut into so many equal pieces."""
    count = len(edges) - 1
    if is_even(edges):
        return np.linspace(edges[0], edges[-1], count * pieces + 1)
    return np.interp(np.arange(count * pieces + 1) / pieces, np.arange(count + 1), edges)


def between(edges: np.ndarray, x: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell of each coordinate, or the nearest, and the share of it that lies below."""
    cells = np.searchsorted(edges[1:-1], x, "right")
    return cells, (x - edges[cells]) / np.diff(edges)[cells]


def lattice(dimension: int, steps: int) -> np.ndarray:
    """List the integer points of the simplex with sides `steps`."""
    points = product(range(steps + 1), repeat=dimension)
    return np.array([point for point in points if sum(point) <= steps])


def lattice_weights(dimension: int, steps: int) -> np.ndarray:
    """Return the barycentric coordinates [point, vertex] of the `lattice`, times `steps`."""
    points = lattice(dimension, steps)
    return np.column_stack([steps - points.sum(axis=1), points])


@cache
def pieces(dimension: int, steps: int) -> np.ndarray:
    """Cut the simplex with sides `steps` into equal ones of side 1: [piece, vertex, direction]."""
    # The part of Kuhn's cube with x >= y >= z is this simplex, sheared.
    cube = kuhn([steps] * dimension, np.arange(steps**dimension * math.factorial(dimension)))
    sheared = -np.diff(cube, append=0).astype(int)
    return sheared[(sheared >= 0).all(axis=(1, 2))]


def piece_points(dimension: int, steps: int) -> np.ndarray:
    """Return the `pieces` by the numbers of the `lattice` points: [piece, vertex]."""
    points = lattice(dimension, steps)
    index = np.zeros((steps + 1,) * dimension, int)
    index[tuple(points.T)] = np.arange(len(points))
    return index[tuple(pieces(dimension, steps).T)].T


def point_keys(cells: np.ndarray, steps: int) -> np.ndarray:
    """Return keys [cell, lattice point] that agree where cells share a point."""
    return scrambled(cells) @ lattice_weights(cells.shape[1] - 1, steps).T.astype(np.uint64)


def cube_paths(shape: tuple[int, ...]) -> np.ndarray:
    """Return Kuhn's positive simplices [simplex, vertex] in the first cube of a lattice."""
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    paths = []
    for order in permutations(range(len(shape))):
        steps = np.eye(len(shape), dtype=int)[list(order)]
        path = np.cumsum([0, *(steps @ strides)])
        paths.append(path if np.linalg.det(steps) > 0 else [path[1], path[0], *path[2:]])
    return np.array(paths)


def quadrature(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points on the reference simplex, and positive weights that sum to one."""
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    points, weights = map(np.asarray, basix.make_quadrature(CELLS[dimension], degree))
    if weights.min() <= 0:
        return quadrature(dimension, degree + 1)
    return points, weights / weights.sum()


def composite(dimension: int, degree: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rule of `quadrature` on each of the `pieces`, for functions that jump."""
    points, weights = quadrature(dimension, degree)
    corners = pieces(dimension, steps) / steps
    points = np.column_stack([1 - points.sum(axis=1), points]) @ corners
    return points.reshape(-1, dimension), np.tile(weights, len(corners)) / len(corners)
