"""Boxes for the mixed system, as DOLFINx's quadrilaterals or hexahedra."""

import math
from itertools import product
from typing import Any

import basix
import numpy as np

from ..mesh.grid import Grid
from ..mesh.partition import to_dolfinx, with_corners
from ..method import DolfinxCells, WallFacets
from ..runtime.exchange import Blocks, span
from .line import gauss, point_count
from .walls import BoxWalls


def _product(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """Return all combinations [point, axis], with the last axis running fastest."""
    return np.array(list(product(nodes, repeat=dimension)))


def _corners(grid: Grid, index: np.ndarray) -> np.ndarray:
    """Return the coordinates of the vertices with the places index[..., axis]."""
    return np.stack([line[index[..., axis]] for axis, line in enumerate(grid.lines)], axis=-1)


class BoxCells(DolfinxCells):
    """DOLFINx shares the cells out in its own way, so values travel by their points' numbers."""

    def __init__(self, walls: BoxWalls) -> None:
        space = walls.space
        d = space.dimension
        index = self._make_mesh(space.grid)
        self.numbers = np.arange(len(index))
        self.determinants = (_corners(space.grid, index + 1) - _corners(space.grid, index)).prod(
            axis=1
        )
        nodes, weights = gauss(count := point_count(space.degree))
        self.rule = _product(nodes, d), _product(weights, d).prod(axis=1)
        self.facet_rule = _product(nodes, d - 1), _product(weights, d - 1).prod(axis=1)
        self.walls = self._wall_facets(walls, index)

        shape = [len(family) for family in space.points]
        along = space.tensors.spread(space.points, map(np.arange, shape))
        ours = np.ravel_multi_index(along, shape)
        steps = index * count + _product(np.arange(count), d)[:, None]
        theirs = np.ravel_multi_index(tuple(np.moveaxis(steps, -1, 0)), shape)
        self._ours = Blocks(space.ranks, ours.ravel(), math.prod(shape)), ours.shape
        self._theirs = Blocks(space.ranks, theirs.ravel(), math.prod(shape)), theirs.shape

    def _make_mesh(self, grid: Grid) -> np.ndarray:
        """Make the mesh, and return the place [cell, axis] of each of this rank's cells."""
        counts = grid.counts
        layers = [count + (axis not in grid.periodic) for axis, count in enumerate(counts)]
        offsets = _product(np.arange(2), len(counts))[:, ::-1]  # of a cell's vertices, as in Basix

        def places(shape: list[int]) -> np.ndarray:
            share = span(grid.ranks, math.prod(shape))
            return np.transpose(np.unravel_index(np.arange(share.start, share.stop), shape))

        corners = np.moveaxis(places(counts)[:, None] + offsets, -1, 0)
        cells = np.ravel_multi_index(tuple(corners), layers, "wrap")
        mesh = to_dolfinx(grid.ranks.comm, cells, _corners(grid, places(layers)))
        index = np.transpose(np.unravel_index(mesh.topology.original_cell_index, counts))
        self.mesh = with_corners(mesh, _corners(grid, index[:, None] + offsets))
        return index

    def _wall_facets(self, walls: BoxWalls, index: np.ndarray) -> WallFacets:
        cell = self.mesh.basix_cell()
        middles = np.array([basix.geometry(cell)[f].mean(axis=0) for f in basix.topology(cell)[-2]])
        found = [np.zeros((3, 0), int)]
        for side, part in zip(walls.patches, walls.patch_parts, strict=True):
            layer = side.end * (walls.space.grid.counts[side.axis] - 1)
            cells = np.flatnonzero(index[:, side.axis] == layer)
            facet = np.flatnonzero(middles[:, side.axis] == side.end)
            found.append(np.array(np.broadcast_arrays(cells, facet, part)))
        return WallFacets(*np.hstack(found))

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Send values at the box's points to the ranks that have their DOLFINx cells."""
        return _moved(values, self._ours, self._theirs)

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """Send values on DOLFINx's cells back to the box's points."""
        return _moved(values, self._theirs, self._ours)


def _moved(
    values: np.ndarray, source: tuple[Blocks, Any], target: tuple[Blocks, Any]
) -> np.ndarray:
    """Send values from one numbering and shape of the points to another. Leading axes stay."""
    lead = np.shape(values)[: -len(source[1])]
    rows = np.broadcast_to(values, lead + source[1]).reshape(math.prod(lead), math.prod(source[1]))
    return target[0].get(source[0].put(rows.T)).T.reshape(*lead, *target[1])
