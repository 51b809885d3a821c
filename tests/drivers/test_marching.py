"""The default method against theory, on plain boxes."""

from itertools import islice

import numpy as np
import pytest
import yaml
from support import BULK, SMALL, order, prepare, rms, slow

import chavs
from chavs.drivers.events import Progress
from chavs.drivers.march.march import March
from chavs.errors import NotConverged
from chavs.method.solver import FastSolver

SCHEMES = pytest.mark.parametrize("scheme", ["avs", "galerkin"])


@pytest.mark.both_shapes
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


@pytest.mark.both_shapes
@SCHEMES
def test_between_closed_walls_energy_falls_and_mass_is_kept(solve, scheme):
    history = solve(
        SMALL, {"method.scheme": scheme, "time.end": 0.3, "domain.cells": [10, 8]}
    ).history
    assert (np.diff(history["free_energy"]) < 0).all()
    assert history["free_energy"][-1] < 0.8 * history["free_energy"][0]
    assert abs(history["mass"] - 0.08).max() < 1e-14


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


@pytest.mark.both_shapes
@pytest.mark.parametrize("changes", [{}, {"model.D": "1.2 - u^2"}, {"boundary.left.u": -1}])
def test_an_interface_at_rest_stays_where_it_is(solve, changes):
    result = solve(AT_REST, changes)
    assert np.diff(result.history["time"]).max() > 10  # far beyond the time in which it relaxes
    assert np.ptp(result.history["mass"]) < 1e-13
    assert abs(result.probes["u"]).max() < 0.01


@pytest.mark.both_shapes
@pytest.mark.parametrize(("cells", "degree", "end"), [slow(16, 3, 100), (12, 2, 100), (12, 2, 1e6)])
def test_a_drop_comes_to_rest_as_with_galerkin_s_scheme(solve, cells, degree, end):
    case = """
    domain: {size: [1, 1]}
    model: {D: 1, lambda: 1e-3}
    initial: tanh((0.25 - hypot(x - 0.43, y - 0.5)) / sqrt(2e-3))
    """
    changes = {"domain.cells": [cells] * 2, "order.space": degree, "time.end": end}
    avs = solve(case, changes).history
    galerkin = solve(case, changes | {"method.scheme": "galerkin"}).history
    assert np.ptp(avs["mass"]) < 1e-13
    assert np.diff(avs["free_energy"]).max() < 1e-10 * avs["free_energy"][-1]
    assert avs["free_energy"][-1] == pytest.approx(galerkin["free_energy"][-1], rel=1e-6)
    assert len(avs["time"]) < 1.2 * len(galerkin["time"]) < 60  # stiff modes do not hold it back


@pytest.mark.both_shapes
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


@pytest.mark.both_shapes
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_rates_in_space(solve, p):
    result = solve(WAVE, {"order": {"space": p, "time": 3}, "refinement.levels": 2 + (p == 1)})
    assert order(result, "l2_u") > p + 0.7
    assert order(result, "l2_grad_u") == pytest.approx(p, abs=0.2)
    assert order(result, "estimate") == pytest.approx(p, abs=0.2)


@pytest.mark.both_shapes
@pytest.mark.parametrize("k", [1, 2, 3, 4, 5])
def test_rates_in_time(solve, k):
    changes = {
        "domain": {"size": 1, "cells": 1},
        "exact": "sin(5 * t) * (x^2 - 0.3)",
        "time.end": 1,
    }
    changes |= {"model.free_energy": "u^2", "order": {"space": 2, "time": k}, "time.slabs": 4}
    assert order(solve(WAVE, changes), "l2_u") == pytest.approx(k + 1, abs=0.2)


@pytest.mark.simplices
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
    monkeypatch.setattr("chavs.simplices.groups.Factors._single", lambda self, stage: False)
    fine = solve(case, {"parameters.L": 1}).fields()["u"]
    assert all(0 < abs(u - fine).max() < 1e-8 for u in rough)


def refuse_slabs_over(longest, monkeypatch, after=0):
    whole = FastSolver.solve

    def fussy(self, state, start, length, *rest):
        if length > longest and start >= after:
            raise NotConverged("too long")
        return whole(self, state, start, length, *rest)

    monkeypatch.setattr(FastSolver, "solve", fussy)


@pytest.mark.both_shapes
def test_a_slab_that_fails_is_retried_shorter(solve, monkeypatch):
    expected = solve(SMALL).probes["u"]
    refuse_slabs_over(0.002, monkeypatch)
    result = solve(SMALL)
    assert result.summary["rejected_slabs"] > 0
    assert np.diff(result.history["time"]).max() <= 0.002
    assert result.probes["u"] == pytest.approx(expected, abs=3e-3)


BLOW_UP = {"domain": {"size": 1, "cells": 4}, "output": None, "initial": "3 * cos(pi * x)"}
BLOW_UP |= {"model.free_energy": "-u^4", "time.tolerance": 0.1, "order.space": 1}


def test_a_run_that_crawls_from_failure_to_failure_says_so(monkeypatch):
    refuse_slabs_over(1e-6, monkeypatch, after=0.1)
    problem = prepare(chavs.load(yaml.safe_load(BULK), {"initial": "cos(pi * x)"}))
    with pytest.raises(chavs.SolverError, match="stopped making progress"):
        list(islice(March(problem, Progress(0, problem.grid, []), None).run(), 2000))


@pytest.mark.both_shapes
def test_an_overflow_at_the_start_is_bad_input(solve):
    with pytest.raises(chavs.CaseError, match="overflows at time 0"):
        solve(SMALL, {"model.D": "1e300 * (1 + x)"})


@pytest.mark.both_shapes
def test_a_blow_up_ends_as_a_failure_and_keeps_its_history(solve, tmp_path):
    changes = BLOW_UP | {"method.scheme": "galerkin"}
    with pytest.raises(chavs.SolverError, match="bounded below"):
        solve(SMALL, changes, output=tmp_path / "out")
    result = chavs.Result(tmp_path / "out")
    assert result.summary["status"] == "failed"
    assert np.isfinite(list(result.history.values())).all()


@SCHEMES
@pytest.mark.simplices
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


@pytest.mark.both_shapes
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


@pytest.mark.both_shapes
def test_no_slab_leaps_beyond_the_wells(solve):
    """Even where the tolerance would let it: such a solution may be a spurious one."""
    changes = {"model.source": 1, "time": {"end": 3, "tolerance": 10}, "output.times": 1}
    history = solve(BULK, changes | {"domain.cells": 40}).history
    assert history["u_max"][-1] == pytest.approx(4)
    assert (np.diff(history["u_max"]) <= 0.15 * np.maximum(history["u_max"][:-1] - 1, 2)).all()
