"""Cases in which all rungs could be blind alike. validation/hard.py draws many more."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf
from support import cli, rms, slow
from test_accuracy import LINE, SQUARE

import chavs

HEAT = """
domain: {size: 1}
model: {D: 1, lambda: 0, free_energy: u^2 / 2}
initial: 0
output: {times: 1}
accuracy: 1e-3
"""
HELD = {"boundary": {"left": {"u": 0}, "right": {"u": 1}}, "output.times": None}


def error(result, exact):
    """The RMS error at the probes at the end, once the result has claimed its accuracy."""
    assert result.summary["accuracy_met"]
    probes = result.probes
    return rms(probes["u"] - exact(*(probes[axis] for axis in "xy" if axis in probes)))


@pytest.mark.parametrize(
    "changes",
    [
        {"model.source": "(t - 6) * u"},
        slow({"model": {"free_energy": "(6 - t) * u^2 / 2"}, "initial": None}),
    ],
    ids=["by a source", "by the free energy"],
)
def test_a_field_that_decays_below_the_tolerance_grows_back(solve, changes):
    fields = {"fields": {"u": {"L": 1, "lambda": 1, "initial": 1}}} if "model" in changes else {}
    settings = {"initial": 1, "time.end": 12, "accuracy": 1e-2, "output.probes": [[0.3]]}
    assert error(solve(HEAT, settings | changes | fields), lambda x: 1) < 1e-2


def layered(x):
    return (x + 99 * np.clip(x - 0.607, 0, 0.005)) / 1.495


@pytest.mark.parametrize(
    ("changes", "points"),
    [
        ({}, LINE),
        ({"model.D": "1 - 0.99 * (abs(x - 0.6095) < 0.0025)"}, LINE),
        ({"domain.size": [1, 1]}, SQUARE),
        slow({"domain.size": [1, 1], "time.end": 30, "output.times": 1, "initial": "x"}, SQUARE),
    ],
    ids=["1D", "by its middle", "2D", "in time"],
)
def test_a_thin_layer_gets_edges_of_cells(solve, changes, points):
    D = {"model.D": "where(0.607 < x < 0.612, 0.01, 1)", "output.probes": points}
    assert error(solve(HEAT, HELD | D | changes), lambda x, y=0: layered(x)) < 1e-4


def test_boxes_that_miss_a_layer_claim_nothing(solve):
    changes = {"domain": {"size": [1, 1], "shape": "boxes"}, "time.end": 30, "output.times": 1}
    changes |= {"model.D": "where(0.607 < x < 0.6071, 0.01, 1)", "refinement.max_unknowns": 20_000}
    summary = solve(HEAT, HELD | changes | {"initial": "x"}).summary
    assert not summary["accuracy_met"] and "not met" in summary["warnings"][0]


def test_cells_are_made_finer_along_a_curved_jump(solve):
    r2 = "((x - 0.47)^2 + (y - 0.52)^2)"
    dipole = 0.04 * 0.9 / 1.1
    changes = {"domain.size": [1, 1], "model.D": f"where({r2} < 0.04, 0.1, 1)", "accuracy": 2e-3}
    changes |= {"boundary.all.u": f"(x - 0.47) * (1 + {dipole} / {r2})", "output.times": None}
    result = solve(HEAT, changes | {"output.probes": SQUARE})

    def exact(x, y):
        return (x - 0.47) * (1 + dipole / np.maximum((x - 0.47) ** 2 + (y - 0.52) ** 2, 0.04))

    assert error(result, exact) < result.summary["error"]


WINDOW = "1 / (1 + 10 * exp(-((u - 0.537) / 0.003)^2))"


@pytest.mark.parametrize(
    "changes",
    [
        {"model.source": WINDOW},
        {"model.D": 1e6, "boundary.left.flux": WINDOW},
    ],
    ids=["in a source", "in a wall's law"],
)
def test_a_narrow_feature_in_u_is_not_stepped_over(solve, changes):
    result = solve(HEAT, changes | {"time.end": 1, "output.probes": [[0.3]]})
    assert error(result, lambda x: 1 - 0.03 * np.sqrt(np.pi)) < 1e-3


def test_a_narrow_feature_in_u_that_stands_between_the_nodes(solve):
    """u'^2 falls by twice the integral of the source over u, so u is two straight lines."""
    source = {"model.source": "20 * exp(-((u - 0.537) / 0.001)^2)", "initial": "x"}
    result = solve(HEAT, HELD | source | {"output.probes": LINE})
    fall = 0.04 * np.sqrt(np.pi)
    slope = brentq(lambda s: 0.537 / s + 0.463 / np.sqrt(s**2 - fall) - 1, 0.9, 1.1)
    assert error(result, lambda x: np.interp(x, [0, 0.537 / slope, 1], [0, 0.537, 1])) < 1e-3


