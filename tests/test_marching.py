"""The default method against theory, on plain boxes."""

from itertools import islice

import numpy as np
import pytest
import yaml
from support import SMALL, order, rms

import chavs
from chavs import api
from chavs.drivers.events import Notice, Progress
from chavs.drivers.study import study

SCHEMES = pytest.mark.parametrize("scheme", ["avs", "galerkin"])


@SCHEMES
def test_a_small_mode_grows_as_linear_theory_says(solve, scheme):
    case = """
    domain: {size: [1, 0.25], cells: [8, 2]}
    model: {D: 0.7, lambda: 0.01}
    initial: 0.2 + 1e-5 * cos(2 * pi * x)
    time: {end: 0.2}
    order: {space: 4}
    output: {times: 1, probes: [[0, 0.1], [0.5, 0.1]]}
    """
    u = solve(case, {"method.scheme": scheme}).probes["u"]
    k2 = (2 * np.pi) ** 2
    rate = -0.7 * k2 * (3 * 0.2**2 - 1 + 0.01 * k2)
    assert np.log((u[0] - u[1]) / 2e-5) / 0.2 == pytest.approx(rate, rel=2e-3)


@pytest.mark.parametrize(("scheme", "drift"), [("avs", 1e-5), ("galerkin", 1e-14)])
def test_between_closed_walls_energy_falls_and_mass_is_kept(solve, scheme, drift):
    history = solve(
        SMALL, {"method.scheme": scheme, "time.end": 0.3, "domain.cells": [10, 8]}
    ).history
    assert (np.diff(history["free_energy"]) < 0).all()
    assert history["free_energy"][-1] < 0.8 * history["free_energy"][0]
    assert abs(history["mass"] - 0.08).max() < drift


AT_REST = """
domain: {size: 1, cells: 12}
model: {D: 1, lambda: 0.04^2}
initial: tanh((x - 0.43) / 0.057)
time: {end: 1000}
output: {probes: [0.43]}
"""


@pytest.mark.parametrize(
    ("changes", "warned"),
    [
        ({}, False),
        ({"method.norm": "paper"}, True),
        ({"method.norm": "paper", "boundary.left.q": 0}, False),
    ],
)
def test_a_drift_in_mass_is_told(solve, changes, warned):
    result = solve(AT_REST, {"time": {"end": 20, "slabs": 4}, "order.space": 2} | changes)
    assert (np.ptp(result.history["mass"]) > 1e-3) == ("method.norm" in changes)
    assert any("mean of u moved" in text for text in result.summary["warnings"]) == warned


@pytest.mark.parametrize("changes", [{}, {"model.D": "1.2 - u^2"}, {"boundary.left.u": -1}])
def test_an_interface_at_rest_stays_where_it_is(solve, changes):
    result = solve(AT_REST, changes)
    assert np.diff(result.history["time"]).max() > 10  # far beyond the time in which it relaxes
    assert np.ptp(result.history["mass"]) < 1e-5
    assert abs(result.probes["u"]).max() < 0.01


def test_a_drop_at_rest_does_not_evaporate(solve):
    case = """
    domain: {size: [0.5, 0.5], cells: [8, 8]}
    model: {D: 1, lambda: 1e-3}
    initial: tanh((0.3 - hypot(x, y)) / sqrt(2e-3))
    time: {end: 10}
    """
    avs, galerkin = solve(case).history, solve(case, {"method.scheme": "galerkin"}).history
    assert np.ptp(avs["mass"]) < 1e-5 * 0.25
    assert avs["free_energy"][-1] == pytest.approx(galerkin["free_energy"][-1], rel=2e-4)


@SCHEMES
@pytest.mark.parametrize("walls", [{}, {"left": {"u": 0.5, "q": 0}}])
def test_units_do_not_matter(solve, scheme, walls):
    metre, joule, second = 3e-9, 2e8, 40.0
    shared = {"method.scheme": scheme, "boundary": walls}
    plain = solve(SMALL, shared)
    in_si = {
        "parameters.L": metre,
        "domain.size": ["L", "0.8 * L"],
        "model.free_energy": f"{joule} * (u^2 - 1)^2 / 4",
        "model.lambda": 0.008 * joule * metre**2,
        "model.D": 0.7 * metre**2 / (joule * second),
        "initial": "0.1 + 0.4 * cos(pi * x / L) * cos(pi * y / (0.8 * L))"
        " + 0.2 * cos(2 * pi * x / L)",
        "time.end": 0.05 * second,
        "output.times": [0.02 * second, 0.05 * second],
        "output.probes": metre * np.column_stack([plain.probes["x"][:4], plain.probes["y"][:4]]),
    }
    scaled = solve(SMALL, shared | in_si)
    assert scaled.history["time"] == pytest.approx(second * plain.history["time"])
    assert scaled.probes["u"] == pytest.approx(plain.probes["u"], abs=1e-8)
    assert scaled.history["estimate_space"] == pytest.approx(plain.history["estimate_space"], 1e-5)


