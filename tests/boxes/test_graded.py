"""Boxes whose cells have the widths of domain.spacing."""

import numpy as np
import pytest
import yaml
from support import SMALL, cli, order, prepare, rms

import chavs
from chavs import CaseError

GRADED = {"domain.cells": None, "domain.spacing": ["0.1 + 0.25 * x", "0.3 - 0.25 * y"]}
DROP = """
domain: {size: [4, 3], spacing: ["0.3 + max(x - 1, 0)", "0.3 + max(y - 1, 0)"]}
model: {D: 1, lambda: 0.02}
initial: tanh((0.7 - hypot(x, 1.2 * y)) / 0.2)
time: {end: 0.02, tolerance: 1e-4}
order: {space: 6}
output: {times: 2, probes: [[0.6, 0.1], [0.3, 0.5], [1.3, 0.2], [3.9, 2]]}
"""


def load(changes):
    return chavs.load(yaml.safe_load(SMALL), GRADED | changes)


def test_cells_have_the_given_widths():
    spacing = ["where(x < 0.4, 0.1, 0.3)", "0.1 * (y + 0.8 / (exp(1) - 1))"]
    x, y = prepare(load({"domain.spacing": spacing})).grid.lines
    assert x == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.7, 1], abs=1e-7)
    assert y == pytest.approx(0.8 * np.expm1(np.linspace(0, 1, 11)) / np.expm1(1), abs=1e-7)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"domain.spacing": ["0.5 - x", 0.1]}, r"spacing\[1\]: must be positive.*-0.5 at x = 1"),
        ({"domain.spacing": [0.1, "y"]}, r"spacing\[2\]: must be positive.* 0 at y = 0"),
        ({"domain.spacing": [0.1, "sqrt(y - 0.3)"]}, "must be positive and finite, but is nan"),
        ({"domain.spacing": ["abs(x - 0.31)", 0.1]}, "at x = 0.31, under 1e-06 of the side"),
        ({"domain.spacing": [0.1, "0.1 + x"]}, "is the width along y, but uses x"),
        ({"domain.spacing": 0.1}, "one width for each of the 2 direction"),
        ({"domain.spacing": [2e-6, 2e-6]}, "domain.spacing: this mesh needs"),
        ({"domain.cells": [4, 4]}, "spacing and cells exclude each other"),
        ({"domain.spacing": [0.6, 0.1], "domain.periodic": "x"}, "under 3 cells"),
    ],
)
def test_a_bad_spacing_is_refused(changes, words):
    with pytest.raises(CaseError, match=words):
        prepare(load(changes))


@pytest.mark.both_shapes
@pytest.mark.parametrize("system", ["condensed", "mixed"])
def test_a_polynomial_is_exact(solve, system):
    changes = {"exact": "(x^2 + t) * (1 + y)", "initial": None, "model.free_energy": "u^2"}
    changes |= {"time": {"end": 0.5, "slabs": 1}, "output.times": 1, "method.system": system}
    result = solve(SMALL, GRADED | changes)
    fields = result.fields()
    x, y = fields["points"].T
    assert fields["u"] == pytest.approx((x**2 + 0.5) * (1 + y), abs=1e-7)
    probes = result.probes
    wanted = (probes["x"] ** 2 + probes["time"]) * (1 + probes["y"])
    assert probes["u"] == pytest.approx(wanted, abs=1e-7)
    assert result.history["mass"][-1] == pytest.approx((1 / 3 + 0.5) * 1.12)


def test_halving_the_cells_gives_the_full_order(solve):
    changes = {"exact": "sin(2 * x + 3 * y) * (1 + t) / 2", "initial": None, "order.space": 2}
    changes |= {"time": {"end": 0.01, "slabs": 1}, "output": {"times": 1}, "domain.shape": "boxes"}
    changes["refinement"] = {"strategy": "uniform", "levels": 2}
    assert order(solve(SMALL, GRADED | changes), "l2_u") == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("start", ["formula", "jump", "array", "noise"])
def test_every_kind_of_start_has_its_mass_and_keeps_it(solve, start):
    initial, mean = {
        "formula": ("sin(2 * pi * x)^2 * y", 0.2),
        "jump": ("where(hypot(x - 0.5, y - 0.4) < 0.3, 0.8, 0)", 0.09 * np.pi),
        "array": (np.arange(35).reshape(5, 7) / 68, 0.25),
        "noise": ({"mean": 0.1, "noise": 0.3}, 0.1),
    }[start]
    changes = {"initial": initial, "domain.periodic": "x", "time.end": 1e-3, "output.times": 1}
    mass = solve(SMALL, GRADED | changes).history["mass"]
    assert mass[0] == pytest.approx(0.8 * mean, rel=1e-3 if start == "jump" else 1e-9)
    assert np.ptp(mass) < 1e-14


@pytest.fixture(scope="module")
def even(tmp_path_factory):
    changes = {"domain.spacing": None, "domain.cells": [16, 12], "time.tolerance": 1e-5}
    case = chavs.load(yaml.safe_load(DROP), changes | {"order.space": 8})
    return chavs.run(case, output=tmp_path_factory.mktemp("even"), quiet=True)


def test_a_drop_agrees_with_the_even_box_on_two_ranks_and_after_a_resume(folder, even):
    (folder / "case.yaml").write_text(DROP)
    assert "boxes" in cli("run", "--set", "time.end=0.01", "--set", "output.times=1").stdout
    cli("run", "--resume", ranks=2)
    result = chavs.Result("results/case")
    assert result.probes["u"][-4:] == pytest.approx(even.probes["u"][-4:], abs=3e-3)
    for column in ("phase_fraction", "interface_area", "length"):
        assert result.morphology[column][-1] == pytest.approx(even.morphology[column][-1], rel=0.01)
    assert chavs.load("results/case/case.yaml").domain.cells == [6, 6]


def test_accuracy_scales_the_widths_and_is_met(solve, even):
    result = solve(DROP, {"accuracy": 1e-3, "time.tolerance": None, "order": None})
    assert result.summary["accuracy_met"]
    fields = result.fields()
    widths = np.diff(np.unique(fields["points"][:, 0]))
    assert widths.max() > 6 * widths.min()
    points = np.random.default_rng(0).random((2000, 2)) * [4, 3]
    assert rms(result.sample(points)["u"] - even.sample(points)["u"]) < 1e-3