def test_a_tolerance_alone_follows_a_narrow_feature_in_u(solve):
    changes = {"model.source": WINDOW, "time.end": 1, "accuracy": None, "domain.cells": 2}
    assert solve(HEAT, changes).history["mass"][-1] == pytest.approx(0.9468, abs=2e-3)


SPIKE = "exp(-((x - 0.437) / 0.001)^2)"


@pytest.mark.parametrize(
    ("changes", "height"),
    [
        ({"model.source": f"1000 * cos(pi * x) + 8 * {SPIKE}"}, 0.8),
        ({"model.source": f"t * 2e4 * (cos(pi * x) + 0.008 * {SPIKE})"}, 0.8),
        ({"initial": f"1000 * cos(pi * x) + {SPIKE}"}, 1),
    ],
    ids=["a term", "within a product", "in the start"],
)
def test_a_narrow_feature_beside_a_tall_smooth_one(solve, changes, height):
    result = solve(HEAT, changes | {"time.end": 0.1, "accuracy": 1e-4})
    assert result.summary["accuracy_met"]
    mass = height * 1e-3 * np.sqrt(np.pi) * (erf(437) + erf(563)) / 2
    assert result.history["mass"][-1] == pytest.approx(mass, abs=3e-5)


def test_a_narrow_feature_that_cannot_matter_costs_no_cells(solve):
    changes = {"domain.size": [1, 1], "time.end": 0.1}
    result = solve(HEAT, changes | {"model.source": f"cos(pi * x) + 1e-6 * {SPIKE}"})
    assert result.summary["accuracy_met"] and result.summary["shape"] == "boxes"


def test_a_resume_loses_no_frame(solve, folder):
    changes = {"initial": "cos(pi * x)", "time.end": 0.1, "output.times": 2}
    first = solve(HEAT, changes, output="out").fields()["u"]
    with pytest.raises(chavs.CaseError, match="time.end: the run has already reached t = 0.1"):
        solve(HEAT, changes | {"time.end": 0.02}, output="out", resume=True)
    solve(HEAT, changes | {"time.end": 0.2, "output.times": 4}, output="out", resume=True)
    assert not (folder / "out/previous-1").exists()
    later = solve(HEAT, changes | {"time.end": 0.3}, output="out", resume=True)
    assert later.times.tolist() == [0, 0.15, 0.3]
    kept = chavs.Result("out/previous-1")
    assert kept.times == pytest.approx(np.arange(5) / 20)
    assert kept.fields(0.1)["u"].max() == pytest.approx(first.max(), abs=1e-3)


COARSENING = """
domain: {size: [1, 1]}
model: {D: 1, lambda: 5e-4}
initial: {mean: 0, noise: 0.05, seed: 2}
time: {end: 0.3}
"""


def test_the_log_tells_the_accuracy_and_its_cost_and_a_default_gives_way(
    folder, monkeypatch, capsys
):
    monkeypatch.setattr("chavs.drivers.accuracy.choice.MUCH_WORK", 1e4)
    monkeypatch.setattr("chavs.drivers.accuracy.verdict.UNLIKE", 1e-3)
    (folder / "case.yaml").write_text(COARSENING)
    result = chavs.run(chavs.load("case.yaml"))
    log = capsys.readouterr().out
    assert "The accuracy sought is an RMS error of 0.02 in u" in log and "would take" in log
    assert not result.summary["accuracy_met"] and len(result.morphology["length"]) == 11
    assert "add --resume --set accuracy=0.02" in result.summary["warnings"][0]


def test_a_tiny_lambda_is_blamed_on_its_own_line(folder):
    (folder / "case.yaml").write_text(COARSENING.replace("5e-4", "1e-12"))
    text = cli("check", status=2).stderr
    assert (
        "case.yaml:3: model.lambda: gives an interface 2.83e-06 wide" in text
        and "--set" not in text
    )


@pytest.mark.long
def test_two_ranks_follow_the_same_features(solve, folder):
    curved = "where(hypot(x - 0.4, y - 0.5) < 0.2, 0.3, 1) * where(x < 0.77, 1, 0.5)"
    cases = {
        "layers": HELD | {"domain.size": [1, 1], "model.D": curved, "accuracy": 1e-2},
        "paths": {"model.D": 1e6, "boundary.left.flux": WINDOW, "time.end": 1},
        "plateau": {"initial": "1e-6 * (x < 0.1)", "model.source": "u * (1 - u)", "time.end": 16},
    }
    program = f"""
import chavs, chavs.commands.run, yaml
chavs.commands.run.write_report = lambda *arguments: None
for name, changes in {cases}.items():
    chavs.run(chavs.load(yaml.safe_load({HEAT!r}), changes), name, quiet=True)
"""
    cli(ranks=2, program=("-c", program))
    for name, changes in cases.items():
        one, two = solve(HEAT, changes), chavs.Result(name)
        assert two.summary["accuracy_met"]
        assert two.history["mass"][-1] == pytest.approx(one.history["mass"][-1], abs=1e-4)
        assert two.convergence["cells"].tolist() == one.convergence["cells"].tolist()
