"""Sources and wall values that are brief, narrow or discontinuous."""

import numpy as np
import pytest
from support import BULK, SMALL, rms

from chavs.formula.parser import parse
from chavs.model.places import switching_times

SQUARE = {"domain": {"size": [1, 1], "cells": [10, 10]}, "order.space": 2, "output.times": 1}


def gain(result):
    return result.history["mass"][-1] - result.history["mass"][0]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("where(0.31 < t <= 0.33, 1, 0)", [0.31, 0.33]),
        ("x * (t > 1e-9)", [1e-9]),
        ("max(0, 1 - abs(t - 0.5) / 1e-7)", [0.5 - 1e-7, 0.5, 0.5 + 1e-7]),
        ("t - floor(3 * t)", [1 / 3, 2 / 3]),
        ("sign(sin(7 * t))", [np.pi / 7, 2 * np.pi / 7]),
        ("exp(-((t - 0.4) / 1e-6)^2)", [0.4]),
        ("where(x < t, sin(t), 0) + (t > 2)", []),
    ],
)
def test_switches_are_read_off_the_formula(text, times):
    assert switching_times([parse(text, "xt")], 1) == pytest.approx(times, rel=1e-12)


@pytest.mark.both_shapes
@pytest.mark.parametrize("key", ["model.source", "boundary.left.flux"])
@pytest.mark.parametrize(
    ("pulse", "accuracy"),
    [
        ("where(0.711 < t < 0.716, 20, 0)", 1e-12),
        ("where(0.7 < t < 0.7000001, 1e6, 0)", 1e-9),
        ("0.1 / (1e-5 * sqrt(pi)) * exp(-((t - 0.7) / 1e-5)^2)", 3e-4),
        ("0.14 / (2e-3 * sqrt(pi)) * exp(-((t^2 - 0.49) / 2e-3)^2)", 3e-4),
    ],
    ids=["square", "instant", "bell", "bell-without-a-centre"],
)
def test_a_short_pulse_is_not_stepped_over(solve, key, pulse, accuracy):
    assert gain(solve(BULK, {key: pulse})) == pytest.approx(0.1, abs=accuracy)


@pytest.mark.both_shapes
@pytest.mark.parametrize("key", ["model.source", "boundary.left.flux", "boundary.left.q"])
@pytest.mark.parametrize("time", [{"end": 1}, {"end": 1, "slabs": 100}], ids=["chosen", "fixed"])
def test_strict_and_loose_comparisons_give_one_run(solve, key, time):
    changes = {"time": time, "output.times": [0.31, 0.33, 1]}
    strict, loose = (
        solve(BULK, changes | {key: f"where(0.31 {sign} t {sign} 0.33, 1, 0)"})
        for sign in ("<", "<=")
    )
    assert np.array_equal(strict.history["time"], loose.history["time"])
    assert np.array_equal(strict.fields(0.33)["u"], loose.fields(0.33)["u"])
    if not key.endswith("q"):
        assert gain(strict) == pytest.approx(0.02, abs=1e-13)


@pytest.mark.both_shapes
def test_fixed_slabs_that_miss_a_pulse_are_warned_of(solve):
    changes = {"model.source": "where(0.711 < t < 0.716, 20, 0)", "time.slabs": 4}
    assert "too long to follow model.source" in solve(BULK, changes).summary["warnings"][0]


@pytest.mark.both_shapes
@pytest.mark.parametrize(
    ("when", "radius"),
    [
        ("where(0.70 < t < 0.72, 1, 0)", 0.03),
        ("where(0.70 < t < 0.72, 1, 0)", 0.003),
        ("2.8 / sqrt(pi) * exp(-((t^2 - 0.49) / 0.01)^2)", 0.03),
    ],
)
def test_a_brief_and_narrow_source_adds_its_mass_and_is_warned_of(solve, when, radius):
    cone = f"{4.5 / radius**2} * max(0, 1 - hypot(x - 0.45, y - 0.5) / {radius})"
    result = solve(BULK, SQUARE | {"model.source": f"{when} * {cone}"})
    assert gain(result) == pytest.approx(0.03 * np.pi, rel=0.02)
    assert any("cannot resolve model.source" in text for text in result.summary["warnings"])


@pytest.mark.both_shapes
def test_a_source_with_a_jump_adds_its_mass_and_is_not_warned_of(solve):
    result = solve(BULK, SQUARE | {"model.source": "where(x < 0.437, 0.1, 0)"})
    assert gain(result) == pytest.approx(0.0437, rel=1e-3)
    assert not any("model.source" in text for text in result.summary["warnings"])


@pytest.mark.both_shapes
@pytest.mark.parametrize("key", ["flux", "u"])
def test_a_narrow_wall_value_is_warned_of(solve, key):
    narrow = "where(0.7 < t < 0.72 and abs(y - 0.43) < 0.004, 0.1, 0)" + " + 1" * (key == "u")
    warnings = solve(BULK, SQUARE | {f"boundary.left.{key}": narrow}).summary["warnings"]
    assert any(f"cannot resolve boundary.left.{key}" in text for text in warnings)


@pytest.mark.both_shapes
@pytest.mark.parametrize("scheme", ["avs", "galerkin"])
def test_slabs_follow_a_wall_value_that_oscillates(solve, scheme):
    """About u = 1, linear theory gives a sum of two damped waves."""
    changes = {"boundary.left": {"u": "1 + 0.01 * sin(200 * t)", "q": 0}, "method.scheme": scheme}
    fields = solve(BULK, changes | {"time": {"end": 0.3, "tolerance": 1e-5}}).fields()
    squares = np.roots([0.01, -2, 200j])
    shares = np.linalg.solve([[1, 1], 2 - 0.01 * squares], [0.01, 0])
    roots = np.sqrt(squares)
    waves = np.cosh(roots * (1 - fields["points"])) / np.cosh(roots) @ shares
    assert rms(fields["u"] - 1 - (waves * np.exp(200j * 0.3)).imag) < 3e-5


@pytest.mark.both_shapes
@pytest.mark.parametrize("when", [0, 0.4937])
def test_a_wall_value_may_jump_in_time(solve, when):
    def run(start, end):
        wall = {"u": f"where(t > {start}, 0.7, 1)", "q": f"where(t > {start}, -0.3, 0)"}
        return solve(BULK, {"boundary.left": wall, "time.end": end}).fields()["u"]

    assert rms(run(when, when + 0.0063) - run(-1, 0.0063)) < 1e-3


@pytest.mark.both_shapes
@pytest.mark.parametrize("scheme", ["avs", "galerkin"])
@pytest.mark.parametrize("value", ["y", "where(t < 0.002, 0, 2)"])
def test_a_held_potential_may_jump_on_a_coarse_mesh(solve, scheme, value):
    """The field jumps with it by the wall, however short the slab."""
    changes = {"domain": {"size": [1, 1], "cells": [3, 3]}, "order.space": 2, "model.lambda": 0.03}
    changes |= {"boundary.left.q": value, "method.scheme": scheme, "output.times": 1}
    chosen = solve(SMALL, changes | {"time.end": 0.004})
    fixed = solve(SMALL, changes | {"time": {"end": 0.004, "slabs": 40}})
    assert chosen.summary["slabs"] < 40
    assert chosen.probes["u"] == pytest.approx(fixed.probes["u"], abs=5e-3)
