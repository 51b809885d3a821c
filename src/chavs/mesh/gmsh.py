"""Gmsh files, read through meshio but for the groups of format 4.1.

meshio fails on elements that are in no group, and keeps only an element's first group. So the
$Entities section is read here, and meshio is given the file without it.
"""

import mmap
import re
import struct
import tempfile
from collections.abc import Callable
from io import BytesIO
from pathlib import Path

import meshio

Entities = list[dict[int, list[int]]]  # for each dimension, the physical groups of each entity
_HEADER = re.compile(rb"\$MeshFormat\s+4(?:\.1)? +([01]) +([48])\s")
_SECTION = re.compile(rb"(?ms)^\$Entities\r?\n(.*?)\$EndEntities")


def read_gmsh(path: Path) -> tuple[meshio.Mesh, Entities]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        header = _HEADER.search(data)
        section = header and _SECTION.search(data)
        if not header or not section:
            return meshio.gmsh.read(path), []
        entities = _entities(_reader(section[1], header[1] == b"1", int(header[2])))
        with tempfile.NamedTemporaryFile(suffix=".msh") as copy:
            copy.write(data[: section.start()])
            copy.write(data[section.end() :].lstrip())
            copy.flush()
            return meshio.gmsh.read(copy.name), entities


def _reader(text: bytes, binary: bool, size: int) -> Callable[[str], float]:
    """A function that gives the next number: a `count`, a `tag` or a `coordinate`."""
    if not binary:
        words = iter(text.split())
        return lambda kind: float(next(words))
    stream = BytesIO(text)
    codes = {"count": "Q" if size == 8 else "I", "tag": "i", "coordinate": "d"}
    return lambda kind: struct.unpack(codes[kind], stream.read(struct.calcsize(codes[kind])))[0]


def _entities(take: Callable[[str], float]) -> Entities:
    def tags() -> list[int]:
        return [int(take("tag")) for _ in range(int(take("count")))]

    entities: Entities = [{}, {}, {}, {}]
    for dimension, count in enumerate([int(take("count")) for _ in entities]):
        for _ in range(count):
            tag = int(take("tag"))
            for _ in range(6 if dimension else 3):  # its bounding box, or its place
                take("coordinate")
            entities[dimension][tag] = tags()
            if dimension:
                tags()  # the entities that bound it
    return entities
