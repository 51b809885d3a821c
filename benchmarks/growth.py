"""The cost on simplices by release, ranks and size, and that of a small run."""

import numpy as np
import tetrahedra
from measure import RELEASE, earlier_release, publish, run_chavs
from speed import SIMPLICES

from chavs import Result


def _spread(seconds, digits):
    return [f"{value:.{digits}f}" for value in np.quantile(seconds, [0.5, 0, 1])]


def ranks():
    """Three runs of each, in turn, since the speed of a shared machine wanders."""
    runs = [
        run_chavs("pfhub-1b-fine", f"ranks-{n}", SIMPLICES["B"], n)[0].seconds for n in (1, 2) * 3
    ]
    one, two = runs[::2], runs[1::2]
    rows = [
        [n, *_spread(seconds, 0), f"{np.median(one) / np.median(seconds):.2f}"]
        for n, seconds in enumerate((one, two), 1)
    ]
    publish("ranks", ["Ranks", "Median seconds at level B", "Least", "Most", "Speed-up"], rows)


def simplices():
    """Whole commands on triangles, and the solve on tetrahedra, beside an earlier release."""
    cube = tetrahedra.WAVES | tetrahedra.box(32)
    jobs = {
        "1b at level B": lambda v: run_chavs("pfhub-1b-fine", "B", SIMPLICES["B"], 1, v)[0].seconds,
        "32³ tetrahedra": lambda v: tetrahedra.run("release", cube, 1, v)[0]["seconds"],
    }
    rows = []
    for name, job in jobs.items():
        before, now = job(earlier_release()), job({})
        rows.append([name, f"{before:.1f}", f"{now:.1f}", f"{before / now:.2f}"])
    publish("simplices", ["Case", f"Seconds at {RELEASE}", "Now", "Speed-up"], rows)


def small():
    settings = {"domain.cells": [8, 8], "model.lambda": 3e-3, "time.tolerance": 3e-3}
    seconds = [run_chavs("quickstart", "small", settings)[0].seconds for _ in range(10)]
    row = ["quickstart on 8 by 8 cells", *_spread(seconds[1:], 1)]
    publish("small", ["Case", "Median seconds", "Least", "Most"], [row])


def plane():
    """The same cells and slabs on a box with ten times the area. Set-up counts as slab time."""
    rows = []
    for cells in (30, 95):
        settings = {
            "domain": {"size": [cells * 200 / 44] * 2, "cells": [cells] * 2, "shape": "simplices"},
            "order.space": 4,
        }
        settings |= {"time": {"end": 8, "slabs": 4}, "output.times": 1, "solver.tolerance": 1e-5}
        cost, folder = run_chavs("pfhub-1b", f"plane-{cells}", settings)
        summary = Result(folder).summary
        rows.append(
            [f"{summary['unknowns']:,}", f"{summary['seconds'] / 4:.2f}", f"{cost.megabytes:.0f}"]
        )
    publish("plane", ["Unknowns", "Seconds a slab", "MB"], rows)
