"""All eight of PFHub's benchmarks from their examples, in one table. Name some to run only those.

The error of a result is estimated by its change in a second run, with another mesh and tolerance.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import yaml
from measure import OUT, ROOT, publish, run_chavs

from chavs import Result

STEP = 1.25  # on the cells along each axis; the tolerance changes four times
TOLERANCE = 5e-4  # of the distance between the wells: the default


def at(name, *times, factor=1):
    """Read a column of the history at some times, or at the end."""

    def read(result):
        history = result.history
        return factor * np.interp(times or history["time"][-1:], history["time"], history[name])

    return read


def avrami(result):
    """Fit the exponent n of 1 - exp(-K t^n) to the solid fraction, from 10% to 90%."""
    times = np.linspace(0, result.times[-1], 400)
    solid = at("solid", *times)(result)
    middle = (solid > 0.1) & (solid < 0.9)
    return np.polyfit(np.log(times[middle]), np.log(-np.log(1 - solid[middle])), 1)[:1]


def pressure_drop(result):
    return -np.diff(result.sample([[0, 3], [30, 3]])["pressure"])


class Row(NamedTuple):
    title: str
    read: Callable
    published: str


ROWS = {
    "1b-fine": [Row("Free energy at t = 1000", at("free_energy"), "73.984, by a spectral code")],
    "2b": [Row("Free energy at t = 10", at("free_energy", 10), "2118 to 2216")],
    "3a": [
        Row("Tip at t = 1500", at("tip"), "217 to 285"),
        Row("Solid fraction", at("solid"), "0.0141 to 0.0188"),
    ],
    "4a": [
        Row("Half-width along an axis", at("along_axis"), "23.69"),
        Row("Total energy", at("free_energy", factor=4), "13.013"),
    ],
    "5a": [Row("Fall in pressure", pressure_drop, "0.06, exact")],
    "5b": [Row("Greatest speed", at("fastest"), "None agreed")],
    "6a": [Row("Energy at t = 20", at("energy", 20), "144.8")],
    "7a": [
        Row("Order in L² at p = 2", lambda r: r.convergence["rate_l2_eta"][-1:], "3, in theory")
    ],
    "8a": [Row("Solid fraction at t = 100", at("solid"), "0.01647")],
    "8b": [Row("Avrami's exponent of one seed", avrami, "2, over many")],
    "8c": [Row("Avrami's exponent of one seed", avrami, "3, over many")],
}
LARGE = ("8c",)  # its second run is the coarser one, which overstates the error
# Turned by 45 degrees, the dendrite has one arm along the diagonal, and a finer run is affordable.
TURNED = {
    "parameters.a": "1 - 0.05 * cos(4 * angle(phi))",
    "domain.spacing": [f"5.5 + max({axis} - 200, 0)" for axis in "xy"],
    "time.tolerance": 1.5e-4,
    "solver": None,
    "output.measures.tip": {"integral": "phi > 0", "along": [[0, 0], [220, 220]]},
}


def another(result, step):
    """Return the settings that make a run finer by a factor, or coarser."""
    case = yaml.safe_load((result.directory / "case.yaml").read_text())
    domain, time = case["domain"], case.get("time", {})
    settings = {"order.space": case["order"]["space"] + 1}
    if "spacing" in domain:
        settings = {"domain.spacing": [f"({width}) / {step}" for width in domain["spacing"]]}
    elif "cells" in domain:
        settings = {"domain.cells": [round(count * step) for count in domain["cells"]]}
    if "slabs" in time:
        settings["time.slabs"] = round(time["slabs"] * step)
    elif time:
        tolerance = time.get("tolerance") or TOLERANCE * result.summary["morphology"]["scale"]
        settings["time.tolerance"] = tolerance * (0.25 if step > 1 else 4)
    return settings


def rows_of(name):
    example = f"pfhub-{name}"
    lines = (ROOT / f"configs/{example}.yaml").read_text().splitlines()
    count = sum(not line.lstrip().startswith("#") for line in lines)
    cost, folder = run_chavs(example, example)
    settings = (
        TURNED if name == "3a" else another(Result(folder), 1 / STEP if name in LARGE else STEP)
    )
    second = run_chavs(example, f"{example}-second", settings)[1]
    for index, (title, read, published) in enumerate(ROWS[name]):
        (ours,), (other,) = read(Result(folder)), read(Result(second))
        about = (f"`{example}`", count, f"{cost.seconds:.0f}") if not index else ("", "", "")
        last_digit = 10 ** (np.floor(np.log10(abs(ours))) - 4)
        error = f"{gap:.1g}" if (gap := abs(ours - other)) > last_digit else f"< {last_digit:g}"
        yield [*about[:2], title, f"{ours:.5g}", error, published, about[2]]


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"error: choose from {', '.join(ROWS)}")
    OUT.mkdir(parents=True, exist_ok=True)
    rows = [row for name in sys.argv[1:] or ROWS for row in rows_of(name)]
    header = ["Example", "Lines", "Result", "Ours", "Its error", "Published", "Seconds"]
    publish("pfhub", header, rows)
