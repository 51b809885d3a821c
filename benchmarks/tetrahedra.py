"""Memory, time and iterations on tetrahedra, as the mesh grows and from 1 rank to 8."""

import json
import os
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
from measure import OUT, publish

from chavs.mesh.lattice import kuhn

SLABS = 2
WAVES = {
    "model": {"D": 1, "lambda": 3e-3},
    "initial": "0.2 * cos(3 * pi * x) * cos(2 * pi * y) + 0.2 * cos(pi * x) * cos(4 * pi * z)",
    "time": {"end": 0.004 * SLABS, "slabs": SLABS},
    "order": {"space": 2, "time": 2},
    "solver": {"tolerance": 1e-4, "linear": "iterative"},
    "output": {"times": 1},
}
# A drop off the centre, so that the fine cells do not fall to all ranks by themselves. In the
# second slab a source begins beside it, so that the fields move to a new mesh.
SPOT = "hypot(x - 0.8, y - 0.8, z - 0.7)"
DROP = WAVES | {
    "initial": "tanh((0.25 - hypot(x - 0.4, y - 0.4, z - 0.4)) / 0.04)",
    "model": {"D": 1, "lambda": 8e-4, "source": f"(t > 1e-4) * 5e3 * exp(-({SPOT} / 0.04)^2)"},
    "time": {"end": 2e-4, "slabs": SLABS},
    "refinement": {"strategy": "tracking", "levels": 2, "tolerance": 0.03},
}
# The whole command, which then leaves each rank's peak memory in a file.
COMMAND = """
import os, resource, sys
from chavs.cli import main
status = main(["run", "case.yaml", "--output", "run", "--overwrite"])
with open(f"peak-{os.environ.get('PMI_RANK', 0)}", "w") as file:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, file=file)
sys.exit(status)
"""


def box(cells):
    return {"domain": {"size": [1] * 3, "cells": [cells] * 3}}


def uneven(cells):
    """The same tetrahedra in an XDMF file, with their vertices moved so that no two are alike."""
    steps = np.indices([cells + 1] * 3).reshape(3, -1).T
    moves = np.random.default_rng(0).uniform(-0.15, 0.15, steps.shape) * (steps % cells > 0)
    corners = kuhn([cells] * 3, np.arange(6 * cells**3))
    numbers = np.ravel_multi_index(corners.T, [cells + 1] * 3).T
    meshio.write(
        path := OUT / "uneven.xdmf", meshio.Mesh((steps + moves) / cells, [("tetra", numbers)])
    )
    return {"domain": {"mesh": str(path)}}


def run(name, case, ranks=1, variables=None):
    """Its summary, and the peak bytes of each rank."""
    (folder := OUT / f"tetrahedra-{name}-{ranks}").mkdir(exist_ok=True)
    (folder / "case.yaml").write_text(json.dumps(case))
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, "-c", COMMAND]
    variables = os.environ | (variables or {})
    subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
    peaks = [int((folder / f"peak-{rank}").read_text()) for rank in range(ranks)]
    return json.loads((folder / "run/summary.json").read_text()), np.array(peaks)


def iterations(summary):
    each = (summary[f"{n}_iterations"] / summary[f"{n}_solves"] for n in ("linear", "flux", "norm"))
    return [summary["newton_iterations"], *(f"{count:.1f}" for count in each)]


ITERATIONS = ["Newton", "GMRES a solve", "CG a flux solve", "CG a norm solve"]


def cube():
    """Set-up and output count as the time of the slabs."""
    runs = [("box", 16, box(16)), ("box", 32, box(32)), ("file", 32, uneven(32))]
    rows = []
    for name, cells, domain in runs:
        summary, (peak,) = run(f"{name}-{cells}", WAVES | domain)
        costs = f"{summary['seconds'] / SLABS:.1f}", f"{peak / (2 * cells + 1) ** 3 / 1e3:.1f}"
        rows.append([name, cells, *iterations(summary), *costs])
    publish("cube", ["Mesh", "Cells a side", *ITERATIONS, "Seconds a slab", "kB a node"], rows)


def spread():
    """An idle rank is one that runs the same command on 3 by 3 by 3 cells."""
    idle = {ranks: run("idle", WAVES | box(3), ranks)[1] for ranks in (1, 8)}
    rows = []
    for name, case in {"fixed": WAVES | box(32), "tracking": DROP | box(12)}.items():
        for ranks in idle:
            summary, peaks = run(name, case, ranks)
            total = (peaks - idle[ranks]).sum() / 1e9
            sizes = f"{summary['unknowns']:,}", summary.get("mesh_changes", 0)
            shares = f"{total:.2f}", f"{peaks.max() / np.median(peaks):.2f}"
            rows.append([name, ranks, *sizes, *iterations(summary), *shares])
            print(*rows[-1], peaks // 10**6, flush=True)
    header = ["Mesh", "Ranks", "Unknowns", "New meshes", *ITERATIONS]
    publish("spread", [*header, "GB less idle", "Largest over median"], rows)
