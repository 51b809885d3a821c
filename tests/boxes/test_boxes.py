"""Boxes as users meet them: when they are taken, what they write, and that they agree."""

import math

import meshio
import numpy as np
import pytest
import yaml
from support import CONFIGS, SMALL, THREE_KINDS, assert_inside, cli, prepare, rms

import chavs
from chavs.boxes.jacobian import gmres
from chavs.case.cells import shape_of
from chavs.commands.check import check
from chavs.output import archive
from chavs.runtime.ranks import world

BEYOND = {
    "a mesh file": {"domain": {"mesh": str(CONFIGS / "t-shape.msh")}, "output.probes": []},
    "axisymmetric coordinates": {"domain.coordinates": "axisymmetric"},
    "boundary.inlet": {"boundary.inlet": {"where": "x == 0", "u": 1}},
    "a stationary problem": {"time": None, "output.times": None, "boundary.all.q": 0},
    "method.norm: paper": {"method.norm": "paper"},
    "refinement.strategy: tracking": {"refinement.strategy": "tracking"},
    "refinement.strategy: adaptive": {"refinement.strategy": "adaptive"},
    "solver.linear: direct": {"solver.linear": "direct"},
    "solver.petsc": {"solver.petsc": {"log_view": None}},
}
SLOWER = {
    "method.system: mixed": {"method.system": "mixed"},
    "'exact'": {"exact": "x * t", "initial": None},
    "uniform refinement": {"refinement.strategy": "uniform"},
    "in 1D": {"domain": {"size": 1, "cells": 9}, "initial": "x", "output.probes": []},
    "901 nodes along one axis": {"domain.cells": [300, 1]},
    "model.D varies so widely": {"model.D": "10^(-6 * x)"},
    "boundary.left has so stiff a law": {"boundary.left.flux": "1e6 * (0.1 - q)"},
}


def load(changes):
    return chavs.load(yaml.safe_load(SMALL), changes)


@pytest.mark.parametrize("words", BEYOND)
def test_what_boxes_cannot_take_is_refused_by_name(words):
    assert shape_of(load(BEYOND[words])) == "simplices"
    with pytest.raises(chavs.CaseError, match=f"domain.shape: boxes cannot take.*{words}"):
        load(BEYOND[words] | {"domain.shape": "boxes"})


@pytest.mark.parametrize("words", SLOWER)
def test_auto_says_why_it_keeps_simplices(words, capsys):
    check(load(SLOWER[words]))
    assert words in capsys.readouterr().out.split("The cells are simplices: ")[1]
    assert shape_of(prepare(load(SLOWER[words])).case) == "simplices"
    assert shape_of(prepare(load(SLOWER[words] | {"domain.shape": "boxes"})).case) == "boxes"


@pytest.mark.parametrize(
    "changes", [{}, {"model.D": "1 - u^2"}, {"boundary.left.contact_angle": 30}], ids=str
)
def test_auto_takes_boxes(changes):
    assert shape_of(prepare(load(changes)).case) == "boxes"


def test_a_checkpoint_keeps_its_shape(solve, folder):
    early = {"time.end": 0.02, "output.times": [0.02]}
    solve(SMALL, early | {"domain.shape": "simplices"}, output="out")
    with pytest.raises(chavs.CaseError, match="domain.shape: differs.*simplices"):
        solve(SMALL, {"domain.shape": "boxes"}, output="out", resume=True)
    assert solve(SMALL, output="out", resume=True).summary["shape"] == "simplices"


def test_a_checkpoint_does_not_depend_on_the_choice_of_eigenvectors(solve, folder):
    solve(SMALL, {"time.end": 0.02, "output.times": [0.02]}, output="out")
    arrays = {name: own[...] for name, own in archive.load(folder / "out/checkpoint.npz").items()}
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(16, 16)))[0]
    arrays["modes_x"], arrays["carry"] = arrays["modes_x"] @ turn, turn.T @ arrays["carry"]
    np.savez("out/checkpoint.npz", **arrays)
    resumed = solve(SMALL, output="out", resume=True)
    assert resumed.probes["u"] == pytest.approx(solve(SMALL).probes["u"], abs=1e-8)


