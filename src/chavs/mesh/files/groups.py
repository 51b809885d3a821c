"""Finding the facets of a grid that a file's groups and sets mean."""

from collections.abc import Mapping

import numpy as np

from ...runtime.exchange import Blocks, numbered_rows
from ..grid import Grid, Groups
from . import content
from .content import UNTAGGED, Block


def _members(grid: Grid, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """For each simplex of the blocks: its tag, and the number of the exterior facet that it is.

    That is -1 for a facet inside the body, and -2 for what is no facet.
    """
    ranks = grid.ranks
    rows = [np.zeros((0, grid.dimension), np.int64)]
    tags = [np.zeros(0, np.int64)]
    for block in blocks:
        for piece in np.sort(content.simplices(block.shape, block.nodes)):
            kept = np.diff(piece, prepend=-1).all(axis=1) & (block.tags != UNTAGGED)
            rows.append(piece[kept])
            tags.append(block.tags[kept])
    named = np.vstack(rows)
    if not ranks.count(len(named)):
        return tags[0], tags[0]
    facets = np.arange(grid.cells.size)
    ids = np.full(len(facets), -1)
    ids[grid.exterior] = grid.facet_ids(grid.exterior)
    numbers, count = numbered_rows(ranks, np.vstack([grid.of_facets(grid.cells, facets), named]))
    known = Blocks(ranks, numbers[: len(facets)], count).put(ids, empty=-2)
    return np.concatenate(tags), Blocks(ranks, numbers[len(facets) :], count).get(known)


def _tags(grid: Grid, tags: np.ndarray) -> list[int]:
    return sorted(set().union(*grid.ranks.comm.allgather(np.unique(tags).tolist())) - {UNTAGGED})


def find_groups(
    grid: Grid, blocks: list[Block], names: Mapping, node_sets: Mapping[str, np.ndarray]
) -> Groups:
    """Find the facets of each group, which goes by its name, and by its number unless negative."""
    d = grid.dimension
    groups = Groups()
    tags, facets = _members(grid, [block for block in blocks if block.dimension == d - 1])
    meant: dict[str, list[int]] = {}
    present = _tags(grid, tags)
    for tag in present:
        if name := names.get((d - 1, tag)):
            meant.setdefault(name, []).append(tag)
    for name, numbers in (meant | {str(t): [t] for t in present if t >= 0} | meant).items():
        members = facets[np.isin(tags, numbers)]
        if grid.ranks.anywhere((members >= 0).any()):
            groups.walls[name] = np.unique(members[members >= 0])
        if inner := grid.ranks.count(np.count_nonzero(members == -1)):
            groups.inner[name] = inner
    corners = grid.of_facets(grid.cells, grid.exterior)
    for name, nodes in node_sets.items():
        nodes = nodes[nodes >= 0]
        flags = Blocks(grid.ranks, nodes, grid.vertex_count).put(np.ones(len(nodes), bool))
        within = Blocks(grid.ranks, corners.ravel(), grid.vertex_count).get(flags)
        chosen = grid.exterior[within.reshape(corners.shape).all(axis=1)]
        if name not in groups.walls and grid.ranks.count(len(chosen)):
            groups.walls[name] = grid.facet_ids(chosen)
    for block in blocks:
        if block.dimension != d - 1:
            groups.others |= dict.fromkeys(map(str, _tags(grid, block.tags)), block.dimension)
    groups.others |= {name: dimension for (dimension, _), name in names.items()}
    return groups
