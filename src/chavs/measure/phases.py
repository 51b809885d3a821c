"""Where a field that is linear on simplices lies above a level: its parts and their interface."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..formula.expression import Expression
from ..frames.boxes import Boxes
from ..frames.shape import Shape
from ..frames.simplices import Simplices
from ..mesh.graph import components
from ..mesh.lattice import cube_paths
from ..runtime.budgets import BLOCK


class Fragments(NamedTuple):
    """The connected parts of a phase in one shape."""

    area: float
    sums: np.ndarray  # [1 and each axis, fragment]: the integrals of 1 and of the coordinates
    places: np.ndarray  # of its points in the phase, at least those on its boundary
    labels: np.ndarray  # the fragment of each

    @classmethod
    def none(cls, dimension: int) -> "Fragments":
        """Return the fragments of a rank without cells."""
        return cls(0.0, np.zeros((1 + dimension, 0)), np.zeros((0, dimension)), np.zeros(0, int))


def _staircases(rows: int, columns: int) -> Iterator[list[tuple[int, int]]]:
    """The simplices of a product of two simplices with so many vertices: its monotone paths."""
    length = rows + columns - 2
    for downs in combinations(range(length), rows - 1):
        row = np.cumsum([0, *(step in downs for step in range(length))]).tolist()
        yield [(i, step - i) for step, i in enumerate(row)]


def _sizes(corners: Sequence[np.ndarray]) -> np.ndarray:
    """The length, area or volume of simplices, from each one's vertices [axis, simplex]."""
    edges = [x - corners[0] for x in corners[1:]]
    if len(edges) < 2:
        return np.linalg.norm(edges[0], axis=0) if edges else np.ones(corners[0].shape[1])
    a, b = edges[:2]
    pairs = [(1, 2), (2, 0), (0, 1)] if len(a) == 3 else [(0, 1)]
    normal = np.array([a[i] * b[j] - a[j] * b[i] for i, j in pairs])
    if len(edges) == 2:
        return np.linalg.norm(normal, axis=0) / 2
    return abs((normal * edges[2]).sum(axis=0)) / 6


def _moments(corners: Sequence[np.ndarray], measure: Expression) -> np.ndarray:
    """[1 and each axis, simplex]: the integrals of 1 and of the coordinates, under the measure."""
    n = len(corners)
    total = reduce(np.add, corners)
    rule = [(1.0, total / n)]
    if not measure.constant:  # a rule of degree 3
        rule = [(-(n**2) / (4 * n + 4), total / n)]
        rule += [((n + 2) ** 2 / (4 * n * (n + 1)), (total + 2 * x) / (n + 2)) for x in corners]
    terms = (w * measure(x=x[0]) * np.vstack([np.ones(x.shape[1]), x]) for w, x in rule)
    return reduce(np.add, terms) * _sizes(corners)


