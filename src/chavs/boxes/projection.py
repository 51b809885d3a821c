"""Projections on a box, which need no solve, and the limiter's access to its cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fem import Cells, Limiter, OfPlace, Points, Projector, cell_moments
from ..frames.boxes import Boxes
from ..model import Initial, Spot
from .tensor import Families
from .walls import BoxWalls

INITIAL_POINTS = 300_000  # for the initial fields, whose jumps decide the mass; they take 20 ms


class BoxLimiter(Limiter):
    """Limits on a box. Ranks do not divide it between cells, so each has arrays over all cells."""

    def __init__(self, walls: BoxWalls) -> None:
        super().__init__(walls)
        self.space = walls.space
        self._checked = [walls.space.points, walls.space.each("samples")]
        self._free = walls.space.modal(walls.free[self.margins.laws])

    def _cells_of(self, points: Families) -> list[np.ndarray]:
        """For each axis, the cell of each of this rank's points."""
        parts = self.space.tensors.local(points)
        return [(np.arange(len(f)) // f.group)[part] for f, part in zip(points, parts, strict=True)]

    def _least_by_cell(self, values: np.ndarray, points: Families) -> np.ndarray:
        least = np.full((len(values), *(line.cells for line in self.space.lines)), np.inf)
        if values.size:
            cells = []
            for axis, owners in enumerate(self._cells_of(points), 1):
                found, starts = np.unique(owners, return_index=True)
                values = np.minimum.reduceat(values, starts, axis)
                cells.append(found)
            least[:, *np.ix_(*cells)] = values
        return self.space.ranks.minima(least.reshape(-1, 1)).reshape(least.shape)

    def _margins_at(self, modes: np.ndarray, points: Families, time: float) -> np.ndarray:
        values = self.space.function(modes).against(points)
        return self.margins.at(values, self.space.coordinates(points), time)

    def _sampled_margins(self, modes: np.ndarray, time: float) -> list[np.ndarray]:
        return [self._margins_at(modes, points, time) for points in self._checked]

    def _by_cell(
        self, modes: np.ndarray, samples: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, Points]:
        space = self.space
        centres = space.each("centres")
        lowest = np.min(list(map(self._least_by_cell, samples, self._checked)), axis=0)
        axes = zip(space.grid.low, space.grid.extent, centres, strict=True)
        middles = np.ix_(*(low + size * family.x for low, size, family in axes))
        means = self._least_by_cell(space.cell_means(space.function(modes)), centres)
        return lowest, means, middles

    def _averaged(self, values: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return the modes of the field that has, at each node, the mean over some cells."""
        space = self.space
        corners, sums, nodes = map(space.each, ("cell_nodes", "sums", "nodes"))
        total, count = (space.function(a, corners).against(sums) for a in (values * among, among))
        return space.project(total / np.maximum(count, 1), nodes) * self._free

    def _rescaled(
        self, modes: np.ndarray, factor: np.ndarray, shift: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        corners = self.space.each("cell_nodes")
        cells: Any = (..., *np.ix_(*self._cells_of(corners)))
        change = shift[cells] + (factor[cells] - 1) * self.space.function(modes).against(corners)
        return modes + self._averaged(change, 1.0 * chosen[cells])

    def _room(self, modes: np.ndarray, limits: np.ndarray, time: float) -> np.ndarray:
        margins = self._margins_at(modes, self.space.each("cell_nodes"), time)
        slack = np.nan_to_num((margins.T - limits).T.min(axis=0))
        return self._averaged(slack.clip(0) ** 2, np.ones(slack.shape))


class BoxProjector(Projector):
    walls: BoxWalls

    def __init__(self, walls: BoxWalls) -> None:
        self.walls = walls
        self.limiter = BoxLimiter(walls)

    def from_moments(self, law: int, moments: np.ndarray, time: float) -> np.ndarray:
        """Project in the eigenfunctions, in which the mass matrix is the identity."""
        space = self.walls.space
        held = space.modal(self.walls.values(law, np.array([time]))[0])
        basis, squares = self.walls.scalar_modes(law)
        missing = space.function(space.modal(moments), space.dual) - space.function(held)
        inner = space.project(missing.against(basis) * np.isfinite(squares), basis)
        return space.nodal(held + inner * space.modal(self.walls.free[law]))

    def _moments(self, start: Initial) -> np.ndarray:
        space = self.walls.space
        points = space.finer(INITIAL_POINTS)
        values = space.whole(self._sample(start, space.coordinates(points)), points)
        return space.nodal(space.function(values, points).against(space.modes))

    def _of_boxes(self, start: Initial, shape: Boxes, values: np.ndarray) -> np.ndarray:
        """Take the moments of a file's boxes exactly, one axis at a time."""
        space = self.walls.space
        broken = space.each("broken")
        tables = []
        for axis, line in enumerate(space.lines):
            table = shape.moments(axis, space.grid.lines[axis], space.degree, line.local)
            table /= space.grid.extent[axis] * line.roots[:, None]
            tables.append(table[space.tensors.local(broken)[axis]])
        moments = np.ascontiguousarray(shape.contracted(values, tables))
        return space.nodal(space.function(moments, broken).against(space.modes))

    def _careful_moments(self, function: OfPlace, spots: list[Spot]) -> np.ndarray:
        """Take the moments by pieces, on the cells of which this rank has any polynomial."""
        space = self.walls.space
        d = space.dimension
        size = space.degree + 1
        broken = space.each("broken")
        parts = space.tensors.local(broken)
        spans = [np.arange(part.start // size, -(-part.stop // size)) for part in parts]
        index = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1).reshape(-1, d)
        places = index.T.reshape(d, len(index), *[1] * d)
        origins = np.array(list(map(np.take, space.grid.lines, places)))
        steps = np.array(list(map(np.take, space.grid.lines, places + 1))) - origins
        roots = np.sqrt(steps.prod(axis=0) / space.volume)

        def mapping(cells: np.ndarray, cube: Sequence[np.ndarray]) -> tuple[Points, np.ndarray]:
            x = [origins[a, cells] + steps[a, cells] * cube[a] for a in range(d)]
            return x, roots[cells]

        counted = (index * size >= [part.start for part in parts]).all(axis=1)
        cells = Cells(space.ranks, d, space.degree, counted, mapping)
        moments = cell_moments(cells, function, spots).reshape(*map(len, spans), *[size] * d)
        moments = moments.transpose(np.arange(2 * d).reshape(2, d).T.ravel())
        moments = moments.reshape([len(span) * size for span in spans])
        local = moments[*(slice(p.start % size, p.start % size + p.stop - p.start) for p in parts)]
        return space.nodal(space.function(np.ascontiguousarray(local), broken).against(space.modes))
