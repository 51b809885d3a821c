"""Files as VTK and DOLFINx write them. The body is [0, 2] x [0, 1], and [0, 1] deep in 3D."""

import numpy as np
import pytest
from support import cli
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkFiltersCore, vtkIOLegacy, vtkIOXML

from chavs import CaseError
from chavs.mesh.files.read import further_files, read_mesh
from chavs.runtime.ranks import world


def image(dimension, start=0, length=2):
    data = vtkCommonDataModel.vtkImageData()
    data.SetDimensions(2 * length + 1, 3, 3 if dimension == 3 else 1)
    data.SetSpacing(0.5, 0.5, 0.5)
    data.SetOrigin(start, 0, 0)
    return data


def unstructured(data):
    joined = vtkFiltersCore.vtkAppendFilter()
    joined.AddInputData(data)
    joined.Update()
    return joined.GetOutput()


def write(path, data, *settings):
    legacy = path.suffix == ".vtk"
    writer = vtkIOLegacy.vtkDataSetWriter() if legacy else vtkIOXML.vtkXMLUnstructuredGridWriter()
    for setting in settings:
        getattr(writer, setting)()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    writer.Write()
    return path


def assert_whole(path, dimension):
    grid, warnings = read_mesh(world(), path)
    assert [grid.volume, *grid.extent] == pytest.approx([2, 2, 1, 1][: dimension + 1])
    middles = grid.of_facets(grid.corners, grid.exterior).mean(axis=1)
    assert (np.isclose(middles, 0) | np.isclose(middles, grid.high)).any(axis=1).all()
    return warnings


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["SetDataModeToAscii"],
        ["SetDataModeToBinary", "SetHeaderTypeToUInt64"],
        ["EncodeAppendedDataOff", "SetCompressorTypeToLZ4", "SetByteOrderToBigEndian"],
    ],
)
def test_pixels_and_voxels_in_every_encoding(tmp_path, dimension, settings):
    path = write(tmp_path / "a.vtu", unstructured(image(dimension)), *settings)
    assert not assert_whole(path, dimension)


def test_the_legacy_format(tmp_path):
    assert_whole(write(tmp_path / "a.vtk", image(3)), 3)
    assert_whole(write(tmp_path / "b.vtk", unstructured(image(2)), "SetFileTypeToBinary"), 2)


def test_several_pieces(tmp_path):
    halves = (unstructured(image(2, start, 1)) for start in (0, 1))
    left, right = (write(tmp_path / "a.vtu", h, "SetDataModeToAscii").read_text() for h in halves)
    text = left.partition("</UnstructuredGrid>")[0] + right.partition("<UnstructuredGrid>")[2]
    (tmp_path / "a.vtu").write_text(text)
    assert_whole(tmp_path / "a.vtu", 2)


WRITE = """
import sys
from mpi4py import MPI
from dolfinx import io, mesh
for kind in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
    d = 3 if kind.endswith("hedron") else 2
    make = mesh.create_box if d == 3 else mesh.create_rectangle
    domain = make(MPI.COMM_WORLD, [[0] * d, [2, 1, 1][:d]], [4, 3, 2][:d], mesh.CellType[kind])
    with io.VTKFile(domain.comm, f"{sys.argv[1]}/{d}{kind}.pvd", "w") as file:
        file.write_mesh(domain, 0.0)
        file.write_mesh(domain, 1.0)
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_what_dolfinx_writes(tmp_path, ranks):
    cli(tmp_path, ranks=ranks, program=("-c", WRITE))
    assert len(series := list(tmp_path.glob("*.pvd"))) == 4
    for path in series:
        whole, *pieces = further_files(path)
        assert len(pieces) == ranks
        for file in (path, whole, *pieces * (ranks == 1)):
            assert_whole(file, int(path.name[0]))
    pieces[-1].unlink()
    with pytest.raises(CaseError, match=f"{pieces[-1].name}, which is missing"):
        read_mesh(world(), path)


def test_what_cannot_be_read_whole_gets_its_cause(tmp_path, capfd):
    path = write(tmp_path / "a.vtu", unstructured(image(3)))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(CaseError, match=r"VTK cannot read it whole \(\w"):
        read_mesh(world(), path)
    grid = vtkCommonDataModel.vtkUnstructuredGrid()
    grid.SetPoints(vtkCommonCore.vtkPoints())
    for angle in np.arange(5) * 2 * np.pi / 5:
        grid.GetPoints().InsertNextPoint(np.cos(angle), np.sin(angle), 0)
    grid.InsertNextCell(vtkCommonDataModel.VTK_POLYGON, 5, range(5))
    with pytest.raises(CaseError, match="cells of the type vtkPolygon"):
        read_mesh(world(), write(path, grid))
    assert capfd.readouterr() == ("", "")
