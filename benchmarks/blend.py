"""A polymer blend with a variable mobility, on boxes beside simplices."""

import numpy as np
from measure import publish, run_chavs

from chavs import Result

BLEND = {
    "D": "u * (1 - u)",
    "lambda": 1,
    "free_energy": "u * log(u) + (1 - u) * log(1 - u) + 3 * u * (1 - u)",
}
RIPPLES = "0.05 * cos(pi * x / 6) * cos(pi * y / 8) + 0.03 * cos(pi * x / 16 + 1) * cos(pi * y / 5)"
# The side and the end; then cells a side and degree for the reference, boxes and simplices.
BLENDS = {2: (48, 200, (24, 8), (10, 8), (18, 6)), 3: (12, 60, (5, 8), (2, 8), (5, 4))}


def _blend_run(dimension, mesh, changes):
    side, end = BLENDS[dimension][:2]
    points = side * np.random.default_rng(0).random((900, dimension))
    depth = " * cos(pi * z / 6) + 0.03 * cos(pi * (x + z) / 7)" * (dimension == 3)
    settings = {"model": BLEND, "initial": f"0.45 + {RIPPLES}{depth}", "order.space": mesh[1]}
    settings["domain"] = {"size": [side] * dimension, "cells": [mesh[0]] * dimension}
    settings["time"] = {"end": end, "tolerance": 5e-4}
    settings["output"] = {"times": 4, "probes": points.round(4).tolist()}
    cost, folder = run_chavs("quickstart", "blend", settings | changes)
    return cost, Result(folder).probes["u"].reshape(4, -1)


def main():
    """Whole commands. The error is the worst RMS against a finer run on boxes."""
    rows = []
    for dimension, (_, _, fine, *meshes) in BLENDS.items():
        reference = _blend_run(dimension, fine, {"time.tolerance": 2e-5})[1]
        first = None
        for shape, mesh in zip(("boxes", "simplices"), meshes, strict=True):
            cost, u = _blend_run(dimension, mesh, {"domain.shape": shape})
            first = first or cost.seconds
            error = np.sqrt(np.mean((u - reference) ** 2, axis=1)).max()
            figures = f"{error:.1e}", f"{cost.seconds:.1f}", f"{cost.seconds / first:.1f}"
            rows.append([f"{dimension}D", shape, *mesh, *figures])
    header = ["Blend", "Cells", "A side", "Degree", "Error", "Seconds", "Over boxes"]
    publish("blend", header, rows)
