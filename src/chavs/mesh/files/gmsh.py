"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio cannot read much of what Gmsh writes: parametric nodes, partitions, incomplete cells, data on
a part, large tags, elements in no group or in two, and a name that two dimensions share.
"""

import mmap
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .content import UNTAGGED, Block, Content, MeshError, block, runs

# For each shape, Gmsh's numbers of its element types, each with its number of nodes.
_LISTED = {
    "vertex": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 21:10 20:9 23:15 22:12 25:21 24:15 42:28 52:18 43:36 53:21 44:45 "
    "54:24 45:55 55:27 46:66 56:30",
    "quad": "3:4 10:9 16:8 36:16 39:12 37:25 40:16 38:36 41:20 47:49 57:24 48:64 58:28 "
    "49:81 59:32 50:100 60:36 51:121 61:40",
    "tetra": "4:4 11:10 29:20 137:16 30:35 32:22 31:56 33:28 71:84 79:34 72:120 80:40 "
    "73:165 81:46 74:220 82:52 75:286 83:58",
    "hexahedron": "5:8 12:27 17:20 92:64 99:32 93:125 100:44 94:216 101:56 95:343 102:68 96:512 "
    "103:80 97:729 104:92 98:1000 105:104",
    "wedge": "6:6 13:18 18:15 90:40 111:24 91:75 112:33 106:126 113:42 107:196 114:51 108:288 "
    "115:60 109:405 116:69 110:550 117:78",
    "pyramid": "7:5 14:14 19:13 118:30 125:21 119:55 126:29 120:91 127:37 121:140 128:45 "
    "122:204 129:53 123:285 130:61 124:385 131:69",
}
_TYPES = {
    int(kind): (shape, int(nodes))
    for shape, text in _LISTED.items()
    for kind, nodes in re.findall(r"(\d+):(\d+)", text)
}
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_READ = (b"Entities", b"PartitionedEntities", b"Nodes", b"ParametricNodes", b"Elements")
Nodes = tuple[np.ndarray, np.ndarray]  # tags and coordinates


class _Numbers:
    """The numbers of one section, one after another."""

    def __init__(self, text: bytes, codes: dict[str, str] | None) -> None:
        self._codes = codes
        self._data = np.frombuffer(text, np.uint8) if codes else np.fromstring(text, sep=" ")
        self._next = 0

    def take(self, kind: str, count: int) -> np.ndarray:
        """Read so many numbers of a `kind`: size, int or double."""
        code = np.dtype(self._codes[kind] if self._codes else float)
        start = self._next
        self._next += count * (code.itemsize if self._codes else 1)
        if not start <= self._next <= len(self._data):
            raise ValueError("a section is cut short")
        return self._data[start : self._next].view(code).astype(float if kind == "double" else int)

    def one(self, kind: str) -> int:
        """Read one integer."""
        return int(self.take(kind, 1)[0])

    def tags(self) -> list[int]:
        """Read a list of integers that starts with its length."""
        return self.take("int", self.one("size")).tolist()


def _sections(data: mmap.mmap) -> Iterator[tuple[bytes, bytes]]:
    start = 0
    while found := _SECTION.search(data, start):
        name = found[1]
        if (end := data.find(b"$End" + name, found.end())) < 0:
            raise ValueError(f"${name.decode()} has no end")
        start = end + len(name) + 4
        yield name, data[found.end() : end if name in _READ else min(end, found.end() + 2**20)]


def _type(kind: int) -> tuple[str, int]:
    if kind not in _TYPES:
        raise MeshError(f"elements of type {kind} are not supported; mesh with the usual shapes")
    return _TYPES[kind]


def _entities(numbers: _Numbers, partitioned: bool) -> Iterator[tuple[tuple[int, int], list[int]]]:
    """The physical groups of each, by its dimension and tag."""
    if partitioned:
        numbers.one("size")
        numbers.take("int", 2 * numbers.one("size"))  # the ghosts
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag = numbers.one("int")
            parent = dimension
            if partitioned:
                parent = numbers.take("int", 2)[0]
                numbers.tags()  # its partitions
            numbers.take("double", 6 if dimension else 3)  # its bounding box, or its place
            groups = numbers.tags()
            if dimension:
                numbers.tags()  # the entities that bound it
            # One that divides two partitions has the groups of the body that it cuts.
            yield (dimension, tag), [abs(group) for group in groups if parent == dimension]


def _nodes_4(numbers: _Numbers) -> Iterator[Nodes]:
    for _ in range(numbers.take("size", 4)[0]):
        dimension, _, parametric = numbers.take("int", 3)
        tags = numbers.take("size", numbers.one("size"))
        width = 3 + dimension * parametric
        yield tags, numbers.take("double", len(tags) * width).reshape(-1, width)[:, :3]


def _elements_4(numbers: _Numbers, entities: dict[tuple[int, int], list[int]]) -> Iterator[Block]:
    for _ in range(numbers.take("size", 4)[0]):
        dimension, entity, kind = numbers.take("int", 3).tolist()
        shape, nodes = _type(kind)
        rows = numbers.take("size", numbers.one("size") * (nodes + 1)).reshape(-1, nodes + 1)
        for tag in entities.get((dimension, entity)) or [UNTAGGED]:
            yield block(shape, rows[:, 1:], tag)


def _entries(text: bytes, order: str | None, kind: type) -> np.ndarray:
    if order:
        return np.frombuffer(text, f"{order}i4", len(text) // 4)
    return np.fromstring(text, kind, sep=" ")


def _nodes_2(text: bytes, order: str | None, parametric: bool) -> Iterator[Nodes]:
    """A parametric node also has its entity's dimension and tag, and 1 or 2 further coordinates."""
    count, _, text = text.partition(b"\n")
    data = _entries(text, order, float)
    wide = 2 if order else 1  # entries in a coordinate

    def layout(first: np.ndarray) -> tuple[int, list[int]]:
        plain = 1 + 3 * wide
        return (plain + 2 + wide * int(first[plain] % 3), [plain]) if parametric else (plain, [])

    left = int(count)
    for start, length, width in runs(data, layout):
        rows = data[start : start + length * width].reshape(length, width)
        x = rows[:, 1 : 1 + 3 * wide].copy()
        yield rows[:, 0].astype(int), x.view(f"{order}f8") if order else x
        left -= length
    if left:
        raise ValueError("the number of nodes is wrong")