@SCHEMES
def test_the_error_in_time_follows_the_tolerance_from_a_rough_start(solve, scheme):
    rough = {"initial": "where(x < 0.4, 1, -0.6)", "domain": {"size": 1, "cells": 30}}
    rough |= {"output.probes": None, "method.scheme": scheme}
    runs = {t: solve(SMALL, rough | {"time.tolerance": t}) for t in (1e-2, 1e-3, 1e-4, 1e-5)}
    best = runs.pop(1e-5).fields(0.02)["u"]
    for tolerance, run in runs.items():
        assert run.history["estimate_time"].max() <= tolerance
        assert rms(run.fields(0.02)["u"] - best) < 3 * tolerance
        assert {0.02, 0.05} <= set(run.history["time"])


WAVE = """
domain: {bounds: [[-0.3, 0.9], [0.2, 1.0]], cells: [3, 2]}
model: {D: 0.7, lambda: 0.3}
exact: 0.2 + 0.6 * sin(2 * x + 3 * t) * cos(3 * y - t)
time: {end: 0.1, slabs: 1}
refinement: {strategy: uniform, levels: 2}
"""


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_rates_in_space(solve, p):
    result = solve(WAVE, {"order": {"space": p, "time": 3}, "refinement.levels": 2 + (p == 1)})
    assert order(result, "l2_u") > p + 0.7
    assert order(result, "l2_grad_u") == pytest.approx(p, abs=0.2)
    assert order(result, "estimate") == pytest.approx(p, abs=0.2)


@pytest.mark.parametrize("k", [1, 2, 3, 4, 5])
def test_rates_in_time(solve, k):
    changes = {
        "domain": {"size": 1, "cells": 1},
        "exact": "sin(5 * t) * (x^2 - 0.3)",
        "time.end": 1,
    }
    changes |= {"model.free_energy": "u^2", "order": {"space": 2, "time": k}, "time.slabs": 4}
    assert order(solve(WAVE, changes), "l2_u") == pytest.approx(k + 1, abs=0.2)


def test_single_precision_factors_change_nothing_in_any_units(solve, monkeypatch):
    case = """
    domain: {size: [L, L], cells: [20, 20]}
    model: {D: 0.7 * L^2, lambda: 0.002 * L^2}
    initial: 0.5 * cos(3 * pi * x / L) * cos(2 * pi * y / L)
    time: {end: 0.01, slabs: 2}
    order: {space: 4}
    solver: {tolerance: 1e-10}
    """
    rough = [solve(case, {"parameters.L": length}).fields()["u"] for length in (1, 1e-20)]
    monkeypatch.setattr("chavs.method.stages.Stages._rough", lambda self, stiffness: False)
    fine = solve(case, {"parameters.L": 1}).fields()["u"]
    assert all(0 < abs(u - fine).max() < 1e-8 for u in rough)


BULK = """
domain: {size: 1, cells: 10}
model: {D: 1, lambda: 0.01}
initial: 1
time: {end: 1}
output: {times: 2}
"""


@pytest.mark.parametrize("key", ["model.source", "boundary.left.flux"])
def test_a_short_pulse_is_not_stepped_over(solve, key):
    mass = solve(BULK, {key: "where(0.711 < t < 0.716, 20, 0)"}).history["mass"]
    assert mass[-1] - mass[0] == pytest.approx(0.1, abs=1e-3)


@SCHEMES
def test_slabs_follow_a_wall_value_that_oscillates(solve, scheme):
    """About u = 1, linear theory gives a sum of two damped waves."""
    changes = {"boundary.left": {"u": "1 + 0.01 * sin(200 * t)", "q": 0}, "method.scheme": scheme}
    fields = solve(BULK, changes | {"time": {"end": 0.3, "tolerance": 1e-5}}).fields()
    squares = np.roots([0.01, -2, 200j])
    shares = np.linalg.solve([[1, 1], 2 - 0.01 * squares], [0.01, 0])
    roots = np.sqrt(squares)
    waves = np.cosh(roots * (1 - fields["points"])) / np.cosh(roots) @ shares
    assert rms(fields["u"] - 1 - (waves * np.exp(200j * 0.3)).imag) < 3e-5


