"""`accuracy`: what it claims is true, and what it cannot reach it says."""

import numpy as np
import pytest
import yaml
from scipy.special import erf
from support import CONFIGS, SMALL, cli, rms, slow

import chavs

HEAT = """
domain: {size: 1}
model: {D: 1, lambda: 0, free_energy: u^2 / 2}
initial: cos(3 * pi * x)
time: {end: 0.02}
output: {times: 2}
accuracy: 1e-4
"""
FREE = SMALL.replace(", cells: [5, 4]", "")
LINE = (np.arange(2000)[:, None] + 0.5) / 2000
SQUARE = (0.5 + np.arange(3000)[:, None] / 1.324717957244746 ** np.array([1, 2])) % 1


def assert_honest(result, exact, field="u"):
    """`exact` takes the time and the coordinates."""
    probes = result.probes
    x = [probes[axis] for axis in "xyz" if axis in probes]
    gaps = (probes[field] - exact(probes["time"], *x)).reshape(len(result.accuracy["time"]), -1)
    true = max(map(rms, gaps))
    assert result.summary["accuracy_met"] and not result.summary["warnings"]
    assert true <= result.summary["error"] <= result.summary["accuracy"]
    assert result.summary["accurate_until"] == result.accuracy["time"][-1]


def test_a_decaying_mode_and_the_files_that_describe_its_error(solve):
    result = solve(HEAT, {"output.probes": LINE})
    assert_honest(result, lambda t, x: np.cos(3 * np.pi * x) * np.exp(-9 * np.pi**2 * t))
    assert list(result.accuracy) == ["time", "error_u", "error_free_energy"]
    assert result.accuracy["error_u"].max() == result.summary["error"]
    rungs = result.convergence
    assert len(rungs["level"]) == 2  # the case is plain, and they agree with room to spare
    assert np.isnan(rungs["error"][0]) and rungs["error"][-1] == result.summary["error"]
    assert rungs["free_energy"][-1] == result.history["free_energy"][-1]
    energy = np.exp(-18 * np.pi**2 * 0.02) / 4
    assert abs(rungs["free_energy"][-1] - energy) < result.accuracy["error_free_energy"][-1]
    again = solve((result.directory / "case.yaml").read_text())
    assert again.probes["u"] == pytest.approx(result.probes["u"], abs=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {"domain.shape": "boxes"},
        {"domain.shape": "simplices"},
        slow({"domain.cells": [1, 1], "order.space": 1, "accuracy": 5e-3}),
        {"domain.cells": [2, 2], "refinement.strategy": "tracking", "accuracy": 3e-3},
        {"time": None, "output.times": None, "exact": "sin(4 * x) * cos(3 * y) / 2"},
    ],
    ids=["boxes", "simplices", "far too coarse", "tracking", "stationary"],
)
def test_a_manufactured_solution(solve, changes):
    case = {"domain.size": [1, 1], "model.lambda": 0.05, "initial": None, "accuracy": 1e-3}
    case |= {"exact": "sin(4 * x + 9 * t) * cos(3 * y) / 2", "output.probes": SQUARE}
    result = solve(FREE, case | changes)
    assert_honest(result, lambda t, x, y: np.sin(4 * x + 9 * t) * np.cos(3 * y) / 2)


def test_a_mesh_file(solve):
    points = SQUARE * [20, 100]
    changes = {"domain": {"mesh": str(CONFIGS / "t-shape.msh")}, "output.probes": points}
    changes |= {"initial": "cos(pi * x / 20) * cos(pi * y / 20)", "time.end": 10, "accuracy": 1e-3}
    wave = np.pi / 20
    assert_honest(
        solve(HEAT, changes),
        lambda t, x, y: np.cos(wave * x) * np.cos(wave * y) * np.exp(-2 * wave**2 * t),
    )


def test_each_of_several_fields_is_bounded(solve):
    fields = {"a": {"D": 1, "lambda": 0, "initial": "cos(pi * x)"}}
    fields["b"] = {"L": 1, "lambda": 0.1, "initial": "cos(5 * pi * x)"}
    changes = {"model": {"free_energy": "(a^2 + b^2) / 2"}, "initial": None, "fields": fields}
    result = solve(HEAT, changes | {"output.probes": LINE})
    assert list(result.accuracy) == ["time", "error_a", "error_b", "error_free_energy"]
    assert_honest(result, lambda t, x: np.cos(np.pi * x) * np.exp(-(np.pi**2) * t), "a")
    rate = 1 + 2.5 * np.pi**2
    assert_honest(result, lambda t, x: np.cos(5 * np.pi * x) * np.exp(-rate * t), "b")


