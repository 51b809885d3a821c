"""No result depends on the units of a case, nor on the size of its initial field."""

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from support import BULK

import chavs

# U, X, T and E are the units of u, length, time and energy per volume.
WAVES = "0.02 * cos(3 * pi * x / X) + 0.01 * cos(7 * pi * x / X) + 0.01 * cos(8 * pi * x / X)"
SPINODAL = f"""
domain: {{size: X, cells: 40}}
model:
  D: U^2 * X^2 / (E * T)
  lambda: 1e-3 * E * X^2 / U^2
  free_energy: E * ((u / U)^2 - 1)^2 / 4
initial: U * ({WAVES})
time: {{end: 0.03 * T}}
output: {{times: 1}}
"""
KINDS = {
    "closed": {},
    "walls": {
        "boundary.left": {"u": "0.5 * U", "q": 0},
        "boundary.right": {"contact_angle": 70, "flux": "3 * U * X / T"},
    },
    "from-nothing": {
        "initial": 0,
        "model.free_energy": "E * ((u / U)^2 / 2 + (u / U)^4 / 4)",
        "model.source": "30 * U / T * (1 + cos(pi * x / X))",
    },
    "wells-unseen": {"initial": 0, "boundary.left.flux": "U * X / T", "time.end": "0.004 * T"},
    "logarithms": {
        "model.free_energy": "E * (p * log(p) + (1 - p) * log(1 - p) + 2.6 * p * (1 - p))",
        "parameters.p": "(u / U + 1) / 2",
        "initial": f"20 * U * ({WAVES})",
    },
    "fields": {
        "model": {"free_energy": "E * ((u / U - e * U)^2 + ((e * U)^2 - 1)^2 + u / U * phi / X)"},
        "initial": None,
        "fields": {
            "u": {"D": "U^2 * X^2 / (E * T)", "lambda": 0, "initial": 0},
            "e": {
                "L": "30 / (E * T * U^2)",
                "lambda": "0.01 * E * X^2 * U^2",
                "initial": f"10 * ({WAVES}) / U",
            },
            "phi": {"permittivity": "0.1 * E"},
        },
    },
}
UNIT = st.integers(-8, 8).map(lambda power: 3.0 * 10.0**power)


@pytest.mark.both_shapes
@pytest.mark.parametrize("kind", KINDS)
def test_units_do_not_matter(solve, kind):
    def run(U, X, T, E):
        return solve(SPINODAL, {"parameters": {"U": U, "X": X, "T": T, "E": E}} | KINDS[kind])

    plain = run(1, 1, 1, 1)

    @settings(max_examples=3, suppress_health_check=[HealthCheck.nested_given])
    @example(1e-4, 1, 1, 1)
    @example(6e4, 3e-9, 40, 2e8)
    @given(UNIT, UNIT, UNIT, UNIT)
    def check(U, X, T, E):
        scaled = run(U, X, T, E)
        assert scaled.history["time"] == pytest.approx(T * plain.history["time"], 1e-6, 0)
        assert scaled.fields()["u"] / U == pytest.approx(plain.fields()["u"], abs=1e-6)
        estimates = plain.history["estimate_space"]
        assert scaled.history["estimate_space"] == pytest.approx(estimates, rel=1e-3, abs=1e-7)
        energy = scaled.history["free_energy"][-1] / (E * X)
        assert energy == pytest.approx(
            0.2038 if kind == "closed" else plain.history["free_energy"][-1], rel=3e-4
        )

    check()


@pytest.mark.both_shapes
def test_a_given_tolerance_is_absolute_and_the_resolved_case_repeats_the_default(solve):
    units = {"parameters": {"U": 100, "X": 1, "T": 1, "E": 1}}
    given, default = solve(SPINODAL, units | {"time.tolerance": 1e-3}), solve(SPINODAL, units)
    assert given.history["estimate_time"].max() <= 1e-3
    assert 0.01 < default.history["estimate_time"].max() <= 0.1
    again = chavs.run(chavs.load(default.directory / "case.yaml"), given.directory, quiet=True)
    assert np.array_equal(again.history["free_energy"], default.history["free_energy"])


@pytest.mark.both_shapes
@pytest.mark.parametrize(
    "time", [{"end": 1}, {"end": 1, "tolerance": 1e-3}, {"end": 1, "slabs": 20}]
)
def test_a_field_may_outgrow_its_initial_range(solve, time):
    changes = {"model.free_energy": "u^2 / 2 + u^4 / 4", "model.source": "1 + cos(pi * x)"}
    fine = solve(BULK, changes | {"initial": 0, "time.tolerance": 1e-6})
    for start in (0, "1e-6 * cos(pi * x)", "1e-8 * cos(pi * x)", "1e-30 * x"):
        result = solve(BULK, changes | {"initial": start, "time": time})
        assert result.summary["slabs"] <= 20, start
        assert result.fields()["u"] == pytest.approx(fine.fields()["u"], abs=5e-4), start
