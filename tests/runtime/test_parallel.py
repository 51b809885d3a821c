"""The same answers on any number of ranks, and no rank left waiting."""

import fcntl
import json

import numpy as np
import pytest
import yaml
from support import CONFIGS, ROOT, SMALL, THREE_KINDS, cli, slow

import chavs
from chavs.output.tables import read_columns

RUN_ALL = """
import chavs.runtime.process
chavs.runtime.process.tune()
import json, chavs, chavs.commands.run
chavs.commands.run.write_report = lambda *arguments: None
import numpy
from chavs.runtime.ranks import Ranks
totals = Ranks.totals
def checked(self, values):  # MPI would hang, or pair the wrong sums
    assert len(set(self.comm.allgather(numpy.shape(values)))) == 1, "the ranks' shapes differ"
    return totals(self, values)
Ranks.totals = checked
for name, (case, changes) in json.load(open("cases.json")).items():
    chavs.run(chavs.load(case, changes), name, quiet=True)
"""
SHORT = {"time.end": 0.004, "output.times": [0.004]}
LONG_SLABS = {"time": {"end": 1, "slabs": 2}, "model.lambda": 0.3, "model.source": "x"}
ONE_SQUARE = {"domain.cells": [1, 1], "model.lambda": 0.3}
STEADY = {"time": None, "output.times": None, "initial": None, "model.lambda": 0.3}
STEADY |= {"exact": "tanh(8 * (x - y - 0.2))", "order.space": 2, "domain.cells": [1, 1]}
ADAPTIVE = {"refinement": {"strategy": "adaptive", "levels": 5}}
FIELDS = yaml.safe_load(THREE_KINDS) | {"initial": None, "time.end": 0.003}
ONE_PAIR = {"domain.cells": [1, 1]}
ELASTIC = {"elasticity": {"moduli": {"E": "30 + 5 * u", "nu": 0.3}, "eigenstrain": "0.05 * u"}}
VISCOUS = {"flow": {"viscosity": "2^u", "density": 1, "force": ["sin(2.5 * pi * y)", 0]}}
PERIODIC = {"domain.periodic": ["x", "y"], "initial": "0.4 * cos(2 * pi * x) * sin(2.5 * pi * y)"}
CASES = {
    "plain": {},
    "galerkin": SHORT | {"method.scheme": "galerkin", "order": {"space": 4, "time": 3}},
    "two-cells": SHORT | ONE_SQUARE,
    "all-held": SHORT | ONE_SQUARE | {"order.space": 1, "boundary.all": {"u": 0.1, "q": 0}},
    "noise-periodic": SHORT | {"initial": {"noise": 0.1, "seed": 3}, "domain.periodic": ["x", "y"]},
    "general": SHORT
    | {"model.D": "1 - u^2", "model.velocity": ["y", 0], "model.lambda": "0.01 * (1 + x)"}
    | {
        "boundary": {
            "left": {"flux": 1},
            "bottom": {"contact_angle": 60},
            "top": {"u": 0, "q": "t"},
        }
    },
    "logarithmic": SHORT
    | {"model.free_energy": "u * log(u) + (1 - u) * log(1 - u) + 3 * u * (1 - u)"}
    | {"initial": "where(x < 0.45, 0.05, 0.9)", "method.scheme": "galerkin"},
    "file": {
        "domain": {"mesh": str(CONFIGS / "t-shape.msh")},
        "model.lambda": 30,
        "initial": "x / 60",
    }
    | {"order.space": 2},
    "line": SHORT | {"domain": {"size": 1, "cells": 9}, "initial": "x^2", "output.probes": [0.3]},
    "cube": SHORT
    | {"domain": {"size": [1, 1, 1], "cells": [3, 3, 3], "periodic": ["x", "y", "z"]}}
    | {"initial": "0.3 * sin(2 * pi * x) * cos(2 * pi * z)", "output.probes": [[0.1, 0.2, 0.9]]}
    | {"order.space": 2, "model.lambda": 0.03},
    "long-slabs": LONG_SLABS,
    "long-slabs-mixed": LONG_SLABS | ONE_SQUARE | {"method.system": "mixed"},
    "marking": STEADY | ADAPTIVE | {"method.norm": "paper"},
    "marking-fast": STEADY | ADAPTIVE,
    "mixed-global": {"time": {"end": 0.05, "slabs": 2, "coupling": "global"}, "order.space": 1}
    | {"method.system": "mixed", "model.lambda": 0.1},
    "simplices": ONE_SQUARE
    | {"time": {"end": 0.05, "slabs": 1, "mesh": "simplices"}, "order.space": 1}
    | {
        "method": {"norm": "paper", "flux": "lagrange"},
        "refinement": {"strategy": "adaptive", "levels": 3},
    },
    "tracking": {
        "domain.cells": [2, 2],
        "order.space": 2,
        "refinement": {"strategy": "tracking", "levels": 3},
    },
    "pulse": SHORT
    | {"model.source": "exp(-(t^2 * 1e6 - 4)^2) * max(0, 1 - 30 * hypot(x - 0.4, y - 0.3))"},
    "fields": FIELDS | {"domain.cells": [12, 8]},
    "fields-mixed": FIELDS | ONE_PAIR | {"method.system": "mixed", "time.slabs": 1},
    "fields-iterative": FIELDS | {"solver": {"linear": "iterative", "tolerance": 1e-8}},
    "fields-tracking": FIELDS
    | {"refinement": {"strategy": "tracking", "levels": 1, "tolerance": 0.01}},
    "wall-laws": SHORT
    | {"domain.coordinates": "axisymmetric", "model.velocity": [0, 5]}
    | {"boundary.right": {"flux": "sinh(1 - q)", "wall_energy": "0.1 * u"}}
    | {"boundary.top.outflow": True},
    "iterative": SHORT | {"solver": {"linear": "iterative", "tolerance": 1e-7}, "time.slabs": 1},
}
# These take boxes by default, and are run on simplices too.
BOXES = ["plain", "galerkin", "two-cells", "all-held", "noise-periodic", "general", "logarithmic"]
BOXES += ["cube", "long-slabs", "pulse", "fields"]
CASES |= {f"{name}-simplices": CASES[name] | {"domain.shape": "simplices"} for name in BOXES}
CASES |= {
    "line-boxes": CASES["line"] | {"domain.shape": "boxes", "boundary.left": {"q": "t"}},
    "accuracy": {"domain.cells": None, "accuracy": 3e-3},
    "accuracy-jump": SHORT
    | {"domain": {"size": [1, 0.8], "shape": "simplices"}, "model.lambda": 0.05, "accuracy": 0.01}
    | {"initial": {"mean": "where(x < 0.45, -0.5, 0.5)", "noise": 0.05, "length": 0.5}},
    "accuracy-one-cell": SHORT
    | ONE_SQUARE
    | {"accuracy": 0.01, "order.space": 2, "initial": "where(x + y < 0.7, 0.1, 0.2)"},
    "measures": SHORT
    | {"boundary": {"left": {"q": 0}, "bottom": {"q": "x"}}, "time.stop": "wet > 0.2 or t > 0.003"}
    | {"output.measures": {"wet": {"mean": "u > 0.9", "wall": "top"}, "low": {"min": "q"}}},
    "image": SHORT
    | {
        "initial": {"file": str(ROOT / "docs/accuracy.png"), "range": [-0.3, 0.3]},
        "domain.shape": "simplices",
    },
    "partitioned": SHORT
    | {"domain": {"size": [1, 0.8], "cells": [12, 9], "periodic": ["x"]}, "order.space": 2}
    | {"initial": {"noise": 0.8, "length": 0.3}, "model.lambda": 0.002}
    | {"refinement": {"strategy": "tracking", "levels": 1}},
    "file-noise": SHORT
    | {"domain": {"mesh": str(CONFIGS / "t-shape.msh")}, "model.lambda": 30, "order.space": 1}
    | {"initial": {"noise": 0.1}, "refinement": {"strategy": "uniform", "levels": 1}},
    "staged": SHORT | {"domain.cells": [13, 12], "boundary.left": {"u": 0.5, "q": 0}},
    "unlike-sides": SHORT | {"boundary": {"left": {"u": 0.5}, "right": {"q": 0}, "top": {"u": 0}}},
    "cube-sides": CASES["cube"]
    | {"domain.periodic": ["y"], "boundary": {"left": {"q": "z"}, "front": {"flux": "x - q"}}},
    "elastic-free": SHORT | ELASTIC,
    "elastic-periodic": SHORT | ELASTIC | PERIODIC,
    "flow-closed": SHORT | VISCOUS,
    "flow-periodic": SHORT | VISCOUS | PERIODIC,
    "rates-boxes": {"domain.shape": "boxes", "exact": "sin(x + t) * y", "initial": None}
    | {"time": {"end": 0.05, "slabs": 1}, "refinement": {"strategy": "uniform", "levels": 1}},
}


