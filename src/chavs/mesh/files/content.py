"""What a mesh file holds, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import CaseError

# The dimension of each shape, and its corners. They come first among its nodes, in VTK's order.
SHAPES = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
SHAPES |= {"pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8)}
UNTAGGED = np.iinfo(np.int64).min


class MeshError(CaseError):
    """What is wrong with the file, where, and the cure."""


class Block(NamedTuple):
    """This rank's elements of one shape. Those of the ranks follow one another."""

    shape: str
    nodes: np.ndarray  # [element, corner]
    tags: np.ndarray  # the group of each; an element is listed once for each group that it is in
    curved: bool

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]


def block(shape: str, nodes: np.ndarray, tags: np.ndarray | int = UNTAGGED) -> Block:
    if shape not in SHAPES:
        raise MeshError(f"{shape} cells are not supported; mesh with simplices or hexahedra")
    corners = SHAPES[shape][1]
    tags = np.full(len(nodes), np.ravel(tags), np.int64)
    return Block(shape, np.array(nodes[:, :corners], np.int64), tags, nodes.shape[1] > corners)


@dataclass
class Content:
    """Every rank has the same blocks and sets, with its own rows."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and tag
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    drawn: int | None = None  # the dimension of the geometry, if the file tells
    warnings: list[str] = field(default_factory=list)

    def emptied(self) -> "Content":
        """With no rows."""
        blocks = [own._replace(nodes=own.nodes[:0], tags=own.tags[:0]) for own in self.blocks]
        sets = {name: nodes[:0] for name, nodes in self.node_sets.items()}
        return Content(self.points[:0], blocks, self.names, sets, self.drawn, self.warnings)


def runs(
    data: np.ndarray, layout: Callable[[np.ndarray], tuple[int, list[int]]]
) -> Iterator[tuple[int, int, int]]:
    """The start, count and width of each run of like records, in an array that may be on disk.

    From a record's first entries, `layout` gives its width and the entries that decide that.
    """
    start = 0
    while start < len(data):
        first = data[start : start + 40]
        width, deciding = layout(first)
        count = 0
        ahead = 16
        while True:
            low = start + count * width
            rows = data[low : low + min(ahead, (len(data) - low) // width) * width].reshape(
                -1, width
            )
            alike = (rows[:, deciding] == first[deciding]).all(axis=1)
            count += int(np.append(alike, False).argmin())
            if len(rows) < ahead or not alike.all():
                break
            ahead = min(8 * ahead, 2**16)
        if not count:
            raise ValueError("a record is cut short")
        yield start, count, width
        start += count * width
