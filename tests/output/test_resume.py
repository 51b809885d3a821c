"""Runs that are stopped, killed or starved of disk, and go on."""

import os
import random
import resource
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import DATA, SMALL, THREE_KINDS, cli, command, slow

import chavs
from chavs.output.series import Series

LONG = SMALL.replace("[0.02, 0.05]", "25\n  checkpoint_seconds: 0.05").replace(
    "end: 0.05", "end: 0.2"
)
GRADED = LONG.replace("cells: [5, 4]", "spacing: [0.1 + 0.25 * x, 0.2]")
STAGED = GRADED.replace("lambda: 0.008", "lambda: 0.008, source: feed").replace(
    "end: 0.2", "end: 0.2, cycles: 9"
)
STAGED += """parameters: {feed: 4}
stages: [{until: mass > 0.12}, {set: {feed: -2}, duration: 0.02}]
"""
TRACKED = LONG.replace("[5, 4]", "[2, 2]") + "refinement: {strategy: tracking, levels: 2}\n"


def rows(folder):
    path = Path(folder, "history.csv")
    return path.read_text().count("\n") if path.exists() else 0


def last_rank():
    """The process of rank 1 among those that run in this directory."""
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            here = (process / "cwd").readlink() == Path.cwd()
            if here and b"PMI_RANK=1" in (process / "environ").read_bytes().split(b"\0"):
                return int(process.name)
    raise LookupError("there is no rank 1")


def interrupt(ready, number, *words, delay=0.0, ranks=1, **options):
    """Start a run, and signal one of its ranks once `ready` holds."""
    options["preexec_fn"] = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # undo any nohup
    process = subprocess.Popen(command("run", "--output", "out", *words, ranks=ranks), **options)
    deadline = time.monotonic() + 120
    while not ready():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.002)
    time.sleep(delay)
    os.kill(last_rank() if ranks > 1 else process.pid, number)
    return process.wait(120)


def frames(folder):
    with meshio.xdmf.TimeSeriesReader(Path(folder, "solution.xdmf")) as reader:
        reader.read_points_cells()
        return [reader.read_data(index)[0] for index in range(reader.num_steps)]


def assert_same(folder, whole):
    resumed = chavs.Result(folder)
    assert resumed.summary["status"] == "done"
    assert resumed.summary["slabs"] == whole.summary["slabs"]
    assert resumed.times.tolist() == whole.times.tolist() == frames(folder)
    for table in ("history", "probes", "convergence", "accuracy"):
        for name, values in getattr(whole, table).items():
            expected = pytest.approx(values, 1e-4, 1e-7, nan_ok=True)
            assert name == "seconds" or getattr(resumed, table)[name] == expected
    for when in whole.times:
        assert resumed.fields(when)["u"] == pytest.approx(whole.fields(when)["u"], abs=1e-7)


@pytest.mark.parametrize(
    ("text", "seed"),
    [(STAGED, 1), (LONG.replace("[5, 4]", "[5, 4], shape: simplices"), 2), (TRACKED, 3)],
    ids=["graded boxes in stages", "simplices", "tracking"],
)
def test_killed_runs_resume_on_other_ranks(solve, folder, text, seed):
    (folder / "case.yaml").write_text(text)
    whole, chance = solve(text), random.Random(seed)
    for row in sorted(chance.sample(range(3, whole.summary["slabs"] - 6), 3)):
        delay = chance.uniform(0, 0.03)
        assert (
            interrupt(lambda row=row: rows("out") >= row, signal.SIGKILL, "--resume", delay=delay)
            == -9
        )
        assert frames("out")[0] == 0 and chavs.Result("out").summary["status"] == "stopped"
    cli("run", "--output", "out", "--resume", ranks=2)
    assert_same("out", whole)


@pytest.mark.parametrize(
    ("number", "ranks", "shape"),
    [(signal.SIGINT, 1, "boxes"), (signal.SIGTERM, 2, "boxes"), (signal.SIGTERM, 1, "simplices")],
)
def test_a_signal_stops_a_run_cleanly(solve, folder, number, ranks, shape):
    (folder / "case.yaml").write_text(LONG.replace("[5, 4]", f"[5, 4], shape: {shape}"))
    status = interrupt(lambda: rows("out") > 6, number, ranks=ranks)
    assert status == 128 + number
    assert chavs.Result("out").summary["message"] == "stopped by a signal"
    assert "did not finish" in (folder / "out/report.html").read_text()
    solve(LONG, output="out", resume=True)
    assert_same("out", solve(LONG))


