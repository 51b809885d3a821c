"""Frames on simplices: each cell is split p times along its edges."""

import numpy as np

from ..fem.subdivision import index_type
from ..mesh.lattice import lattice_weights, piece_points, pieces, point_keys
from ..runtime.exchange import Blocks, Portion, numbered
from .space import SimplexSpace


class SimplexSubdivision:
    def __init__(self, space: SimplexSpace) -> None:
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
        nodes = self._numbers.astype(index_type(self._points.count))[self._which]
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
