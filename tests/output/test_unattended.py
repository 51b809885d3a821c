"""Batch jobs: signals, closed pipes, limits, PETSc's options, and readers of a run that goes on."""

import os
import pkgutil
import re
import shutil
import signal
import subprocess
import tracemalloc
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import yaml
from support import BULK, SMALL, cli, command, prepare
from test_resume import LONG, frames, interrupt, rows

import chavs
from chavs.commands import job
from chavs.commands.report import report
from chavs.drivers.capacity import _available
from chavs.formula.parser import parse
from chavs.output.series import Series
from chavs.runtime.ranks import world

SIMPLICES = LONG.replace("[5, 4]", "[5, 4], shape: simplices")


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGHUP, 1), (signal.SIGUSR1, 2)])
def test_a_hang_up_or_a_warning_stops_with_a_checkpoint(folder, number, ranks):
    (folder / "case.yaml").write_text(SIMPLICES)
    assert interrupt(lambda: rows("out") > 6, number, ranks=ranks) == 128 + number
    assert chavs.Result("out").summary["status"] == "stopped"
    assert (folder / "out/checkpoint.npz").exists()


def test_under_nohup_and_with_a_closed_pipe_a_run_goes_on(folder):
    (folder / "case.yaml").write_text(SIMPLICES)
    process = subprocess.Popen(["nohup", *command("run")], stdout=subprocess.PIPE)
    for _ in range(2):  # by then, MPI and PETSc have started
        process.stdout.readline()
    process.stdout.close()
    process.send_signal(signal.SIGHUP)
    assert process.wait(120) == 0 and chavs.Result("results/case").summary["status"] == "done"


EARLY = """
import os, sys, chavs.commands.run
from chavs.cli import main
import chavs.commands.run
job = chavs.commands.run.make_job
def signalled(*arguments):
    import dolfinx, petsc4py.PETSc
    os.kill(os.getpid(), 15)
    return job(*arguments)
chavs.commands.run.make_job = signalled
sys.exit(main(["run"]))
"""


def test_a_signal_during_start_up_leaves_a_checkpoint(folder):
    (folder / "case.yaml").write_text(SIMPLICES)
    assert not cli(program=("-c", EARLY), status=128 + signal.SIGTERM).stderr
    assert (folder / "results/case/checkpoint.npz").exists()


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("5:cpu:/\n4:memory:/slurm/job_7/step_0\n", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("4:memory:/slurm/job_7\n0::/\n", "memory/memory.limit_in_bytes"),
        ("0::/slurm/job_7/step_0\n", "slurm/job_7/memory.max"),
    ],
)
def test_the_limit_of_a_job_is_found(tmp_path, groups, file):
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456\n")
    assert _available(tmp_path / "cgroup", tmp_path) == 123456


@pytest.mark.parametrize(
    ("cells", "shape", "words"),
    [
        (900, "boxes", "vertices are over the limit"),
        (400, "simplices", "rows, and this PETSc counts to 2,147,483,647"),
        (150, "simplices", "use at least 2 ranks"),
    ],
)
def test_indices_that_would_overflow_are_refused_before_any_work(cells, shape, words):
    domain = {"size": [1] * 3, "cells": [cells] * 3, "shape": shape}
    case = chavs.load(yaml.safe_load(BULK), {"domain": domain, "order.space": 2})
    with pytest.raises(chavs.CaseError, match=f"domain.cells: .*{words}"):
        job.prepare(case, world(), guard_memory=False)


@pytest.mark.parametrize(
    "options",
    [
        {"flux_pc_type": "lu", "norm_pc_type": "lu", "stage_pc_type": "lu"},
        {"flux_pc_type": "jacobi", "stage_pc_type": "ilu", "mass_ksp_type": "gmres"},
        {"flux_ksp_type": "cg", "flux_pc_type": "hypre", "norm_pc_factor_mat_solver_type": "petsc"},
    ],
)
def test_any_solver_gives_the_same_answer(solve, options):
    changes = {"domain.shape": "simplices", "time.slabs": 2, "solver.tolerance": 1e-9}
    ours, theirs = solve(SMALL, changes), solve(SMALL, changes | {"solver.petsc": options})
    assert theirs.probes["u"] == pytest.approx(ours.probes["u"], abs=1e-8)
    assert theirs.history["estimate_space"] == pytest.approx(ours.history["estimate_space"], 1e-6)


@pytest.mark.parametrize("system", ["mixed", "condensed"])
def test_so_it_does_off_the_fast_path(solve, system):
    changes = {"domain.shape": "simplices", "domain.cells": [2, 2], "order.space": 2}
    changes |= {"time.slabs": 2, "method": {"system": system}}
    changes |= {"method.norm": "paper"} if system == "condensed" else {}
    lu = {"solver.petsc": {"system_pc_type": "lu"}}
    ours, theirs = solve(SMALL, changes), solve(SMALL, changes | lu)
    assert theirs.probes["u"] == pytest.approx(ours.probes["u"], abs=1e-8)


