"""The report of a fit: the estimates, and the data against the model."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from . import page
from .figures.style import logarithmic, styled
from .labels import Labels
from .tables import read_columns

MOST_DOTS = 20_000


def parameter_rows(summary: dict[str, Any]) -> list[list[str]]:
    """Return each parameter's name, value and standard error as text."""
    found = ((k, p["value"], p["standard_error"]) for k, p in summary["parameters"].items())
    return [[k, f"{v:.6g}", "unbounded" if e is None else f"{e:.2g}"] for k, v, e in found]


@styled()
def render(folder: Path) -> str:
    """Return the report's HTML, from the files in a fit's directory."""
    summary = json.loads((folder / "fit.json").read_text())
    data, steps = (read_columns(folder / name) for name in ("residuals.csv", "trials.csv"))
    labels = Labels(summary)
    data["time"] /= labels.size("time")
    misfit = summary["misfit"]
    fields = [name for name in data if name not in ("time", "x", "y", "z", "model")]
    measured = np.nansum([data[name] for name in fields], axis=0)
    field = np.argmin(np.isnan([data[name] for name in fields]), axis=0)
    facts = (
        f"{misfit['points']:,} measurements, fitted with {summary['forward_runs']} forward runs."
        f" The RMS misfit is {misfit['rms']:.3g}."
    )
    pairs = zip(parameter_rows(summary), summary["correlations"].values(), strict=True)
    rows = [[*row, *(f"{c:.3f}" for c in correlations.values())] for row, correlations in pairs]
    header = ["parameter", "value", "standard error"]
    header += [f"correlation with {name}" for name in summary["parameters"]]

    figure, axes = page.panels(4)
    dots = {"marker": ".", "linestyle": "", "markersize": 4, "rasterized": True}
    places = np.column_stack([field, *(data[axis] for axis in "xyz" if axis in data)])
    distinct, which = np.unique(places, axis=0, return_inverse=True)
    for index in np.unique(np.linspace(0, len(distinct) - 1, 6).round()):
        here = np.flatnonzero(which == index)
        here = here[np.argsort(data["time"][here])]
        style = "-" if len(here) > 1 else "x"
        line = axes[0].plot(data["time"][here], data["model"][here], style)[0]
        axes[0].plot(data["time"][here], measured[here], color=line.get_color(), **dots)
    title = "Data (dots) and model (lines) at some of the places"
    axes[0].set(title=title, xlabel=labels("time"), ylabel=", ".join(map(labels, fields)))
    axes[1].axline((measured[0],) * 2, slope=1, color="grey", linewidth=1)
    some = slice(None, None, -(-len(measured) // MOST_DOTS))
    axes[1].plot(data["model"][some], measured[some], **dots)
    axes[1].set(title="All data against the model", xlabel="model", ylabel="data")
    axes[2].plot(data["time"][some], (measured - data["model"])[some], **dots)
    axes[2].set(title="Data less model: a trend is a fault of the model", xlabel=labels("time"))
    axes[3].semilogy(steps["forward_runs"], np.maximum(steps["chi_squared"], 1e-300), ".-")
    logarithmic(axes[3].yaxis)
    axes[3].set(title="Sum of squared residuals", xlabel="forward runs")
    parts = [page.tag("p", facts), *(page.tag("p", t, "warning") for t in summary["warnings"])]
    parts += [page.table(header, rows), page.tag("h2", "Data against model")]
    parts += [page.plot(figure, "Data against the fitted model")]
    return page.document("Fitted parameters", [*parts, page.case_listing(folder)])
