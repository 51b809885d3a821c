"""Abaqus's input files, against the volumes, walls and places that they state."""

import numpy as np
import pytest

from chavs import CaseError
from chavs.mesh.files.read import further_files, read_mesh
from chavs.runtime.ranks import world

NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 1., 1.\n4, 0., 1.\n"
SQUARE = NODES + "*Element, type=CPS4R, elset=Body\n1, 1, 2, 3, 4\n"
TILE = f"*Part, name=Tile\n{SQUARE}*Nset, nset=Base\n1, 2\n*End Part\n"
CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "a.inp").write_bytes(text.encode(encoding))
        return read_mesh(world(), tmp_path / "a.inp")[0]

    return run


def wall(grid, name):
    """The area of a wall, and its centre."""
    facets = grid.exterior[np.isin(grid.facet_ids(grid.exterior), grid.groups.walls[name])]
    corners = grid.of_facets(grid.corners, facets)
    edges = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.linalg.det(edges @ edges.mT)) / (grid.dimension - 1)
    return pytest.approx([areas.sum(), *np.average(corners.mean(axis=1), 0, areas)])


def listed(rows, width=8):
    """Numbered rows, which go on over several lines."""
    lines = []
    for number, row in enumerate(rows, 1):
        entries = list(map(str, (number, *row)))
        parts = (", ".join(entries[i : i + width]) for i in range(0, len(entries), width))
        lines.append(",\n".join(parts))
    return "\n".join(lines) + "\n"


def test_instances_are_moved_and_then_turned(read):
    grid = read(
        f"{TILE}*Part, name=Spare\n{SQUARE}*End Part\n*Assembly, name=All\n"
        "*Instance, name=A, part=TILE\n*End Instance\n"
        '*Instance, name="B 2", part=Tile\n1., 0., 0.\n1, 0, 0, 1, 0, 5, -90.\n*End Instance\n'
        "*Instance, name=C, part=Tile\n1., 0., 0.\n*End Instance\n"
        "*Node\n1, 5., 5., 5.\n*Nset, nset=_Reference, internal\n1,\n"
        '*Nset, nset=far\nC.2, C.3\n*Elset, elset=_low, internal, instance="B 2", generate\n1, 1\n'
        "*Surface, type=ELEMENT, name=low\n_low, S2\n*End Assembly\n"
    )
    assert [grid.volume, *grid.low, *grid.high] == pytest.approx([3, 0, -1, 2, 1])
    assert wall(grid, "far") == [1, 2, 0.5] and wall(grid, "low") == [1, 1.5, -1]
    assert wall(grid, "B 2.Base") == [1, 1, -0.5] and wall(grid, "Base") == [2, 0.75, -0.25]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_type_it(read, encoding):
    text = """
*HEADING
a plate, 2 µm wide
*nset, NSET = Floor,
  generate
 1, 5, 4
*NODE
 1, , 0.
** a comment, *Node
 2, 1.D0
 3, 1., 1.,

 4, 0., 1.
 5, 2., 0.
 6, 2., 1., 0., 0., 0., 1.
 99, 7., 7., 7.
*element, TYPE=dc2d3
 10, 1, 2,
** within an element
 3
 11, 1, 3, 4,
*Element,
 type=CAX4H, elset=right
 7, 2, 5, 6, 3
*Element, type=MASS, elset=weight
 8, 99
*Nset, nset=FLOOR
 2,
*Nset, nset=again
 floor
*Elset, elset=every
 10, 11, RIGHT, weight
*Surface, name=outside
 every,
*Surface, name=end, type=node
 5, 1.
 6, 1.
*Material, name=steel
*Step
*Node Output
U
*End Step"""
    grid = read(text.replace("\n", "\r\n"), encoding)
    assert grid.volume == pytest.approx(2) and not grid.groups.inner
    assert wall(grid, "Floor") == [2, 1, 0] and wall(grid, "again") == [2, 1, 0]
    assert wall(grid, "outside") == [6, 1, 0.5] and wall(grid, "end") == [1, 2, 0.5]


