"""Projections on a box, which need no solve."""

from collections.abc import Sequence

import numpy as np

from ..fem.pieces import Cells, cell_moments
from ..fem.projection import OfPlace, Projector
from ..fem.space import Points
from ..frames.boxes import Boxes
from ..model.detail import Spot
from ..model.initial import Initial
from .limiter import BoxLimiter
from .walls import BoxWalls

INITIAL_POINTS = 300_000  # for the initial fields, whose jumps decide the mass; they take 20 ms


class BoxProjector(Projector):
    walls: BoxWalls

    def __init__(self, walls: BoxWalls) -> None:
        self.walls = walls
        self.limiter = BoxLimiter(walls)

    def from_moments(self, law: int, moments: np.ndarray, time: float) -> np.ndarray:
        space = self.walls.space
        held = space.modal(self.walls.values(law, np.array([time]))[0])
        own, squares = self.walls.scalar_modes(law)
        missing = space.function(space.modal(moments), space.dual) - space.function(held)
        inner = space.project(missing.against(own) * np.isfinite(squares), own)
        return space.nodal(held + inner * space.modal(self.walls.free[law]))

    def _moments(self, start: Initial) -> np.ndarray:
        space = self.walls.space
        points = space.finer(INITIAL_POINTS)
        values = space.whole(self._sample(start, space.coordinates(points)), points)
        return space.nodal(space.function(values, points).against(space.modes))

    def _of_boxes(self, start: Initial, shape: Boxes, values: np.ndarray) -> np.ndarray:
        """They are exact here, one axis at a time."""
        space = self.walls.space
        grid = space.grid
        broken = space.each("broken")
        tables = []
        for axis, (line, part) in enumerate(
            zip(space.lines, space.tensors.own(broken), strict=True)
        ):
            edges = np.linspace(grid.low[axis], grid.high[axis], line.cells + 1)
            tables.append(
                shape.moments(axis, edges, space.degree, line.local)[part] / grid.extent[axis]
            )
        own = np.ascontiguousarray(shape.contracted(values, tables))
        return space.nodal(space.function(own, broken).against(space.modes))

    def _careful_moments(self, function: OfPlace, spots: list[Spot]) -> np.ndarray:
        """A rank takes the cells that it has any polynomial of."""
        space = self.walls.space
        d = space.dimension
        size = space.degree + 1
        broken = space.each("broken")
        parts = space.tensors.own(broken)
        spans = [np.arange(part.start // size, -(-part.stop // size)) for part in parts]
        index = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1).reshape(-1, d)
        steps = space.grid.extent / [line.cells for line in space.lines]
        origins = (space.grid.low + index * steps).T.reshape(d, len(index), *[1] * d)

        def mapping(cells: np.ndarray, cube: Sequence[np.ndarray]) -> tuple[Points, np.ndarray]:
            x = [origins[a, cells] + steps[a] * cube[a] for a in range(d)]
            return x, np.array(space.cell_count**-0.5)

        counted = (index * size >= [part.start for part in parts]).all(axis=1)
        cells = Cells(space.ranks, d, space.degree, counted, mapping)
        moments = cell_moments(cells, function, spots).reshape(*map(len, spans), *[size] * d)
        moments = moments.transpose(np.arange(2 * d).reshape(2, d).T.ravel())
        moments = moments.reshape([len(span) * size for span in spans])
        own = moments[
            tuple(slice(p.start % size, p.start % size + p.stop - p.start) for p in parts)
        ]
        return space.nodal(space.function(np.ascontiguousarray(own), broken).against(space.modes))