def test_the_memory_guard_knows_the_cost_of_boxes(monkeypatch):
    monkeypatch.setattr("chavs.drivers.capacity._available", lambda: 2.5e9)
    cube = {"domain.size": [200] * 3, "domain.cells": [16] * 3}
    assert prepare(chavs.load(CONFIGS / "spinodal-cube.yaml", cube)).grid.dimension == 3
    for changes in ({"domain.shape": "simplices"}, {"domain.cells": [20] * 3}):
        with pytest.raises(chavs.CaseError, match="domain.cells: this mesh needs about"):
            prepare(chavs.load(CONFIGS / "spinodal-cube.yaml", cube | changes))


def test_a_run_on_boxes_loads_neither_dolfinx_nor_petsc(folder):
    (folder / "case.yaml").write_text(SMALL)
    imports = cli("run", program=("-X", "importtime", "-m", "chavs")).stderr
    assert "basix" in imports and "dolfinx" not in imports and "petsc4py" not in imports
    assert (folder / "results/case/report.html").read_text().count('alt="u at t = ') >= 3


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_frames_hold_simplices_that_fill_their_cells(solve, dimension):
    bounds, cells = [[-1, 1], [0, 0.6], [2, 3]][:dimension], [3, 2, 1][:dimension]
    exact = " * ".join(["(x^2 + t)", "(1 + y)", "z"][:dimension])
    changes = {"domain": {"bounds": bounds, "cells": cells, "shape": "boxes"}, "initial": None}
    changes |= {"exact": exact, "model.free_energy": "u^2", "output": {"times": 1}}
    result = solve(SMALL, changes | {"time": {"end": 0.5, "slabs": 1}})
    fields = result.fields()
    corners = fields["points"][fields["cells"]]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(dimension)
    each = np.ptp(bounds, axis=1).prod() / np.prod(cells)
    assert volumes.min() > 0
    assert np.bincount(fields["parent"], volumes) == pytest.approx([each] * np.prod(cells))
    x, y, z = np.pad(fields["points"], ((0, 0), (0, 3 - dimension))).T
    rest = (1 + y) * z if dimension == 3 else 1 + y
    assert fields["u"] == pytest.approx((x**2 + 0.5) * rest, abs=1e-7)
    assert result.fields(0)["r"][:, 0] == pytest.approx(2 * x * rest, abs=1e-7)
    with meshio.xdmf.TimeSeriesReader(result.directory / "solution.xdmf") as reader:
        assert reader.read_points_cells()[1][0].type == ("line", "triangle", "tetra")[dimension - 1]


SIDES = {
    "held u": {
        "boundary.all.u": "0.1 + 0.4 * cos(pi * x) * cos(pi * y / 0.8) + 0.2 * cos(2 * pi * x)"
    },
    "held q": {"boundary": {"left": {"q": "10 * t"}, "top": {"q": 0}}},
    "laws": {
        "boundary": {"left": {"flux": "sinh(0.1 - q)"}, "top": {"wall_energy": "0.05 * u * x"}}
    },
    "wetting": {"boundary.bottom.contact_angle": "50 + 30 * x", "model.D": "1 - 0.8 * u^2"},
    "flow": {"model.velocity": [4, 0], "boundary": {"left": {"q": 0}, "right": {"outflow": True}}},
    "periodic": {"domain.periodic": ["y"], "initial": "0.4 * sin(2.5 * pi * y + x)"},
    "logarithms": {
        "model.free_energy": "u * log(u) + (1 - u) * log(1 - u) + 2.6 * u * (1 - u)",
        "model.D": "u * (1 - u)",
        "model.lambda": "0.005 / (u * (1 - u))",
        "initial": "0.5 + 0.3 * cos(pi * x) * cos(pi * y / 0.8)",
    },
}