THIRD = 1 / 3
SOLIDS = {  # the corners, the volume, and the centre of each side in Abaqus's order
    (0, 1, 3, 4): (1 / 6, THIRD * np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]])),
    (0, 1, 2, 3, 4): (
        THIRD,
        THIRD * np.array([[1.5, 1.5, 0], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]]),
    ),
    (0, 1, 3, 4, 5, 7): (
        0.5,
        [[THIRD, THIRD, 0], [THIRD, THIRD, 1], [0.5, 0, 0.5], [0.5, 0.5, 0.5], [0, 0.5, 0.5]],
    ),
    tuple(range(8)): (
        1,
        np.array([[1, 1, 0], [1, 1, 2], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]]) / 2,
    ),
}


@pytest.mark.parametrize(
    ("name", "corners", "count"),
    [
        ("C3D4H", 4, 4),
        ("C3D10MT", 4, 10),
        ("DC3D10", 4, 10),
        ("C3D5", 5, 5),
        ("AC3D6", 6, 6),
        ("C3D15", 6, 15),
        ("C3D15V", 6, 17),
        ("SC8R", 8, 8),
        ("DCC3D8D", 8, 8),
        ("C3D20RH", 8, 20),
        ("C3D27R", 8, 21),
    ],
)
def test_every_solid_with_its_sides(read, name, corners, count):
    used = next(key for key in SOLIDS if len(key) == corners)
    volume, centres = SOLIDS[used]
    points = [*CUBE[list(used)], *np.full((count - corners, 3), 0.1)]
    text = f"*Node\n{listed(points)}*Element, type={name}\n{listed([range(1, count + 1)])}"
    grid = read(text + "".join(f"*Surface, name=s{i}\n1, S{i + 1}\n" for i in range(len(centres))))
    assert grid.volume == pytest.approx(volume)
    for index, centre in enumerate(centres):
        assert wall(grid, f"s{index}").expected[1:] == pytest.approx(centre)


def test_local_and_cylindrical_coordinates(read):
    moved = read("*System\n2., 3., 0., 2., 4., 0.\n" + SQUARE)
    assert [*moved.low, *moved.high] == pytest.approx([1, 3, 2, 4])
    rows = listed([[1, 90 * turn] for turn in range(4)])
    assert read(SQUARE.replace(NODES, f"*Node, system=C\n{rows}")).volume == pytest.approx(2)


def test_included_files(read, tmp_path):
    (tmp_path / "nodes.txt").write_text(NODES.removeprefix("*Node\n"))
    (tmp_path / "cells.inp").write_text(SQUARE.removeprefix(NODES))
    assert read("*Node, input=nodes.txt\n*Include, input=cells.inp\n").volume == pytest.approx(1)
    assert [path.name for path in further_files(tmp_path / "a.inp")] == ["cells.inp", "nodes.txt"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SQUARE + "*Ngen\n1, 4, 1\n", r"line 8: \*NGEN changes the mesh"),
        (SQUARE + "*Elcopy, old set=Body\n", "ELCOPY"),
        (SQUARE.replace("elset=", "offset=4, elset="), "the parameter OFFSET"),
        (SQUARE.replace("CPS4R", "CINPS4"), "the type CINPS4"),
        (SQUARE.replace("3, 4\n", "3, 9\n"), "node 9"),
        (SQUARE.replace("3, 4\n", "3\n"), "each element 4 nodes"),
        (SQUARE.replace("3, 1., 1.", "3, <wide>, 1."), "no number.*WI"),
        (SQUARE + "*Nset, nset=a\nother\n", "the set other"),
        (SQUARE + "*Surface, name=a\n1, S5\n", "the side S5"),
        (TILE + "*Instance, name=A, part=Other\n", "the part Other"),
        ("*Include, input=a.inp\n", "includes itself"),
        ("*Include, input=b.inp\n", "b.inp: no such file"),
        ("1, 0, 0\n", r"no \*NODE"),
    ],
)
def test_what_cannot_be_read_whole_is_refused_by_name(read, text, words):
    with pytest.raises(CaseError, match=words):
        read(text)
