"""The further unknowns of solve_for: at every point, and as one number."""

import json

import numpy as np
import pytest
import yaml

import chavs
from chavs.commands.fit import fit
from chavs.errors import SolverError

KKS = """
domain: {size: [12, 2], cells: [8, 1]}
parameters:
  h: eta^3 * (10 - 15 * eta + 6 * eta^2)
  fa: ca * log(ca) + (1 - ca) * log(1 - ca) + 2 * ca
  fb: cb * log(cb) + (1 - cb) * log(1 - cb) + 2 * (1 - cb)
  seed: (1 + tanh(5 - x)) / 2
solve_for:
  ca: {such_that: (1 - h) * ca + h * cb, equals: c, initial: 0.2}
  cb: {such_that: "derivative(fa, ca)", equals: "derivative(fb, cb)", initial: 0.9}
model: {free_energy: (1 - h) * fa + h * fb + 2 * eta^2 * (1 - eta)^2}
fields:
  c: {D: 0.5, lambda: 0, initial: 0.2 + 0.7 * seed}
  eta: {L: 1, lambda: 1, initial: seed}
time: {end: 500}
order: {space: 6}
output: {times: [1, 500], probes: [[0, 0], [5, 1], [12, 2]], morphology: false}
"""


@pytest.mark.both_shapes
def test_kks_phases_end_on_the_common_tangent_and_meet_their_equations_everywhere(solve, shape):
    result = solve(KKS)
    for found in (result.fields(1), result.probes):
        ca, cb, eta = found["ca"], found["cb"], found["eta"]
        h = eta**3 * (10 - 15 * eta + 6 * eta**2)
        assert (1 - h) * ca + h * cb == pytest.approx(found["c"], abs=1e-10)
        assert np.log(ca / (1 - ca) * (1 - cb) / cb) == pytest.approx(-4, abs=1e-9)
    assert result.probes["ca"][3:] == pytest.approx(1 / (1 + np.exp(2)), abs=1e-4)
    assert result.history["mass_c"] == pytest.approx(result.history["mass_c"][0], rel=1e-12)
    assert (np.diff(result.history["free_energy"]) < 1e-9).all()


def test_parabolic_phases_give_the_energy_that_elimination_by_hand_does(solve):
    parabolic = {"parameters.fa": "2 * (ca - 0.1)^2", "parameters.fb": "2 * (cb - 0.9)^2"}
    fixed = {"time": {"end": 1, "slabs": 4}, "output.times": 1}
    energy = "2 * (c - 0.1 - 0.8 * h)^2 + 2 * eta^2 * (1 - eta)^2"
    by_hand = {
        "solve_for": None,
        "parameters.fa": 0,
        "parameters.fb": 0,
        "model.free_energy": energy,
    }
    first, second = (solve(KKS, settings | fixed).probes for settings in (parabolic, by_hand))
    assert first["c"] == pytest.approx(second["c"], abs=1e-7)


FILLING = """
domain: {size: [1, 0.5], cells: [4, 2]}
parameters: {R: sinh(V - q), current: 0.3}
solve_for: {V: {such_that: {mean: R}, equals: current}}
model: {D: 0, lambda: 0.1, free_energy: u^2, source: R}
initial: 0.1
time: {end: 2, tolerance: 1e-6}
output: {morphology: false}
"""


@pytest.mark.both_shapes
@pytest.mark.parametrize("current", [0.3, 1e4])
def test_a_uniform_body_has_the_voltage_of_its_kinetics_from_the_start(solve, current, shape):
    history = solve(FILLING, {"parameters.current": current, "time.end": 1 / current}).history
    u = 0.1 + current * history["time"]
    assert history["mass"] == pytest.approx(u / 2, abs=1e-6)
    assert history["V"] == pytest.approx(2 * u + np.arcsinh(current), abs=1e-5)


