"""Check the errors that `accuracy` reports against the true ones, and plot them.

run.py [WORD]...    only the problems with one of these words in their names

SEEDS=10 draws more of the hard problems.
"""

import contextlib
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from chavs.runtime import process

process.tune()

import hard  # noqa: E402
import numpy as np  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from problems import PROBLEMS  # noqa: E402
from scipy.stats import qmc  # noqa: E402

import chavs  # noqa: E402

OUT = Path(__file__).resolve().parents[1] / "results" / "validation"
BAND = (1, 10)  # of the reported error over the true one, for nine problems in ten
HARD = hard.add(range(int(os.environ.get("SEEDS", hard.SEEDS))))
T_SHAPE = [[-40, 60], [0, 120]]


def points_of(problem, times):
    """Spread evenly over the domain, and their weights."""
    domain = problem.case["domain"]
    low, high = np.transpose(
        T_SHAPE if problem.inside else domain.get("bounds") or [[0, s] for s in domain["size"]]
    )
    count = min(60_000 if problem.exact and len(low) > 1 else 8_000, 200_000 // times)
    points = low + (high - low) * qmc.Halton(len(low), seed=0).random(count)
    points = points[problem.inside(*points.T)] if problem.inside else points
    weights = points[:, 0] ** {"axisymmetric": 1, "spherical": 2}.get(domain.get("coordinates"), 0)
    return points, weights / weights.sum()


def solutions(problem, points, times, stem):
    """The true values, and a coarser reference's. They are kept until their source changes."""
    path = Path(f"{stem}.npy")
    sources = [Path(__file__).with_name(name) for name in ("problems.py", "spectral.py", "hard.py")]
    if not path.exists() or any(s.stat().st_mtime > path.stat().st_mtime for s in sources):
        np.save(path, [problem.truth(points, times, finer) for finer in (True, False)])
    return np.load(path)


def check(name):
    problem = PROBLEMS[name]
    times = problem.case.get("output", {}).get("times", 10)
    points, weights = points_of(problem, times if isinstance(times, int) else len(times))
    stem = OUT / name.replace(" ", "-").replace(",", "").replace(":", "").replace("'", "")
    header = ",".join("xyz"[: points.shape[1]])
    np.savetxt(f"{stem}.csv", points, delimiter=",", header=header, comments="")
    case = chavs.load(problem.case, {"accuracy": problem.accuracy, "output.probes": f"{stem}.csv"})
    with open(f"{stem}.log", "w") as log, contextlib.redirect_stdout(log):
        result = chavs.run(case, stem, overwrite=True)
    times = result.accuracy["time"]
    fields = [column.removeprefix("error_") for column in list(result.accuracy)[1:-1]]
    found = np.stack([result.probes[field].reshape(len(times), -1) for field in fields], axis=1)
    truth, rougher = solutions(problem, points, times, stem)

    def worst(other):
        return float(np.sqrt((other - truth) ** 2 @ weights).max())

    doubt = worst(rougher)
    summary = result.summary | {"name": name, "true": worst(found), "doubt": doubt}
    ratio = (summary["error"] or np.nan) / summary["true"]
    print(
        f"{name:<42} {problem.accuracy:7.0e} {'met' if summary['accuracy_met'] else 'MISSED':>6}"
        f" {summary['error'] or np.nan:9.1e} {summary['true']:9.1e} {ratio:6.1f} {doubt:9.0e}"
        f" {len(result.convergence['level']):5} {summary['seconds']:8.1f}",
        flush=True,
    )
    return summary | {"ratio": ratio, "exact": problem.exact}


def plot(rows):
    figure = Figure(figsize=(6.4, 5.4), layout="constrained")
    axis = figure.subplots()
    span = np.array([max(min(row["true"] for row in rows) / 2, 1e-11), 2e-2])
    axis.fill_between(span, *np.outer(BAND, span), color="#e3ecf5", label="1 to 10 times the true")
    axis.plot(span, span, color="#7a8ba0", linewidth=1)
    for index, accuracy in enumerate(sorted({row["accuracy"] for row in rows}, reverse=True)):
        own = [(row["true"], row["error"]) for row in rows if row["accuracy"] == accuracy]
        style = {"color": f"C{index}"}
        axis.loglog(
            *np.transpose(own), "osD^v"[index % 5], label=f"accuracy: {accuracy:g}", **style
        )
        axis.axhline(accuracy, linewidth=0.7, linestyle=":", **style)
    axis.set(xlim=span, ylim=span, xlabel="true RMS error", ylabel="reported error")
    axis.set_title(f"The worst over the output times, in {len(rows)} problems")
    axis.legend(loc="lower right")
    figure.savefig(OUT / "accuracy.png", dpi=110)


def main(words):
    OUT.mkdir(parents=True, exist_ok=True)
    names = [name for name in PROBLEMS if not words or any(word in name for word in words)]
    print(
        f"{'':<42} {'asked':>7} {'':>6} {'reported':>9} {'true':>9}  ratio reference rungs  seconds"
    )
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), get_context("spawn")) as pool:
        rows = list(pool.map(check, names))
    claimed = [row for row in rows if row["accuracy_met"]]
    plot(claimed)
    wrong = [row["name"] for row in claimed if not row["true"] <= row["accuracy"]]
    vague = [row["name"] for row in rows if row["doubt"] > row["true"] / 2]
    usual = [row["ratio"] for row in rows if row["name"] not in HARD]
    within = sum(BAND[0] <= ratio <= BAND[1] for ratio in usual)
    print(f"{len(claimed)} of {len(rows)} claim their accuracy, {len(wrong)} of them falsely.")
    if usual:
        print(
            f"The reported error is 1 to 10 times the true one in {within} of {len(usual)} usual"
            f" problems; the ratios run from {np.nanmin(usual):.1f} to {np.nanmax(usual):.1f}, with"
            f" the median {np.nanmedian(usual):.1f}."
        )
    if wrong or vague or within < 0.9 * len(usual):
        sys.exit(f"error: false claims: {wrong}; references too rough: {vague}")


if __name__ == "__main__":
    main(sys.argv[1:])
