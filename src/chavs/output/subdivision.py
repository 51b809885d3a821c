"""The simplices on which frames are written: each cell, split p times along its edges."""

import math
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..exchange import Blocks, Portion, numbered, span
from ..fem.boxes.space import BoxSpace
from ..fem.space import Space
from ..mesh.lattice import cube_paths, lattice_weights, piece_points, pieces, point_keys

if TYPE_CHECKING:
    from ..fem.simplices.space import SimplexSpace


class Subdivision(Protocol):
    """The pieces of one cell stand together. Each rank has a stretch of each array."""

    attributes: dict[str, Any]  # of each frame

    def mesh(self) -> tuple[Portion, Portion]:
        """The points, and the simplices, which are positively oriented."""

    def at_points(self, field: Any) -> Portion:
        """With the mean where a flux jumps."""

    def on_cells(self, values: np.ndarray) -> Portion:
        """From this rank's cells, in the order of the undivided cells."""


def _index_type(points: int) -> type[np.signedinteger]:
    return np.int32 if points <= np.iinfo(np.int32).max else np.int64


def repeated(portion: Portion, times: int) -> Portion:
    return Portion(portion.values.repeat(times), portion.start * times, portion.length * times)


class OfSimplices:
    def __init__(self, space: "SimplexSpace") -> None:
        self._space = space
        self.attributes = {"pieces": space.degree**space.dimension}
        keys = point_keys(space.grid.unglued, space.degree)
        keys, self._which = np.unique(keys, return_inverse=True)
        self._numbers, count = numbered(space.ranks, keys)
        self._points = Blocks(space.ranks, self._numbers, count)
        self._cells = Blocks(space.ranks, space.grid.ids, space.cell_count)
        self._sharing = self._summed(np.ones(self._which.shape))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        own = np.bincount(self._which.ravel(), values.ravel(), len(self._numbers))
        return self._points.put(own.astype(float), np.add)

    def mesh(self) -> tuple[Portion, Portion]:
        space = self._space
        d = space.dimension
        places = lattice_weights(d, space.degree) / space.degree
        points = np.full((len(self._numbers), d), -np.inf)
        np.maximum.at(points, self._which, places @ space.grid.corners)  # alike on any ranks
        nodes = self._numbers.astype(_index_type(self._points.count))[self._which]
        cells = self._cells.put(nodes)[:, piece_points(d, space.degree)]
        steps = pieces(d, space.degree)
        signs = self._cells.put(np.sign(np.linalg.det(space.jacobian.T)))
        flipped = np.outer(signs, np.linalg.det(steps[:, 1:] - steps[:, :1])) < 0
        cells[flipped, :2] = cells[flipped, 1::-1]
        return self._points.portion(self._points.put(points, np.maximum)), Portion(
            cells.reshape(-1, d + 1),
            self._cells.span.start * len(steps),
            space.cell_count * len(steps),
        )

    def at_points(self, field: np.ndarray) -> Portion:
        element = self._space.element
        table = element.tabulate(element.lattice / element.degree)
        return self._points.portion(self._summed(field.T @ table.T) / self._sharing)

    def on_cells(self, values: np.ndarray) -> Portion:
        return self._cells.portion(self._cells.put(values))


def _flat(portion: Portion) -> Portion:
    layer = math.prod(portion.values.shape[1:])
    return Portion(portion.values.ravel(), portion.start * layer, portion.length * layer)


class OfBoxes:
    """The points form a lattice, with the last axis running fastest."""

    def __init__(self, space: BoxSpace) -> None:
        self._space = space
        self._lattice = space.each("lattice")
        self._shape = [len(family) for family in self._lattice]
        count = math.factorial(space.dimension) * space.degree**space.dimension
        self.attributes: dict[str, Any] = {"pieces": count, "lattice": self._shape}

    def mesh(self) -> tuple[Portion, Portion]:
        space = self._space
        grid = space.grid
        size = math.prod(self._shape)
        own = span(space.ranks, size)
        steps = np.unravel_index(np.arange(own.start, own.stop), self._shape)
        ends = zip(grid.low, grid.high, self._shape, steps, strict=True)
        points = np.column_stack([np.linspace(*line)[step] for *line, step in ends])

        def numbers(among: slice, counts: list[int], stride: int) -> np.ndarray:
            steps = np.array(np.unravel_index(np.arange(among.start, among.stop), counts))
            return np.ravel_multi_index(tuple(steps * stride), self._shape).astype(
                _index_type(size)
            )

        cubes = numbers(
            slice(0, space.degree**space.dimension), [space.degree] * space.dimension, 1
        )
        in_cell = cubes[:, None, None] + cube_paths(tuple(self._shape)).astype(cubes.dtype)
        ours = span(space.ranks, space.cell_count)
        cells = numbers(ours, grid.counts, space.degree)[:, None, None, None] + in_cell
        count = self.attributes["pieces"]
        return Portion(points, own.start, size), Portion(
            cells.reshape(-1, space.dimension + 1), ours.start * count, space.cell_count * count
        )

    def at_points(self, field: Any) -> Portion:
        space = self._space
        broken = space.each("broken")
        summed = space.function(field.against(broken), broken)  # far cheaper for each term
        return _flat(space.tensors.portion(summed.against(self._lattice), self._lattice))

    def on_cells(self, values: np.ndarray) -> Portion:
        tensors = self._space.tensors
        centres = self._space.each("centres")
        return _flat(tensors.portion(values.reshape(tensors.shape(centres)), centres))


def subdivide(space: Space) -> Subdivision:
    return OfBoxes(space) if isinstance(space, BoxSpace) else OfSimplices(space)  # type: ignore[arg-type]