@pytest.mark.both_shapes
def test_a_current_through_an_uneven_wall_is_kept_and_may_be_reversed(solve, shape):
    settings = {
        "model": {"D": 1, "lambda": 0.1, "free_energy": "u^2"},
        "parameters": {"R": "(1 + 4 * y) * sinh(V - q)", "current": "where(t < 1, 0.3, -0.1)"},
        "solve_for.V.such_that": {"integral": "R", "wall": "right"},
        "boundary.right.flux": "R",
        "time": {"end": 3, "tolerance": 1e-5, "stop": "V < 0.9 and t > 1.5"},
    }
    history = solve(FILLING, settings).history
    t = history["time"]
    assert history["inflow_right"] == pytest.approx(np.minimum(0.3 * t, 0.4 - 0.1 * t), abs=2e-6)
    assert 1.5 < t[-1] < 3 and history["V"][-1] == pytest.approx(0.9)


DROP = """
domain: {size: 12, cells: 24, coordinates: spherical}
solve_for: {pressure: {such_that: {integral: rate(u)}}}
model: {}
fields: {u: {L: 1, lambda: 0.125, source: pressure, initial: tanh(2 * (8 - x))}}
time: {end: 30}
order: {space: 5}
output: {measures: {inside: {mean: (1 + u) / 2}}}
"""


def test_a_multiplier_keeps_a_drops_volume_and_is_laplaces_pressure(solve):
    free = solve(DROP).history
    assert free["inside"] == pytest.approx(free["inside"][0], abs=1e-9)
    assert free["pressure"][-1] == pytest.approx(1 / 3 / 7.9, rel=0.02)
    stated = {"such_that": {"mean": "(1 + u) / 2"}, "equals": float(free["inside"][0])}
    held = solve(DROP, {"solve_for.pressure": stated}).history
    assert held["pressure"][-1] == pytest.approx(free["pressure"][-1], rel=1e-4)
    at_rest = solve(DROP, {"solve_for.pressure": stated, "time": None}).history
    assert at_rest["pressure"] == pytest.approx([free["pressure"][-1]], rel=1e-3)
    with pytest.raises(chavs.CaseError, match=r"the start must meet .* has 0.299\d* where it asks"):
        solve(DROP, {"solve_for.pressure": stated | {"equals": 0.31}})


def test_a_volume_follows_what_it_is_to_equal_in_time(solve):
    volume = {"such_that": {"integral": "u"}, "equals": "0.05 + 0.1 * sin(t)"}
    history = solve(FILLING, {"solve_for.V": volume}).history
    assert history["mass"] == pytest.approx(0.05 + 0.1 * np.sin(history["time"]), abs=1e-6)


def test_a_current_that_the_surface_cannot_take_ends_the_run_and_keeps_it(solve, tmp_path):
    settings = {
        "domain": {"size": 1, "cells": 4},
        "model": {"D": 1, "lambda": 0.1, "free_energy": "u^2"},
        "parameters.R": "(1 - u) * tanh(V - q)",
        "solve_for.V.such_that": {"mean": "R", "wall": "right"},
        "boundary.right.flux": "R",
        "time": {"end": 5},
    }
    with pytest.raises(SolverError, match="solve_for.V.equals .* surface cannot take a current"):
        solve(FILLING, settings, output=tmp_path / "run")
    assert chavs.Result(tmp_path / "run").history["u_max"][-1] == pytest.approx(0.7, abs=0.01)


def test_a_sweep_and_a_fit_reach_the_parameters_of_an_equation(folder):
    case = yaml.safe_load(FILLING) | {"time": {"end": 1, "slabs": 2}}
    (folder / "case.yaml").write_text(yaml.safe_dump(case))
    sweep = chavs.sweep(chavs.load("case.yaml"), {"parameters.current": [0.1, 0.2]}, quiet=True)
    assert sweep["V"] == pytest.approx([0.4 + np.arcsinh(0.1), 0.6 + np.arcsinh(0.2)])
    (folder / "data.csv").write_text("time,x,y,u\n0.5,0.2,0.2,0.35\n1,0.3,0.1,0.6\n1,0.9,0.4,0.6\n")
    section = {"data": "data.csv", "parameters": ["current"]}
    (folder / "case.yaml").write_text(yaml.safe_dump(case | {"fit": section}))
    fit(chavs.load("case.yaml"), "fit", overwrite=True, ignore_memory=False)
    found = json.loads((folder / "fit/fit.json").read_text())["parameters"]["current"]
    assert found["value"] == pytest.approx(0.5)
