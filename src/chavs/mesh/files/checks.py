"""Finding what would make a mesh another body than it seems to be."""

from collections.abc import Iterator

import numpy as np

from ...roundoff import ROUND_OFF
from ...runtime.exchange import Blocks, numbered, numbered_rows
from ..graph import across_ranks, components
from ..grid import Grid, describe
from ..locate import Located
from ..partition import partitioned
from .content import MeshError

SAME_NODE = 1e-3  # of a cell's size: a file's nodes or facets as close are one, even in floats

_OVERLAP = (
    "cells overlap at {}; join the surfaces or volumes before meshing them, in Gmsh by"
    " 'Coherence' or 'BooleanFragments'"
)


def _refuse(grid: Grid, bad: np.ndarray, places: np.ndarray, text: str) -> None:
    if (place := grid.first(bad, places)) is not None:
        raise MeshError(text.format(describe(place)))


def check_cells(grid: Grid) -> None:
    """Refuse cells that are flat, overlap, or touch without sharing their nodes."""
    d = grid.dimension
    flat = grid.volumes <= ROUND_OFF * np.ptp(grid.corners, axis=1).max(axis=1) ** d
    text = "the cell at {} is flat; remove it, or mesh the geometry again"
    _refuse(grid, flat, grid.centres, text)

    # Each facet has at most one cell on either side.
    facets = np.arange(grid.cells.size)
    numbers, count = numbered_rows(grid.ranks, grid.of_facets(grid.cells, facets))
    positive = np.linalg.det(grid.corners[:, 1:] - grid.corners[:, :1]) > 0
    sides = 2 * numbers + (positive[:, None] ^ (np.arange(d + 1) % 2 > 0)).ravel()
    sharing = Blocks(grid.ranks, sides, 2 * count).combined(np.ones(len(sides), int), np.add)
    _refuse(grid, (sharing > 1).reshape(-1, d + 1).any(axis=1), grid.centres, _OVERLAP)

    # And beyond the boundary there is none.
    middles = grid.of_facets(grid.corners, grid.exterior).mean(axis=1)
    outward = middles - grid.corners.reshape(-1, d)[grid.exterior]
    located = Located(grid, middles + SAME_NODE * outward)
    depths = np.minimum(located.reference.min(axis=1), 1 - located.reference.sum(axis=1))
    text = _OVERLAP.replace("overlap", "overlap, or touch without sharing their nodes,")
    _refuse(grid, located.back(depths > 0), middles, text)


def pieces(grid: Grid) -> Iterator[str]:
    """Warn if the mesh has several separate pieces."""
    ranks = grid.ranks
    vertices, cells = np.unique(partitioned(grid).cells, return_inverse=True)
    roots = components(len(vertices), cells[:, 1:].ravel(), cells[:, 0].repeat(grid.dimension))
    local = len(np.unique(roots))
    labels = ranks.before(local) + numbered(ranks.alone, roots)[0]
    pairs = across_ranks(ranks, vertices, grid.vertex_count, labels)
    if (count := len(np.unique(components(ranks.count(local), *pairs.T)))) > 1:
        yield f"has {count} separate pieces, between which nothing passes"
