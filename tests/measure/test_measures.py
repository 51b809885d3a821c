"""The columns of history.csv and `time.stop`, against closed forms."""

import csv

import numpy as np
import pytest
import yaml
from support import BULK, SMALL, THREE_KINDS

import chavs

# u = exp(-RATE t) cos(pi x) solves this, on any strip of length 1.
MODE = """
domain: {size: [1, 0.5], cells: [4, 1]}
model: {D: 0.5, lambda: 0.02, free_energy: u^2 / 2}
initial: cos(pi * x)
time: {end: 1, tolerance: 1e-6}
order: {space: 6, time: 3}
output: {times: [0.1, 1]}
"""
STIFFNESS = 1 + 0.02 * np.pi**2
RATE = 0.5 * np.pi**2 * STIFFNESS


def flows(history, field=""):
    words = (f"inflow{field}_", f"produced{field}")
    return {name: own for name, own in history.items() if name.startswith(words)}


@pytest.mark.both_shapes
def test_measures_of_a_decaying_mode(solve):
    measures = {
        "square": {"integral": "u^2"},
        "moment": {"mean": "u * x + t"},
        "least": {"min": "u + y"},
        "most": {"max": "q"},
        "positive": {"mean": "x < 0.3 and u > 0"},
        "on left": {"integral": "u * y", "wall": "left"},
        "on floor": {"mean": "u^2", "wall": "bottom"},
        "probe": {"value": "-q", "at": [1 / 3, 0.2]},
    }
    history = solve(MODE, {"output.measures": measures}).history
    t = history["time"]
    height = np.exp(-RATE * t)
    exact = {
        "square": height**2 / 4,
        "moment": t - 2 * height / np.pi**2,
        "least": -height,
        "most": STIFFNESS * height,
        "on left": height / 8,
        "on floor": height**2 / 2,
        "probe": -STIFFNESS * height / 2,
    }
    for name, values in exact.items():
        assert history[name] == pytest.approx(values, abs=1e-4), name
    assert history["positive"] == pytest.approx(0.3, abs=2e-3)
    assert history["rate"] == pytest.approx(RATE * height / np.sqrt(2), rel=2e-3, abs=3e-4)


def test_measures_in_a_sphere_are_those_of_the_body(solve):
    measures = {"all": {"integral": "x"}, "skin": {"integral": "u", "wall": "right"}}
    history = solve(BULK, {"domain.coordinates": "spherical", "output.measures": measures}).history
    assert history["all"] == pytest.approx(np.pi)
    assert history["skin"] == pytest.approx(4 * np.pi)


@pytest.mark.both_shapes
@pytest.mark.parametrize(
    ("condition", "moment"),
    [
        ("peak < 0.3", np.log(1 / 0.3) / RATE),
        ("u_max <= 0.3 or t > 0.9", np.log(1 / 0.3) / RATE),
        ("rate < 0.05", np.log(RATE / np.sqrt(2) / 0.05) / RATE),
        ("time > 0.05", 0.05),
    ],
)
def test_a_stop_is_located_inside_its_slab(solve, condition, moment):
    measure = {"output.measures.peak": {"value": "u", "at": [0, 0]}}
    result = solve(MODE, {"time.stop": condition} | measure)
    summary = result.summary
    assert summary["status"] == "done"
    assert summary["time"] == pytest.approx(moment, rel=1e-3 if "rate" in condition else 2e-5)
    assert result.history["time"][-1] == result.times[-1] == summary["time"]
    assert result.fields()["u"].max() == pytest.approx(np.exp(-RATE * summary["time"]), abs=2e-5)


def test_a_stop_that_comes_and_goes_within_a_slab_is_found(solve):
    changes = {"time": {"end": 1, "slabs": 1, "stop": "mass > 1.2"}, "model.source": "1 - 2 * t"}
    result = solve(BULK, changes)
    assert result.summary["time"] == pytest.approx((1 - np.sqrt(0.2)) / 2, rel=1e-5)


def test_a_stop_comes_before_the_body_is_full(solve):
    full = {"model.free_energy": "u * log(u) + (1 - u) * log(1 - u)", "model.source": 1}
    full |= {"initial": 0.5, "time.end": 9}
    assert solve(BULK, full | {"time.stop": "mass > 0.99"}).summary["time"] == pytest.approx(0.49)
    with pytest.raises(chavs.SolverError, match="by t = 0.5.* the mean of u"):
        solve(BULK, full | {"time.stop": "mass > 2"})


def test_a_stop_may_hold_at_once_or_never(solve):
    at_once = solve(MODE, {"time.stop": "u_max > 0.5"})
    assert at_once.times.tolist() == [0] and "time 0" in at_once.summary["warnings"][0]
    assert solve(MODE, {"time.stop": "u_max > 2"}).summary["time"] == 1


def test_a_stop_goes_with_an_accuracy(solve):
    changes = {"domain.cells": None, "order": None, "time.tolerance": None, "accuracy": 1e-4}
    result = solve(MODE, changes | {"time.stop": "u_max < 0.3"})
    assert result.summary["accuracy_met"]
    assert result.summary["time"] == pytest.approx(np.log(1 / 0.3) / RATE, rel=5e-4)
    assert result.accuracy["time"].tolist() == [0.1, result.summary["time"]]


def test_a_stopped_run_goes_on_under_another_condition(solve, tmp_path):
    options = {"output": tmp_path / "run", "resume": True}
    first = solve(MODE, {"time.stop": "u_max < 0.7"}, **options).summary["time"]
    assert solve(MODE, {"time.stop": "u_max < 0.7"}, **options).summary["time"] == first
    later = {"time.stop": "peak < 0.3", "output.measures.peak": {"max": "u"}}
    result = solve(MODE, later, **options)
    assert result.times == pytest.approx([0, first, 0.1, np.log(1 / 0.3) / RATE], rel=2e-5)
    assert np.array_equal(np.isnan(result.history["peak"]), result.history["time"] <= first)


