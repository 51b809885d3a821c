"""The cost of further unknowns, each beside a case that does without."""

from measure import publish, run_chavs

from chavs import Result

KKS = {
    "domain": {"size": [30, 24], "cells": [10, 8]},
    "parameters.seed": "(1 + tanh(5 * (1 - hypot(x / 9, y / 6)) / 1.4)) / 2",
    "model.free_energy": "(1 - h) * fa + h * fb + eta^2 * (1 - eta)^2",
    "fields.c": {"D": 0.2, "lambda": 0, "initial": "0.25 + 0.6 * seed"},
    "fields.eta": {"L": 1, "lambda": 1, "initial": "seed"},
    "time": {"end": 60, "tolerance": 1e-4},
    "order.space": 8,
    "output": {"times": [1, 10, 60]},
}
PARABOLIC = {"parameters.fa": "4.76 * (ca - 0.119)^2", "parameters.fb": "4.76 * (cb - 0.881)^2"}
FILLING = {
    "domain": {"size": [32, 24], "cells": [9, 7]},
    "parameters": {"R": "(1 + 0.5 * cos(pi * x / 32) * cos(pi * y / 12)) * sinh(V - q)"},
    "solve_for": {"V": {"such_that": {"mean": "R"}, "equals": 0.03}},
    "model": {"D": 0, "lambda": 1, "source": "R"},
    "fields": None,
    "initial": -0.8,
    "time": {"end": 40, "tolerance": 2e-5},
    "order.space": 8,
    "output": {"times": [10, 20, 40]},
}
DROP = "allen-cahn-fixed-volume"
PAIRS = {
    "KKS with ideal solutions, and with parabolas": ("kks-precipitate", KKS, PARABOLIC),
    "A given current, and a given voltage": (
        DROP,
        FILLING,
        {"solve_for": None, "parameters.V": "0.3 + 0.005 * t"},
    ),
    "A fixed volume, and a given pressure": (
        DROP,
        {"time.end": 200},
        {"solve_for": None, "parameters.multiplier": 0.0225},
    ),
}


def main():
    rows = []
    for name, (example, settings, without) in PAIRS.items():
        seconds, each = [], []
        for index, changes in enumerate((settings, settings | without)):
            cost, folder = run_chavs(example, f"unknowns-{index}", changes)
            summary = Result(folder).summary
            seconds.append(cost.seconds)
            each.append(summary["seconds"] / (summary["slabs"] + summary["rejected_slabs"]))
        figures = (f"{value:.3f}" for value in each)
        rows.append([name, *figures, f"{each[0] / each[1]:.2f}", *(f"{s:.1f}" for s in seconds)])
    header = ["Case", "Seconds a slab", "Without", "Ratio", "Whole command", "Without"]
    publish("unknowns", header, rows)
