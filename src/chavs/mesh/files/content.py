"""What a mesh file holds, whatever its format, and how its cells are cut into simplices."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import CaseError
from ...roundoff import TINY

# The dimension of each shape, and its corners. They come first among its nodes, in VTK's order.
SHAPES = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}
# The corners of each side go round it, and a triangular face repeats one. The order is Abaqus's.
_SIDES = {
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "0122 0311 1322 2300",
    "pyramid": "0123 0144 1244 2344 3044",
    "wedge": "0122 3455 0143 1254 2035",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
}
FACES = {shape: [list(map(int, side)) for side in text.split()] for shape, text in _SIDES.items()}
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
        """The dimension of its elements."""
        return SHAPES[self.shape][0]


def block(shape: str, nodes: np.ndarray, tags: np.ndarray | int = UNTAGGED) -> Block:
    """Make a block from elements of any order, of which only the corners are kept."""
    if shape not in SHAPES:
        raise MeshError(f"{shape} cells are not supported; mesh with simplices or hexahedra")
    corners = SHAPES[shape][1]
    tags = np.full(len(nodes), np.ravel(tags), np.int64)
    return Block(shape, np.array(nodes[:, :corners], np.int64), tags, nodes.shape[1] > corners)


@dataclass
class Content:
    """A mesh file's content. Every rank has the same blocks and sets, with its own rows."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and tag
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    drawn: int | None = None  # the dimension of the geometry, if the file tells
    warnings: list[str] = field(default_factory=list)

    def add_groups(self, groups: Mapping[str, list[tuple[str, np.ndarray]]]) -> None:
        """Add groups with names but no numbers, from the shapes and nodes of their elements."""
        body = max((item.dimension for item in self.blocks if len(item.nodes)), default=0)
        for number, (name, parts) in enumerate(groups.items(), 2):
            for shape, nodes in (part for part in parts if len(part[1])):
                self.names[SHAPES[shape][0], -number] = name
                if SHAPES[shape][0] < body:
                    self.blocks.append(block(shape, nodes, -number))

    def emptied(self) -> "Content":
        """Return the same blocks and sets with no rows."""
        blocks = [b._replace(nodes=b.nodes[:0], tags=b.tags[:0]) for b in self.blocks]
        sets = {name: nodes[:0] for name, nodes in self.node_sets.items()}
        return Content(self.points[:0], blocks, self.names, sets, self.drawn, self.warnings)


def runs(
    data: np.ndarray, layout: Callable[[np.ndarray], tuple[int, list[int]]]
) -> Iterator[tuple[int, int, int]]:
    """Yield the start, count and width of each run of like records in an array, perhaps on disk.

    From a record's first entries, `layout` gives its width and the entries that decide that.
    """
    start = 0
    while start < len(data):
        first = data[start : start + 40]
        width, deciding = layout(first)
        count, ahead = 0, 16
        while True:
            low = start + count * width
            many = min(ahead, (len(data) - low) // width)
            rows = data[low : low + many * width].reshape(-1, width)
            alike = (rows[:, deciding] == first[deciding]).all(axis=1)
            count += int(np.append(alike, False).argmin())
            if len(rows) < ahead or not alike.all():
                break
            ahead = min(8 * ahead, 2**16)
        if not count:
            raise ValueError("a record is cut short")
        yield start, count, width
        start += count * width


def _from_corner(quads: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """[half, quadrilateral, vertex], cut by the diagonal through these corners."""
    turned = np.take_along_axis(quads, (corners[:, None] + np.arange(4)) % 4, axis=1)
    return np.array([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])


def plane_quads(nodes: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Cut quadrilaterals through the corner that turns least: the reflex one, if there is one."""
    sides = np.roll(corners, -1, axis=1) - corners
    sides /= np.maximum(np.linalg.norm(sides, axis=2, keepdims=True), TINY)
    before = np.roll(sides, 1, axis=1)
    cross = before[..., 0] * sides[..., 1] - before[..., 1] * sides[..., 0]
    turns = np.arctan2(cross, (before * sides).sum(axis=2))
    turns = np.round(turns * np.sign(turns.sum(axis=1, keepdims=True)), 6)
    return _from_corner(nodes, turns.argmin(axis=1))


def simplices(shape: str, nodes: np.ndarray) -> np.ndarray:
    """Cut cells into simplices [piece, cell, vertex]. Those with a vertex twice are to be dropped.

    A face is cut through its lowest node. A solid is the cones from its own over its faces.
    """
    if shape == "quad":
        return _from_corner(nodes, nodes.argmin(axis=1))
    if SHAPES[shape][1] == SHAPES[shape][0] + 1:
        return nodes[None]
    faces = [simplices("quad", nodes[:, face]) for face in FACES[shape]]
    return np.insert(np.concatenate(faces), 0, nodes.min(axis=1), axis=2)