@pytest.mark.both_shapes
def test_a_flux_a_held_wall_and_a_source_add_up(solve):
    """At rest, q = 0.3 x + x - x^2 / 2, and the held wall gives off all that comes in."""
    walls = {"left": {"q": 0}, "right": {"flux": 0.15}}
    changes = {"boundary": walls, "model.source": 0.5, "time.end": 20, "time.tolerance": 1e-4}
    history = solve(MODE, changes | {"output.times": [19, 20]}).history
    t = history["time"]
    assert history["inflow_right"] == pytest.approx(0.075 * t, rel=1e-9)
    assert history["produced"] == pytest.approx(0.25 * t, rel=1e-9)
    assert sum(flows(history).values()) == pytest.approx(history["mass"], abs=1e-7)
    assert np.diff(history["inflow_left"][t >= 19][[0, -1]]) == pytest.approx(-0.325, rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"domain.shape": "boxes"},
        {"domain.shape": "simplices"},
        {"time": None, "output.times": None},
        {"method.system": "mixed", "order": {"space": 2}, "time.slabs": 2, "time.tolerance": None},
    ],
)
def test_held_walls_that_meet_share_their_inflow(solve, changes):
    """q = x + 2 y is at rest."""
    walls = {name: {"q": "x + 2 * y", "u": "x + 2 * y"} for name in ("left", "right", "bottom")}
    walls["top"] = walls["left"]
    history = solve(MODE, {"boundary": walls, "initial": "x + 2 * y"} | changes).history
    found = [history[f"inflow_{name}"][-1] for name in walls]
    assert found == pytest.approx([-0.25, 0.25, -1, 1], abs=1e-6)


WALLS = {"left": {"q": "sin(30 * t)"}, "top": {"flux": "sinh(0.3 - q)"}, "right": {"outflow": True}}
FED = {"boundary": WALLS, "model.source": "x - u^2", "model.velocity": [2, 0]}


@pytest.mark.parametrize(
    "changes",
    [
        {"domain.shape": "boxes"},
        {"domain.shape": "simplices", "method.scheme": "galerkin"},
        {"domain.coordinates": "axisymmetric", "boundary.left": None, "boundary.bottom.q": 0.2},
        {"refinement": {"strategy": "tracking", "levels": 1}, "order.space": 2},
    ],
)
def test_the_balance_closes_in_a_nonlinear_run(solve, changes):
    history = solve(SMALL, FED | changes | {"solver.tolerance": 1e-8}).history
    parts = flows(history)
    assert len(parts) == 4 and all(abs(own[-1]) > 1e-4 for own in parts.values())
    assert sum(parts.values()) == pytest.approx(history["mass"] - history["mass"][0], abs=1e-7)


@pytest.mark.both_shapes
def test_each_field_has_its_own_balance_across_a_resume(solve, tmp_path):
    walls = {"boundary": {"left": {"flux_a": 0.3, "q_b": 0}}, "solver.tolerance": 1e-8}
    options = {"output": tmp_path / "run", "resume": True}
    solve(THREE_KINDS, walls | {"time.end": 0.02}, **options)
    history = solve(THREE_KINDS, walls, **options).history
    assert history["inflow_a_left"] == pytest.approx(0.24 * history["time"])
    for field in ("_a", "_b"):
        mass = history[f"mass{field}"]
        assert sum(flows(history, field).values()) == pytest.approx(mass - mass[0], abs=1e-7)


def test_log_times_and_chosen_fields(solve):
    result = solve(MODE, {"output": {"times": {"log": 4, "from": 1e-3}, "fields": ["u"]}})
    assert result.times == pytest.approx([0, 1e-3, 1e-2, 0.1, 1], rel=1e-12)
    assert set(result.fields()) == {"points", "cells", "parent", "u"}


def test_names_stay_text_in_tables(solve):
    names = ['a,"b"', "=1+1", "<b>$x$</b>", "größe"]
    result = solve(BULK, {"output.measures": {name: {"mean": "u"} for name in names}})
    with open(result.directory / "history.csv", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header[-4:] == ['a,"b"', "'=1+1", *names[2:]] and len(rows[0]) == len(header)
    assert list(result.history)[-4:] == names


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time.stop": "filed > 1", "output.measures.filled.mean": "u"}, "time.stop.*filled"),
        ({"time.stop": "mass"}, "time.stop.*compare a column"),
        ({"time.stop": "mass == 1"}, "time.stop.*compare a column"),
        ({"output.measures.mass.mean": "u"}, "measures.mass.*another name"),
        ({"output.measures.m": {"mean": "u", "max": "u"}}, "exactly one"),
        ({"output.measures.m.value": "u"}, "m.at.*missing"),
        ({"output.measures.m": {"value": "u", "at": [3, 3]}}, "m.at.*outside"),
        ({"output.measures.m": {"mean": "u", "wall": "lft"}}, "m.wall.*left"),
        ({"output.fields": ["v"]}, "output.fields.*no 'v'"),
        ({"output.times": {"log": 5, "from": 2}}, "times.from.*before"),
        ({"output.morphology.field": "u"}, "morphology.level.*missing"),
    ],
)
def test_mistakes_name_their_key(changes, words, folder):
    with pytest.raises(chavs.CaseError, match=words):
        chavs.run(chavs.load(yaml.safe_load(MODE), changes), "run")
    assert not (folder / "run").exists()
