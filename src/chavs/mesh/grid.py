"""One rank's cells of a mesh of simplices, as plain arrays.

Cells and vertices have numbers that do not depend on the ranks, so marking, refinement and
checkpoints do not either. Facet i of a cell lies opposite its vertex i, and has the number
cell * (dimension + 1) + i. Whatever speaks of the whole mesh is collective, properties too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..runtime.budgets import SAMPLES
from ..runtime.exchange import Blocks, everywhere, numbered, numbered_rows, scrambled, span
from .lattice import even_lines, kuhn

if TYPE_CHECKING:
    from ..runtime.ranks import Ranks

POINT_SLACK = 1e-7  # of the domain's size: points as close are one, as typed coordinates may be


class Sizes(NamedTuple):
    least: float
    median: float
    most: float


@dataclass
class Groups:
    """What a mesh file names."""

    walls: dict[str, np.ndarray] = field(default_factory=dict)  # facet numbers, on any ranks
    inner: dict[str, int] = field(default_factory=dict)  # how many facets lie inside the body
    others: dict[str, int] = field(default_factory=dict)  # the dimension of what is no facet


def volumes_of(corners: np.ndarray) -> np.ndarray:
    """Return the volumes of simplices, from their corners [cell, vertex, axis]."""
    return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(corners.shape[2])


def barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the barycentric coordinates of points[..., axis] in corners[..., vertex, axis]."""
    edges = corners[..., 1:, :] - corners[..., :1, :]
    inner = np.linalg.solve(edges.mT, (points - corners[..., 0, :])[..., None])[..., 0]
    return np.concatenate([1 - inner.sum(axis=-1, keepdims=True), inner], axis=-1)


