"""Mesh files, read through meshio and cleaned into a Grid."""

import contextlib
import io
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from .. import settings
from ..case import limits
from .gmsh import Entities, read_gmsh
from .grid import Grid, describe, row_numbers

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}


class MeshError(ValueError):
    """What is wrong with the file, where, and the cure."""


def read_mesh(path: Path) -> tuple[Grid, list[str]]:
    """The grid with its boundary groups, and warnings."""
    mesh, entities = _read(path)
    blocks = [block for block in mesh.cells if len(block)]
    dimension = max((block.dim for block in blocks), default=0)
    if not dimension:
        raise MeshError("it holds no cells; mesh the geometry before saving it")
    points = np.asarray(mesh.points, float)
    if not np.isfinite(points).all():
        node = np.isfinite(points).all(axis=1).argmin() + 1
        raise MeshError(f"node {node} has no finite coordinates; export the mesh again")
    if any(b.data.min() < 0 or b.data.max() >= len(points) for b in blocks):
        raise MeshError("an element uses a node that the file lacks; export the mesh again")
    body = [block for block in blocks if block.dim == dimension]
    cells = np.sort(np.vstack([_simplices(block, points) for block in body]), axis=1)
    cells = cells[np.sort(np.unique(row_numbers(cells), return_index=True)[1])]
    used, renumbered = np.unique(cells, return_inverse=True)
    spread = np.ptp(points[used], axis=0)
    if (spread[dimension:] > settings.PLANAR * spread.max()).any():
        flat = "the x axis" if dimension == 1 else "a plane of constant z"
        raise MeshError(
            f"its {dimension}D cells do not lie in {flat}; if they bound a body, put the body in a"
            " physical group so that its cells are saved too"
        )
    grid = Grid(points[used, :dimension], renumbered)
    _check_cells(grid)
    exterior = grid.exterior
    for name, facets in _groups(mesh, entities, dimension):
        numbers = row_numbers(np.vstack([used[grid.facets[exterior]], np.sort(facets, axis=1)]))
        if (found := np.isin(numbers[: len(exterior)], numbers[len(exterior) :])).any():
            grid.groups[name] = exterior[found]
    curved = any(block.type not in _CORNERS for block in body)
    return grid, [f"{path.name} has higher-order cells, which are straightened"] * curved


def _read(path: Path) -> tuple[meshio.Mesh, Entities]:
    """The file's content and, for Gmsh 4.1, the physical groups of each entity."""
    if path.suffix.lower() not in (".msh", ".xdmf", ".xmf"):
        raise MeshError("not a .msh or .xdmf file; convert it with 'meshio convert'")
    if path.stat().st_size > limits.MESH_BYTES:
        raise MeshError(f"larger than the limit of {limits.MESH_BYTES:,} bytes; coarsen it")
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return (
                read_gmsh(path) if path.suffix.lower() == ".msh" else (meshio.xdmf.read(path), [])
            )
    except Exception as error:  # meshio lets every kind of exception through
        reason = str(error).strip().split("\n")[0][:120] or "no valid header"
        raise MeshError(
            f"it is damaged, cut short or in another format ({reason}); export it again as"
            " Gmsh 2.2, Gmsh 4.1 or XDMF"
        ) from None


def _simplices(block: meshio.CellBlock, points: np.ndarray) -> np.ndarray:
    shape = block.type.rstrip("0123456789")
    if shape not in _CORNERS:
        raise MeshError(f"{shape} cells are not supported; mesh with tetrahedra")
    cells = np.asarray(block.data[:, : _CORNERS[shape]], np.int64)
    if shape != "quad":
        return cells
    # Cut through the corner that turns least, which is the reflex one if there is one.
    sides = points[np.roll(cells, -1, axis=1), :2] - points[cells, :2]
    sides /= np.maximum(np.linalg.norm(sides, axis=2, keepdims=True), settings.TINY)
    before = np.roll(sides, 1, axis=1)
    cross = before[..., 0] * sides[..., 1] - before[..., 1] * sides[..., 0]
    turns = np.arctan2(cross, (before * sides).sum(axis=2))
    turns = np.round(turns * np.sign(turns.sum(axis=1, keepdims=True)), 6)
    cells = np.take_along_axis(cells, (turns.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]])


def _check_cells(grid: Grid) -> None:
    span = np.ptp(grid.corners, axis=1).max(axis=1)
    if (flat := grid.volumes <= settings.ROUND_OFF * span**grid.dimension).any():
        where = describe(grid.centres[flat.argmax()])
        raise MeshError(f"the cell at {where} is flat; remove it, or mesh the geometry again")
    if (crowded := grid.facet_sharing > 2).any():
        where = describe(grid.points[grid.facets[crowded.argmax()]].mean(axis=0))
        raise MeshError(f"cells overlap at {where}; mesh the geometry again")


def _groups(
    mesh: meshio.Mesh, entities: Entities, dimension: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Each group of facets under its number, and again under its name if it has one."""
    whole = [k for k, data in mesh.cell_data.items() if data[0].dtype.kind in "iu"]
    names = [k for k in whole if k != "gmsh:geometrical"]
    tags = mesh.cell_data.get("gmsh:physical") or (mesh.cell_data[names[0]] if names else None)
    members = defaultdict(list)
    for index, block in enumerate(mesh.cells):
        if block.dim != dimension - 1 or not len(block) or not (tags or entities):
            continue
        facets = _simplices(block, mesh.points)
        if entities:
            for tag in entities[block.dim][mesh.cell_data["gmsh:geometrical"][index][0]]:
                members[abs(int(tag))].append(facets)
        elif tags:
            own = np.resize(tags[index], len(facets))
            for tag in np.unique(own):
                members[int(tag)].append(facets[own == tag])
    members.pop(0, None)
    for name, value in mesh.field_data.items():
        if len(value) == 2 and value[1] == dimension - 1 and int(value[0]) in members:
            yield name, np.vstack(members[int(value[0])])
    for tag in sorted(members):
        yield str(tag), np.vstack(members[tag])
