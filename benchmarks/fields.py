"""The cost of a slab with five fields, beside one field on the same mesh."""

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
