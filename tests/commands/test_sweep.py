"""`chavs sweep` and `chavs.sweep`."""

import csv

import meshio
import numpy as np
import pytest
import yaml
from support import cli

import chavs
from chavs.case.combinations import read_over

# The mean grows as `feed` t.
FED = """
domain: {size: [1, 1], cells: [2, 2]}
parameters: {feed: 1}
model: {D: 1, lambda: 0.3, source: feed}
initial: 0.1 * cos(pi * x)
time: {end: 0.1}
output: {times: 2, measures: {filled: {mean: u}}}
"""


def rows(folder):
    with open(folder / "sweep.csv") as file:
        return list(csv.DictReader(file))


def stamps(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("*/solution.h5")}


def test_every_combination_is_run_in_order_and_only_once(folder, monkeypatch):
    monkeypatch.setattr("chavs.commands.run.write_report", lambda *arguments: None)
    case = chavs.load(yaml.safe_load(FED))
    over = {"parameters.feed": np.array([1, 2]), "time.end": [0.1, 0.3]}
    table = chavs.sweep(case, over, "out", quiet=True)
    assert list(table)[:4] == [*over, "status", "directory"]
    assert table["filled"] == pytest.approx([0.1, 0.3, 0.2, 0.6])
    assert table["phase_fraction"][-1] == pytest.approx(1)
    assert chavs.Result(folder / "out" / table["directory"][1]).summary["time"] == 0.3

    before = stamps(folder / "out")
    table = chavs.sweep(case, over | {"parameters.feed": [1, 3, 2]}, "out", quiet=True)
    assert table["filled"] == pytest.approx([0.1, 0.3, 0.3, 0.9, 0.2, 0.6])
    assert before.items() < stamps(folder / "out").items()

    other = chavs.load(yaml.safe_load(FED), {"initial": 1})  # the old runs are not of this case
    table = chavs.sweep(other, {"parameters.feed": [1], "time.end": [0.1]}, "out", quiet=True)
    assert table["filled"] == pytest.approx([1.1])


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_a_run_that_fails_does_not_stop_the_others(folder, ranks):
    (folder / "case.yaml").write_text(FED)
    sources = "model.source=1,<b>,'max(2, t)',sqrt(0.05 - t)"
    done = cli("sweep", "--over", sources, "--set", "time.end=0.2", ranks=ranks, status=1)
    assert done.stderr.count("2 of 4 runs failed") == 1
    found = rows(out := folder / "results/case-sweep")
    assert [row["status"] for row in found] == ["done", "failed", "done", "failed"]
    assert [float(row["filled"]) for row in found[::2]] == pytest.approx([0.2, 0.4])
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_spare_ranks_share_a_run(folder):
    (folder / "case.yaml").write_text(FED)
    cli("sweep", "--over", "domain.shape=boxes,simplices", "--output", "out", ranks=3)
    results = [chavs.Result(folder / "out" / row["directory"]) for row in rows(folder / "out")]
    assert sorted(result.summary["ranks"] for result in results) == [1, 2]
    assert [result.history["filled"][-1] for result in results] == pytest.approx([0.1, 0.1])


def test_an_interrupted_sweep_goes_on(folder, monkeypatch):
    import signal

    from chavs.drivers.march.march import March

    accept = March._accept

    def interrupted(self, solution, step, *rest):
        yield from accept(self, solution, step, *rest)
        if step.end == 0.1 and self.lengths.end == 0.2:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("chavs.commands.run.write_report", lambda *arguments: None)
    arguments = (yaml.safe_load(FED), {"time.end": [0.1, 0.2, 0.3]}, "out")
    with monkeypatch.context() as patch, pytest.raises(chavs.ChavsError):
        patch.setattr(March, "_accept", interrupted)
        chavs.sweep(*arguments, quiet=True)
    assert [row["status"] for row in rows(folder / "out")] == ["done", "stopped", "waiting"]
    assert chavs.sweep(*arguments, quiet=True)["filled"] == pytest.approx([0.1, 0.2, 0.3])


def test_values_are_split_outside_brackets():
    over = read_over(["domain.cells=[4, 4],[8,8]", "initial=max(x, y), 1e-2"])
    assert over == {"domain.cells": [["4", "4"], ["8", "8"]], "initial": ["max(x, y)", "1e-2"]}


@pytest.mark.parametrize(
    ("over", "words"),
    [("model.lamda=1,2", "lambda"), ("model.D", "KEY=VALUE"), ("model.D=1,1", "twice")],
)
def test_a_mistake_in_all_runs_is_told_before_any(folder, over, words):
    (folder / "case.yaml").write_text(FED)
    assert words in cli("sweep", "--over", over, status=2).stderr
    assert not (folder / "results").exists()


def test_a_change_in_the_arrays_of_a_mesh_is_noticed(folder, monkeypatch):
    monkeypatch.setattr("chavs.commands.run.write_report", lambda *arguments: None)
    case = yaml.safe_load(FED) | {"domain": {"mesh": "a.xdmf"}}
    for side in (1.0, 2.0):  # only a.h5 changes
        points = side * np.array([[0, 0], [1, 0], [0, 1]])
        meshio.write("a.xdmf", meshio.Mesh(points, [("triangle", [[0, 1, 2]])]))
        table = chavs.sweep(case | {"initial": 0}, {"parameters.feed": [1]}, "out", quiet=True)
        assert table["mass"] == pytest.approx(0.1 * side**2 / 2)
