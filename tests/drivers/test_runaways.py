"""Fields that are far smaller than the tolerance and matter, and fields that grow without bound."""

import numpy as np
import pytest

import chavs

REACTING = """
domain: {size: 1, cells: 4}
model: {D: 1, lambda: 0, free_energy: u^2 / 2}
initial: 1
time: {end: 10}
output: {times: 1}
"""
FISHER = {"domain": {"size": 100, "cells": 100}, "model.source": "u * (1 - u)"}
FISHER |= {"initial": "exp(-x^2)", "time": {"end": 40, "tolerance": 5e-3}}


def test_a_front_runs_into_an_unstable_state_at_fisher_s_speed(solve):
    history = solve(REACTING, FISHER).history
    assert history["u_min"].min() > -1e-3 and history["u_max"].max() < 1.001
    time, place = history["time"][-20:], history["mass"][-20:]
    assert np.polyfit(time, place, 1)[0] == pytest.approx(2 - 1.5 / time.mean(), abs=0.01)


def test_an_equilibrium_that_nothing_has_stirred_is_left_at_rest(solve):
    result = solve(REACTING, {"model.source": "5 * (u - 1)", "time.end": 1e3})
    assert result.summary["slabs"] < 20 and result.history["u_max"][-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model.source": "u^2"}, r"at t = 0\.99.*model.source drives it on ever faster"),
        ({"model.source": "u^2", "time.slabs": 90}, "drives it on ever faster"),
        ({"model.source": "u * (1 - u)", "initial": -1e-3}, "run away to -.*an overshoot began"),
        ({"model.source": "100 * u", "time.slabs": 1000}, "grows without bound"),
    ],
)
def test_a_runaway_ends_soon_with_its_cause(solve, folder, changes, words):
    with pytest.raises(chavs.SolverError, match=words):
        solve(REACTING, changes, output="out")
    history = chavs.Result("out").history
    assert len(history["time"]) < 200 and np.isfinite(history["estimate_time"]).all()


FED = """
domain: {size: 1, cells: 20}
model: {free_energy: a^2 / 2 + b^2 / 2}
fields:
  a: {D: 1, lambda: 0, initial: 1e-6 * cos(9 * pi * x)}
  b: {D: 1e-4, lambda: 0, initial: 0}
time: {end: 0.1}
output: {times: 1, probes: [[0]]}
"""


@pytest.mark.parametrize("factor", [1e3, 1e9, 1e15])
def test_a_small_field_feeds_a_large_one(solve, factor):
    result = solve(FED, {"fields.b.source": f"{factor} * a"})
    k2 = (9 * np.pi) ** 2
    exact = factor * 1e-6 * np.exp(-1e-5 * k2) / (k2 * (1 - 1e-4))
    assert result.probes["b"] == pytest.approx(exact, rel=3e-3) and result.summary["slabs"] < 40


def test_a_source_that_a_wall_keeps_in_check_is_no_runaway(solve):
    changes = {"initial": 0, "model.source": "u^2", "time.end": 1e4}
    result = solve(REACTING, changes | {"boundary": {"left": {"flux": 0.1}, "right": {"u": 0}}})
    assert 0.1 < result.history["u_max"][-1] < 0.11
