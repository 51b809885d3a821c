"""A cube with two million nodes: on one and two ranks, beside an earlier release and a peer."""

import shutil

import numpy as np
import pfhub
import spectral
from measure import OUT, RELEASE, earlier_release, publish, run_chavs

from chavs import Result

CELLS = 16
# Modes a side, and the steps before and after t = 25. The peer's are the cheapest found that are
# as accurate as chavs.
REFERENCE = (160, 0.25, 0.5)
PEER = (100, 0.8, 1.25)


def _spectral(setting):
    values, _, seconds = zip(*spectral.solve(*setting, dimension=3), strict=True)
    return np.array(values), sum(seconds)


def _error(values):
    """The worst RMS over the output times. The reference takes minutes, and is kept."""
    if not (path := OUT / f"cube-{'-'.join(map(str, REFERENCE))}.npy").exists():
        np.save(path, _spectral(REFERENCE)[0])
    return f"{np.sqrt(np.mean((values - np.load(path)) ** 2, axis=1)).max():.1e}"


def main():
    """Stepping leaves out the frames, the checkpoints and the report."""
    np.savetxt(probes := OUT / "cube.csv", pfhub.CUBE_POINTS, "%.9g", ",", "\n", "x,y,z", "", "")
    settings = {"domain": {"size": [pfhub.SIDE] * 3, "cells": [CELLS] * 3}}
    settings["output.probes"] = str(probes)
    runs = {"chavs": (1, {}), "on two ranks": (2, {}), f"at {RELEASE}": (1, earlier_release())}
    rows = []
    for name, (ranks, variables) in runs.items():
        cost, folder = run_chavs("spinodal-cube", "large", settings, ranks, variables)
        result = Result(folder)
        summary = result.summary
        stepping = summary["seconds"] - sum(summary["phases"][p] for p in ("output", "morphology"))
        error = _error(result.probes["u"].reshape(len(pfhub.CUBE_TIMES), -1))
        seconds = f"{stepping:.1f}", f"{stepping / summary['slabs']:.2f}", f"{cost.seconds:.0f}"
        rows.append([name, error, *seconds, summary["peak_memory_mb"]])
        print(*rows[-1], flush=True)
        shutil.rmtree(folder)
    values, seconds = _spectral(PEER)
    rows.append(["Spectral", _error(values), f"{seconds:.1f}", "", "", ""])
    header = ["Solver", "RMS of u", "Seconds stepping", "A slab", "The whole command", "MB in all"]
    publish("large", header, rows)
