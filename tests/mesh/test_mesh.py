import os
import re
from pathlib import Path

import meshio
import numpy as np
import pytest
import yaml
from support import SMALL

import chavs
from chavs.drivers.size import box_counts
from chavs.mesh.files.read import read_mesh
from chavs.mesh.grid import box
from chavs.mesh.refine import refine
from chavs.runtime.ranks import world

UNIFORM = """
model: {D: 1, lambda: 0.1}
initial: 1
time: {end: 0.01}
order: {space: 1}
output: {times: 1}
"""
# A dart-shaped quadrilateral and a clockwise triangle at z = 2, with an unused node.
POINTS = np.array([[9, 9, 9], [0, 0, 2], [2, 0, 2], [0.5, 0.5, 2], [0, 2, 2], [2, 2, 2]], float)
CELLS = [("line", [[1, 2], [4, 1]]), ("quad", [[2, 3, 4, 1]]), ("triangle", [[2, 3, 5]])]

# Gmsh 4.1 with Mesh.SaveAll: one curve is in two groups, and the others and the surface in none.
SAVE_ALL = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PhysicalNames\n1\n1 5 "floor"\n$EndPhysicalNames
$Entities\n0 2 1 0\n1 0 0 0 1 0 0 2 5 6 0\n2 0 0 0 0 1 0 0 0\n1 0 0 0 1 1 0 0 0\n$EndEntities
$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n0 0 0\n1 0 0\n0 1 0\n$EndNodes
$Elements\n3 3 1 3\n1 1 1 1\n1 1 2\n1 2 1 1\n2 1 3\n2 1 2 1\n3 1 2 3\n$EndElements
"""


def write_mesh(path, binary=False):
    tags = [[7, 8], [1], [1]]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(POINTS, CELLS, cell_data=data, field_data={"top": np.array([7, 1])})
    options = {"file_format": "gmsh22", "binary": binary} if path.suffix == ".msh" else {}
    meshio.write(path, mesh, **options)
    return path


@pytest.mark.parametrize(("name", "binary"), [("a.msh", False), ("b.msh", True), ("c.xdmf", True)])
def test_a_file_with_every_quirk(solve, tmp_path, name, binary):
    path = write_mesh(tmp_path / name, binary)
    walls = {"top" if path.suffix == ".msh" else "7": {"flux": 1}, "8": {"flux": 10}}
    changes = {"domain.mesh": path, "boundary": walls, "method.scheme": "galerkin"}
    result = solve(UNIFORM, changes | {"refinement": {"strategy": "uniform", "levels": 1}})
    assert result.history["mass"][[0, -1]] == pytest.approx([2.5, 2.5 + 0.01 * 22])


def walls_of(path):
    grid = read_mesh(world(), path)[0]
    return {name: grid.of_facets(grid.cells, f).tolist() for name, f in grid.groups.walls.items()}


def test_elements_outside_any_group(tmp_path):
    (tmp_path / "all.msh").write_text(SAVE_ALL)
    assert walls_of(tmp_path / "all.msh") == dict.fromkeys(("floor", "5", "6"), [[0, 1]])


def test_the_groups_of_a_binary_file_of_format_4_1(tmp_path):
    tags = {"gmsh:physical": [[7], [1]], "gmsh:geometrical": [[3], [1]]}
    places = {"gmsh:dim_tags": np.array([[1, 3], [1, 3], [2, 1]])}
    cells = [("line", [[0, 1]]), ("triangle", [[0, 1, 2]])]
    mesh = meshio.Mesh(np.eye(3, k=-1), cells, point_data=places, cell_data=tags)
    meshio.gmsh.write(tmp_path / "a.msh", mesh, "4.1", binary=True)
    assert walls_of(tmp_path / "a.msh") == {"7": [[0, 1]]}


def test_a_wrong_group_lists_the_right_ones(solve, tmp_path):
    with pytest.raises(chavs.CaseError, match="boundary.inlet: no such wall.*top, 7, 8, all"):
        solve(UNIFORM, {"domain.mesh": write_mesh(tmp_path / "a.msh"), "boundary.inlet.u": 0})


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "damaged"),
        (SAVE_ALL[:-40], "damaged"),
        (SAVE_ALL.replace("0 1 0\n$End", "2 1e-20 0\n$End"), "cell at x = 1.* is flat"),
        (SAVE_ALL.replace("0 1 0\n$End", "0 1 1\n$End"), "plane of constant z"),
        (SAVE_ALL.replace("0 1 0\n$End", "0 nan 0\n$End"), "node 3"),
    ],
    ids=range(5),
)
def test_broken_files(solve, tmp_path, text, hint):
    (tmp_path / "bad.msh").write_text(text)
    with pytest.raises(chavs.CaseError, match=f"domain.mesh: .*bad.msh: .*{hint}"):
        solve(UNIFORM, {"domain.mesh": tmp_path / "bad.msh"})


def test_lagrange_fluxes_cannot_close_a_slanted_wall(solve, tmp_path):
    with pytest.raises(chavs.CaseError, match="only walls along an axis"):
        solve(UNIFORM, {"domain.mesh": write_mesh(tmp_path / "a.msh"), "method.flux": "lagrange"})


@pytest.mark.long
def test_public_meshes(solve):
    """MESHES names a folder of .msh files, whose SOURCES.md has a row with each one's measure."""
    if "MESHES" not in os.environ:
        pytest.skip("set MESHES to a folder of meshes")
    paths = sorted(Path(os.environ["MESHES"]).glob("*.msh"))
    assert paths
    for path in paths:
        row = re.search(rf"\| `{path.name}`.*", path.with_name("SOURCES.md").read_text()).group()
        measure = float(re.findall(r"\d+\.\d{6}", row)[-1])
        result = solve(UNIFORM, {"domain.mesh": path.resolve()})
        assert result.history["mass"] == pytest.approx(measure, abs=1e-6)
        assert any("straightened" in w for w in result.summary["warnings"]) == ("curved" in row)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("periodic", [False, True])
def test_random_refinement_leaves_no_gap_and_no_sliver(dimension, periodic):
    bounds = [(0, 1), (-1, 0.3), (2, 2.9)][:dimension]
    grid = base = box(world(), bounds, [3] * dimension, range(dimension * periodic))
    random = np.random.default_rng(0)
    for _ in range(5):
        grid = refine(grid, random.random(grid.count) < 3 / grid.count**0.9)
    assert grid.count > base.count
    assert np.bincount(grid.ancestor, grid.volumes) == pytest.approx(base.volumes)
    centres = grid.of_facets(grid.corners, grid.exterior).mean(axis=1)
    assert (np.isclose(centres, grid.low) | np.isclose(centres, grid.high)).any(axis=1).all()
    assert (len(centres) == 0) == periodic
    assert (
        np.ptp(grid.corners, axis=1).max(axis=1) / grid.sizes
    ).max() < 3.5  # the base has up to 1.6


@pytest.mark.parametrize("cells", [[5], [5, 4], [5, 4, 3]])
@pytest.mark.parametrize("periodic", [[], ["x"]])
def test_sizes_are_known_before_the_mesh_is_built(cells, periodic):
    domain = {"size": [1] * len(cells), "cells": cells, "periodic": periodic}
    case = chavs.load(yaml.safe_load(SMALL), {"domain": domain, "initial": 0, "output": None})
    assert (
        box_counts(case) == box(world(), case.domain.box, cells, [0] * len(periodic)).entity_counts
    )