@pytest.mark.parametrize("name", SIDES)
def test_both_shapes_converge_to_one_answer(solve, name):
    common = {"model.lambda": 0.03, "order.space": 5, "time.tolerance": 1e-4, "output.times": 1}
    boxes, simplices = (
        solve(SMALL, common | SIDES[name] | {"domain.shape": shape, "time.end": 0.02})
        for shape in ("boxes", "simplices")
    )
    assert rms(boxes.probes["u"] - simplices.probes["u"]) < 1e-3
    for column in ("free_energy", "mass"):
        assert boxes.history[column][-1] == pytest.approx(simplices.history[column][-1], abs=1e-4)


def test_several_fields_agree_on_both_shapes(solve):
    changes = {"order.space": 5, "boundary.left": {"phi": "y", "flux_a": "-q_a"}}
    changes |= {"domain.cells": [5, 4], "time.tolerance": 1e-4}
    boxes, simplices = (
        solve(THREE_KINDS, changes | {"domain.shape": shape}) for shape in ("boxes", "simplices")
    )
    for name in ("a", "b", "eta", "phi"):
        assert boxes.probes[name] == pytest.approx(simplices.probes[name], abs=1e-4)


def test_single_precision_holds_in_extreme_units(solve):
    """f is 1e9 J/m^3 on a box of 100 nm, with u in atoms for each cubic metre."""
    text = SMALL.split("output")[0]
    plain = solve(text).history
    model = {"D": 0.7e25, "lambda": 0.008e-53, "free_energy": "1e9 * ((u / 1e24)^2 - 1)^2 / 4"}
    initial = (
        "1e24 * (0.1 + 0.4 * cos(1e7 * pi * x) * cos(pi * y / 8e-8) + 0.2 * cos(2e7 * pi * x))"
    )
    scaled = solve(text, {"domain.size": [1e-7, 8e-8], "model": model, "initial": initial}).history
    assert scaled["time"] == pytest.approx(plain["time"])
    assert scaled["free_energy"] == pytest.approx(1e-5 * plain["free_energy"], rel=1e-6)


def test_a_jump_is_kept_inside_the_domain_of_the_free_energy(solve):
    changes = {"model.free_energy": "u * log(u) + (1 - u) * log(1 - u) + 4 * u * (1 - u)"}
    changes |= {"initial": "where(hypot(x - 0.5, y - 0.4) < 0.3, 0.97, 0.03)", "order.space": 6}
    result = solve(SMALL, changes | {"model.lambda": 0.02})
    history = result.history
    assert_inside(result)
    assert history["mass"] == pytest.approx(0.024 + 0.94 * np.pi * 0.09, rel=2e-3)
    assert np.ptp(history["mass"]) < 1e-12


def test_noise_is_one_field_on_both_shapes_and_favours_no_diagonal(solve):
    points = np.random.default_rng(0).random((50, 2)) * [1, 0.8]
    changes = {"initial": {"noise": 0.1, "seed": 2}, "domain.cells": [30, 24], "order.space": 2}
    changes |= {"time.end": 1e-12, "output": {"times": [0], "probes": points}}
    boxes, simplices = (solve(SMALL, changes | {"domain.shape": s}) for s in ("boxes", "simplices"))
    assert boxes.probes["u"] == pytest.approx(simplices.probes["u"], abs=1e-10)
    x, y = boxes.fields(0)["r"].T
    assert np.sum((x - y) ** 2) / np.sum((x + y) ** 2) == pytest.approx(1, abs=0.1)


def test_gmres_restarts_and_tells_the_shares_of_its_vectors(monkeypatch):
    monkeypatch.setattr("chavs.boxes.jacobian.RESTART", 4)
    random, given = np.random.default_rng(0), []
    matrix, b = 0.1 * random.normal(size=(30, 30)), random.normal(size=30)

    def change(x):
        given.append(x.copy())
        return matrix @ x

    x, shares = gmres(world(), change, b, 1e-9)
    assert len(shares) > 8
    assert np.linalg.norm(x + matrix @ x - b) < 1.01e-9 * np.linalg.norm(b)
    assert shares @ given == pytest.approx(x)
