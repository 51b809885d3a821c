"""Fields at an edge of the free energy's domain, and runs that would crawl."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import SMALL, slow

import chavs
from chavs.errors import NotConverged
from chavs.method import FastSolver

DEEP = """
domain: {size: [1], cells: [120]}
parameters: {chi: 12}
model: {D: 1, lambda: 1e-3, free_energy: u * log(u) + (1 - u) * log(1 - u) + chi * u * (1 - u)}
initial: 0.5 + 0.499 * cos(2 * pi * x)
time: {end: 0.1}
"""
FED = {"domain.cells": [60], "parameters.chi": 4.5, "model.D": "u * (1 - u)", "initial": 0.01}
FED |= {"boundary.right.flux": 0.1, "time.end": 9.5}


def interface_energy(chi):
    well = np.exp(brentq(lambda s: s - np.log1p(-np.exp(s)) + chi * (1 - 2 * np.exp(s)), -99, -2))
    u = np.linspace(well, 1 - well, 20001)
    f = u * np.log(u) + (1 - u) * np.log(1 - u) + chi * u * (1 - u)
    return np.trapezoid(np.sqrt(2e-3 * np.maximum(f - f[0], 0)), u)


@pytest.mark.parametrize("changes", [{}, {"parameters.chi": 20}, {"model.D": "u * (1 - u)"}])
def test_a_deep_quench_ends_with_its_phases_and_interfaces(solve, changes):
    result = solve(DEEP, changes)
    history = result.history
    assert result.summary["slabs"] + result.summary["rejected_slabs"] < 150
    assert history["mass"] == pytest.approx(0.5, abs=1e-12)
    # The history has the solver's own overshoot, and the frames are limited.
    assert -0.01 < history["u_min"].min() < 0 and 1 < history["u_max"].max() < 1.01
    u = result.fields()["u"]
    assert 0 < u.min() < 1e-5 and 0 < 1 - u.max() < 1e-5
    energy = result.morphology["interface_area"][-1] * interface_energy(
        changes.get("parameters.chi", 12)
    )
    assert history["free_energy"][-1] == pytest.approx(energy, rel=5e-3)


def test_a_deep_quench_resumes_with_its_floors(solve, tmp_path):
    times = {"output.times": [1e-3, 0.1]}
    solve(DEEP, {"time.end": 1e-3, "output.times": 1}, output=tmp_path / "run")
    resumed = solve(DEEP, times, output=tmp_path / "run", resume=True)
    assert resumed.history["free_energy"] == pytest.approx(
        solve(DEEP, times).history["free_energy"]
    )


def test_a_deep_quench_in_a_plane_takes_simplices(solve):
    plane = {"domain": {"size": [0.1, 0.1], "cells": [2, 2]}, "time.end": 1e-9}
    assert solve(DEEP, plane).summary["shape"] == "simplices"
    assert solve(DEEP, plane | {"parameters.chi": 4}).summary["shape"] == "boxes"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "1.[45].* x = 1 is full"),
        slow(  # the surface nears 1 so slowly that looser tolerances give any time up to 1.9
            {"method.scheme": "galerkin", "domain.shape": "boxes", "domain.cells": 240}
            | {"time.tolerance": 1e-5},
            "1.[45].* x = 1 is full",
        ),
        ({"initial": 0.99, "boundary.right.flux": -0.1}, "1.[45].* x = 1 is empty"),
    ],
)
def test_a_wall_that_saturates_ends_the_run(solve, tmp_path, changes, words):
    with pytest.raises(chavs.SolverError, match=f"right.flux: by t = {words}"):
        solve(DEEP, FED | changes, output=tmp_path / "run")
    kept = chavs.Result(tmp_path / "run")
    assert kept.times.tolist() == [0, 0.95] and kept.summary["status"] == "failed"


def test_the_advice_for_that_wall_is_true(solve):
    result = solve(DEEP, FED | {"boundary.right.flux": "0.1 * u * (1 - u)"})
    assert result.summary["time"] == 9.5


def test_a_source_that_overfills_a_place_ends_the_run(solve):
    changes = FED | {"boundary": None, "model.source": "40 * (x < 0.05)", "time.end": 0.4}
    with pytest.raises(chavs.SolverError, match="u is pressed out of the domain .* near x = 0.0"):
        solve(DEEP, changes)


def test_a_contact_angle_is_not_blamed_as_a_formula_that_jumps(solve, monkeypatch):
    def fail(*_):
        raise NotConverged("Newton's method did not converge")

    monkeypatch.setattr(FastSolver, "solve", fail)
    with pytest.raises(chavs.SolverError, match="singular or very steep"):
        solve(SMALL, {"boundary": {"bottom": {"contact_angle": 60}}})


def test_a_run_that_chatters_ends_with_its_cause_and_the_advice_is_true(solve):
    case = FED | {"boundary": None, "model": {"D": 1, "lambda": 1e-3, "free_energy": "u^2"}}
    case["time.tolerance"] = 1e-5
    with pytest.raises(chavs.SolverError, match="stopped making progress.* jumps as a field"):
        solve(DEEP, case | {"model.source": "-sign(u - x)"})
    assert solve(DEEP, case | {"model.source": "-tanh(100 * (u - x))"}).summary["time"] == 9.5
