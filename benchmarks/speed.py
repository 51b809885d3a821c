"""Time to a given accuracy on PFHub 1b: chavs beside its peers."""

import os
import sys

import numpy as np
import pfhub
from matplotlib.figure import Figure
from measure import OUT, ROOT, publish, run_chavs, timed

from chavs import Result

# Cells a side, degree, and step as a share of max(t, 10): the cheapest found that meet each level.
DEMO = {"A": (34, 4, 0.1), "B": (48, 4, 0.085)}
EXAMPLES = {"A": "pfhub-1b", "B": "pfhub-1b-fine"}
SIMPLICES = {
    level: {
        "domain.shape": "simplices",
        "domain.cells": [n, n],
        "order.space": p,
        "time.tolerance": t,
    }
    for level, (n, p, t) in {"A": (22, 6, 2e-3), "B": (27, 7, 9e-4)}.items()
}
# Modes a side, and the steps before and after t = 100: the cheapest of about a hundred settings.
SPECTRAL = {"A": (100, 1, 2), "B": (128, 0.35, 1)}
REFERENCE = (256, 0.05, 0.15)
OPTIONAL = {"py-pde": (200, 0.002), "fipy": (200, 0.05)}
THEIR_PYTHON = ROOT / ".conda-peers/bin/python"
CAP = float(os.environ.get("CAP", 300))  # seconds, for the optional peers


def peer(name, setting, cap=None, python=sys.executable):
    path = OUT / f"{name}-{'-'.join(map(str, setting))}.npz"
    path.unlink(missing_ok=True)
    cost = timed([python, ROOT / "benchmarks/peers.py", path, name, *setting], cap)
    return cost, dict(np.load(path)) if path.exists() else {"energy": []}


def ours(example, settings=None, repeats=3):
    """The median of three runs, which are short enough to be disturbed."""
    probes = OUT / "points.csv"
    np.savetxt(probes, pfhub.POINTS, delimiter=",", header="x,y", comments="")
    changes = {"output.probes": str(probes)} | (settings or {})
    runs = [run_chavs(example, example, changes) for _ in range(repeats)]
    cost, folder = sorted(runs, key=lambda run: run[0].seconds)[len(runs) // 2]
    result = Result(folder)
    energy = result.history["free_energy"][np.isin(result.history["time"], pfhub.TIMES)]
    cost.megabytes = max(cost.megabytes, result.summary["peak_memory_mb"])
    return cost, {"u": result.probes["u"].reshape(len(energy), -1), "energy": energy}


def plot(points):
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axis = figure.subplots()
    for name, values in points.items():
        axis.loglog(*np.transpose(values), "o-", label=name)
    for level, (rms, _) in pfhub.LEVELS.items():
        axis.axhline(rms, color="grey", linestyle=":")
        axis.text(0.01, rms, f"level {level}", transform=axis.get_yaxis_transform(), va="bottom")
    axis.set(
        xlabel="seconds on one core", ylabel="worst RMS error of u", title="PFHub 1b to t = 1000"
    )
    figure.legend(loc="outside right center")
    figure.savefig(OUT / "speed.png", dpi=110)


def main():
    reference = peer("spectral", REFERENCE)[1]
    peer("demo", (3, DEMO["A"][1], 0.5))  # fills the form cache; chavs compiles nothing here
    rows, points = [], {}

    def record(name, level, cost, result, rival=None):
        rms, energy = pfhub.errors(result, reference)
        whole = len(result["energy"]) == len(pfhub.TIMES)
        met = [n for n, (a, b) in pfhub.LEVELS.items() if whole and rms <= a and energy <= b]
        reached = (0, *pfhub.TIMES)[len(result["energy"])]
        verdict = (met or ["neither"])[-1] if whole else f"stopped at t = {reached}"
        gain = f"{rival.seconds / cost.seconds:.1f}" if rival else ""
        figures = f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}", f"{rms:.1e}", f"{energy:.1e}"
        rows.append([name, level, *figures, verdict, gain])
        print(*rows[-1], sep="  ", flush=True)
        if whole:
            points.setdefault(name, []).append((cost.seconds, rms))
        return cost

    for level, example in EXAMPLES.items():
        rival = record("DOLFINx demo", level, *peer("demo", DEMO[level]))
        tuned = record("chavs, avs", level, *ours(example), rival)
        chosen = dict.fromkeys(("domain.cells", "order", "time.tolerance"))
        chosen["accuracy"] = pfhub.LEVELS[level][0]
        ladder = record("chavs, accuracy", level, *ours(example, chosen), rival)
        print(f"That is {ladder.seconds / tuned.seconds:.1f} times the tuned case.", flush=True)
        record("chavs, galerkin", level, *ours(f"{example}-galerkin"), rival)
        record("chavs, avs, simplices", level, *ours(example, SIMPLICES[level], 1), rival)
        record("spectral", level, *peer("spectral", SPECTRAL[level]), rival)
    for name, setting in OPTIONAL.items():
        if THEIR_PYTHON.exists():
            record(name, "", *peer(name, setting, CAP, THEIR_PYTHON))
        else:
            print(f"{name} is not installed; 'make peers' installs it")
    header = ["Solver", "Aim", "Seconds", "MB", "RMS of u", "Energy", "Level met", "Speed-up"]
    publish("speed", header, rows)
    plot(points)
