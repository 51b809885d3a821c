"""Polynomials on simplices, put together again from the pieces that a frame holds."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..formula.expression import Expression
from ..mesh.grid import barycentric, volumes_of
from ..mesh.lattice import lattice_weights, piece_points, pieces, point_keys, quadrature
from ..mesh.locate import Finder
from ..roundoff import NEARLY
from ..runtime.budgets import BLOCK, CHUNK
from .shape import Sampler, Shape, lagrange

NEAR_CELLS = 12  # that are tried for a point beyond a curved wall


def _members(counts: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the members of groups of these sizes, some at a time, as group and place in it."""
    ends = np.cumsum(counts)
    for start in range(0, ends[-1] if len(ends) else 0, CHUNK):
        members = np.arange(start, min(start + CHUNK, ends[-1]))
        groups = np.searchsorted(ends, members, "right")
        yield groups, members - (ends[groups] - counts[groups])


def cover(corners: np.ndarray, axes: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, ...]]:
    """Find the points of a rectilinear grid that lie in simplices with these corners.

    Each line of the grid along the last axis is cut to the stretch on which no barycentric
    coordinate is negative. Yields some points at a time: each one's flat number, its simplex, and
    its barycentric coordinates.
    """
    low, high = corners.min(axis=1), corners.max(axis=1)
    slack = NEARLY * (high - low)
    first = np.array(list(map(np.searchsorted, axes, (low - slack).T)))
    spans = np.array(list(map(np.searchsorted, axes, (high + slack).T))) - first
    chosen = np.flatnonzero(spans.all(axis=0))
    edges = corners[chosen, 1:] - corners[chosen, :1]
    solid = np.linalg.det(edges) != 0
    chosen = chosen[solid]
    slopes = np.linalg.inv(edges[solid]).transpose(1, 2, 0)  # [axis, coordinate, simplex]
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    origins = corners[chosen, 0].T
    first, spans, last = first[:, chosen], spans[:, chosen], axes[-1]
    for owners, rest in _members(spans[:-1].prod(axis=0)):
        lines = np.zeros(len(rest), int)
        weights = np.zeros((len(axes) + 1, len(rest)))  # level with the simplex's first corner
        weights[0] = 1
        for axis, x in enumerate(axes[:-1]):
            rest, step = np.divmod(rest, spans[axis, owners])
            step += first[axis, owners]
            lines = lines * len(x) + step
            weights += (x[step] - origins[axis, owners]) * slopes[axis].take(owners, axis=1)
        along, level = slopes[-1].take(owners, axis=1), origins[-1, owners]
        with np.errstate(all="ignore"):  # a line that is parallel to a facet meets it at infinity
            crossings = level - (weights + NEARLY) / along
        falling = np.signbit(along)
        begin = np.searchsorted(last, np.where(falling, -np.inf, crossings).max(axis=0))
        end = np.searchsorted(last, np.where(falling, crossings, np.inf).min(axis=0))
        for line, step in _members(np.maximum(end - begin, 0)):
            step += begin[line]
            found = weights.take(line, axis=1)
            found += (last[step] - level[line]) * along.take(line, axis=1)
            yield lines[line] * len(last) + step, chosen[owners[line]], found.T


def _whole_cells(cells: np.ndarray, degree: int) -> np.ndarray:
    """[cell, lattice point]. A piece had its first two vertices swapped if it was not positive."""
    d = cells.shape[1] - 1
    places = piece_points(d, degree)
    corners = pieces(d, degree)
    cells = cells.reshape(-1, *places.shape)
    nodes = np.zeros((len(cells), places.max() + 1), cells.dtype)
    open_ = np.arange(len(cells))
    for sign in (1, -1):  # that of the whole cell
        order = places.copy()
        swapped = sign * np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        order[swapped, :2] = order[swapped, 1::-1]
        nodes[open_[:, None, None], order] = cells[open_]
        open_ = open_[(nodes[open_][:, order] != cells[open_]).any(axis=(1, 2))]
    return nodes


