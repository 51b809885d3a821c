"""Families of fields, and their grains."""

import re
import subprocess
import time

import numpy as np
import pytest
import yaml
from PIL import Image
from support import CONFIGS, cli, command, prepare, slow

import chavs
from chavs import CaseError, SolverError

ENERGY = "sum(eta^4 / 4 - eta^2 / 2) + 0.75 * (sum(eta^2)^2 - sum(eta^4)) + 1/4"
GRAINS = f"""
domain: {{size: [48, 48], cells: [5, 5], periodic: [x, y]}}
model: {{free_energy: {ENERGY}}}
fields:
  eta: {{count: 8, L: 1, lambda: 2, initial: {{grains: 24, seed: 3}}}}
time: {{end: 30, tolerance: 2e-3}}
order: {{space: 6}}
output: {{times: 3}}
"""
COUPLED = """
domain: {size: [1, 0.8], cells: [3, 2]}
model:
  free_energy: c^2 + c * sum(eta^2 / index) + sum(eta^4) + sum(eta * index)^2 / 9
fields:
  c: {D: 1 + sum(eta^2), lambda: 0.02, initial: 0.3 * x}
  eta: {count: 3, L: index, lambda: 0.05, source: eta - sum(eta), initial: cos(index * x + y) / 2}
boundary: {left: {eta: cos(y) / 2}}
time: {end: 0.02, slabs: 1}
order: {space: 2}
solver: {tolerance: 1e-10}
output: {times: 1, probes: [[0.13, 0.21], [0.9, 0.7]], morphology: false}
"""


def written_out():
    """COUPLED without a family."""
    case = yaml.safe_load(COUPLED)

    def total(term):
        return "(" + " + ".join(term.replace("@", str(i)) for i in (1, 2, 3)) + ")"

    energy = f"c^2 + c * {total('eta@^2 / @')} + {total('eta@^4')} + {total('eta@ * @')}^2 / 9"
    case["model"]["free_energy"] = energy
    case["fields"]["c"]["D"] = f"1 + {total('eta@^2')}"
    del case["fields"]["eta"]
    for i in (1, 2, 3):
        own = {"source": f"eta{i} - {total('eta@')}", "initial": f"cos({i} * x + y) / 2"}
        case["fields"][f"eta{i}"] = {"L": i, "lambda": 0.05} | own
    case["boundary"]["left"] = {f"eta{i}": "cos(y) / 2" for i in (1, 2, 3)}
    return yaml.safe_dump(case, sort_keys=False)


def at(table, when):
    return {name: column[table["time"] == when] for name, column in table.items()}


@pytest.mark.parametrize(
    "route",
    [{"domain.shape": "boxes"}, {"domain.shape": "simplices"}, slow({"method.system": "mixed"})],
)
def test_a_family_is_its_members_written_out(solve, route):
    family, plain = solve(COUPLED, route), solve(written_out(), route)
    for name in ("c", "q_c", "eta1", "eta3"):
        assert family.probes[name] == pytest.approx(plain.probes[name], abs=1e-8)
    assert family.summary["newton_iterations"] <= plain.summary["newton_iterations"] + 1


def test_the_jacobian_grows_as_the_count_and_a_family_is_described_once(capsys):
    from chavs.method import Kernel

    case = chavs.load(yaml.safe_load(GRAINS), {"fields.eta.count": 40})
    kernel = Kernel(prepare(case))
    assert len(kernel.jacobian.formulas) == 40
    assert [len(factor.formulas) for item in kernel.sums for factor in item] == [40, 40]
    chavs.check(case)
    assert "eta2" not in capsys.readouterr().out


@pytest.mark.parametrize(("d", "shape"), [(2, "boxes"), (2, "simplices"), slow(3, "boxes")])
def test_a_round_grain_shrinks_by_its_curvature(solve, d, shape):
    ball = f"(1 - tanh(({'hypot(x, y, z)' if d == 3 else 'hypot(x, y)'} - 20) / 2)) / 2"
    changes = {
        "domain": {"size": [30] * d, "cells": [4] * d, "shape": shape},
        "fields.eta.count": 2,
    }
    changes["fields.eta.initial"] = f"where(index == 1, {ball}, 1 - {ball})"
    changes["output.measures.largest"] = {"value": "argmax(eta)", "at": [29] * d}
    result = solve(GRAINS, changes | {"time.end": 40 / (d - 1), "time.tolerance": 3e-4})
    grains = result.grains
    volumes = 2**d * grains["volume"][grains["grain"] == 1]
    squares = volumes / np.pi if d == 2 else (3 * volumes / (4 * np.pi)) ** (2 / 3)
    assert np.diff(squares) / np.diff(result.times) == pytest.approx(-4 * (d - 1), rel=0.03)
    areas = 2 * (d - 1) * np.pi * squares ** ((d - 1) / 2) / 2**d
    assert result.morphology["interface_area"] == pytest.approx(areas, rel=0.02)
    assert set(grains["neighbours"]) == {1} and set(result.history["largest"]) == {2}