@pytest.mark.parametrize("when", [0, 0.4937])
def test_a_wall_value_may_jump_in_time(solve, when):
    def run(start, end):
        wall = {"u": f"where(t > {start}, 0.7, 1)", "q": f"where(t > {start}, -0.3, 0)"}
        return solve(BULK, {"boundary.left": wall, "time.end": end}).fields()["u"]

    assert rms(run(when, when + 0.0063) - run(-1, 0.0063)) < 1e-3


def test_a_slab_that_fails_is_retried_shorter(solve, monkeypatch):
    from chavs.errors import NotConverged
    from chavs.method.fast import FastSolver

    whole = FastSolver.solve

    def fussy(self, carry, start, length, *rest):
        if length > 0.002:
            raise NotConverged("too long")
        return whole(self, carry, start, length, *rest)

    expected = solve(SMALL).probes["u"]
    monkeypatch.setattr(FastSolver, "solve", fussy)
    result = solve(SMALL)
    assert result.summary["rejected_slabs"] > 0
    assert np.diff(result.history["time"]).max() <= 0.002
    assert result.probes["u"] == pytest.approx(expected, abs=3e-3)


BLOW_UP = {"domain": {"size": 1, "cells": 4}, "output": None, "initial": "3 * cos(pi * x)"}
BLOW_UP |= {"model.free_energy": "-u^4", "time.tolerance": 0.1, "order.space": 1}


def test_a_run_that_crawls_from_failure_to_failure_says_so():
    problem = api.prepare(chavs.load(yaml.safe_load(SMALL), BLOW_UP))
    events = islice(study(problem, Progress(0, problem.grid, [])), 2000)
    assert any(isinstance(e, Notice) and "failed to converge" in e.text for e in events)


def test_an_overflow_at_the_start_is_bad_input(solve):
    with pytest.raises(chavs.CaseError, match="overflows at time 0"):
        solve(SMALL, {"model.D": "1e300 * (1 + x)"})


def test_a_blow_up_ends_as_a_failure_and_keeps_its_history(solve, tmp_path):
    changes = BLOW_UP | {"method.scheme": "galerkin"}
    with pytest.raises(chavs.SolverError, match="bounded below"):
        solve(SMALL, changes, output=tmp_path / "out")
    result = chavs.Result(tmp_path / "out")
    assert result.summary["status"] == "failed"
    assert np.isfinite(list(result.history.values())).all()


@SCHEMES
def test_the_iterative_path_gives_the_direct_one_s_answer(solve, scheme):
    case = """
    domain: {size: [1, 1, 1], cells: [3, 3, 3]}
    model: {D: 1, lambda: 0.1}
    initial: 0.5 * cos(pi * x) * cos(pi * z) + 0.3 * y
    boundary: {left: {u: 0.2}, top: {q: 0}}
    time: {end: 0.01, slabs: 2}
    order: {space: 2}
    solver: {tolerance: 1e-7}
    """
    direct, iterative = (
        solve(case, {"method.scheme": scheme, "solver.linear": way})
        for way in ("direct", "iterative")
    )
    assert iterative.summary.get("factorisations", 0) == 0
    assert iterative.fields()["u"] == pytest.approx(direct.fields()["u"], abs=1e-5)
    assert iterative.history["estimate_space"] == pytest.approx(
        direct.history["estimate_space"], 1e-3
    )


@pytest.mark.parametrize("radius", [0.09, 0.11, 0.15])
def test_a_vanished_drop_leaves_no_speck(solve, radius):
    case = """
    domain: {size: [3, 2], cells: [21, 14]}
    model: {D: 1, lambda: 0.03^2}
    initial: tanh(max(radius - hypot(x, y), 2 - hypot(x - 3, y)) / 0.0424)
    time: {end: 1, tolerance: 3e-3}
    order: {space: 4}
    method: {scheme: galerkin}
    output: {times: 1, probes: [[0, 0], [0.03, 0], [0, 0.2]]}
    """
    u = solve(case, {"parameters.radius": radius}).probes["u"]
    assert u == pytest.approx(-1, abs=0.025)