class Grid:
    """A mesh of simplices. Cells list their vertices in order, so neighbours agree on facets.

    Periodic images are one vertex, with different `corners`.
    """

    def __init__(
        self,
        ranks: Ranks,
        corners: np.ndarray,
        cells: np.ndarray,
        ids: np.ndarray,
        periodic: Sequence[int] = (),
        base: Grid | None = None,
        ancestor: np.ndarray | None = None,
    ) -> None:
        if (np.diff(cells) < 0).any():
            order = np.argsort(cells, axis=1)
            cells = np.take_along_axis(cells, order, axis=1)
            corners = np.take_along_axis(corners, order[..., None], axis=1)
        self.ranks = ranks
        self.corners = corners  # [cell, vertex, axis]
        self.cells = cells  # [cell, vertex]
        self.ids = ids  # the number of each cell
        self.periodic = tuple(periodic)
        self.dimension: int = corners.shape[2]
        self.count = ranks.count(len(ids))
        self.vertex_count = int(ranks.largest(cells)) + 1
        self.low, self.high = ranks.minima(corners.T), ranks.maxima(corners.T)
        self.extent = self.high - self.low
        self._base = base
        self.ancestor = ids if ancestor is None else ancestor
        # The edges of the cells along each axis, if it is a box that is not refined:
        self.lines: list[np.ndarray] = []
        self.derived: dict[str, Any] = {}  # what other modules have made of it, and keep here
        self.groups = Groups()  # of a base grid
        self.slack = POINT_SLACK * float(self.extent.max())  # of its coordinates

    @property
    def counts(self) -> list[int]:
        """The number of boxes between the `lines`, along each axis."""
        return [len(line) - 1 for line in self.lines]

    @property
    def base(self) -> Grid:
        """The unrefined grid; `ancestor` gives the cell of it in which each cell lies."""
        return self._base or self

    def on(self, base: Grid) -> Grid:
        """Return the same cells with that base grid."""
        arrays = (self.corners, self.cells, self.ids)
        return Grid(self.ranks, *arrays, self.periodic, base, self.ancestor)

    @property
    def unglued(self) -> np.ndarray:
        """Like `cells`, with a key for each vertex that tells periodic images apart."""
        upper = (self.high - self.corners < POINT_SLACK * self.extent)[..., self.periodic]
        return self.cells * 2 ** len(self.periodic) + upper @ 2 ** np.arange(len(self.periodic))

    def fetch(self, values: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Return the values of any cells, from a value for each of this rank's cells."""
        block = Blocks(self.ranks, self.ids, self.count).put(values)
        return Blocks(self.ranks, ids, self.count).get(block)

    def representative(self, x: np.ndarray, off_axis: bool) -> np.ndarray:
        """Move points x[axis, ...] on a periodic seam to its lower side, and perhaps off x = 0.

        A manufactured solution in curved coordinates has 0 / 0 on the axis.
        """
        x = x.copy()
        slack = POINT_SLACK * self.extent
        for axis in self.periodic:
            x[axis][x[axis] > self.high[axis] - slack[axis]] = self.low[axis]
        if off_axis:
            x[0] = np.maximum(x[0], slack[0])
        return x

    def sample(self, most: int, *arrays: np.ndarray) -> list[np.ndarray]:
        """Give every rank the same rows of arrays over cells: all, or about `most`."""
        chosen = _drawn(self.ids, most / self.count)
        return everywhere(self.ranks, self.ids[chosen], *(array[chosen] for array in arrays))

    def first(self, marked: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        """Give every rank the first marked value that any has."""
        found = np.concatenate(self.ranks.comm.allgather(values[marked][:1]))
        return found[0] if len(found) else None

    @property
    def centres(self) -> np.ndarray:
        """The centroids [cell, axis]."""
        return self.corners.mean(axis=1)

    @cached_property
    def volumes(self) -> np.ndarray:
        """The volume of each of this rank's cells."""
        return volumes_of(self.corners)

    @cached_property
    def volume(self) -> float:
        """The volume of the whole mesh, in Cartesian coordinates."""
        return self.ranks.total(self.volumes.sum())

    @property
    def sizes(self) -> np.ndarray:
        """For each cell, the side of the square or cube that splits into cells like it."""
        return (self.volumes * math.factorial(self.dimension)) ** (1 / self.dimension)

    @cached_property
    def size(self) -> Sizes:
        """The least, median and largest of the cells' sizes, over all ranks."""
        median = float(np.median(self.sample(SAMPLES, self.sizes)[0]))
        return Sizes(self.ranks.smallest(self.sizes), median, self.ranks.largest(self.sizes))

    @cached_property
    def levels(self) -> np.ndarray:
        """How often each cell's size has been halved since the base grid."""
        return np.round(np.log2(self.base.fetch(self.base.sizes, self.ancestor) / self.sizes), 6)

    def of_facets(self, values: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Pick from values[cell, vertex, ...] those [facet, vertex, ...] of this rank's facets."""
        n = self.dimension + 1
        cells, sides = np.divmod(facets, n)
        return values[cells[:, None], np.arange(n - 1) + (np.arange(n - 1) >= sides[:, None])]

    def facet_ids(self, facets: np.ndarray) -> np.ndarray:
        """Return the numbers in the whole mesh of this rank's facets."""
        cells, sides = np.divmod(facets, self.dimension + 1)
        return self.ids[cells] * (self.dimension + 1) + sides

    @cached_property
    def exterior(self) -> np.ndarray:
        """This rank's facets on the boundary. It tells the others of those that it cannot pair."""
        facets = np.arange(self.cells.size)
        for ranks in (self.ranks.alone, self.ranks):
            numbers, count = numbered_rows(ranks, self.of_facets(self.cells, facets))
            sharing = Blocks(ranks, numbers, count).combined(np.ones(len(facets), int), np.add)
            facets = facets[sharing == 1]
        return facets

    def wall_sample(self, marked: np.ndarray, most: int) -> list[np.ndarray]:
        """Give every rank the corners and ancestors of about `most` marked exterior facets."""
        facets = self.exterior[marked]
        facets = facets[_drawn(self.facet_ids(facets), most / (self.ranks.count(len(facets)) or 1))]
        cells = facets // (self.dimension + 1)
        arrays = (self.of_facets(self.corners, facets), self.ancestor[cells])
        return everywhere(self.ranks, self.facet_ids(facets), *arrays)

    @cached_property
    def entity_counts(self) -> list[int]:
        """The number of vertices, edges, faces and cells, as far as the dimension goes."""
        counts = [self.vertex_count]
        if self.dimension == 3:
            a, b = (self.cells[:, ends] for ends in np.triu_indices(4, 1))
            counts.append(numbered(self.ranks, (a * self.vertex_count + b).ravel())[1])
        if self.dimension > 1:
            outer = self.ranks.count(len(self.exterior))
            counts.append((self.count * (self.dimension + 1) + outer) // 2)
        return [*counts, self.count]

    @cached_property
    def digest(self) -> str:
        """A hash that differs for another mesh, or other walls. Checkpoints hold it."""
        bits = scrambled(self.ids)
        for column in np.ascontiguousarray(self.corners + 0.0).view(np.uint64).T:
            for coordinates in column:
                bits = scrambled(bits ^ coordinates)
        sums = [bits, *(scrambled(facets) for facets in self.groups.walls.values())]
        each = self.ranks.comm.allgather([part.sum() for part in sums])
        whole = np.sum(each, axis=0, dtype=np.uint64)
        return f"{scrambled(whole + np.arange(len(whole), dtype=np.uint64)).sum():016x}"


def _drawn(numbers: np.ndarray, share: float) -> np.ndarray:
    return scrambled(numbers) <= share * 2.0**64


def rectilinear(ranks: Ranks, lines: Sequence[np.ndarray], periodic: Sequence[int] = ()) -> Grid:
    """Make Kuhn's triangulation of the boxes between these coordinates along each axis."""
    counts = [len(line) - 1 for line in lines]
    share = span(ranks, math.prod(counts) * math.factorial(len(counts)))
    ids = np.arange(share.start, share.stop)
    steps = kuhn(counts, ids)
    corners = np.empty(steps.shape)
    cells = np.zeros(steps.shape[:2], np.int64)
    for axis, (line, count) in enumerate(zip(lines, counts, strict=True)):
        corners[..., axis] = line[steps[..., axis]]
        layers = count + (axis not in periodic)
        cells = cells * layers + steps[..., axis] % layers
    grid = Grid(ranks, corners, cells, ids, periodic)
    grid.lines = list(lines)
    return grid


def box(
    ranks: Ranks, bounds: Sequence[Any], counts: Sequence[int], periodic: Sequence[int] = ()
) -> Grid:
    """Make a box of equal squares or cubes, each of which is split along its main diagonal."""
    return rectilinear(ranks, even_lines(bounds, counts), periodic)


def describe(point: np.ndarray) -> str:
    """Write a point for a message."""
    return ", ".join(f"{axis} = {value:.6g}" for axis, value in zip("xyz", point, strict=False))
