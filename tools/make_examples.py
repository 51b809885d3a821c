"""Write the generated files in configs/: the T mesh, the synthetic data and the JSON Schema."""

import json
import tempfile
from pathlib import Path

import meshio
import numpy as np

import chavs
from chavs.case.schema import json_schema
from chavs.mesh.grid import box
from chavs.runtime.ranks import world

CONFIGS = Path(__file__).resolve().parents[1] / "configs"


def t_shape() -> None:
    """PFHub's T: a stem of 20 by 100 under a bar of 100 by 20, in squares of side 4."""
    grid = box(world(), [(-40, 60), (0, 120)], [25, 30])
    vertices = np.zeros((grid.vertex_count, 2))
    vertices[grid.cells] = grid.corners
    x, y = grid.centres.T
    used, cells = np.unique(grid.cells[(y > 100) | (abs(x - 10) < 10)], return_inverse=True)
    tags = {name: [np.ones(len(cells), int)] for name in ("gmsh:physical", "gmsh:geometrical")}
    points = np.pad(vertices[used], ((0, 0), (0, 1)))
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=tags)
    meshio.gmsh.write(CONFIGS / "t-shape.msh", mesh, "2.2", binary=False, float_fmt="g")


def measurements() -> None:
    truth = {"model.D": 0.8, "model.lambda": 2e-3, "domain.cells": 64, "time.tolerance": 1e-5}
    truth |= {"output.times": 10, "output.probes": np.linspace(0, 1, 21)}
    with tempfile.TemporaryDirectory() as folder:
        probes = chavs.run(chavs.load(CONFIGS / "fit.yaml", truth), folder, quiet=True).probes
    sigma = np.full(len(probes["u"]), 0.01 * abs(probes["u"]).max())
    rows = [probes["time"], probes["x"], np.random.default_rng(1).normal(probes["u"], sigma), sigma]
    header = "# Synthetic data with added noise; nothing here was measured\ntime,x,u,sigma"
    np.savetxt(
        CONFIGS / "fit-synthetic.csv", np.transpose(rows), "%.5g", ",", header=header, comments=""
    )


if __name__ == "__main__":
    t_shape()
    measurements()
    (CONFIGS / "case.schema.json").write_text(json.dumps(json_schema(), indent=1) + "\n")
