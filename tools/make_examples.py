"""Write the generated files in configs/: meshes, an image, synthetic data and the JSON Schema."""

import json
import tempfile
from pathlib import Path

import meshio
import numpy as np
from PIL import Image
from scipy.spatial import Delaunay, KDTree

import chavs
from chavs.case.schema import json_schema
from chavs.mesh.grid import box
from chavs.runtime.ranks import world

CONFIGS = Path(__file__).resolve().parents[1] / "configs"


def write_mesh(name: str, vertices: np.ndarray, cells: np.ndarray) -> None:
    used, cells = np.unique(cells, return_inverse=True)
    tags = {name: [np.ones(len(cells), int)] for name in ("gmsh:physical", "gmsh:geometrical")}
    points = np.pad(vertices[used], ((0, 0), (0, 1)))
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=tags)
    meshio.gmsh.write(CONFIGS / name, mesh, "2.2", binary=False, float_fmt=".8g")


def channel(name: str, size: tuple, centre: tuple, axes: tuple, rows: int) -> None:
    """Mesh a channel with an elliptic hole: rings of points round it, and a lattice beyond."""
    width = size[1] / rows
    rings, gap = [], 0.0
    for count in (192, 192, 96, 96, 48, 48, 48):
        turn = np.exp(2j * np.pi * (np.arange(count) + len(rings) % 2 / 2) / count)
        rings.append(centre + np.column_stack([turn.real, turn.imag]) * np.add(axes, gap))
        gap += 2 * np.pi * (min(axes) + gap) / count
    lines = (np.linspace(0, side, round(side / width) + 1) for side in size)
    lattice = np.stack(np.meshgrid(*lines), -1).reshape(-1, 2)
    beyond = np.hypot(*((lattice - centre) / np.add(axes, gap)).T) > 1
    vertices = np.concatenate([*rings, lattice[beyond]])
    cells = Delaunay(vertices).simplices
    write_mesh(name, vertices, cells[cells.max(axis=1) >= len(rings[0])])


def t_shape() -> None:
    """PFHub's T: a stem of 20 by 100 under a bar of 100 by 20, in squares of side 4."""
    grid = box(world(), [(-40, 60), (0, 120)], [25, 30])
    vertices = np.zeros((grid.vertex_count, 2))
    vertices[grid.cells] = grid.corners
    x, y = grid.centres.T
    write_mesh("t-shape.msh", vertices, grid.cells[(y > 100) | (abs(x - 10) < 10)])


def rolled_grains() -> None:
    """Draw Voronoi cells that are stretched along x, each in a colour of its own."""
    random = np.random.default_rng(1)
    pixels = np.indices((300, 480)).reshape(2, -1).T / [1, 2.5]
    grains = KDTree(random.uniform(0, pixels.max(axis=0), (50, 2))).query(pixels)[1]
    colours = random.integers(0, 256, (50, 3), np.uint8)
    Image.fromarray(colours[grains].reshape(300, 480, 3)).save(CONFIGS / "rolled-grains.png")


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
    channel("cylinder.msh", (2.2, 0.41), (0.2, 0.2), (0.05, 0.05), 14)
    channel("ellipse.msh", (30, 6), (7, 2.5), (1, 1.5), 12)
    rolled_grains()
    measurements()
    (CONFIGS / "case.schema.json").write_text(json.dumps(json_schema(), indent=1) + "\n")