def test_a_run_that_a_solver_of_ones_own_ends_names_it(solve, capfd):
    changes = {"domain.shape": "simplices", "order.space": 2, "method.system": "mixed"}
    weak = {"solver.petsc": {"system_pc_type": "none", "system_ksp_max_it": 1}}
    with pytest.raises(chavs.SolverError, match="without the PETSc option system_pc_type"):
        solve(SMALL, changes | weak | {"domain.cells": [2, 2]})
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flux_pc_factor_mat_solver_type": "pardiso"}, "Could not locate solver type pardiso"),
        ({"flux_ksp_type": "preonly", "flux_pc_type": "jacobi"}, "does not solve that system"),
    ],
)
def test_a_solver_that_cannot_serve_is_refused(solve, options, words):
    with pytest.raises(chavs.CaseError, match=f"solver.petsc: .*{words}"):
        solve(BULK, {"solver.petsc": options})


def test_petsc_s_log_goes_to_its_file_and_a_name_need_not_be_utf_8(folder):
    name = os.fsdecode(b"caf\xe9.yaml")
    (folder / name).write_text(BULK + 'solver: {petsc: {log_view: ":log.txt"}}')
    cli("run", name, "--output", os.fsdecode(b"r\xe9sultats"))
    assert "KSPSolve" in (folder / "log.txt").read_text()


@pytest.mark.parametrize("options", ["-stage_pc_type nonsense", "-options_file none"])
def test_bad_options_in_the_environment_are_named(folder, options):
    (folder / "case.yaml").write_text(BULK)
    done = cli("run", status=2, env=os.environ | {"PETSC_OPTIONS": options})
    assert "error: PETSC_OPTIONS" in done.stderr


def test_limits_are_told_as_they_are(folder):
    probes = ", ".join(["[0.5, 0.5]"] * 30_000)
    (folder / "case.yaml").write_text(SMALL.replace("[0.13, 0.21]", probes))
    assert len(chavs.load("case.yaml").output.probes) == 30_003
    with pytest.raises(chavs.CaseError, match="not 10,000,001"):
        chavs.load(yaml.safe_load(BULK), {"time.slabs": 10_000_001})


def test_a_long_formula_takes_little_memory():
    formula = parse("+".join(f"cos({k} * x + t)" for k in range(300)), "xt")
    both = formula * formula.derivative("x").derivative("x")
    x, t = np.linspace(0, 1, 30_000), np.array([[0], [0.3], [1]])
    tracemalloc.start()
    values = both(x=x, t=t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    waves = np.cos(np.arange(300) * x[7777] + 0.3)
    assert values[1, 7777] == pytest.approx(-waves.sum() * (waves @ np.arange(300) ** 2))
    assert peak < 100e6  # all terms at once are 216 MB


def test_a_file_that_is_open_never_changes(solve, folder, monkeypatch):
    add = Series.add_frame
    readers = []

    def watched(self, frame):
        size = add(self, frame)
        readers.append((h5py.File("out/solution.h5"), open("out/solution.xdmf", "rb")))
        return size

    monkeypatch.setattr(Series, "add_frame", watched)
    result = solve(LONG, output="out")
    with meshio.xdmf.TimeSeriesReader("out/solution.xdmf") as reader:
        reader.read_points_cells()
        assert reader.read_data(25)[1]["u"] == pytest.approx(result.fields()["u"])
    for count, (file, text) in enumerate(readers, 1):
        with file, text:
            assert len(file["frames"]) == text.read().count(b"<Time") == count
            u = file[f"frames/{count - 1}/u"]
            assert np.array_equal(u[()], result.fields(result.times[count - 1])["u"])


def test_the_bytes_grow_as_the_results_do(solve, folder, monkeypatch):
    for module in ("xdmf", "writer"):
        monkeypatch.setattr(f"chavs.output.{module}.FREE_BYTES", 0)

    def written(count):
        before = int(Path("/proc/self/io").read_text().split()[3])
        result = solve(BULK, {"output.times": count, "time.slabs": 1}, output=f"out-{count}")
        assert frames(result.directory) == result.times.tolist() and len(result.times) == count + 1
        return int(Path("/proc/self/io").read_text().split()[3]) - before

    assert written(240) < 4.2 * written(60)


def test_frames_that_a_kill_left_unlisted_are_found(solve, folder, monkeypatch):
    add = Series.add_frame

    def copied(self, frame):
        size = add(self, frame)
        if self.marks["frames"] == 60:
            shutil.copytree("out", "killed")
        return size

    for module in ("xdmf", "writer"):
        monkeypatch.setattr(f"chavs.output.{module}.FREE_BYTES", 0)
    monkeypatch.setattr(Series, "add_frame", copied)
    solve(BULK, {"output.times": 70, "time.slabs": 1}, output="out")
    assert 30 < len(frames("killed")) < len(chavs.Result("killed").times) == 60
    report(Path("killed"))
    assert len(frames("killed")) == 60


def test_results_are_moved_whole(solve, folder):
    solve(SMALL, output="out")
    solve(SMALL, {"time.end": 0.02, "output.times": 1}, output="out")
    assert frames("out/previous-1") == [0, 0.02, 0.05]
    later = solve(
        SMALL, {"time.end": 0.06, "output.times": [0.06]}, output="out/previous-1", resume=True
    )
    assert later.times.tolist() == [0, 0.02, 0.05, 0.06]
    assert len(list(folder.glob("out/*/*.h5"))) == 2  # one checkpoint, and the list of previous-1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "the wall 'right', which is closed, so what it carries piles up there"),
        ({"boundary.right.outflow": True}, None),
        (
            {"boundary": {"right": {"q": 0}}},
            "the wall 'left', which is closed, so .* is drawn away",
        ),
        ({"boundary": None, "domain.periodic": "x"}, None),
    ],
)
def test_a_flow_into_a_closed_wall_is_told(changes, words):
    channel = {"model.velocity": ["16 * y * (0.8 - y)", 0], "boundary.left.flux": 1}
    warnings = prepare(chavs.load(yaml.safe_load(SMALL), channel | changes)).warnings
    assert len(warnings) == bool(words) and (not words or re.search(words, warnings[0]))


