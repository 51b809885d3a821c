"""A run's frames, divided among the ranks along x, and samples of them. All of it is collective."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import CaseError
from ..mesh.grid import POINT_SLACK
from ..roundoff import NEARLY
from ..runtime.exchange import Blocks, numbered_rows, span
from .boxes import Boxes
from .read import INDICATOR, Frames, degree_of
from .shape import Outline, Sampler, Shape, grid_points
from .simplices import Simplices

if TYPE_CHECKING:
    from ..runtime.ranks import Ranks


Axes = Sequence[np.ndarray]  # the coordinates of a rectilinear grid


class Rows(NamedTuple):
    """The rows of an array that this rank reads, and the way from those to its own."""

    read: slice
    local: Callable[[np.ndarray], np.ndarray] = np.asarray


class Slice(NamedTuple):
    whole: Outline
    shape: Shape | None  # of this rank's cells, if it has any
    ids: np.ndarray  # their numbers
    points: Rows
    cells: Rows


class Patch(NamedTuple):
    """The points of a rectilinear grid that may lie in this rank's cells."""

    first: int  # the flat number of the first, from which they follow one another
    sampler: Sampler
    nearest: Callable[[], np.ndarray]  # gives the mesh's point nearest to each, or -1 outside


def _of_boxes(ranks: "Ranks", whole: Boxes) -> Slice:
    layers = span(ranks, whole.counts[0])
    lines = [whole.lines[0][layers.start : layers.stop + 1], *whole.lines[1:]]
    counts = [layers.stop - layers.start, *whole.counts[1:]]
    shape = Boxes(lines, whole.degree) if counts[0] else None
    first = layers.start * whole.degree * math.prod(whole.lattice[1:])
    ids = layers.start * math.prod(counts[1:]) + np.arange(math.prod(counts))
    cells = slice(ids[0], ids[-1] + 1) if shape else slice(0, 0)
    points = slice(first, first + shape.size if shape else 0)
    return Slice(whole, shape, ids, Rows(points), Rows(cells))


def _of_simplices(ranks: "Ranks", about: dict[str, Any], mesh: Any) -> Slice:
    pieces = int(about["pieces"])
    size = len(mesh["points"])
    count = len(mesh["cells"]) // pieces
    d = mesh["cells"].shape[1] - 1
    read = span(ranks, count)
    points = mesh["points"][span(ranks, size), :d]
    whole = Outline(ranks.minima(points.T), ranks.maxima(points.T), count, size)
    cells = mesh["cells"][read.start * pieces : read.stop * pieces].reshape(-1, pieces * (d + 1))
    ids = np.arange(read.start, read.stop)
    x = (Blocks(ranks, cells[:, 0], size).get(points[:, 0]) - whole.low[0]) / whole.extent[0]
    along_x = numbered_rows(ranks, np.column_stack([(x / POINT_SLACK).astype(int), ids]))
    cells, ids = map(Blocks(ranks, *along_x).put, (cells, ids))
    used = np.unique(cells)
    ours = Blocks(ranks, used, size)
    points = ours.get(points)
    cells = np.searchsorted(used, cells).astype(np.int32).reshape(-1, d + 1)
    shape = Simplices(points, cells, degree_of(about, d)) if len(ids) else None
    of_cells = Rows(read, Blocks(ranks, ids, count).get)
    return Slice(whole, shape, ids, Rows(ours.span, ours.get), of_cells)


class Slices:
    def __init__(self, folder: Path, ranks: "Ranks") -> None:
        self.frames = Frames(folder)
        self.ranks = ranks
        self._slice: tuple[str, Slice] | None = None

    def slice(self, index: int) -> Slice:
        """Return this rank's part of a frame's mesh: the same object while the mesh is the same."""
        ranks = self.ranks
        about = ranks.on_each(lambda: self.frames.about(index))
        if not self._slice or self._slice[0] != about["mesh"]:
            self._slice = None
            if "lattice" in about or ranks.size == 1:
                shape = ranks.on_each(lambda: self.frames.shape(index))
                every = Rows(slice(None))
                local = Slice(shape, shape, np.arange(shape.cell_count), every, every)
                local = _of_boxes(ranks, shape) if isinstance(shape, Boxes) else local
            else:
                with self.frames.mesh(about["mesh"]) as mesh:
                    local = _of_simplices(ranks, about, mesh)
            self._slice = (about["mesh"], local)
        return self._slice[1]

    def values(self, index: int, name: str) -> np.ndarray | None:
        """Read an array on this rank's part; of a gradient, its length."""
        self.ranks.check_signals()
        local = self.slice(index)
        rows = local.cells if name == INDICATOR else local.points
        values = self.ranks.on_each(lambda: self.frames.values(index, name, rows.read))
        if values is None:
            return None
        return rows.local(np.linalg.norm(values, axis=1) if values.ndim > 1 else values)


