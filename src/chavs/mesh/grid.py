"""A mesh of simplices as plain arrays, the same on every rank.

Refinement, marking and checkpoints work on this, so none of them depends on the rank count.
Facet i of a cell lies opposite its vertex i, and has the number cell * (dimension + 1) + i.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from .. import settings


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """Number the distinct rows of an integer array, in lexical order."""
    order = np.lexsort(rows.T[::-1])
    numbers = np.zeros(len(rows), np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return numbers


class Grid:
    """Each cell lists its vertices in increasing order, so neighbours agree on shared facets."""

    def __init__(
        self,
        points: np.ndarray,
        cells: np.ndarray,
        periodic: Sequence[int] = (),
        base: Grid | None = None,
        ancestor: np.ndarray | None = None,
    ) -> None:
        self.points = points
        self.periodic = tuple(periodic)
        self.dimension = points.shape[1]
        self.low = points.min(axis=0)
        self.high = points.max(axis=0)
        self.extent = self.high - self.low
        self.glued = self._glue()
        self.cells = np.take_along_axis(cells, np.argsort(self.glued[cells], axis=1), axis=1)
        self._base = base
        self.ancestor = np.arange(len(cells)) if ancestor is None else ancestor
        self.groups: dict[str, np.ndarray] = {}  # facet numbers by name, on a base grid

    @property
    def base(self) -> Grid:
        """The unrefined grid; `ancestor` gives the cell of it in which each cell lies."""
        return self._base or self

    def __len__(self) -> int:
        return len(self.cells)

    def _glue(self) -> np.ndarray:
        """Vertex numbers in which periodic images are one."""
        if not self.periodic:
            return np.arange(len(self.points))
        lattice = np.zeros(self.points.shape, np.int64)
        for axis, values in enumerate(((self.points - self.low) / self.extent).T):
            values = np.where(
                (values > 1 - settings.SAME_POINT) & (axis in self.periodic), 0, values
            )
            order = np.argsort(values)
            lattice[order[1:], axis] = np.cumsum(np.diff(values[order]) > settings.SAME_POINT)
        return row_numbers(lattice)

    @property
    def corners(self) -> np.ndarray:
        return self.points[self.cells]

    @cached_property
    def centres(self) -> np.ndarray:
        return self.corners.mean(axis=1)

    @cached_property
    def volumes(self) -> np.ndarray:
        corners = self.corners
        return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(self.dimension)

    @property
    def sizes(self) -> np.ndarray:
        """For each cell, the side of the square or cube that splits into cells like it."""
        return (self.volumes * math.factorial(self.dimension)) ** (1 / self.dimension)

    @property
    def levels(self) -> np.ndarray:
        """How often each cell's size has been halved since the base grid."""
        return np.round(np.log2(self.base.sizes[self.ancestor] / self.sizes), 6)

    @cached_property
    def facets(self) -> np.ndarray:
        """The vertices of every facet, by facet number."""
        n = self.dimension + 1
        return self.cells[:, [[j for j in range(n) if j != i] for i in range(n)]].reshape(-1, n - 1)

    @cached_property
    def facet_sharing(self) -> np.ndarray:
        """How many cells meet at each facet."""
        numbers = row_numbers(self.glued[self.facets])
        return np.bincount(numbers)[numbers]

    @property
    def exterior(self) -> np.ndarray:
        return np.flatnonzero(self.facet_sharing == 1)

    @cached_property
    def entity_counts(self) -> list[int]:
        """The number of vertices, edges, faces and cells, as far as the dimension goes."""
        counts = [int(self.glued.max()) + 1]
        if self.dimension == 3:
            pairs = self.glued[self.cells][:, np.transpose(np.triu_indices(4, 1))]
            counts.append(len(np.unique(pairs[..., 0] * counts[0] + pairs[..., 1])))
        if self.dimension > 1:
            counts.append((len(self.facets) + len(self.exterior)) // 2)
        return [*counts, len(self)]

    def barycentric(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The barycentric coordinates of each point in its cell."""
        inner = np.einsum("nji,nj->ni", self._inverses[cells], points - self._origins[cells])
        return np.column_stack([1 - inner.sum(axis=1), inner])

    @cached_property
    def _origins(self) -> np.ndarray:
        return self.points[self.cells[:, 0]]

    @cached_property
    def _inverses(self) -> np.ndarray:
        return np.linalg.inv(self.corners[:, 1:] - self._origins[:, None])


def box(
    bounds: Sequence[tuple[float, float]], counts: Sequence[int], periodic: Sequence[int] = ()
) -> Grid:
    """Kuhn's triangulation: each square or cube is split along its main diagonal."""
    axes = [np.linspace(*pair, n + 1) for pair, n in zip(bounds, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    strides = np.array(numbers.strides) // numbers.itemsize
    first = numbers[tuple(slice(n) for n in counts)].ravel()
    paths = np.array([np.cumsum([0, *steps]) for steps in permutations(strides)])
    cells = (first[:, None, None] + paths).reshape(-1, len(counts) + 1)
    return Grid(points.reshape(-1, len(counts)), cells, periodic)


def describe(point: np.ndarray) -> str:
    return ", ".join(f"{axis} = {value:.6g}" for axis, value in zip("xyz", point, strict=False))
