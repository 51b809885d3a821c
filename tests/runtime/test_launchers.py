"""Launchers, and ranks that differ in what they see or do. None may wait for ever."""

import fcntl
import os
import pty
import subprocess

import pytest
from support import BULK, SMALL, cli, command

import chavs

# Rank 1 works in another folder, as on a node with a disk of its own.
APART = """
import os, sys
if os.environ["PMI_RANK"] == "1":
    os.chdir("empty")
"""
MAIN = APART + "from chavs.cli import main\nsys.exit(main())"


@pytest.fixture(autouse=True)
def case(folder):
    (folder / "case.yaml").write_text(BULK)
    (folder / "empty").mkdir()


def test_a_case_that_only_the_first_rank_sees(folder):
    cli("run", "--output", folder / "out", ranks=2, program=("-c", MAIN))
    assert chavs.Result("out").summary["ranks"] == 2


def test_a_file_that_only_the_first_rank_sees(folder):
    (folder / "u.csv").write_text("x,u\n0,0\n1,1\n")
    words = ("check", "--set", "initial.file=/proc/self/cwd/u.csv")
    assert "only some ranks see" in cli(*words, ranks=2, program=("-c", MAIN), status=2).stderr


def test_an_error_that_one_rank_meets_alone():
    lone = """
import chavs.commands.check, chavs.runtime.launcher
from mpi4py import MPI
def check(case):
    if MPI.COMM_WORLD.rank:
        raise chavs.CaseError("the disk is gone")
    MPI.COMM_WORLD.Barrier()
chavs.commands.check.check = check
chavs.runtime.launcher.LONE_FAILURE = 0.2
"""
    done = cli("check", ranks=2, program=("-c", lone + MAIN), status=None)
    assert done.returncode and "the disk is gone\nerror: rank 1 failed" in done.stderr


@pytest.mark.parametrize("first", ["", "from mpi4py import MPI"])
def test_a_program_whose_case_only_the_first_rank_sees(first):
    program = f"{APART}{first}\nimport chavs\ncase = chavs.load('case.yaml')\nchavs.run(case)"
    done = cli(ranks=2, program=("-c", program), status=None)
    assert done.returncode and "no such file" in done.stderr


def test_one_rank_reads_results_by_itself(solve):
    result = solve(SMALL, {"domain.shape": "simplices"}, output="out")
    program = """
import chavs
from mpi4py import MPI
if MPI.COMM_WORLD.rank:
    result = chavs.Result("out")
    print(result.sample([[0.5, 0.4]])["u"][0], result.grid(3)["u"].size, len(result.morphology))
MPI.COMM_WORLD.Barrier()
"""
    value, *counts = cli(ranks=2, program=("-c", program)).stdout.split()
    assert float(value) == pytest.approx(result.probes["u"][-3]) and counts == ["9", "5"]


def test_a_sweep_with_the_log_of_petsc():
    words = ("--over", "model.D=1,2,3", "--set", "solver.petsc={log_view: }")
    assert cli("sweep", *words, ranks=2).stdout.count("PETSc Performance Summary") == 3


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}, "4 tasks.*--mpi=pmi2"),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, "the mpirun of another MPI"),
    ],
)
def test_tasks_that_do_not_know_of_each_other(solve, folder, monkeypatch, names, words):
    (folder / "out/.chavs").mkdir(parents=True)
    monkeypatch.setattr(os, "environ", os.environ | names)
    with open("out/.chavs/lock", "a") as lock, pytest.raises(chavs.CaseError, match=words):
        fcntl.flock(lock, fcntl.LOCK_EX)
        solve(BULK, output="out")


def test_a_launcher_s_terminal_gets_no_progress_bar():
    ours, theirs = pty.openpty()
    environment = os.environ | {"OMPI_COMM_WORLD_RANK": "0", "TERM": "xterm"}
    subprocess.run(command("run"), stdout=theirs, env=environment, check=True, timeout=120)
    text = os.read(ours, 10_000)
    assert b"Done in" in text and b"\x1b" not in text