def test_grains_move_between_members_as_if_each_had_its_own(solve):
    few, many = (solve(GRAINS, {"fields.eta.count": count}) for count in (9, 24))
    assert few.summary["moved_grains"] and "moved_grains" not in many.summary
    assert list(few.grains["grain"]) == list(many.grains["grain"])
    assert few.grains["volume"] == pytest.approx(many.grains["volume"], abs=2)
    first, last = at(few.grains, 0), at(few.grains, 30)
    assert list(first["grain"]) == list(range(1, 25)) and len(last["grain"]) < 20
    assert last["volume"].sum() == pytest.approx(48**2, rel=1e-3)
    assert first["neighbours"].mean() == pytest.approx(6, abs=0.7)
    assert few.morphology["mean_volume"] * few.morphology["grains"] == pytest.approx(48**2, 1e-3)
    assert {"grain", "boundaries"} <= few.fields().keys() and "eta1" not in few.fields()
    assert set(np.unique(few.grid(50)["grain"])) == set(last["grain"])
    centres = np.column_stack([last["x"], last["y"]])
    assert list(few.sample(centres)["grain"]) == list(last["grain"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("domain", "degree", "grains", "count", "volume"),
    [
        ({"size": [48] * 3, "cells": [4] * 3}, 6, 30, 13, 48**3),
        ({"mesh": str(CONFIGS / "t-shape.msh")}, 3, 24, 6, 4000),
    ],
)
def test_they_do_so_in_3d_and_on_a_mesh_file(solve, folder, domain, degree, grains, count, volume):
    case = yaml.safe_load(GRAINS) | {"domain": domain, "order": {"space": degree}}
    case["fields"]["eta"] |= {"count": count, "initial": {"grains": grains, "seed": 1}}
    (folder / "case.yaml").write_text(text := yaml.safe_dump(case))
    cli("run", ranks=2)
    few, many = chavs.Result("results/case"), solve(text, {"fields.eta.count": grains})
    assert few.summary["moved_grains"] and "moved_grains" not in many.summary
    assert list(few.grains["grain"]) == list(many.grains["grain"])
    assert few.grains["volume"] == pytest.approx(many.grains["volume"], abs=0.02 * volume / grains)
    assert at(few.grains, 30)["volume"].sum() == pytest.approx(volume, rel=2e-3)


@pytest.mark.parametrize("shape", ["boxes", slow("simplices")])
def test_grains_resume_on_two_ranks_as_if_unbroken(solve, folder, shape):
    (folder / "case.yaml").write_text(GRAINS)
    options = ["--set", f"domain.shape={shape}"]
    cli("run", *options, "--set", "time.end=10", "--set", "output.times=1")
    cli("run", *options, "--resume", ranks=2)
    resumed, whole = chavs.Result("results/case"), solve(GRAINS, {"domain.shape": shape})
    for name, column in whole.grains.items():
        assert resumed.grains[name] == pytest.approx(column, abs=0.05)
    report = (folder / "results/case/report.html").read_text()
    assert 'alt="grain at t = ' in report and "The sizes of the grains" in report


@pytest.mark.long
def test_grains_nuclei_and_fluctuations_survive_a_kill(solve, folder):
    case = yaml.safe_load(GRAINS) | {"fluctuations": {"kT": 1e-4, "length": 6, "interval": 1}}
    case["model"]["free_energy"] += " + c^2"
    nuclei = {"rate": "2e-4 * sum(eta^2)", "becomes": "c + exp(-distance^2 / 16)"}
    case["fields"]["c"] = {"D": 1, "lambda": 1, "initial": 0, "nuclei": nuclei}
    case["output"]["checkpoint_seconds"] = 0.05
    (folder / "case.yaml").write_text(text := yaml.safe_dump(case, sort_keys=False))
    process = subprocess.Popen(command("run", "--output", "out"), stdout=subprocess.DEVNULL)
    history = folder / "out/history.csv"
    while not history.exists() or history.read_text().count("\n") < 25:
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    cli("run", "--output", "out", "--resume", ranks=2)
    resumed, whole = chavs.Result("out"), solve(text)
    assert (folder / "out/nuclei.csv").read_text() == (whole.directory / "nuclei.csv").read_text()
    for name, column in whole.grains.items():
        assert resumed.grains[name] == pytest.approx(column, abs=0.05)
    assert resumed.history["mass_c"] == pytest.approx(whole.history["mass_c"], abs=1e-6)


def test_grains_that_stay_close_are_warned_of_and_the_advice_holds(solve):
    (warning,) = solve(GRAINS, {"fields.eta.count": 7}).summary["warnings"]
    count = int(re.search(r"drawn to another.*count to (\d+) or more", warning)[1])
    assert not solve(GRAINS, {"fields.eta.count": count}).summary["warnings"]


def test_a_labelled_image_gives_its_grains_in_the_order_of_their_labels(solve, folder):
    labels = np.kron([[7, 3, 7], [9, 9, 9]], np.ones((30, 20), np.uint8)).astype(np.uint8)
    Image.fromarray(labels).save(folder / "labels.png")
    changes = {"domain.periodic": None, "fields.eta.initial": {"grains": "labels.png"}}
    grains = at(solve(GRAINS, changes | {"time.end": 0.01, "output.times": 1}).grains, 0)
    assert grains["volume"] == pytest.approx([384, 384, 384, 1152], rel=0.01)
    assert grains["x"] == pytest.approx([24, 8, 40, 24], abs=0.2)
    assert grains["y"] == pytest.approx([36, 36, 36, 12], abs=0.2)
    assert list(grains["neighbours"]) == [3, 2, 2, 3]


def test_a_run_whose_members_give_out_names_a_count_that_serves(solve):
    stripes = {"grains": np.array([[0], [0], [0], [1], [2], [2], [2]])}
    changes = {"domain": {"size": [70, 8], "cells": [8, 1]}, "fields.eta.count": 2}
    changes |= {"fields.eta.initial": stripes, "time.end": 100}
    changes["model.velocity"] = ["0.05 * (35 - x)", 0]
    with pytest.raises(SolverError, match="set fields.eta.count to 4 or more"):
        solve(GRAINS, changes)
    assert solve(GRAINS, changes | {"fields.eta.count": 4}).summary["status"] == "done"


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"accuracy": 0.02, "time.tolerance": None},
        {"refinement.strategy": "tracking", "order.space": 3, "domain.cells": [6, 6]},
        {"elasticity": {"moduli": {"E": 1, "nu": 0.3}, "eigenstrain": "0.01 * sum(eta^2)"}},
        {"fluctuations": {"kT": 1e-5, "length": 4, "interval": 2}},
        {
            "fields.c": {"D": 1, "lambda": 1, "initial": 0.1},
            "model.free_energy": f"{ENERGY} + c^2 + 0.02 * c * sum(eta^2)",
        },
    ],
)
def test_grains_work_with_the_other_features(solve, changes):
    short = {"time.end": 10, "output.times": 1}
    plain, other = (at(solve(GRAINS, short | c).grains, 10) for c in ({}, changes))
    assert other["volume"] == pytest.approx(plain["volume"], abs=5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fields.eta.count": 3}, "count: 3 members cannot keep these grains apart; give at least"),
        ({"fields.eta.count": 201}, "count: give a value from 1 to 200"),
        ({"fields.eta.initial.grains": 500}, "their boundaries are 4 wide; use at most 6"),
        ({"fields.eta.initial.grains": 10**6}, "over the limit of 20,000"),
        ({"fields.eta.initial.grains": "none.png"}, "no such file"),
        ({"order.space": 2}, "the mesh cannot resolve their boundaries"),
        ({"parameters.eta2": 1}, "its member eta2 has a name that is in use"),
        ({"fields.grain": {"L": 1, "lambda": 1, "initial": 0}}, "'grain' has a meaning"),
        ({"fields.eta.count": None}, "sum goes over a family"),
        ({"model.free_energy": "eta^2"}, "uses the family eta as one field"),
        ({"model.free_energy": "sum(2)"}, "sum has 0 families in it"),
        ({"model.free_energy": "sum(eta^2)"}, "grains need a lambda above 0, and a well"),
        ({"output.measures.a": {"mean": "index"}}, "'index' stands only inside sum"),
        ({"time": None}, "this field cannot hold grains"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, words):
    with pytest.raises(CaseError, match=words):
        prepare(chavs.load(yaml.safe_load(GRAINS), changes))
