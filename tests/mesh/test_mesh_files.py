"""Files as Gmsh, DOLFINx and meshio write them. Most are [0, 2] x [0, 1] with a wall at y = 0."""

import json

import meshio
import numpy as np
import pytest
import yaml
from support import DATA, cli

import chavs
from chavs.mesh.files.read import read_mesh
from chavs.mesh.grid import box
from chavs.runtime.ranks import world

MESHES = DATA / "meshes"
FED = """
model: {D: 1, lambda: 1, free_energy: u^2 / 2}
initial: 1
time: {end: 0.1, slabs: 1}
order: {space: 1, time: 1}
"""
PLAIN = [
    f"{kind}-{version}{binary}.msh"
    for kind in ("parametric", "partitioned")
    for version in (2.2, 4.1)
    for binary in ("", "-binary")
]
PLAIN += ["data.msh", "large-tags.msh", "sets.inp", "hexahedra.msh", "prisms.msh", "pyramids.msh"]


@pytest.fixture
def fed(solve):
    """The volume, the wall's area, and the warnings about the mesh."""

    def run(path, wall="floor", **entry):
        result = solve(FED, {"domain.mesh": MESHES / path, "boundary": {wall: {"flux": 1} | entry}})
        mass = result.history["mass"]
        warnings = [text for text in result.summary["warnings"] if "estimate" not in text]
        return pytest.approx((mass[0], 10 * (mass[-1] - mass[0])), 1e-6), " ".join(warnings)

    return run


def plate():
    grid = box(world(), [(0, 2), (0, 1)], [4, 3])
    points = np.zeros((grid.vertex_count, 3))
    points[grid.cells, :2] = grid.corners
    edges = grid.of_facets(grid.cells, grid.exterior)
    return points, grid.cells, edges[(points[edges, 1] == 0).all(axis=1)]


@pytest.mark.parametrize("name", PLAIN)
def test_good_files_of_gmsh(fed, name):
    assert fed(name) == ((2, 2), "")


@pytest.mark.parametrize(
    ("name", "wall", "sizes", "words"),
    [
        ("one-name.msh", "left", (2, 2), ""),
        ("incomplete.msh", "floor", (2, 2), "straightened"),
        ("touching.msh", "all", (2, 6), "3 node(s) at the place of others"),
        ("apart.msh", "floor", (2, 2), "2 separate pieces"),
        ("inner.msh", "tee", (2, 2), "boundary.tee: 2 facet(s) of this group lie inside"),
        ("periodic.msh", "floor", (2, 2), "$Periodic"),
        ("curve-only-2.2.msh", "all", (2, 2), "add a 'Physical Surface'"),
    ],
)
def test_what_could_mislead_is_told(fed, name, wall, sizes, words):
    found, warnings = fed(name, wall)
    assert found == sizes and words in warnings


@pytest.mark.parametrize(
    ("name", "wall", "words"),
    [
        ("overlapping.msh", "floor", "cells overlap.*Coherence"),
        ("unmatched.msh", "floor", "touch without sharing their nodes, at x = 1,"),
        ("inner.msh", "right", "boundary.right: .*inside the body"),
        ("inner.msh", "body", "boundary.body: .*has 2D elements"),
        ("curve-only-4.1.msh", "floor", "has a surface.*'Physical Surface'"),
        ("curve-only-2.2.msh", "floor", "has 1D elements.*If it bounds a body"),
    ],
)
def test_what_is_refused_gets_its_true_cause(fed, name, wall, words):
    with pytest.raises(chavs.CaseError, match=words):
        fed(name, wall)


def test_triangles_that_share_no_node_are_one_square(solve, tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 0, 0], [1, 1, 0], [0, 1, 0]]
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, [("triangle", [[0, 1, 2], [3, 4, 5]])]))
    changes = {"domain.mesh": tmp_path / "a.xdmf", "initial": "x - y", "time": {"end": 5}}
    assert solve(FED, changes).fields()["u"] == pytest.approx(0, abs=1e-4)


def test_a_folded_cell_is_refused(fed, tmp_path):
    points, cells, _ = plate()
    points[5, 0] = 1.2
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, [("triangle", cells)]))
    with pytest.raises(chavs.CaseError, match="cells overlap at"):
        fed(tmp_path / "a.xdmf", "all")


@pytest.mark.parametrize("ending", ["inp", "vtu"])
@pytest.mark.parametrize("of_nodes", [False, True])
def test_sets_are_walls(fed, tmp_path, ending, of_nodes):
    points, cells, floor = plate()
    if of_nodes:
        mesh = meshio.Mesh(points, [("triangle", cells)], point_sets={"floor": np.unique(floor)})
    else:
        none = np.zeros(0, int)
        sets = {"body": [np.arange(len(cells)), none], "floor": [none, np.arange(len(floor))]}
        mesh = meshio.Mesh(points, [("triangle", cells), ("line", floor)], cell_sets=sets)
    meshio.write(tmp_path / f"a.{ending}", mesh)
    assert fed(tmp_path / f"a.{ending}") == ((2, 2), "")


def test_a_plane_in_x_and_z_in_single_precision(fed, tmp_path):
    points, cells, _ = plate()
    points = (points * [0.35, 1, 0] + [0, 0, 0.3])[:, [0, 2, 1]].astype(np.float32)
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, [("triangle", cells)]))
    sizes, warnings = fed(tmp_path / "a.xdmf", "end", where="x == 0.7")
    assert sizes == (0.7, 1) and "plane of x and z" in warnings


