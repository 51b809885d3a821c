"""Meshes that follow the layers at which a case's formulas jump or are steep."""

import math

import numpy as np

from ...case.schema import Domain
from ...case.spacing import cell_edges
from ...fem import INSET
from ...mesh.grid import POINT_SLACK, Grid
from ...mesh.lattice import lattice
from ...mesh.refine import refine
from ...model import Layer, evaluate, place, planes
from ...runtime.budgets import FEW_SAMPLES
from .features import Features
from .rung import STEP_RATE, Rung

LAYER_CELL = 50  # relative accuracies: the first cells at a curved jump, as a share of a side
WIDEST_CELL = 1 / 12  # of a side: those at a loose accuracy, which still show a circle's shape


def _cut_by(grid: Grid, layer: Layer) -> np.ndarray:
    """Mark the cells that a layer passes through, or touches if it is smooth."""
    d = grid.dimension
    inset = INSET * (not layer.width)
    inner = (lattice(d, 4) + inset) / (4 + (d + 1) * inset)
    weights = np.column_stack([1 - inner.sum(axis=1), inner])
    values = evaluate(layer.level, place(np.einsum("qv,cvi->icq", weights, grid.corners)))
    return (values.min(axis=1) <= 0) & (values.max(axis=1) >= 0)


class Jumps:
    """Sorts the layers into those on which cells have their facets, and those that cross cells.

    `file` is the mesh, if the case has one, and `relative` the accuracy over the fields' scale.
    """

    def __init__(
        self, features: Features, domain: Domain, file: Grid | None, boxes: bool, relative: float
    ) -> None:
        self._domain = domain
        self._grid = grid = features.problem.grid
        self._first = min(LAYER_CELL * relative, WIDEST_CELL) * float(grid.extent.max())
        self._refines = not boxes and grid.dimension < 3  # in 3D that takes too many cells
        self.aligned: list[Layer] = []
        if not (file or boxes):
            plane = (a for a in (*features.layers, *features.source_jumps) if a.axis is not None)
            self.aligned = [layer for layer in plane if len(planes(layer, grid)) <= FEW_SAMPLES]
        self.crossing = [layer for layer in features.layers if layer not in self.aligned]
        if file:
            self.crossing = [
                a for a in self.crossing if grid.ranks.anywhere(_cut_by(file, a).any())
            ]

    def lines(self, rung: Rung) -> list[np.ndarray]:
        """Return the edges of a box's cells along each axis, with one on each aligned layer.

        Towards a smooth layer the cells are graded.
        """
        grid = self._grid
        lines = []
        for axis, given in enumerate(cell_edges(self._domain, rung.cells or [])):
            low, high = grid.low[axis], grid.high[axis]
            widths = np.diff(given)
            wanted = [np.zeros(0)]
            for layer in (layer for layer in self.aligned if layer.axis == axis):
                first = rung.grading * layer.width / 2
                steps = first * 2.0 ** np.arange(math.log2(widths.max() / first) if first else 0)
                wanted.append(np.add.outer(planes(layer, grid), [0, *steps, *-steps]).ravel())
            slack = 2 * POINT_SLACK * (high - low)
            added = np.unique(np.concatenate(wanted))
            added = added[(added > low) & (added < high - slack)]
            added = added[np.diff(added, prepend=low) > slack]
            inner = given[1:-1]
            cell = np.minimum(widths[:-1], widths[1:])
            apart = abs(inner[:, None] - added).min(axis=1, initial=np.inf) > cell / 3
            lines.append(np.union1d([low, high, *inner[apart]], added))
        return lines

    def sizes(self, rung: Rung, cell: float) -> list[tuple[Layer, float]]:
        """Return the size of a rung's cells on each crossing layer, where others have size `cell`.

        A jump within a cell leaves an error in proportion to its size, so a step quarters that.
        """
        sizes = []
        for layer in self.crossing:
            finest = min(self._first, rung.degree * layer.thickness) * STEP_RATE**rung.height
            finest = rung.grading * layer.width or finest
            sizes.append((layer, min(cell, finest) if self._refines else cell))
        return sizes

    def cell_count(self, sizes: list[tuple[Layer, float]]) -> float:
        """Estimate how many cells it takes to follow the crossing layers at these sizes."""
        grid = self._grid
        if not self._refines or grid.dimension == 1:
            return 0.0
        cells = (grid.sizes[_cut_by(grid, layer)].sum() / size for layer, size in sizes)
        return 4 * grid.ranks.total(sum(cells))  # with those that grade the mesh towards them

    def refined(self, grid: Grid, sizes: list[tuple[Layer, float]]) -> Grid:
        """Halve the cells that each crossing layer cuts, down to its size."""
        while sizes and self._refines:
            marked = np.any([_cut_by(grid, a) & (grid.sizes > size) for a, size in sizes], axis=0)
            if not grid.ranks.anywhere(marked.any()):
                break
            grid = refine(grid, marked)
        return grid