@pytest.mark.parametrize(
    ("times", "warned"),
    [("[0,5, 1,5]", True), ("[0,5, 1, 2]", True), ("[0,1,5]", False), ("[0, 5, 1.5,2]", False)],
)
def test_decimal_commas_in_a_list_are_warned_of(folder, times, warned):
    (folder / "case.yaml").write_text(
        BULK.replace("times: 2", f"times: {times}").replace("end: 1", "end: 5")
    )
    expected = "case.yaml:6: output.times: 0,5 is read as two values; if it is one, write 0.5."
    assert prepare(chavs.load("case.yaml")).warnings == (expected,) * warned


@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_results_open_while_h5py_holds_them(solve, locking):
    directory = solve(BULK).directory
    with h5py.File(directory / "solution.h5", locking=locking) as file:
        held = file["frames/2/u"]
        assert chavs.Result(directory).fields()["u"] == pytest.approx(held[()])


@pytest.mark.parametrize("module", ["measure.morphology.phase", "output.viewer.png"])
def test_a_signal_stops_the_writing_up(folder, monkeypatch, module):
    plain = pkgutil.resolve_name(f"chavs.{module}")
    calls = []

    def signalled(*arguments):
        calls.append(os.kill(os.getpid(), signal.SIGTERM))
        return plain(*arguments)

    case = chavs.load(yaml.safe_load(SMALL), {"output.times": 20})
    with monkeypatch.context() as patch, pytest.raises(chavs.ChavsError, match="by a signal"):
        patch.setattr(f"chavs.{module}", signalled)
        chavs.run(case, "out", quiet=True)
    assert len(calls) < 3 and chavs.Result("out").summary["status"] == "stopped"
    assert chavs.run(case, "out", resume=True, quiet=True).summary["status"] == "done"
    assert (
        len(chavs.Result("out").morphology["time"]) == 21 and (folder / "out/report.html").exists()
    )


def test_a_stop_names_the_finished_rung(folder, monkeypatch, capsys):
    add = Series.add_frame

    def signalled(self, frame):
        if self.directory.path.name == "next":
            os.kill(os.getpid(), signal.SIGTERM)
        return add(self, frame)

    monkeypatch.setattr(Series, "add_frame", signalled)
    with pytest.raises(chavs.ChavsError, match="by a signal"):
        chavs.run(chavs.load(yaml.safe_load(SMALL), {"accuracy": 1e-3}), "out")
    assert "on disk are those of rung 0, which is finished" in capsys.readouterr().out
    assert (
        chavs.Result("out").morphology["time"][-1] == 0.05 and (folder / "out/report.html").exists()
    )


def test_a_quiet_run_prints_nothing(folder):
    (folder / "case.yaml").write_text(BULK)
    settings = {"output.measures": {"量": {"mean": "0 * u"}}, "output.times": {"log": 4}}
    program = f"import chavs; chavs.run(chavs.load('case.yaml', {settings}), quiet=True)"
    done = cli(program=("-c", program), env=os.environ | {"MPLCONFIGDIR": "/proc/none"})
    assert done.stdout + done.stderr == ""


@pytest.mark.long
def test_the_errors_of_tetrahedra_stay_within_the_memory(folder):
    case = {"domain": {"size": [1] * 3, "cells": [20] * 3}, "model": {"D": 1, "lambda": 0.05}}
    case |= {
        "exact": "cos(pi * x) * cos(pi * y) * cos(pi * z) * exp(-t) / 2",
        "order": {"space": 2},
    }
    (folder / "case.yaml").write_text(yaml.safe_dump(case | {"time": {"end": 0.01, "slabs": 1}}))
    # From a small shell, since a child's peak counts that of the process that started it.
    subprocess.run(["sh", "-c", '"$@"; exit', "sh", *command("run", "--output", "out")], check=True)
    assert chavs.Result("out").summary["peak_memory_mb"] * 2**20 < 12e3 * 41**3