COSTLY = {"accuracy-jump", "fields-mixed", "long-slabs-mixed", "fields-iterative"}
COSTLY |= {"marking", "simplices", "fields-tracking", "fields-simplices", "mixed-global"}
COSTLY |= {"accuracy-one-cell", "pulse-simplices", "galerkin-simplices", "logarithmic-simplices"}


@pytest.fixture(scope="module")
def on_three_ranks(request, tmp_path_factory):
    """The selected cases, in one launch, which the workers of pytest-xdist share."""
    tests = [test for test in request.session.items if "on_three_ranks" in test.fixturenames]
    names = [test.callspec.params["name"] for test in tests]
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if hasattr(request.config, "workerinput") else base) / "three"
    folder.mkdir(exist_ok=True)
    with open(folder / "cases.json", "a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not (folder / "cases.json").stat().st_size:
            json.dump({name: [yaml.safe_load(SMALL), CASES[name]] for name in names}, file)
            file.flush()
            cli(ranks=3, program=("-c", RUN_ALL), cwd=folder)
    return folder


@pytest.mark.parametrize("name", [slow(name) if name in COSTLY else name for name in CASES])
def test_one_and_three_ranks_agree(solve, on_three_ranks, name):
    one, three = solve(SMALL, CASES[name]), chavs.Result(on_three_ranks / name)
    assert three.summary["ranks"] == 3
    assert name not in BOXES or three.summary["shape"] == "boxes"
    indicators = (result.fields()["error_indicator"] for result in (three, one))
    assert next(indicators) == pytest.approx(next(indicators), rel=1e-3, abs=1e-6)
    assert np.array_equal(three.fields()["points"], one.fields()["points"])  # the same marks
    for field in set(one.probes) & {"u", "a", "b", "eta", "phi"}:
        assert three.fields()[field] == pytest.approx(one.fields()[field], abs=1e-6)
        assert three.probes[field] == pytest.approx(one.probes[field], abs=1e-6)
    for column, values in one.history.items():
        assert three.history[column] == pytest.approx(values, rel=1e-3, abs=1e-6), column
    for name in ("morphology.csv", "droplets.csv", "structure.csv"):
        ours = read_columns(three.directory / name)
        for column, values in read_columns(one.directory / name).items():
            if name == "droplets.csv":  # those of one size may come in either order
                values, ours[column] = np.sort(values), np.sort(ours[column])
            assert ours[column] == pytest.approx(values, 1e-3, 1e-5, nan_ok=True), (name, column)


def test_eight_ranks_share_two_cells_in_silence(folder):
    tiny = (
        SMALL.replace("[5, 4]", "[1, 1]")
        .replace("0.008", "0.3")
        .replace("0.05}", "0.05, slabs: 2}")
    )
    (folder / "case.yaml").write_text(tiny + "order: {space: 6}\nsolver: {tolerance: 1e-4}")
    done = cli("run", ranks=8)
    assert done.stdout.count("Done") == 1 and not done.stderr
    assert chavs.Result("results/case").summary["ranks"] == 8


@pytest.mark.parametrize(
    "setting",
    ["model.lamda=1", "output.probes=[[5, 5]]", "boundary.left.u=sqrt(abs(t - 0.02) - 0.003)"],
)
def test_a_mistake_is_told_once(folder, setting):
    (folder / "case.yaml").write_text(SMALL)
    assert cli("run", "--set", setting, ranks=3, status=2).stderr.count("error:") == 1


SABOTAGE = """
import sys, chavs.method.solver as fast
from chavs.cli import main
from mpi4py import MPI
whole = fast.FastSolver.solve
def solve(self, carry, start, *rest):
    if start >= 0.02 and MPI.COMM_WORLD.rank == {rank}:
        raise {kind}("injected")
    return whole(self, carry, start, *rest)
fast.FastSolver.solve = solve
sys.exit(main(["run"]))
"""


@pytest.mark.parametrize(("rank", "kind"), [(0, "RuntimeError"), (2, "MemoryError")])
def test_a_failure_on_one_rank_ends_all(folder, rank, kind):
    (folder / "case.yaml").write_text(SMALL)
    done = cli(ranks=3, program=("-c", SABOTAGE.format(rank=rank, kind=kind)), status=None)
    assert done.returncode != 0 and f"rank {rank} failed" in done.stderr
    assert chavs.Result("results/case").times.tolist() == [0, 0.02]


MANY_MESHES = """
import chavs.runtime.process
chavs.runtime.process.tune()
import chavs, yaml
from chavs.commands.job import prepare
from chavs.runtime.ranks import world
from chavs.drivers.solvers import first_state, make_solver
problem = prepare(chavs.load("case.yaml", {"domain.cells": [30, 30]}), world())[0]
for _ in range(8):
    solver = make_solver(problem, problem.grid)
    solver.solve(first_state(solver)[0], 0.0, 1e-4, "radau")
    del solver
    pages = problem.ranks.total(int(open("/proc/self/statm").read().split()[1]))
    problem.ranks.root and print(pages)
"""


def test_a_new_mesh_frees_the_solvers_of_the_last(folder):
    (folder / "case.yaml").write_text(SMALL)
    pages = [float(line) for line in cli(ranks=2, program=("-c", MANY_MESHES)).stdout.split()]
    assert pages[-1] < 1.1 * pages[2]


APART = """
import chavs.runtime.process
chavs.runtime.process.tune()
import chavs
from mpi4py import MPI
from chavs.commands.run import run_on
from chavs.runtime.ranks import Ranks
rank = MPI.COMM_WORLD.rank
case = chavs.load("case.yaml", {"model.D": 1 + rank, "output.directory": f"own-{rank}"})
run_on(Ranks(MPI.COMM_SELF), case, False, False, False, True)
"""


def test_ranks_can_solve_cases_of_their_own(solve, folder):
    (folder / "case.yaml").write_text(SMALL)
    cli(ranks=2, program=("-c", APART))
    for rank in range(2):
        alone = solve(SMALL, {"model.D": 1 + rank}).probes["u"]
        assert chavs.Result(f"own-{rank}").probes["u"] == pytest.approx(alone, abs=1e-9)