def test_the_default_is_a_hundredth_of_the_wells_gap_or_of_the_range(solve):
    assert solve(FREE).summary["accuracy"] == pytest.approx(0.02)
    scaled = solve(HEAT, {"accuracy": None, "initial": "300 * cos(pi * x)"})
    assert scaled.summary["accuracy"] == pytest.approx(6, rel=1e-3)


# --- Traps ---


def spread(t, x, variance):
    variance = variance + 2 * t
    return np.exp(-((x - 0.4137) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def test_a_drop_far_smaller_than_the_first_cells(solve):
    changes = {"initial": "exp(-(x - 0.4137)^2 / 2e-8) / sqrt(2e-8 * pi)", "time.end": 0.002}
    result = solve(HEAT, changes | {"accuracy": 1e-2, "output.probes": LINE})
    assert_honest(result, lambda t, x: spread(t, x, 1e-8))


def test_a_source_far_smaller_than_the_first_cells(solve):
    changes = {"model.source": "exp(-(x - 0.4137)^2 / 2e-8) / sqrt(2e-8 * pi)", "initial": 0}
    result = solve(HEAT, changes | {"time.end": 0.002, "output.probes": LINE})

    def exact(t, x):
        distance = abs(x - 0.4137)
        return 2 * t * spread(t, x, 0) - distance / 2 * (1 - erf(distance / np.sqrt(4 * t)))

    assert_honest(result, exact)


def test_a_ripple_of_a_millionth_grows(solve):
    rate = (7 * np.pi) ** 2 * (1 - 1e-3 * (7 * np.pi) ** 2)
    changes = {"model": {"D": 1, "lambda": 1e-3}, "initial": "1e-6 * cos(7 * pi * x)"}
    changes |= {"time.end": np.log(2e4) / rate, "accuracy": 1e-3, "output.probes": LINE}
    result = solve(HEAT, changes)
    gaps = result.probes["u"][-len(LINE) :] - 0.02 * np.cos(7 * np.pi * LINE[:, 0])
    assert result.summary["accuracy_met"] and rms(gaps) < result.summary["error"] + 5e-6


JUMP = {"initial": "where(x < 0.4137, 1, 0)", "time.end": 0.002, "output.probes": LINE}


def test_a_jump_in_the_data(solve):
    assert_honest(solve(HEAT, JUMP), lambda t, x: (1 - erf((x - 0.4137) / np.sqrt(4 * t))) / 2)


def test_a_jump_at_an_output_time_is_out_of_reach(solve):
    result = solve(HEAT, JUMP | {"output.times": [0, 0.002]})
    assert not result.summary["accuracy_met"] and result.summary["accurate_until"] is None
    assert "leave 0 out of output.times" in result.summary["warnings"][0]
    assert result.accuracy["error_u"][1] < 1e-4 < result.accuracy["error_u"][0]


PATTERN = {"model": {"D": 1, "lambda": 2e-3}, "time.end": 30, "output.times": [0.05, 30]}
PATTERN |= {"accuracy": 1e-3}


@pytest.mark.both_shapes
def test_a_symmetry_that_round_off_breaks(solve):
    """Six kinks at the fixed point of their drift, which is unstable."""
    summary = solve(HEAT, PATTERN | {"initial": "0.5 * cos(6 * pi * x)"}).summary
    assert summary["status"] == "done" and not summary["accuracy_met"]
    assert summary["accurate_until"] == 0.05 and "round-off" in summary["warnings"][0]


@pytest.mark.long
@pytest.mark.both_shapes
@pytest.mark.parametrize("ripple", [-1e-12, 1e-12])
def test_a_ripple_near_round_off_is_followed_or_nothing_is_claimed(solve, ripple):
    """Its sign decides which three of the six kinks are left."""
    start = f"0.5 * cos(6 * pi * x) + {ripple} * cos(3 * pi * x)"
    result = solve(HEAT, PATTERN | {"initial": start})
    if result.summary["accuracy_met"]:
        ends = result.sample([0, 1 / 3, 2 / 3, 1])["u"]
        assert ends == pytest.approx(np.sign(ripple) * np.array([1, -1, 1, -1]), abs=0.03)
    else:
        assert result.summary["accurate_until"] == 0.05
        assert "round-off" in result.summary["warnings"][0]


def test_a_uniform_start_is_unstable_by_its_growth_time(solve):
    warning = solve(HEAT, PATTERN | {"initial": 0}).summary["warnings"][0]
    assert 0.5 < float(warning.split("by t = ")[1].split(",")[0]) / (20 * 4 * 2e-3) < 2


@pytest.mark.parametrize("start", [0.8, "cos(pi * x)"])
def test_a_rest_that_lasts_is_accurate(solve, start):
    assert solve(HEAT, PATTERN | {"initial": start}).summary["accuracy_met"]


@pytest.mark.parametrize(
    ("limit", "cause"),
    [({"levels": 1}, "refinement.levels = 1"), ({"max_unknowns": 9000}, "max_unknowns = 9000")],
)
def test_a_limit_keeps_the_best_run_and_is_named(solve, limit, cause):
    result = solve(SMALL, {"accuracy": 1e-8, "refinement": limit})
    assert not result.summary["accuracy_met"] and cause in result.summary["warnings"][0]
    assert result.times.tolist() == [0, 0.02, 0.05]
    assert result.summary["unknowns"] == result.convergence["unknowns"][-1]
    assert result.summary["unknowns"] <= limit.get("max_unknowns", np.inf)


def test_memory_that_is_foreseen_to_run_short(solve, monkeypatch):
    monkeypatch.setattr("chavs.drivers.capacity._available", lambda: 1e9)
    monkeypatch.setattr("chavs.drivers.capacity.memory", lambda case, n, *rest: 1e9 * n[0] / 150)
    summary = solve(FREE, {"accuracy": 1e-8}).summary
    assert not summary["accuracy_met"] and "more machines" in summary["warnings"][0]
    assert summary["error"] > 1e-8


def test_memory_that_runs_out_within_a_rung(solve, monkeypatch):
    from chavs.drivers.march.march import March

    whole = March._accept

    def accept(self, *arguments):
        if self.origin.level == 2 and self.now > 0.02:
            raise MemoryError
        return whole(self, *arguments)

    monkeypatch.setattr(March, "_accept", accept)
    result = solve(SMALL, {"accuracy": 1e-7})
    assert "ran out of memory" in result.summary["warnings"][0]
    assert result.times.tolist() == [0, 0.02, 0.05] and len(result.convergence["level"]) == 2


# --- What users see ---


@pytest.mark.parametrize(
    "changes", [{"time.slabs": 3}, {"refinement.strategy": "uniform"}, {"method.norm": "paper"}]
)
def test_what_leaves_nothing_to_choose_is_refused(changes):
    with pytest.raises(chavs.CaseError, match=f"{next(iter(changes))}: .*exclude each other"):
        chavs.load(yaml.safe_load(SMALL), changes | {"accuracy": 0.01})


def test_a_study_reports_its_error_too(solve):
    changes = {"accuracy": None, "domain.cells": 6, "time.slabs": 4, "output.probes": LINE}
    result = solve(HEAT, changes | {"refinement": {"strategy": "uniform", "levels": 2}})
    t, x, u = (result.probes[name].reshape(2, -1) for name in ("time", "x", "u"))
    true = max(map(rms, u - np.cos(3 * np.pi * x) * np.exp(-9 * np.pi**2 * t)))
    assert true < result.convergence["error"][-1] < 30 * true
    assert (result.convergence["seconds"] > 0).all()


def test_check_prints_the_first_rung_and_the_scales(folder):
    (folder / "case.yaml").write_text(FREE.replace("0.1 + 0.4", "0.4"))
    text = cli("check").stdout
    assert "the first rung is" in text and "are at -1 and 1" in text
    lambda_ = 0.008
    for value in (3**-0.5, (8 * lambda_) ** 0.5, (8 * lambda_) ** 0.5 / 3, 4 * lambda_ / 0.7):
        assert f"{value:.4g}" in text  # the spinodal, the width, the energy and the growth time
    assert f"wavelength is {2 * np.pi * (2 * lambda_) ** 0.5:.4g}"[:-1] in text


def test_the_log_shows_each_rung_and_the_report_opens_with_the_error(folder):
    (folder / "case.yaml").write_text(HEAT)
    log = cli("run").stdout
    result = chavs.Result("results/case")
    assert log.count("Rung ") == len(result.convergence["level"])
    opening = (result.directory / "report.html").read_text().split("</h1>")[1].split("</p>")[0]
    assert f"{result.summary['error']:.2g}" in opening and "up to t = 0.02" in opening