def write_with_dolfinx(path, kind, encoding="HDF5"):
    """With a function and tags: 7 for the side at x = 0, and 3 for the cells."""
    from dolfinx import fem, io, mesh

    comm = world().comm
    if kind == "interval":
        domain = mesh.create_interval(comm, 5, [0, 2])
    elif kind in ("triangle", "quadrilateral"):
        domain = mesh.create_rectangle(comm, [[0, 0], [2, 1]], [3, 2], mesh.CellType[kind])
    else:
        domain = mesh.create_box(comm, [[0, 0, 0], [2, 1, 1]], [5, 3, 3], mesh.CellType[kind])
    d = domain.topology.dim
    domain.topology.create_connectivity(d - 1, d)
    with io.XDMFFile(comm, path, "w", io.XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(domain)
        for dimension, tag, marker in (
            (d, 3, lambda x: x[0] < 9),
            (d - 1, 7, lambda x: x[0] < 1e-9),
        ):
            tags = mesh.meshtags(
                domain, dimension, mesh.locate_entities(domain, dimension, marker), tag
            )
            tags.name = f"tags{dimension}"
            file.write_meshtags(tags, domain.geometry)
        file.write_function(fem.Function(fem.functionspace(domain, ("P", 1))), 0.0)
    return path


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize(
    "kind", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_xdmf_as_dolfinx_writes_it(fed, tmp_path, kind, encoding):
    assert fed(write_with_dolfinx(tmp_path / "a.xdmf", kind, encoding), "7") == ((2, 1), "")


def test_solids_are_split_conformingly_whatever_their_numbers(tmp_path):
    mesh = meshio.read(MESHES / "pyramids.msh")
    solids = [block for block in mesh.cells if block.dim == 3]
    assert {block.type for block in solids} == {"hexahedron", "pyramid", "tetra"}
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(len(mesh.points))
        cells = [(block.type, np.argsort(order)[block.data]) for block in solids]
        meshio.write(tmp_path / "b.xdmf", meshio.Mesh(mesh.points[order], cells))
        grid = read_mesh(world(), tmp_path / "b.xdmf")[0]
        a, b, c = grid.of_facets(grid.corners, grid.exterior).swapaxes(0, 1)
        area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
        assert (grid.volume, area) == pytest.approx((2, 10))


READ_ALL = """
import chavs.runtime.process
chavs.runtime.process.tune()
import json, sys
from pathlib import Path
from chavs import CaseError
from chavs.mesh.files.read import read_mesh
from chavs.runtime.ranks import world
found = []
for name in sys.argv[1:]:
    try:
        grid, warnings = read_mesh(world(), Path(name))
        found.append([grid.digest, grid.entity_counts, warnings, grid.groups.inner])
    except CaseError as error:
        found.append(str(error).split(" at ")[0])
world().root and print(json.dumps(found))
"""


def test_files_give_the_same_mesh_on_any_ranks(tmp_path):
    points, cells, floor = plate()
    tags = {"tags": [np.full(len(floor), 4), np.ones(len(cells), int)]}
    meshio.write(
        tmp_path / "b.xdmf",
        meshio.Mesh(points, [("line", floor), ("triangle", cells)], cell_data=tags),
    )
    files = [write_with_dolfinx(tmp_path / "a.xdmf", "hexahedron"), tmp_path / "b.xdmf"]
    names = ("pyramids.msh", "sets.inp", "touching.msh", "apart.msh", "inner.msh", "unmatched.msh")
    files += [MESHES / name for name in names]
    one, three = (json.loads(cli(*files, ranks=n, program=("-c", READ_ALL)).stdout) for n in (1, 3))
    assert one == three and sum(isinstance(own, str) for own in one) == 1


def test_a_resume_notices_another_mesh(solve, folder):
    case = yaml.safe_load(FED) | {"domain": {"mesh": "a.msh"}}
    (folder / "a.msh").write_bytes((MESHES / "parametric-4.1.msh").read_bytes())
    solve(FED, case, output="out")
    (folder / "a.msh").write_bytes((MESHES / "data.msh").read_bytes())  # the same mesh
    assert solve(FED, case, output="out", resume=True).summary["status"] == "done"
    (folder / "a.msh").write_bytes((MESHES / "inner.msh").read_bytes())
    with pytest.raises(chavs.CaseError, match="domain.mesh: differs"):
        solve(FED, case, output="out", resume=True)


def test_a_run_that_knew_fewer_sets_of_its_mesh_resumes(solve, folder):
    text = (MESHES / "sets.inp").read_text()
    case = yaml.safe_load(FED) | {"domain": {"mesh": "a.inp"}}
    (folder / "a.inp").write_text(text)
    solve(FED, case, output="out")
    (folder / "a.inp").write_text(text.replace("*NODE", "*NODE, NSET=every", 1))
    with pytest.raises(chavs.CaseError, match="domain.mesh: differs"):
        solve(FED, case, output="out", resume=True)
    arrays = dict(np.load("out/checkpoint.npz"))
    header = json.loads(arrays["header"].item())
    del header["all_sets"]
    np.savez("out/checkpoint.npz", **arrays | {"header": json.dumps(header)})
    assert solve(FED, case, output="out", resume=True).summary["status"] == "done"