class Simplices(Shape):
    """A frame on simplices. `cells` are the pieces, and those of one whole cell stand together."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, degree: int) -> None:
        self.points = points
        self.cells, self.degree = cells, degree
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        self.size = len(points)
        self.cell_count = len(cells) // degree**self.dimension
        self._weights = lattice_weights(self.dimension, degree)

    @cached_property
    def _nodes(self) -> np.ndarray:
        return _whole_cells(self.cells, self.degree)

    @cached_property
    def _vertices(self) -> np.ndarray:
        return self._nodes[:, self._weights.argmax(axis=0)]

    @property
    def _corners(self) -> np.ndarray:
        return self.points[self._vertices]

    @cached_property
    def _volumes(self) -> np.ndarray:
        return volumes_of(self._corners)

    @cached_property
    def _finder(self) -> Finder:
        used, cells = np.unique(self._vertices, return_inverse=True)
        return Finder(self.points[used], cells, self.extent, np.zeros(len(cells)))

    @property
    def spacing(self) -> np.ndarray:
        d = self.dimension
        return np.full(d, (self._volumes.min() * math.factorial(d)) ** (1 / d) / self.degree)

    def places(self, numbers: np.ndarray) -> np.ndarray:
        return self.points[numbers]

    def _barycentric(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return barycentric(self.points[self._vertices[cells]], points)

    def _evaluated(self, values: np.ndarray, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        result = np.empty(len(cells))
        for start in range(0, len(cells), BLOCK):
            some = slice(start, start + BLOCK)
            table = lagrange(self.degree, self._weights, places[some])
            result[some] = np.einsum("nm,nm->n", table, values[self._nodes[cells[some]]])
        return result

    def _nearest(self, points: np.ndarray, reach: float) -> np.ndarray:
        """The cell that each point lies least far beyond, or -1."""
        from scipy.spatial import KDTree

        count = min(NEAR_CELLS, self.cell_count)
        near = KDTree(self._corners.mean(axis=1)).query(points, range(1, count + 1))[1]
        depths = self._barycentric(near, points[:, None]).min(axis=2)
        best = near[np.arange(len(near)), depths.argmax(axis=1)]
        return np.where(depths.max(axis=1) > -reach, best, -1)

    def at(self, values: np.ndarray, points: np.ndarray, reach: float = 0.0) -> np.ndarray:
        """Evaluate the polynomials at points, with NaN outside the cells."""
        cells = self._finder(points)[0]
        is_box = math.isclose(self._volumes.sum(), self.extent.prod())
        if reach and not is_box and (beyond := cells < 0).any():
            cells[beyond] = self._nearest(points[beyond], reach)
        places = self._barycentric(cells, points).clip(0)
        found = self._evaluated(values, cells, places / places.sum(axis=1, keepdims=True))
        return np.where(cells < 0, np.nan, found)

    def sampler(self, axes: Sequence[np.ndarray]) -> Sampler:
        """Find the cell and the place in it of each point of a rectilinear grid."""
        shape = tuple(map(len, axes))
        cells = np.full(math.prod(shape), -1)
        places = np.full((len(cells), self.dimension + 1), np.nan)
        for numbers, owners, weights in cover(self._corners, axes):
            cells[numbers] = owners
            places[numbers] = weights
        grid = cells.reshape(shape)
        return Sampler(lambda u: self._evaluated(u, cells, places).reshape(shape), lambda: grid)

    def integral(self, values: np.ndarray, measure: Expression) -> float:
        """Integrate a field by quadrature on the whole cells."""
        inner, weights = quadrature(self.dimension, self.degree + 2)
        places = np.column_stack([1 - inner.sum(axis=1), inner])
        found = values[self._nodes] @ lagrange(self.degree, self._weights, places).T
        found = found * measure(x=self.points[self._vertices, 0] @ places.T)
        return float(self._volumes @ found @ weights)

    def linear(self, factor: int = 1) -> "tuple[Simplices, Callable[[np.ndarray], np.ndarray]]":
        """Return finer pieces of degree 1, and the way to their values."""
        if factor == 1:
            return Simplices(self.points, self.cells, 1), np.ravel
        d = self.dimension
        steps = self.degree * factor
        places = lattice_weights(d, steps) / steps
        keys = point_keys(self._vertices, steps)
        first, numbers = np.unique(keys, return_index=True, return_inverse=True)[1:]
        points = (places @ self._corners).reshape(-1, d)[first]
        fine = Simplices(points, numbers[:, piece_points(d, steps)].reshape(-1, d + 1), 1)
        table = lagrange(self.degree, self._weights, places)
        return fine, lambda values: (values[self._nodes] @ table.T).ravel()[first]