KILL = """
import os, sys
from chavs.cli import main
from chavs.output.{module} import {owner} as owner
whole, calls = owner.{method}, []
def cut(*arguments):
    calls.append(1)
    if len(calls) == {count}:
        os.kill(os.getpid(), 9)
    return whole(*arguments)
owner.{method} = cut
main(["run", "--output", "out", "--resume"])
"""
ACCURATE = SMALL.replace(", cells: [5, 4]", "") + "accuracy: 1e-3\n"


def test_a_search_for_an_accuracy_resumes_from_any_rung(solve, folder):
    """It is killed in the first rung, in the second, and as the second's files take over."""
    (folder / "case.yaml").write_text(ACCURATE)
    whole = solve(ACCURATE)
    for module, owner, method, count, shown in [
        ("series", "Series", "add_frame", 3, [0, 0.02]),
        ("series", "Series", "add_frame", 4, [0, 0.02, 0.05]),
        ("directory", "Directory", "adopt", 2, [0, 0.02, 0.05]),
    ]:
        script = KILL.format(module=module, owner=owner, method=method, count=count)
        assert cli(program=("-c", script), status=None).returncode == -9
        assert chavs.Result("out").times.tolist() == shown
        assert not chavs.Result("out").summary["accuracy_met"]
    cli("run", "--output", "out", "--resume", ranks=2)
    assert_same("out", whole)


def test_a_resumed_search_takes_a_tighter_accuracy_and_a_later_end(solve, folder):
    first = solve(ACCURATE, output="out").convergence["level"].tolist()
    tighter = solve(ACCURATE, {"accuracy": 1e-5}, output="out", resume=True)
    assert tighter.summary["error"] < 1e-5 and tighter.summary["accuracy_met"]
    assert tighter.convergence["level"].tolist()[: len(first)] == first
    later = {"time.end": 0.07, "output.times": [0.02, 0.07]}
    resumed = solve(ACCURATE, later, output="out", resume=True)
    assert resumed.summary["accurate_until"] == 0.07 and frames("out") == [0, 0.02, 0.07]
    assert resumed.probes["u"] == pytest.approx(solve(ACCURATE, later).probes["u"], abs=2e-3)


def test_a_kill_during_form_compilation_blocks_nothing(folder):
    (folder / "case.yaml").write_text(SMALL + "method: {norm: paper}\norder: {space: 1, time: 1}")
    own_cache = {"env": os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}}
    interrupt(lambda: any(folder.glob("cache/chavs/*.c")), signal.SIGKILL, **own_cache)
    assert not any(folder.glob("cache/chavs/*.cached"))
    cli("run", "--output", "out", "--resume", **own_cache)
    assert chavs.Result("out").summary["status"] == "done"


