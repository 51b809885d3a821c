"""The cost of elasticity: beside the same alloy without it, as the mesh grows, and in memory."""

from measure import publish, run_chavs

from chavs import Result

ALLOY = {
    "domain": {"size": [64, 64], "cells": [14, 14], "periodic": ["x", "y"]},
    "time": {"end": 100, "tolerance": 2e-4},
    "output.times": 3,
}
CLAMPED = {"elasticity.stress": None, "elasticity.strain": {"xx": 0.01, "yy": 0, "xy": 0}}
CUBE = {
    "domain": {"size": [8, 8, 8]},
    "elasticity.stress": None,
    "elasticity.eigenstrain": "0.02 * u",
    "initial": "0.5 * cos(pi * x / 4 + 1) * cos(pi * y / 4) + 0.3 * sin(pi * (x + y - z) / 4)",
    "time": {"end": 0.05, "slabs": 1},
    "solver.tolerance": 1e-7,
    "method.scheme": "galerkin",
    "output": {"times": 1, "fields": ["u"], "morphology": False},
}
WALLS = {
    "periodic": {"domain.periodic": ["x", "y", "z"]},
    "free": {},
    "on a substrate": {"boundary.back.displacement": [0, 0, 0]},
}
SHAPES = {
    "boxes": {"order.space": 3},
    "simplices": {"order.space": 2, "domain.shape": "simplices", "solver.linear": "iterative"},
}
LARGE = {
    "domain": {"size": [54] * 3, "cells": [12, 13, 13], "periodic": ["x", "y", "z"]},
    "elasticity.eigenstrain": "0.02 * u",
    "time.end": 0.01,
    "output.times": 1,
}


def elastic():
    rows = []
    for name, changes in (("A given mean strain", CLAMPED), ("A given mean stress", {})):
        cases = (ALLOY | changes, ALLOY | {"elasticity": None})
        seconds = [min(run_chavs("rafting", "elastic", c)[0].seconds for _ in "12") for c in cases]
        rows.append([name, *(f"{s:.1f}" for s in seconds), f"{seconds[0] / seconds[1]:.2f}"])
    publish("elastic", ["Case", "Seconds", "Without elasticity", "Ratio"], rows)


def elastic_iterations():
    rows = []
    for shape, of_shape in SHAPES.items():
        for name, walls in WALLS.items():
            meshes = (CUBE | of_shape | walls | {"domain.cells": [n] * 3} for n in (3, 6, 12))
            runs = (Result(run_chavs("rafting", "elastic", case)[1]).summary for case in meshes)
            steps = (f"{s['linear_iterations'] / s['linear_solves']:.1f}" for s in runs)
            rows.append([shape, name, *steps])
    publish("elastic_iterations", ["Shape", "Body", "3³ cells", "6³", "12³"], rows)


def elastic_cube():
    cost, folder = run_chavs("rafting", "elastic-cube", LARGE)
    row = [Result(folder).summary["slabs"], f"{cost.seconds:.0f}", f"{cost.megabytes:,.0f}"]
    publish("elastic_cube", ["Slabs", "Seconds", "Peak MB"], [row])
