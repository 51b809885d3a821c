"""Stages and cycles, against the times and amounts that they must give."""

import numpy as np
import pytest
import yaml
from support import cli

import chavs
from chavs import CaseError, ChavsError
from chavs.commands.fit import fit
from chavs.drivers.march.march import March

CYCLING = """
domain: {size: [1, 0.5], cells: [4, 2]}
parameters: {current: 0.2, R: sinh(V - q)}
solve_for: {V: {such_that: {mean: R, wall: right}, equals: current}}
model: {D: 2, lambda: 0.1, free_energy: u^2}
initial: 0
boundary: {right: {flux: R}}
stages:
  - {until: filled > 0.3}
  - {set: {current: 0}, duration: 0.25}
  - {set: {current: -2 * current}, until: filled < 0.1}
time: {end: 100, cycles: 2}
output: {times: [1, 3], probes: [[0.3, 0.2]], measures: {filled: {mean: u}}, morphology: false}
"""
CHANGES = [1.5, 1.75, 2.25, 3.25, 3.5, 4]


def assert_cycled(result):
    history = result.history
    assert result.times == pytest.approx(sorted([0, 1, 3, *CHANGES]), abs=1e-4)
    filled = np.interp(history["time"], [0, *CHANGES], [0, 0.3, 0.3, 0.1, 0.3, 0.3, 0.1])
    assert history["filled"] == pytest.approx(filled, abs=2e-5)
    assert history["inflow_right"] == pytest.approx(filled / 2, abs=2e-5)
    passed = np.searchsorted(np.setdiff1d(result.times, [0, 1, 3]), history["time"])
    assert (history["stage"] == passed % 3 + 1).all()
    assert (history["cycle"] == passed // 3 + 1).all()
    assert result.summary["status"] == "done"
    assert not any("stage" in warning for warning in result.summary["warnings"])


@pytest.mark.both_shapes
def test_stages_end_on_their_conditions_and_durations(solve, shape):
    assert_cycled(solve(CYCLING))


@pytest.mark.parametrize(
    "settings",
    [
        {"method.system": "mixed", "time.tolerance": 0.01, "domain.cells": [2, 1]},
        {"refinement": {"strategy": "tracking", "levels": 1}},
        {"accuracy": 1e-3},
    ],
    ids=["mixed", "tracking", "accuracy"],
)
def test_they_do_so_on_every_route(solve, settings):
    result = solve(CYCLING, settings)
    assert_cycled(result)
    assert result.summary.get("accuracy_met", True)


def test_they_do_so_on_two_ranks_and_further_cycles_can_be_added(folder):
    (folder / "case.yaml").write_text(CYCLING)
    cli("run", "--set", "time.cycles=1", ranks=2)
    cli("run", "--resume")
    assert_cycled(chavs.Result("results/case"))


@pytest.mark.parametrize("stages", [1, 2, 3, 4])
@pytest.mark.parametrize("slabs", [0, 1])
def test_a_run_that_is_cut_off_resumes_in_its_stage_and_cycle(
    solve, tmp_path, monkeypatch, stages, slabs
):
    slab, seen = March._slab, []

    def cut_off(march, step):
        at = march.stages.at
        seen.extend([1] * (3 * (at.cycle - 1) + at.index == stages))
        if len(seen) > slabs:
            raise ChavsError("cut off")
        return slab(march, step)

    with monkeypatch.context() as patch, pytest.raises(ChavsError, match="cut off"):
        patch.setattr(March, "_slab", cut_off)
        solve(CYCLING, output=tmp_path / "run")
    assert_cycled(solve(CYCLING, output=tmp_path / "run", resume=True))


def test_a_stage_that_ends_at_once_is_passed_over_unless_it_always_does(solve, tmp_path):
    stages = yaml.safe_load(CYCLING)["stages"]
    sometimes = [{"set": {"current": -0.2}, "until": "filled < 0.05"}, *stages]
    result = solve(CYCLING, {"stages": sometimes})
    assert "stages[1].until: 'filled < 0.05' holds already" in result.summary["warnings"][0]
    assert result.times[-1] == pytest.approx(4.5, abs=1e-3)
    always = [stages[0], {"set": {"current": -0.2}, "until": "V < 3"}, stages[2]]
    with pytest.raises(CaseError, match=r"stages\[2\].until: .* ends at once in every cycle"):
        solve(CYCLING, {"stages": always}, output=tmp_path / "run")
    assert chavs.Result(tmp_path / "run").history["cycle"][-1] == 2


def test_time_end_cuts_the_stages_short_with_a_warning(solve):
    summary = solve(CYCLING, {"time.end": 3, "output.times": 1}).summary
    assert summary["time"] == 3 and "in stage 1 of cycle 2" in summary["warnings"][0]


def test_a_fit_follows_stages_of_fixed_durations(folder):
    stages = [{"duration": 1}, {"set": {"current": "-current / 2"}}]
    (folder / "data.csv").write_text(
        "time,x,y,u\n0.5,0.2,0.2,0.25\n2,0.3,0.1,0.25\n1,0.9,0.4,0.5\n"
    )
    settings = {"stages": stages, "time": {"end": 2}, "output": None, "boundary": None}
    settings |= {"solve_for": None, "parameters.R": 0, "model.source": "current"}
    settings["fit"] = {"data": "data.csv", "parameters": ["current"]}
    fit(chavs.load(yaml.safe_load(CYCLING), settings), "fit", overwrite=True, ignore_memory=False)
    assert chavs.load("fit/case.yaml").names.parameters["current"].value == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        (
            {"stages": [{"set": {"curent": 1}, "duration": 1}]},
            r"stages\[1\].set.curent: .* 'current'",
        ),
        ({"stages": [{"Until": "voltage < 3"}]}, r"stages\[1\].until: unknown name 'voltage'"),
        ({"stages": [{}, {"duration": 1}]}, r"stages\[1\]: never ends"),
        ({"stages": [{"duration": 0}]}, r"stages\[1\].duration: must be positive"),
        ({"stages": [{"duration": 1}] * 101}, "stages: give at most 100"),
        ({"time.cycles": 10_001}, "time.cycles: give a value from 1 to 10,000"),
        ({"stages": None}, "time.cycles: there are no stages"),
        ({"time.slabs": 4}, "equal slabs and stages exclude each other"),
        ({"model.D": "5 * current"}, r"stages\[2\].set: with these values, .*model.D: must be"),
    ],
)
def test_a_mistake_in_the_stages_is_named_before_the_run(solve, changes, hint):
    with pytest.raises(CaseError, match=hint):
        solve(CYCLING, changes)
