"""The command line, the output directory and the report, as users meet them."""

import json
import os
import pty
import re
import subprocess
import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from support import ROOT, SMALL, cli, command

import chavs
from chavs.output.directory import Directory


@pytest.fixture
def case(folder):
    (folder / "case.yaml").write_text(SMALL)
    return folder / "case.yaml"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["--set", "model.lamda=1"],
            "case.yaml (--set): model.lamda: unknown key; did you mean 'lambda'?",
        ),
        (["--set", "initial=sin(x"], "initial: the formula ends too early"),
        (["--set", "model.lambda=-1"], "model.lambda: must be positive"),
        (["--set", "domain={mesh: no.msh}"], "domain.mesh: no such file"),
        (["--set", "order"], "write KEY=VALUE"),
        (["nowhere.yaml"], "nowhere.yaml: no such file"),
    ],
    ids=range(6),
)
def test_mistakes_get_one_message_before_dolfinx_loads(case, words, message):
    done = cli("run", *words, status=2, program=("-X", "importtime", "-m", "chavs"))
    (said,) = [line for line in done.stderr.splitlines() if not line.startswith("import time")]
    assert message in said
    assert "dolfinx" not in done.stderr and not (case.parent / "results").exists()


def test_a_run_writes_what_the_contract_says(case):
    title = "<script>alert(1)</script>"
    assert "20 cells, 2,380 unknowns" in cli("check").stdout
    assert "40 cells, 2,620 unknowns" in cli("check", "--set", "domain.shape=simplices").stdout
    log = cli("run", "--set", f"boundary.{title}={{where: x == 0}}").stdout
    assert "t = 0.02" in log and "\x1b" not in log
    assert "The cells are simplices: boxes cannot take a wall with 'where'" in log
    out = case.parent / "results/case"
    result = chavs.Result(out)
    assert result.summary["status"] == "done"
    assert result.summary["slabs"] == len(result.history["time"]) - 1
    assert min(result.summary["phases"].values()) >= 0  # or some time was counted twice
    assert {"stage solves", "residuals", "output"} <= set(result.summary["phases"])
    assert result.probes["time"].tolist() == [0.02] * 4 + [0.05] * 4
    with meshio.xdmf.TimeSeriesReader(out / "solution.xdmf") as reader:
        points, cells = reader.read_points_cells()
        frames = [reader.read_data(index) for index in range(reader.num_steps)]
    assert [time for time, *_ in frames] == [0, 0.02, 0.05]
    assert (len(points), len(cells[0])) == (16 * 13, 40 * 9)
    assert set(frames[2][1]) == {"u", "q", "r", "t"} and set(frames[2][2]) == {"error_indicator"}
    corner = np.linalg.norm(points - [1, 0.8], axis=1).argmin()
    assert frames[2][1]["u"][corner] == pytest.approx(result.probes["u"][6])

    page = (out / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "http" not in page
    assert all(f'alt="u at t = {time}"' in page for time in (0, 0.02, 0.05))
    (out / "report.html").unlink()
    cli("report", out)
    assert (out / "report.html").read_text() == page
    cli("run", out / "case.yaml", "--output", "again")
    assert chavs.Result("again").history["free_energy"] == pytest.approx(
        result.history["free_energy"]
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("time", [None, {"end": 0.1, "slabs": 2}])
def test_reports_and_fields_in_every_dimension(folder, dimension, time):
    case = {"domain": {"size": [1] * dimension, "cells": [1] * dimension}, "time": time}
    case |= {"model": {"D": 1, "lambda": 1}, "exact": "sin(x)", "order.space": 2}
    changes = {
        "order.space": case.pop("order.space"),
        "refinement": {"strategy": "uniform", "levels": 1},
    }
    result = chavs.run(chavs.load(case, changes), "out", quiet=True)
    fields = result.fields()
    assert fields["u"] == pytest.approx(np.sin(fields["points"][:, 0]), abs=3e-3)
    assert fields["r"][:, 0] == pytest.approx(np.cos(fields["points"][:, 0]), abs=3e-2)
    page = (folder / "out/report.html").read_text()
    assert "Convergence" in page and ("Slices at z = 0.5" in page) == (dimension == 3)
    if not time:
        assert meshio.read("out/solution.xdmf").point_data["u"] == pytest.approx(fields["u"])


def test_a_coarse_mesh_is_warned_of_with_the_cure(case):
    changes = ("model.lambda=3e-4", "time.end=0.002", "output=null", "initial=sign(x - 0.43)")
    done = cli("run", *(word for change in changes for word in ("--set", change)))
    for text in (done.stderr, (case.parent / "results/case/report.html").read_text()):
        assert "does not resolve the interface" in text and "Raise domain.cells to about [" in text
    advised = re.findall(r"domain.cells to about \[(\d+)", done.stderr)
    assert len(advised) == 2 and int(advised[1]) >= int(advised[0])  # the two warnings agree


def test_a_terminal_gets_a_progress_bar(case):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(command("run"), stdout=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with pytest.raises(OSError):  # how a terminal says that the other side has closed
        while True:
            shown += os.read(ours, 4096)
    assert process.wait() == 0 and b"100%" in shown


def test_earlier_results_are_kept_unless_overwritten(solve, tmp_path):
    out, short = tmp_path / "out", {"output.times": [0.01], "time.end": 0.01}
    solve(SMALL, short, output=out)
    (out / "notes.txt").write_text("mine")
    solve(SMALL, short | {"output.probes": None}, output=out)
    assert len(chavs.Result(out / "previous-1").probes["u"]) == 4
    assert not (out / "probes.csv").exists()
    solve(SMALL, short, output=out, overwrite=True)
    assert not (out / "previous-2").exists() and (out / "notes.txt").read_text() == "mine"


def test_the_user_s_files_are_never_replaced(case):
    for _ in range(2):
        cli("run", "--output", ".", "--overwrite")
    assert case.read_text() == SMALL
    assert chavs.load("case.resolved.yaml").order.space == 3
    (case.parent / "other").mkdir()
    (case.parent / "other/probes.csv").write_text("mine")
    assert "not written by chavs" in cli("run", "--output", "other", "--overwrite", status=2).stderr
    assert (case.parent / "other/probes.csv").read_text() == "mine"


def test_two_runs_cannot_share_a_directory(case):
    held = Directory(case.parent / "out")
    assert "another run" in cli("run", "--output", "out", status=2).stderr
    held.close()


def test_petsc_options_pass_through(solve):
    options = {"stage_mat_mumps_icntl_7": 2, "stage_mumbs": 1}
    warnings = solve(SMALL, {"solver.petsc": options}).summary["warnings"]
    assert [text.split()[0] for text in warnings if "petsc" in text] == ["solver.petsc.stage_mumbs"]
    with pytest.raises(chavs.CaseError, match="solver.petsc.*nonsense"):
        solve(SMALL, {"solver.petsc": {"stage_pc_type": "nonsense"}})


def test_a_wheel_runs_its_examples_outside_the_checkout(folder):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", ROOT], check=True)
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", "site", *folder.glob("*.whl")], check=True
    )
    installed = {"env": os.environ | {"PYTHONPATH": str(folder / "site")}}
    assert "pfhub-1c" in cli("example", **installed).stdout
    text = cli("example", "pfhub-1c", **installed).stdout
    assert str(folder / "site/chavs/configs/t-shape.msh") in text
    (folder / "case.yaml").write_text(text)
    cli("run", "--set", "time.end=1", "--set", "output.times=1", **installed)
    assert chavs.Result("results/case").history["free_energy"][0] == pytest.approx(
        31.8836, rel=1e-5
    )
    assert chavs.Result("results/case").summary["kernels"].startswith("compiled")
    assert ElementTree.parse("results/case/solution.xdmf").getroot().tag == "Xdmf"
    assert json.loads(cli("schema", **installed).stdout)["title"] == "chavs case"