@pytest.mark.parametrize(("limit", "name"), [(2_000, "frame-5.h5"), (14_000, "solution.xdmf")])
def test_a_full_disk_leaves_what_was_written(solve, folder, monkeypatch, limit, name):
    whole, before = solve(LONG), resource.getrlimit(resource.RLIMIT_FSIZE)
    add = Series.add_frame

    def starved(self, frame):
        if self.marks["frames"] == 5:  # from then on, writes past the limit fail
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
        return add(self, frame)

    try:
        with monkeypatch.context() as patch:
            patch.setattr(Series, "add_frame", starved)
            with pytest.raises(chavs.ChavsError, match=f"{name}: File too large.*--resume"):
                solve(LONG, {"output.fields": ["u"]}, output="out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert 3 < len(frames("out")) < 26 and not list(folder.glob("out/**/*draft*"))
    solve(LONG, output="out", resume=True)
    assert_same("out", whole)


@pytest.mark.parametrize("method", [{}, slow({"norm": "paper"})], ids=["fast", "paper"])
def test_resuming_to_a_later_end(solve, folder, method):
    changes = {"method": method, "order.space": 2, "model.lambda": 0.03}
    solve(SMALL, changes | {"time.end": 0.02, "output.times": [0.02]}, output="out")
    for _ in range(2):  # the second time, nothing is left to do
        solve(SMALL, changes, output="out", resume=True)
        assert_same("out", solve(SMALL, changes))


def test_several_fields_resume_on_other_ranks(solve, folder):
    text = THREE_KINDS.replace("end: 0.05", "end: 0.05, tolerance: 1e-3")
    (folder / "case.yaml").write_text(text)
    solve(text, {"time.end": 0.02}, output="out")
    cli("run", "--output", "out", "--resume", "--set", "output.times=[0.02, 0.05]", ranks=2)
    whole = solve(text, {"output.times": [0.02, 0.05]})
    for name, values in whole.probes.items():
        assert chavs.Result("out").probes[name] == pytest.approx(values, abs=1e-7)
    assert frames("out") == [0, 0.02, 0.05]
    assert "q_b, the chemical potential" in (folder / "out/report.html").read_text()
    with pytest.raises(chavs.CaseError, match="fields.eta.L: differs"):
        solve(THREE_KINDS, {"fields.eta.L": 2}, output="out", resume=True)


@pytest.mark.parametrize(
    ("key", "value"),
    [("model.D", 0.8), ("domain.cells", [4, 4]), ("boundary.top", {"u": 0}), ("order.time", 1)],
)
def test_changed_physics_is_refused_by_key(solve, folder, key, value):
    solve(SMALL, output="out")
    before = (folder / "out/history.csv").read_text()
    with pytest.raises(chavs.CaseError, match=f"{key}: differs"):
        solve(SMALL, {key: value}, output="out", resume=True)
    assert (folder / "out/history.csv").read_text() == before


@pytest.mark.parametrize(
    ("name", "shape_stored"), [("format-1", "simplices"), ("format-1-boxes", "boxes")]
)
def test_a_stored_run_of_format_1_resumes(solve, folder, name, shape_stored):
    """These are runs to t = 0.02. They are never to be written again."""
    shutil.copytree(DATA / name, "out")
    text = Path("out/case.yaml").read_text()
    later = {"time.end": 0.05, "output.times": [0.02, 0.05]}
    resumed = solve(text, later, output="out", resume=True)
    assert resumed.times.tolist() == [0, 0.02, 0.05]
    assert resumed.summary["shape"] == shape_stored
    whole = solve(text, later | {"domain.shape": shape_stored})
    assert resumed.probes["u"] == pytest.approx(whole.probes["u"], abs=2e-3)


@pytest.mark.parametrize("name", ["format-1-periodic", "format-1-file", "format-2"])
def test_a_stored_run_on_its_own_mesh_resumes(solve, folder, name):
    """These are runs with tracking to t = 0.02, the last two on a mesh file."""
    shutil.copytree(DATA / name, "out")
    shutil.copy(DATA / "meshes/apart.msh", folder)
    first = chavs.Result("out").fields()["u"]
    text = Path("out/case.yaml").read_text()
    later = {"time.end": 0.03, "output.times": [0.02, 0.03]}
    resumed = solve(text, later, output="out", resume=True)
    assert resumed.times.tolist() == [0, 0.02, 0.03] and np.array_equal(
        resumed.fields(0.02)["u"], first
    )
    assert resumed.probes["u"] == pytest.approx(solve(text, later).probes["u"], abs=5e-3)


def test_a_stored_search_for_an_accuracy_goes_on_from_its_rungs(solve, folder):
    shutil.copytree(DATA / "format-1-accuracy", "out")
    stored = chavs.Result("out").convergence["free_energy"].tolist()
    resumed = solve(
        Path("out/case.yaml").read_text(), {"accuracy": 1e-5}, output="out", resume=True
    )
    assert resumed.convergence["free_energy"].tolist()[:-1] == stored
    assert resumed.summary["accuracy_met"]


def test_a_study_that_was_stored_with_the_absolute_default_tolerance_resumes(solve, folder):
    """tests/data/format-1-study is level 0 of this case, which gives no tolerance."""
    shutil.copytree(DATA / "format-1-study", "out")
    study = {"order.space": 1, "refinement": {"strategy": "uniform", "levels": 1}}
    resumed, whole = solve(SMALL, study, output="out", resume=True), solve(SMALL, study)
    assert resumed.convergence["level"].tolist() == [0, 1]
    assert resumed.probes["u"] == pytest.approx(whole.probes["u"], abs=1e-9)


@pytest.mark.long
def test_memory_stays_flat_over_2000_slabs(folder):
    text = SMALL.replace("end: 0.05", "end: 0.5, slabs: 2100").replace("[0.02, 0.05]", "100")
    (folder / "case.yaml").write_text(text + "solver: {tolerance: 1e-6}")
    process, sizes = subprocess.Popen(command("run", "--output", "out")), {}
    while process.poll() is None and (row := rows("out")) < 2090:
        sizes[row] = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096
        time.sleep(0.1)
    assert process.wait() == 0
    settled = [size for row, size in sizes.items() if row > 100]
    print(f"resident memory from {min(settled) / 1e6:.1f} to {max(settled) / 1e6:.1f} MB")
    assert np.ptp(settled) < 0.03 * settled[0]
