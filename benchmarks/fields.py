"""The cost of a slab with five fields, beside one field on the same mesh, and with a family."""

from measure import publish, run_chavs

from chavs import Result

MESH = {"domain": {"size": [64, 64], "cells": [24, 24]}, "order.space": 4, "output.times": 1}
NAMES = "abcde"


def _conserved(names):
    """Double wells that repel each other, each from ripples of its own."""
    wells = " + ".join(f"({n}^2 - 1)^2 / 4" for n in names)
    pairs = [f"0.2 * {a} * {b}" for i, a in enumerate(names) for b in names[:i]]
    fields = {
        name: {"D": 1, "lambda": 1, "initial": {"noise": 0.1, "seed": seed}}
        for seed, name in enumerate(names)
    }
    model = {"free_energy": " + ".join([wells, *pairs])}
    return {"parameters": None, "model": model, "fields": fields, "time": {"end": 60}}


def main():
    runs = {
        "One conserved": _conserved(NAMES[:1]),
        "Five conserved": _conserved(NAMES),
        "One conserved, four not (`pfhub-2b`)": {"time": {"end": 20}},
    }
    rows = []
    for shape in ("boxes", "simplices"):
        each = []
        for index, (name, settings) in enumerate(runs.items()):
            changes = settings | MESH | {"domain.shape": shape}
            cost, folder = run_chavs("pfhub-2b", f"fields-{index}", changes)
            summary = Result(folder).summary
            each.append(summary["seconds"] / summary["slabs"])
            figures = f"{each[-1]:.3f}", f"{each[-1] / each[0]:.1f}", f"{cost.megabytes:.0f}"
            rows.append([name, shape, summary["slabs"], *figures])
    publish("fields", ["Fields", "Cells", "Slabs", "Seconds a slab", "Over one field", "MB"], rows)


def family():
    """Ten equal slabs of the same six grains, with ever more members."""
    rows = []
    for count in (6, 12, 25, 50, 100):
        settings = {"domain.size": [120, 120], "domain.cells": [11, 11], "output.times": 1}
        settings |= {"fields.eta.count": count, "fields.eta.initial.grains": 6}
        settings |= {"time": {"end": 10, "slabs": 10}, "solver.tolerance": 1e-5}
        summary = Result(run_chavs("grain-growth", "family", settings)[1]).summary
        seconds = summary["seconds"]
        rows.append([count, f"{seconds:.1f}", f"{seconds / count:.2f}", summary["peak_memory_mb"]])
    publish("family", ["Members", "Seconds", "Seconds a member", "MB"], rows)
