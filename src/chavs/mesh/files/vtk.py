"""VTK's files, which VTK itself reads. It is loaded only when one is met."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .content import UNTAGGED, Content, MeshError, block

# VTK's numbers for the types of cell: linear, quadratic and so on, Lagrange's and Bézier's.
_TYPES = {
    "vertex": (1,),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_AXIS_ALIGNED = (8, 11)  # pixels and voxels, whose corners do not go round a face
_SMALL = {(2, 1): "vertex", (4, 2): "line", (7, 3): "triangle", (7, 4): "quad"}  # by type and size


def named_files(path: Path) -> list[Path]:
    """List the files of a .pvtu file's pieces, or those of a .pvd file's first time."""
    if path.suffix.lower() not in (".pvd", ".pvtu"):
        return []
    root = ElementTree.parse(path).getroot()
    sets = list(root.iter("DataSet"))
    names = [s.attrib["file"] for s in sets if s.get("timestep") == sets[0].get("timestep")]
    names += [piece.attrib["Source"] for piece in root.iter("Piece")]
    return [path.parent / name for name in dict.fromkeys(names)]


def _grid(path: Path) -> Any:
    """Read a file as one unstructured grid. Whatever VTK complains of is the cause of a refusal."""
    from vtkmodules import vtkCommonCore, vtkFiltersCore, vtkIOLegacy, vtkIOXML

    messages = vtkCommonCore.vtkStringOutputWindow()
    before = messages.GetInstance()
    messages.SetInstance(messages)
    vtkCommonCore.vtkLogger.SetStderrVerbosity(vtkCommonCore.vtkLogger.VERBOSITY_OFF)
    whole = vtkFiltersCore.vtkAppendFilter()
    try:
        for file in named_files(path) if path.suffix.lower() == ".pvd" else [path]:
            if missing := [item for item in (file, *named_files(file)) if not item.exists()]:
                raise MeshError(f"it names {missing[0].name}, which is missing; put that beside it")
            reader: Any = vtkIOXML.vtkXMLGenericDataObjectReader()
            if file.suffix.lower() == ".vtk":
                reader = vtkIOLegacy.vtkDataSetReader()
                reader.ReadAllScalarsOn()
            reader.SetFileName(str(file))
            reader.Update()
            if not messages.GetOutput():
                whole.AddInputData(reader.GetOutput())
        if not messages.GetOutput():
            whole.Update()
    finally:
        messages.SetInstance(before)
    if lines := messages.GetOutput().strip().split("\n")[1:2]:
        reason = re.sub(r"^vtk\w+ \(\w+\): ", "", lines[0]).strip(" .")[:200]
        raise MeshError(f"VTK cannot read it whole ({reason}); export it again")
    return whole.GetOutput()


def _integers(data: Any) -> dict[str, np.ndarray]:
    """Return the arrays of whole numbers that the cells, the points or the whole grid have."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    found = {array.GetName() or "": vtk_to_numpy(array) for array in arrays}
    return {name: a for name, a in found.items() if a.dtype.kind in "iu" and a.ndim == 1 and a.size}


def _sets(arrays: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the sets that meshio writes: numbers in an array named by their joined names."""
    for key, values in arrays.items():
        names = key.split("-")
        if values.dtype.kind == "i" and values.min() >= -1 and values.max() == len(names) - 1:
            yield from ((name, values == index) for index, name in enumerate(names))


def _is_tag(name: str) -> bool:
    return not name.startswith("vtk") and name != "gmsh:geometrical"


def read_vtk(path: Path) -> Content:
    """Read a mesh from a .vtu, .pvtu, .pvd or .vtk file, with all its pieces."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities

    grid = _grid(path)
    if not grid.GetNumberOfCells():
        return Content(np.zeros((0, 3)), [])
    content = Content(vtk_to_numpy(grid.GetPoints().GetData()).copy(), [])
    cells = grid.GetCells()
    offsets, nodes = map(vtk_to_numpy, (cells.GetOffsetsArray(), cells.GetConnectivityArray()))
    kinds = np.column_stack([vtk_to_numpy(grid.GetCellTypes()), np.diff(offsets)])
    on_cells, on_points = _integers(grid.GetCellData()), _integers(grid.GetPointData())
    arrays = {name: values for name, values in on_cells.items() if _is_tag(name)}
    tags = arrays.get("gmsh:physical", next(iter(arrays.values()), np.full(len(kinds), UNTAGGED)))
    sets = dict(_sets(arrays))
    groups: dict[str, list[tuple[str, np.ndarray]]] = {name: [] for name in sets}
    for kind, size in kinds[np.sort(np.unique(kinds, axis=0, return_index=True)[1])].tolist():
        if not (shape := _SHAPES.get(kind) or _SMALL.get((kind, size))):
            name = vtkCellTypeUtilities.GetClassNameFromTypeId(kind)
            raise MeshError(f"it has cells of the type {name}; in ParaView, apply Tetrahedralize")
        chosen = np.flatnonzero((kinds == [kind, size]).all(axis=1))
        order = [0, 1, 3, 2, 4, 5, 7, 6][:size] if kind in _AXIS_ALIGNED else np.arange(size)
        corners = nodes[offsets[chosen, None] + order]
        content.blocks.append(block(shape, corners, tags[chosen]))
        for name, members in sets.items():
            groups[name].append((shape, corners[members[chosen]]))
    content.add_groups(groups)
    for name, value in _integers(grid.GetFieldData()).items():
        if len(value) == 2:
            content.names[int(value[1]), int(value[0])] = name
    named = {name: values for name, values in on_points.items() if _is_tag(name)}
    content.node_sets = {name: np.flatnonzero(members) for name, members in _sets(named)}
    ghosts = any(data.get("vtkGhostType", np.zeros(0)).any() for data in (on_cells, on_points))
    if ghosts and path.suffix.lower() == ".vtu":
        text = "has ghosts, so it may be one piece of a mesh; for all of them, name the .pvtu file"
        content.warnings.append(text)
    return content