def _elements_2(text: bytes, order: str | None) -> Iterator[Block]:
    count, _, text = text.partition(b"\n")
    data = _entries(text, order, int)

    def layout(first: np.ndarray) -> tuple[int, list[int]]:
        """In binary, a record is a header and some elements."""
        kind, many, tags = first[:3].tolist() if order else (int(first[1]), 1, int(first[2]))
        if many < 1 or tags < 0:
            raise ValueError("an element has a negative count")
        return (3 if order else 2) + many * (1 + tags + _type(kind)[1]), [0, 1, 2][not order :]

    left = int(count)
    for start, length, width in runs(data, layout):
        shape, nodes = _type(int(data[start + (not order)]))
        tags = data[start + 2]
        rows = data[start : start + length * width].reshape(length, width)
        rows = rows[:, 3 if order else 2 :].reshape(-1, 1 + tags + nodes)
        groups = rows[:, 1].astype(int) * bool(tags)
        yield block(shape, rows[:, -nodes:], np.where(groups > 0, groups, UNTAGGED))
        left -= len(rows)
    if left:
        raise ValueError("the number of elements is wrong")


def read_gmsh(path: Path) -> Content | None:
    """Read a Gmsh file. Returns None for the formats 1 and 4.0, which are left to meshio."""
    sections = defaultdict(list)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for name, text in _sections(data):
            sections[name.decode()].append(text)
    header, _, one = next(iter(sections["MeshFormat"]), b"1 0 8").partition(b"\n")
    version, binary, size = header.decode().split()
    order = ("<" if one[:1] == b"\x01" else ">") if int(binary) else None
    entities: dict[tuple[int, int], list[int]] = {}
    if version.startswith("2"):
        texts = [(n, text) for n in ("Nodes", "ParametricNodes") for text in sections.pop(n, ())]
        nodes = [part for n, text in texts for part in _nodes_2(text, order, n != "Nodes")]
        blocks = [part for text in sections["Elements"] for part in _elements_2(text, order)]
    elif version in ("4.1", "4"):
        codes = {"size": f"{order}u{size}", "int": f"{order}i4", "double": f"{order}f8"}

        def each(name: str) -> Iterator[_Numbers]:
            return (_Numbers(text, codes if order else None) for text in sections.pop(name, ()))

        for kind in ("Entities", "PartitionedEntities"):
            for numbers in each(kind):
                entities |= _entities(numbers, kind != "Entities")
        nodes = [part for numbers in each("Nodes") for part in _nodes_4(numbers)]
        blocks = [part for numbers in each("Elements") for part in _elements_4(numbers, entities)]
    else:
        return None
    content = _numbered(nodes, blocks)
    content.drawn = max((dimension for dimension, _ in entities), default=None)
    names = b"".join(sections["PhysicalNames"]).decode(errors="replace")
    for dimension, tag, group in re.findall(r'(\d) +(\d+) +"(.*)"', names):
        content.names[int(dimension), int(tag)] = group
    if any(text.strip(b"0\0\r\n ") for text in sections["Periodic"]):
        content.warnings.append(
            "has a $Periodic section, which is not used, so those sides are walls. Only a box can"
            " be periodic: give domain.size and domain.periodic"
        )
    return content


def _numbered(nodes: list[Nodes], blocks: list[Block]) -> Content:
    """Put places in the list for the nodes' tags, and make one block of each shape."""
    if not nodes:
        return Content(np.zeros((0, 3)), [])
    tags, points = map(np.concatenate, zip(*nodes, strict=True))
    order = np.argsort(tags, kind="stable")
    alike = defaultdict(list)
    for part in blocks:
        alike[part.shape, part.curved].append(part)
    merged = []
    for (shape, curved), parts in alike.items():
        named = np.vstack([part.nodes for part in parts])
        places = order[np.searchsorted(tags[order], named).clip(max=len(tags) - 1)]
        groups = np.concatenate([part.tags for part in parts])
        merged.append(Block(shape, np.where(tags[places] == named, places, -1), groups, curved))
    return Content(points, merged)