def _runs(above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's run along the last axis, or 0; and the runs that Kuhn's simplices join."""
    starts = above & np.diff(above, prepend=False)
    runs = np.cumsum(starts).reshape(above.shape) * above
    pairs = []
    for steps in product((0, 1), repeat=above.ndim):
        here = tuple(np.s_[: -step or None] for step in steps)
        there = tuple(np.s_[step:] for step in steps)
        meet = above[here] & above[there] & (starts[here] | starts[there])
        pairs.append([runs[here][meet], runs[there][meet]])
    return runs.ravel(), np.hstack(pairs)


class Cut(NamedTuple):
    """Simplices that have so many vertices above the level. Vertices are [axis, simplex]."""

    owner: np.ndarray  # a point above the level, for each
    inside: list[list[np.ndarray]]  # the parts above it
    between: list[list[np.ndarray]]  # and those of the interface


class Level:
    """A level set on a `shape` of degree 1, where `heights` are the values less the level."""

    def __init__(self, shape: Shape, heights: np.ndarray) -> None:
        self._shape = shape
        self._heights = heights
        self._above = heights > 0

    @cached_property
    def _cubes(self) -> tuple[np.ndarray, np.ndarray]:
        """On boxes, the first points of the cubes that lie wholly above, and of those cut."""
        assert isinstance(self._shape, Boxes)
        above = self._above.reshape(self._shape.lattice)
        known = np.isfinite(self._heights).reshape(above.shape)
        counts = np.zeros(above.shape, np.int8)
        for corner in product((np.s_[:-1], np.s_[1:]), repeat=above.ndim):
            counts[(np.s_[:-1],) * above.ndim] += above[corner] - np.int8(9) * ~known[corner]
        whole = counts == 2**above.ndim
        return np.flatnonzero(whole), np.flatnonzero((counts > 0) & ~whole)

    def _simplices(self) -> Iterator[np.ndarray]:
        """Yield the simplices that may be cut, some at a time."""
        shape = self._shape
        if isinstance(shape, Simplices):
            for start in range(0, len(shape.cells), BLOCK):
                yield shape.cells[start : start + BLOCK]
        elif isinstance(shape, Boxes):
            paths = cube_paths(shape.lattice)
            cubes = self._cubes[1]
            for start in range(0, len(cubes), many := BLOCK // len(paths)):
                yield (cubes[start : start + many, None, None] + paths).reshape(-1, paths.shape[1])

    def cuts(self) -> Iterator[Cut]:
        """Cut the simplices at the level, some at a time."""
        for cells in self._simplices():
            above = self._above[cells]
            counts = above.sum(axis=1)
            for count in range(1, cells.shape[1] + 1):
                alike = cells[counts == count]
                flags = above[counts == count]
                if len(alike):
                    upper, lower = alike[flags], alike[~flags]
                    yield self._cut(upper.reshape(-1, count).T, lower.reshape(len(alike), -1).T)

    def _cut(self, upper: np.ndarray, lower: np.ndarray) -> Cut:
        """Each vertex above, with the points where its edges cross the level, make up a product."""
        below = [(self._shape.places(vertex).T, self._heights[vertex]) for vertex in lower]
        table = []
        for vertex in upper:
            x = np.ascontiguousarray(self._shape.places(vertex).T)
            height = self._heights[vertex]
            table.append([x, *(x + (y - x) * (height / (height - other)) for y, other in below)])
        inside = _staircases(len(upper), len(lower) + 1)
        between = _staircases(len(upper), len(lower)) if len(lower) else ()
        above = [[table[i][j] for i, j in path] for path in inside]
        return Cut(upper[0], above, [[table[i][j + 1] for i, j in path] for path in between])

    def _labels(self) -> np.ndarray:
        """For each point, a label that those above the level share with their like neighbours."""
        shape = self._shape
        if isinstance(shape, Boxes):
            nodes, pairs = _runs(self._above.reshape(shape.lattice))
        else:
            assert isinstance(shape, Simplices)
            above = self._above[shape.cells]
            first = np.take_along_axis(shape.cells, above.argmax(axis=1)[:, None], axis=1)
            nodes = np.arange(1, shape.size + 1) * self._above
            pairs = nodes[np.array([np.broadcast_to(first, above.shape), shape.cells])[:, above]]
        roots = components(nodes.max() + 1, *pairs)
        used = np.zeros(len(roots), bool)
        used[roots[nodes]] = True
        return (np.cumsum(used) - 1)[roots][nodes]

    def fragments(self, measure: Expression) -> Fragments:
        """Find the connected parts above the level, and integrate over each."""
        shape = self._shape
        labels = self._labels()
        sums = np.zeros((1 + shape.dimension, labels.max() + 1))

        def add(owners: np.ndarray, moments: np.ndarray) -> None:
            sums[:] += [np.bincount(labels[owners], row, sums.shape[1]) for row in moments]

        area = 0.0
        for cut in self.cuts():
            add(cut.owner, reduce(np.add, (_moments(part, measure) for part in cut.inside)))
            area += sum(_moments(part, measure)[0].sum() for part in cut.between)
        outer = self._above
        if isinstance(shape, Boxes):
            whole = self._cubes[0]
            diagonal = cube_paths(shape.lattice).max()
            low, high = (shape.places(corner).T for corner in (whole, whole + diagonal))
            add(
                whole,
                np.vstack([np.ones(len(whole)), (low + high) / 2]) * (high - low).prod(axis=0),
            )
            outer = outer.reshape(shape.lattice).copy()
            outer[(np.s_[1:-1],) * shape.dimension] = False
        points = np.flatnonzero(outer)
        return Fragments(float(area), sums, shape.places(points), labels[points])
