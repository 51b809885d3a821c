"""The part of a report that is about the solver: its mesh, its slabs and its errors."""

from collections.abc import Iterator

import numpy as np

from ..frames.views import Views
from . import page, viewer
from .figures.curves import Curve, Table, draw_curves, matching, spans_decades
from .result import Result

_COUNTS = dict.fromkeys(("level", "cells", "unknowns"), "{:,.0f}")


def section(result: Result, views: Views) -> Iterator[str]:
    summary = result.summary
    yield from _accuracy(result) if result.accuracy else _convergence(result.convergence)
    yield page.tag("h2", "The solver")
    yield page.tag(
        "p",
        f"Status: {summary['status']}. {summary['slabs']:,} slabs to t = {summary['time']:g}, with"
        f" {summary['unknowns']:,} unknowns in the last solve. {summary['seconds']:.1f} s on"
        f" {summary['ranks']} rank(s), with chavs {summary['version']}.",
    )
    yield from _slabs(result.history, spans_decades(result.times))
    yield from viewer.mesh(result, views)


def _slabs(history: Table, log: bool) -> Iterator[str]:
    if len(time := history.get("time", np.zeros(0))) < 2:
        return
    for mass in matching(history, "mass"):
        field = mass.removeprefix("mass")
        if (produced := f"produced{field}") in history:
            flows = [history[name] for name in (produced, *matching(history, f"inflow{field}"))]
            gap = abs(history[mass] - history[mass][0] - np.sum(flows, axis=0)).max()
            text = f"The change in {mass} differs from what entered or was produced by at most"
            yield page.tag("p", f"{text} {gap:.2g}.") * bool(gap > 0)
    figure, axes = page.panels(2)
    draw_curves(axes[0], [Curve(time[1:], np.diff(time))], "time", "slab length", log, True)
    curves = [Curve(time, history[f"estimate_{name}"], name) for name in ("space", "time")]
    draw_curves(axes[1], curves, "time", "error estimate", log, True)
    yield page.plot(figure, "Slab length and error estimates against time")


def _accuracy(result: Result) -> Iterator[str]:
    errors = result.accuracy
    rungs = result.convergence
    yield page.tag("h2", "Accuracy")
    if np.isfinite(rungs["error"]).any():
        figure, axes = page.panels(2)
        for axis in axes:
            axis.axhline(result.summary["accuracy"], color="grey", linestyle=":", label="accuracy")
            axis.margins(y=0.1)
        curves = [Curve(errors["time"], errors[name], name) for name in list(errors)[1:-1]]
        log = spans_decades(errors["time"])
        draw_curves(axes[0], curves, "time", "estimated RMS error", log, True)
        draw_curves(
            axes[1], [Curve(rungs["level"], rungs["error"])], "rung", "worst error", False, True
        )
        axes[1].set_xticks(rungs["level"])
        yield page.plot(figure, "The estimated error against time, and against the rungs")
    yield _table(rungs, _COUNTS | {"error": "{:.2e}", "seconds": "{:.1f}", "free_energy": "{:.7g}"})


def _table(table: Table, formats: dict[str, str]) -> str:
    columns = [[f.format(v).replace("nan", "") for v in table[n]] for n, f in formats.items()]
    return page.table(["rate" if "rate_" in n else n for n in formats], zip(*columns, strict=True))


def _convergence(table: Table) -> Iterator[str]:
    if not table or (len(table["level"]) < 2 and not matching(table, "l2")):
        return
    yield page.tag("h2", "Convergence")
    unknowns = table["unknowns"]
    names = [name for name in table if f"rate_{name}" in table]
    if len(unknowns) > 1:
        figure, (axis,) = page.panels(1)
        last = slice(-max(2, len(unknowns) // 3), None)
        curves = []
        for name in names:
            values = np.maximum(table[name], 1e-300)
            slope = np.polyfit(np.log(unknowns[last]), np.log(values[last]), 1)[0]
            curves.append(Curve(unknowns, table[name], f"{name}: slope {slope:.2f} at the end"))
        draw_curves(axis, curves, "unknowns", "error", True, True)
        yield page.plot(figure, "Errors against unknowns, with their slopes")
    formats = dict(_COUNTS)
    for name in names:
        formats |= {name: "{:.3e}", f"rate_{name}": "{:.2f}"}
    yield _table(table, formats | ({"error": "{:.2e}"} if "error" in table else {}))
