"""Products of polynomials on equal boxes. At degree 0 the values are those of the cells."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from ..formula.expression import Expression
from ..mesh.grid import POINT_SLACK
from ..mesh.lattice import lattice_weights
from ..runtime.budgets import CHUNK
from .shape import Sampler, Shape, lagrange


class Boxes(Shape):
    """A frame or an image on boxes. Values are flat, with the last axis running fastest."""

    def __init__(
        self, low: np.ndarray, high: np.ndarray, counts: Sequence[int], degree: int
    ) -> None:
        self.low, self.high = low, high
        self.counts = np.array(counts)
        self.degree = degree
        self.cell_count = math.prod(counts)
        self.lattice = tuple(n * degree + 1 if degree else n for n in map(int, counts))
        self.size = math.prod(self.lattice)

    @property
    def spacing(self) -> np.ndarray:
        return self.extent / self.counts / max(self.degree, 1)

    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Return the coordinates of these points of the lattice."""
        steps = np.stack(np.unravel_index(numbers, self.lattice), axis=-1)
        return self.low + (steps + 0.5 * (not self.degree)) * self.spacing

    def _cells(self, axis: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each coordinate, and the share of it that lies below."""
        position = (x - self.low[axis]) / self.extent[axis] * self.counts[axis]
        cells = np.clip(position, 0, self.counts[axis] - 1).astype(int)
        return cells, position - cells

    def _local(self, axis: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[coordinate, point of its cell]: the number along the axis, and the polynomial."""
        cells, inner = self._cells(axis, x)
        numbers = cells[:, None] * max(self.degree, 1) + np.arange(self.degree + 1)
        weights = lattice_weights(1, self.degree)
        return numbers, lagrange(self.degree, weights, np.column_stack([1 - inner, inner]))

    def at(self, values: np.ndarray, points: np.ndarray, reach: float = 0.0) -> np.ndarray:
        """Evaluate the polynomials at points, with NaN outside the box."""
        d = self.dimension
        values = values.reshape(self.lattice)
        result = np.empty(len(points))
        many = max(CHUNK // (self.degree + 1) ** d, 1)
        for start in range(0, len(points), many):
            some = points[start : start + many]
            numbers, tables = zip(*map(self._local, range(d), some.T), strict=True)
            shapes = ([len(some), *np.roll([-1, 1, 1][:d], axis)] for axis in range(d))
            block = values[tuple(map(np.reshape, numbers, shapes))]
            for table in tables[::-1]:
                block = np.einsum("n...m,nm->n...", block, table)
            result[start : start + many] = block
        slack = POINT_SLACK * self.extent
        inside = ((points >= self.low - slack) & (points <= self.high + slack)).all(axis=1)
        return np.where(inside, result, np.nan)

    def contracted(self, values: np.ndarray, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Apply a table [row, point] along each axis, first those that shrink the array."""
        values = values.reshape(self.lattice)
        for axis in np.argsort([len(table) / table.shape[1] for table in tables], stable=True):
            values = np.moveaxis(np.tensordot(tables[axis], values, (1, axis)), 0, axis)
        return values

    def sampler(self, axes: Sequence[np.ndarray]) -> Sampler:
        """Make one table for each axis of a rectilinear grid."""
        tables = []
        for axis, x in enumerate(axes):
            numbers, local = self._local(axis, x)
            tables.append(np.zeros((len(x), self.lattice[axis])))
            np.put_along_axis(tables[-1], numbers, local, axis=1)

        def cells() -> np.ndarray:
            along = (self._cells(axis, x)[0] for axis, x in enumerate(axes))
            return np.asarray(np.ravel_multi_index(np.ix_(*along), tuple(self.counts)))

        return Sampler(lambda values: self.contracted(values, tables), cells)

    def moments(
        self, axis: int, edges: np.ndarray, degree: int, tests: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Integrate exactly along an axis, over other cells with these edges: [cell and test,
        point].

        `tests` gives [coordinate, test] of that degree, from the share of its cell below each.
        """
        borders = np.linspace(self.low[axis], self.high[axis], self.counts[axis] + 1)
        ends = np.union1d(edges, borders.clip(edges[0], edges[-1]))
        nodes, weights = legendre.leggauss((degree + self.degree) // 2 + 1)
        x = (ends[:-1, None] + np.outer(np.diff(ends), nodes + 1) / 2).ravel()
        cells = np.searchsorted(edges[1:-1], x)
        theirs = tests((x - edges[cells]) / np.diff(edges)[cells])
        theirs = theirs * np.outer(np.diff(ends), weights / 2).reshape(-1, 1)
        numbers, ours = self._local(axis, x)
        table = np.zeros((len(edges) - 1, self.lattice[axis], theirs.shape[1]))
        np.add.at(table, (cells[:, None], numbers), ours[..., None] * theirs[:, None])
        return table.mT.reshape(-1, self.lattice[axis])

    def integral(self, values: np.ndarray, measure: Expression) -> float:
        """Integrate a field exactly, one axis at a time."""
        tables = []
        for axis, edges in enumerate(np.transpose([self.low, self.high])):

            def weight(share: np.ndarray, first: bool = not axis) -> np.ndarray:
                m = measure(x=self.low[0] + share * self.extent[0]) if first else 1.0
                return np.broadcast_to(m, share.shape)[:, None]

            tables.append(self.moments(axis, edges, 2, weight))
        return float(self.contracted(values, tables).sum())

    def volume(self, measure: Expression) -> float:
        """Integrate 1, without an array as large as an image."""
        return Boxes(self.low, self.high, [1] * self.dimension, 0).integral(np.ones(1), measure)

    def linear(self, factor: int = 1) -> "tuple[Boxes, Callable[[np.ndarray], np.ndarray]]":
        """Return a finer lattice of degree 1, and the way to its values."""
        fine = Boxes(self.low, self.high, (self.counts * self.degree * factor).tolist(), 1)
        if factor == 1:
            return fine, np.ravel
        sampler = self.sampler(list(map(np.linspace, self.low, self.high, fine.lattice)))
        return fine, lambda values: sampler.values(values).ravel()
