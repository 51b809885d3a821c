"""XDMF as DOLFINx and meshio write it. Each rank reads its own share of every array."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...runtime.exchange import span
from ...runtime.hdf5 import opened
from ...runtime.ranks import Ranks
from .content import UNTAGGED, Block, Content, MeshError, block, runs

_SHAPES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle"}
_SHAPES |= {"quadrilateral": "quad", "tetrahedron": "tetra", "tet": "tetra", "hex": "hexahedron"}
# In a mixed topology: the number of each type, with its shape and its nodes.
_MIXED = {1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4)}
_MIXED |= {7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3)}
_MIXED |= {35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)}
_MIXED |= {39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18)}
_MIXED |= {48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)}


def _source(item: ElementTree.Element) -> tuple[str, str]:
    """Return the file that holds an array, and the array's name in it."""
    text = (item.text or "").strip()
    return text.rpartition(":")[::2] if item.get("Format") == "HDF" else (text, "")


def named_files(path: Path) -> list[Path]:
    """List the files that hold an XDMF file's arrays."""
    items = ElementTree.parse(path).getroot().iter("DataItem")
    names = {_source(item)[0] for item in items if item.get("Format", "XML") != "XML"}
    return [path.parent / name for name in sorted(names)]


class _File:
    def __init__(self, ranks: Ranks, path: Path, stack: ExitStack) -> None:
        self._ranks = ranks
        self._folder = path.parent
        self._stack = stack
        self.root = ElementTree.parse(path).getroot()

    def array(self, parent: ElementTree.Element) -> Any:
        """Return an element's array. One in another file is read when it is sliced."""
        item = next(parent.iter("DataItem"))
        text = (item.text or "").strip()
        shape = tuple(map(int, item.attrib["Dimensions"].split()))
        form = item.get("Format", "XML")
        whole = form == "XML" and not re.search("[^-0-9\\s]", text)  # DOLFINx gives tags no type
        kind = item.get("DataType") or item.get("NumberType") or ("Int" if whole else "Float")
        if form == "XML":
            values = np.fromstring(text, sep=" ")
            return values.astype(float if kind == "Float" else int).reshape(shape)
        name, inner = _source(item)
        if not (path := self._folder / name).exists():
            raise MeshError(f"its arrays are in {name}, which is missing; put that beside it")
        if form == "HDF":
            return self._stack.enter_context(opened(path))[inner]
        return np.memmap(path, f"{kind[0].lower()}{item.get('Precision', 4)}", "r", shape=shape)

    def rows(self, array: Any, start: int, count: int, width: int) -> np.ndarray:
        """Read this rank's share of so many records in a flat array."""
        share = span(self._ranks, count)
        return array[start + share.start * width : start + share.stop * width].reshape(-1, width)

    def points(self, geometry: ElementTree.Element) -> np.ndarray:
        """Read this rank's share of the points."""
        array = self.array(geometry)
        if array.ndim == 2:
            return array[span(self._ranks, len(array))]
        width = len(geometry.get("GeometryType") or geometry.get("Type") or "XYZ")
        return self.rows(array, 0, len(array) // width, width)

    def blocks(self, grid: ElementTree.Element, topology: ElementTree.Element) -> Iterator[Block]:
        """Read this rank's share of a grid's cells, with their tags."""
        cells = self.array(topology)
        on_cells = (item for item in grid.findall("Attribute") if item.get("Center") == "Cell")
        arrays = {item.get("Name"): self.array(item) for item in on_cells}
        arrays.pop("gmsh:geometrical", None)
        whole = (a for a in arrays.values() if a.dtype.kind in "iu" and a.size == len(a))
        tags = arrays.get("gmsh:physical", next(whole, None))

        def tagged(shape: str, nodes: np.ndarray, first: int, count: int) -> Block:
            item = UNTAGGED if tags is None else self.rows(tags, first, count, 1)
            return block(shape, nodes, item)

        kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower().partition("_")[0]
        if kind != "mixed":
            count = int(topology.get("NumberOfElements", len(cells)))
            if cells.ndim == 2:
                nodes = cells[span(self._ranks, count := len(cells))]
            else:
                nodes = self.rows(cells, 0, count, len(cells) // count)
            yield tagged(_SHAPES.get(kind, kind), nodes, 0, count)
            return
        first = 0
        for start, count, width in runs(cells, _layout):
            shape, size = _MIXED[int(cells[start])]
            yield tagged(shape, self.rows(cells, start, count, width)[:, -size:], first, count)
            first += count


def _layout(first: np.ndarray) -> tuple[int, list[int]]:
    """Return the width of a mixed topology's record. Vertices and lines also count their nodes."""
    kind = int(first[0])
    if kind not in _MIXED:
        raise MeshError(f"cells of type {kind} are not supported; mesh with the usual shapes")
    return 1 + (kind < 3) + _MIXED[kind][1], [0]


def read_xdmf(ranks: Ranks, path: Path) -> Content:
    """Read the first mesh, and the tags of grids without points of their own. Not collective."""
    with ExitStack() as stack:
        file = _File(ranks, path, stack)
        content = Content(np.zeros((0, 3)), [])
        for grid in file.root.iter("Grid"):
            geometry = grid.find("Geometry")
            if (topology := grid.find("Topology")) is None:
                continue
            if geometry is None:
                if content.blocks:
                    body = max(item.dimension for item in content.blocks)
                    content.blocks += [b for b in file.blocks(grid, topology) if b.dimension < body]
            elif content.blocks:
                break
            else:
                content = Content(file.points(geometry), list(file.blocks(grid, topology)))
        about = "".join(item.text or "" for item in file.root.iter("Information"))
        for name, dimension, tag in re.findall(r'key="(.*?)" dim="(\d)">(\d+)<', about):
            content.names[int(dimension), int(tag)] = name
    return content