def patch(shape: Shape | None, axes: Sequence[np.ndarray]) -> Patch:
    """Return the part of the grid with these coordinates that a rank's cells may hold."""
    if not shape:
        none = partial(np.zeros, 0, int)
        return Patch(0, Sampler(lambda values: np.zeros(0), none), none)
    slack = NEARLY * shape.extent[0]
    first, last = np.searchsorted(axes[0], [shape.low[0] - slack, shape.high[0] + slack])
    if first == last:
        return patch(None, axes)
    sampler = shape.sampler(own := [axes[0][first:last], *axes[1:]])

    @cache
    def nearest() -> np.ndarray:
        inside = sampler.cells().ravel() >= 0
        numbers = np.full(len(inside), -1)
        numbers[inside] = shape.nearest(grid_points(own)[inside])
        return numbers

    return Patch(first * math.prod(map(len, axes[1:])), sampler, nearest)


class Views:
    """Samples frames for figures. Every method is collective, and gives its answer on rank 0."""

    def __init__(self, ranks: "Ranks") -> None:
        self._ranks = ranks
        self._last: Slices | None = None
        self._patches: tuple[Slice | None, dict[bytes, tuple[Patch, int]]] = (None, {})

    def _slices(self, folder: Path) -> Slices:
        if not self._last or self._last.frames.folder != folder:
            self._last = Slices(folder, self._ranks)
        return self._last

    def _values(self, folder: Path, index: int, name: str) -> np.ndarray:
        slices = self._slices(folder)
        if (values := slices.values(index, name)) is None:
            when = f"the frame at t = {slices.frames.times[index]:g} lacks {name}"
            raise CaseError(f"{folder}: {when}; choose another time")
        return values

    def outline(self, folder: Path, index: int) -> Outline:
        """Return the bounding box and the size of a frame's mesh."""
        whole = self._slices(folder).slice(index).whole
        return Outline(whole.low, whole.high, whole.cell_count, whole.size)

    def ends(self, folder: Path, index: int, name: str) -> list[float]:
        """Return the least and the largest value of an array."""
        values = self._values(folder, index, name)
        return [self._ranks.smallest(values), self._ranks.largest(values)]

    def _patch(self, local: Slice, axes: Axes, linear: bool) -> tuple[Patch, int]:
        """Return this rank's patch of a grid, and how many pieces each cell is sampled in."""
        if self._patches[0] is not local:
            self._patches = (local, {})
        known = self._patches[1]
        if (key := b"".join(x.tobytes() for x in axes) + bytes([linear])) not in known:
            shape = local.shape
            if shape and linear:
                known[key] = (patch(shape.linear()[0], axes), shape.degree**2)
            else:
                known[key] = (patch(shape, axes), 1)
        return known[key]

    def _gathered(self, axes: Axes, first: int, samples: np.ndarray) -> np.ndarray:
        if self._ranks.size == 1 and samples.size == math.prod(map(len, axes)):
            return samples.reshape(list(map(len, axes)))
        whole = np.full(math.prod(map(len, axes)), np.nan)
        for start, part in self._ranks.comm.gather((first, samples.ravel())) or ():
            there = whole[start : start + len(part)]
            np.copyto(there, part, where=~np.isnan(part))
        return whole.reshape(list(map(len, axes)))

    def sampled(self, folder: Path, index: int, name: str, axes: Axes, exact: bool) -> np.ndarray:
        """Sample an array on a grid, or with no name the cells' numbers. It is NaN outside.

        Unless it is `exact`, triangles are linear between the points, for speed.
        """
        local = self._slices(folder).slice(index)
        values = self._values(folder, index, name) if name else local.ids
        if isinstance(local.shape, Boxes):  # on which a polynomial through such values would ring
            linear = self._slices(folder).frames.is_of_grains(index, name)
        else:
            linear = not exact and local.whole.dimension == 2
        (first, sampler, nearest), pieces = self._patch(local, axes, linear)
        if name in ("", INDICATOR):
            return self._gathered(axes, first, np.append(values, np.nan)[sampler.cells() // pieces])
        if self._slices(folder).frames.is_label(index, name):
            return self._gathered(axes, first, np.append(values, np.nan)[nearest()])
        return self._gathered(axes, first, sampler.values(values))
