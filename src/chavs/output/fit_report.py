"""The report of a fit: the estimates, and the data against the model."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from . import page
from .figures.chart import Chart, Trace, spread
from .figures.colours import unlike
from .figures.curves import Table
from .labels import Labels
from .tables import read_columns

MOST_DOTS = 20_000
MOST_PLACES = 6


def parameter_rows(summary: dict[str, Any]) -> list[list[str]]:
    """Return each parameter's name, value and standard error as text."""
    found = ((k, p["value"], p["standard_error"]) for k, p in summary["parameters"].items())
    return [[k, f"{v:.6g}", "unbounded" if e is None else f"{e:.2g}"] for k, v, e in found]


def _charts(data: Table, fields: list[str], steps: Table, labels: Labels) -> list[Chart]:
    """Chart the data beside the model, and the progress of the fit."""
    time, model = data["time"], data["model"]
    measured = np.nansum([data[name] for name in fields], axis=0)
    field = np.argmin(np.isnan([data[name] for name in fields]), axis=0)
    places = np.column_stack([field, *(data[axis] for axis in "xyz" if axis in data)])
    distinct, which = np.unique(places, axis=0, return_inverse=True)
    title = "Data (dots) and model (lines) at some of the places"
    at_places = Chart(labels("time"), ", ".join(map(labels, fields)), title=title)
    colours = unlike(MOST_PLACES)
    for index, colour in zip(spread(len(distinct), MOST_PLACES), colours, strict=False):
        here = np.flatnonzero(which == index)
        here = here[np.argsort(time[here])]
        line = (colour, "", "-") if len(here) > 1 else ("#808080", "", ".")
        at_places.add(Trace(time[here], model[here], *line))
        at_places.add(Trace(time[here], measured[here], colour, style="."))
    some = slice(None, None, -(-len(measured) // MOST_DOTS))
    against = Chart("model", "data", title="All data against the model")
    against.add(Trace(model[some], measured[some], colours[0], style="."))
    ends = np.array([model.min(), model.max()])
    against.add(Trace(ends, ends, "#808080", width=1))
    misfit = Chart(labels("time"), "", title="Data less model: a trend is a fault of the model")
    misfit.add(Trace(time[some], (measured - model)[some], colours[0], style="."))
    progress = Chart("forward runs", "", log_y=True, title="Sum of squared residuals")
    progress.add(Trace(steps["forward_runs"], steps["chi_squared"], colours[0], style=".-"))
    return [at_places, against, misfit, progress]


def render(folder: Path) -> str:
    """Return the report's HTML, from the files in a fit's directory."""
    summary = json.loads((folder / "fit.json").read_text())
    data, steps = (read_columns(folder / name) for name in ("residuals.csv", "trials.csv"))
    labels = Labels(summary)
    data["time"] /= labels.size("time")
    misfit = summary["misfit"]
    fields = [name for name in data if name not in ("time", "x", "y", "z", "model")]
    facts = (
        f"{misfit['points']:,} measurements, fitted with {summary['forward_runs']} forward runs."
        f" The RMS misfit is {misfit['rms']:.3g}."
    )
    pairs = zip(parameter_rows(summary), summary["correlations"].values(), strict=True)
    rows = [[*row, *(f"{c:.3f}" for c in correlations.values())] for row, correlations in pairs]
    header = ["parameter", "value", "standard error"]
    header += [f"correlation with {name}" for name in summary["parameters"]]
    charts = _charts(data, fields, steps, labels)
    parts = [page.tag("p", facts), *(page.tag("p", t, "warning") for t in summary["warnings"])]
    parts += [page.table(header, rows), page.tag("h2", "Data against model")]
    parts += [page.charts(charts, "Data against the fitted model")]
    return page.document("Fitted parameters", [*parts, page.case_listing(folder)])
