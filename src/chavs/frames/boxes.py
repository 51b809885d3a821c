"""Products of polynomials on boxes. At degree 0 the values are those of the cells."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.polynomial import legendre

from ..formula.expression import Expression
from ..mesh.grid import POINT_SLACK
from ..mesh.lattice import between, even_lines, lattice_weights, subdivided
from ..runtime.budgets import CHUNK
from .shape import Sampler, Shape, lagrange


class Boxes(Shape):
    """A frame or an image on boxes. Values are flat, with the last axis running fastest."""

    def __init__(self, lines: Sequence[np.ndarray], degree: int) -> None:
        """`lines` are the edges of the cells along each axis."""
        self.lines = lines
        self.low, self.high = np.transpose([line[[0, -1]] for line in lines])
        self.counts = tuple(len(line) - 1 for line in lines)
        self.degree = degree
        self.cell_count = math.prod(self.counts)
        # The coordinates of the lattice's points along each axis:
        self.axes = [subdivided(x, degree) if degree else (x[:-1] + x[1:]) / 2 for x in lines]
        self.lattice = tuple(map(len, self.axes))
        self.size = math.prod(self.lattice)

    @classmethod
    def even(cls, low: np.ndarray, high: np.ndarray, counts: Iterable[int], degree: int) -> "Boxes":
        """Make so many equal boxes along each axis."""
        return cls(even_lines(zip(low, high, strict=True), counts), degree)

    @property
    def spacing(self) -> np.ndarray:
        return np.array([np.diff(line).min() for line in self.lines]) / max(self.degree, 1)

    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Return the coordinates of these points of the lattice."""
        steps = np.unravel_index(numbers, self.lattice)
        return np.stack(list(map(np.take, self.axes, steps)), axis=-1)

    def _local(self, axis: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[coordinate, point of its cell]: the number along the axis, and the polynomial."""
        cells, inner = between(self.lines[axis], x)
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
            table, shape = tables[axis], values.shape
            if axis == self.dimension - 1:
                values = values.reshape(-1, shape[-1]) @ table.T
            else:
                values = table @ values.reshape(math.prod(shape[:axis]), shape[axis], -1)
            values = values.reshape(*shape[:axis], len(table), *shape[axis + 1 :])
        return values

    def sampler(self, axes: Sequence[np.ndarray]) -> Sampler:
        """Make one table for each axis of a rectilinear grid."""
        tables = []
        for axis, x in enumerate(axes):
            numbers, local = self._local(axis, x)
            tables.append(np.zeros((len(x), self.lattice[axis])))
            np.put_along_axis(tables[-1], numbers, local, axis=1)

        def cells() -> np.ndarray:
            along = (cells for cells, _ in map(between, self.lines, axes))
            return np.asarray(np.ravel_multi_index(np.ix_(*along), self.counts))

        return Sampler(lambda values: self.contracted(values, tables), cells)

    def moments(
        self, axis: int, edges: np.ndarray, degree: int, tests: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Integrate exactly along an axis, over other cells with these edges: [cell and test,
        point].

        `tests` gives [coordinate, test] of that degree, from the share of its cell below each.
        """
        ends = np.union1d(edges, self.lines[axis].clip(edges[0], edges[-1]))
        nodes, weights = legendre.leggauss((degree + self.degree) // 2 + 1)
        x = (ends[:-1, None] + np.outer(np.diff(ends), nodes + 1) / 2).ravel()
        cells, shares = between(edges, x)
        theirs = tests(shares) * np.outer(np.diff(ends), weights / 2).reshape(-1, 1)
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
        return Boxes([line[[0, -1]] for line in self.lines], 0).integral(np.ones(1), measure)

    def linear(self, factor: int = 1) -> "tuple[Boxes, Callable[[np.ndarray], np.ndarray]]":
        """Return a finer lattice of degree 1, and the way to its values."""
        fine = Boxes([subdivided(line, self.degree * factor) for line in self.lines], 1)
        if factor == 1:
            return fine, np.ravel
        sampler = self.sampler(fine.axes)
        return fine, lambda values: sampler.values(values).ravel()
