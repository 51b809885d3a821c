"""Finding the cells that hold given points.

SciPy's trees find the candidates. DOLFINx's would not serve a rank that reads results by itself,
since the first import of DOLFINx waits for all ranks.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..roundoff import NEARLY
from ..runtime.budgets import BLOCK, SCAN_POINTS
from ..runtime.exchange import Route, span
from .grid import POINT_SLACK, Grid
from .partition import partitioned


class Finder:
    """Finds points among this rank's cells. `extent` is that of the whole domain.

    A point on a facet goes to the cell with the greater `claim`, which is between 0 and 1.
    """

    def __init__(
        self, points: np.ndarray, cells: np.ndarray, extent: np.ndarray, claims: np.ndarray
    ) -> None:
        corners = points[cells]
        self._claims = NEARLY * claims
        self._origins = corners[:, 0].copy()
        edges = corners[:, 1:] - corners[:, :1]
        self._inverses = np.linalg.inv(edges)
        sizes = abs(np.linalg.det(edges)) ** (1 / len(extent))
        self._slack = POINT_SLACK * extent.max() / sizes
        # The cells' bounding boxes:
        self._centres = (corners.min(axis=1) + corners.max(axis=1)) / 2
        self._radii = np.ptp(corners, axis=1) / 2 + POINT_SLACK * extent

    @cached_property
    def _trees(self) -> tuple[np.ndarray, list[tuple[Any, float, np.ndarray]]]:
        """A unit for each axis, and for the cells of each size a tree, its radius and the cells."""
        from scipy.spatial import KDTree

        unit = np.median(self._radii, axis=0)
        radii = (self._radii / unit).max(axis=1)
        classes = np.round(2 * np.log2(radii))
        groups = (np.flatnonzero(classes == size) for size in np.unique(classes))
        return unit, [
            (KDTree(self._centres[some] / unit), radii[some].max(), some) for some in groups
        ]

    def _near(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return pairs of a point and a cell that may hold it."""
        if len(points) * len(self._centres) <= SCAN_POINTS:  # sooner than SciPy is loaded
            axes = zip(points.T, self._centres.T, self._radii.T, strict=True)
            return np.nonzero(np.all([abs(x[:, None] - c) <= r for x, c, r in axes], axis=0))
        from scipy.spatial import KDTree

        unit, trees = self._trees
        theirs = KDTree(points / unit, balanced_tree=False)
        found = []
        for tree, radius, cells in trees:
            pairs = theirs.sparse_distance_matrix(tree, radius, np.inf, output_type="ndarray")
            found.append([pairs["i"], cells[pairs["j"]]])
        return tuple(np.hstack(found))

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cell of each point or -1, its reference coordinates, and how deep it lies there."""
        cells = np.full(len(points), -1)
        reference = np.zeros(points.shape)
        depths = np.full(len(points), -np.inf)
        for start in range(0, len(points), BLOCK):
            owner, candidates = self._near(points[start : start + BLOCK])
            owner = owner + start
            offsets = points[owner] - self._origins[candidates]
            inner = np.einsum("nji,nj->in", self._inverses[candidates], offsets, order="C")
            depth = np.minimum(inner.min(axis=0), 1 - inner.sum(axis=0))
            depth += self._claims[candidates]
            inside = np.flatnonzero(depth > -self._slack[candidates])
            inside = inside[np.argsort(depth[inside], kind="stable")]  # the deepest is written last
            cells[owner[inside]] = candidates[inside]
            reference[owner[inside]] = inner.T[inside]
            depths[owner[inside]] = depth[inside]
        return cells, reference, depths


def to_neighbours(grid: Grid, points: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, Route]:
    """Choose the points to send to each rank: those in the bounding box of its points `near`.

    Returns their indices, which may repeat, and their route.
    """
    if grid.ranks.size == 1:
        return np.arange(len(points)), Route(grid.ranks, np.zeros(0, int))
    wanted, ranks = [np.zeros(0, int)], [np.zeros(0, int)]
    low, high = _bounds(points)
    for rank, ends in enumerate(grid.ranks.comm.allgather(_bounds(near))):
        boxes = [(a, b) for a, b in _images(grid, ends) if (a <= high).all() and (b >= low).all()]
        inside = [((points >= a) & (points <= b)).all(axis=1) for a, b in boxes]
        if inside:
            wanted.append(np.flatnonzero(np.any(inside, axis=0)))
            ranks.append(np.full(len(wanted[-1]), rank))
    return np.concatenate(wanted), Route(grid.ranks, np.concatenate(ranks))


def _bounds(points: np.ndarray) -> np.ndarray:
    return np.array([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])


def _images(grid: Grid, ends: np.ndarray) -> Iterator[np.ndarray]:
    slack = np.outer([-1, 1], POINT_SLACK * grid.extent)
    turns = ((-1, 0, 1) if axis in grid.periodic else (0,) for axis in range(grid.dimension))
    return (ends + slack + grid.extent * turn for turn in product(*turns))


def _finder(grid: Grid) -> Finder:
    """Return the search among this rank's cells. It is made once."""
    if "finder" not in grid.derived:
        first, cells = np.unique(grid.unglued, return_index=True, return_inverse=True)[1:]
        points = grid.corners.reshape(-1, grid.dimension)[first]
        grid.derived["finder"] = Finder(points, cells, grid.extent, grid.ids / grid.count)
    return grid.derived["finder"]


class Located:
    """Each rank's own points, with the cells that hold them on any rank."""

    def __init__(self, grid: Grid, points: np.ndarray) -> None:
        grid = partitioned(grid)
        self._count = len(points)
        asked, self._route = to_neighbours(grid, points, grid.corners.reshape(-1, grid.dimension))
        cells, reference, depths = _finder(grid)(self._route.send(points[asked]))
        depths = self._route.back(depths)
        deepest = np.full(len(points), -1)
        inside = np.flatnonzero(depths > -np.inf)
        inside = inside[np.argsort(depths[inside], kind="stable")]
        deepest[asked[inside]] = inside
        self.found = deepest >= 0
        self._answers = deepest[self.found]
        self._here = cells >= 0
        # For the points of all ranks that lie in the cells of this rank's partitioned grid:
        self.cells = cells[self._here]
        self.reference = reference[self._here]

    def back(self, values: np.ndarray) -> np.ndarray:
        """Send values[point in `cells`, ...] to the ranks that asked. Points outside get 0."""
        answers = np.zeros((len(self._here), *values.shape[1:]), values.dtype)
        answers[self._here] = values
        result = np.zeros((self._count, *values.shape[1:]), values.dtype)
        result[self.found] = self._route.back(answers)[self._answers]
        return result


def locate(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Return the cell of each point, or -1 outside the domain. All ranks have the same points."""
    if not len(points):
        return np.zeros(0, int)
    located = Located(grid, points[span(grid.ranks, len(points))])
    ids = located.back(partitioned(grid).ids[located.cells] + 1) - 1
    return np.concatenate(grid.ranks.comm.allgather(ids))


def is_inside(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Mark the points that lie within the domain. All ranks have the same points."""
    if not grid.base.counts:
        return locate(grid, points) >= 0
    slack = POINT_SLACK * grid.extent
    return ((points >= grid.low - slack) & (points <= grid.high + slack)).all(axis=1)
