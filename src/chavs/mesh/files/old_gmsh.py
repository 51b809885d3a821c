"""Gmsh's older formats, which meshio reads for us."""

import contextlib
import io
from pathlib import Path

import meshio

from .content import Content, block


def read_old_gmsh(path: Path) -> Content:
    """Read a mesh with its physical groups."""
    with contextlib.redirect_stderr(io.StringIO()):
        mesh = meshio.gmsh.read(str(path))
    tags = mesh.cell_data.get("gmsh:physical")
    content = Content(mesh.points, [])
    for index, cells in enumerate(mesh.cells):
        shape = cells.type.rstrip("0123456789")
        content.blocks.append(block(shape, cells.data, *[tags[index]] if tags else []))
    for name, value in mesh.field_data.items():
        if len(value) == 2:
            content.names[int(value[1]), int(value[0])] = name
    return content
