"""The formats that meshio reads for us: Abaqus, VTK, and Gmsh's older ones."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path

import meshio
import numpy as np

from .content import SHAPES, Content, block

READERS = {".inp": meshio.abaqus, ".vtu": meshio.vtu, ".vtk": meshio.vtk, ".msh": meshio.gmsh}


def _sets(arrays: Mapping[str, list[np.ndarray]]) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield the sets that meshio writes to VTK: numbers in an array named by their joined names."""
    for key, parts in arrays.items():
        values = np.concatenate(parts)
        names = key.split("-")
        if values.dtype.kind == "i" and values.min() >= -1 and values.max() == len(names) - 1:
            for index, name in enumerate(names):
                yield name, [np.flatnonzero(part == index) for part in parts]


def read_other(path: Path) -> Content:
    """Read a mesh file with meshio."""
    with contextlib.redirect_stderr(io.StringIO()):
        mesh = READERS[path.suffix.lower()].read(str(path))
    data = {name: item for name, item in mesh.cell_data.items() if name != "gmsh:geometrical"}
    whole = (item for item in data.values() if item[0].dtype.kind in "iu" and item[0].ndim == 1)
    tags = data.get("gmsh:physical") or next(whole, None)
    shapes = [cells.type.rstrip("0123456789") for cells in mesh.cells]
    content = Content(mesh.points, [])
    for index, (shape, cells) in enumerate(zip(shapes, mesh.cells, strict=True)):
        content.blocks.append(block(shape, cells.data, *[tags[index]] if tags else []))
    for name, value in mesh.field_data.items():
        if len(value) == 2:
            content.names[int(value[1]), int(value[0])] = name
    sets = {name: item for name, item in mesh.cell_sets.items() if not name.startswith("gmsh:")}
    body = max((item.dimension for item in content.blocks), default=0)
    for number, (name, parts) in enumerate((sets | dict(_sets(data))).items(), 2):
        for shape, cells, members in zip(shapes, mesh.cells, parts, strict=False):
            if members is not None and len(members):
                content.names[SHAPES[shape][0], -number] = name
                if SHAPES[shape][0] < body:
                    content.blocks.append(block(shape, cells.data[members.astype(int)], -number))
    at_points = _sets({name: [values] for name, values in mesh.point_data.items()})
    sets = mesh.point_sets | {name: parts[0] for name, parts in at_points}
    content.node_sets = {name: np.asarray(nodes, np.int64) for name, nodes in sets.items()}
    return content
