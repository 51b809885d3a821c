"""Columns of the tables of one run, or of several, as curves."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...measure.morphology import COARSENING, coarsening
from ..labels import PLAIN, Labels
from ..result import Result
from .chart import Band, Chart, Trace, spread
from .colours import in_order, unlike

Table = dict[str, np.ndarray]
MOST_CURVES = 10  # of one kind in a panel, such as a structure factor at several times


class Curve(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    label: str = ""  # curves with one label are repeats, as with other seeds


def tables(result: Result) -> Iterator[tuple[Table, str]]:
    """Read a run's tables as they are needed, each with the column to draw the others against."""
    yield result.history, "time"
    yield result.morphology, "time"
    yield result.accuracy, "time"
    yield result.convergence, "unknowns"
    yield result._measured("structure.csv"), "k"
    yield result.droplets, "time"
    yield result.grains, "time"


def matching(table: Table, word: str) -> list[str]:
    """Find a column by its name, or several by their first word, as `inflow` means every wall's."""
    return [word] if word in table else [name for name in table if name.startswith(f"{word}_")]


def spans_decades(times: np.ndarray) -> bool:
    """Say whether output times span decades with few between, as log-spaced ones do."""
    times = times[times > 0]
    return len(times) > 2 and times[-1] >= 100 * times[0] and np.median(times) < times[-1] / 5


def power_laws(table: Table) -> dict[str, tuple[float, float, float]]:
    """Fit power laws to a morphology that spans decades, by column."""
    if not table or not spans_decades(table["time"]):
        return {}
    laws = {n: coarsening(table["time"], table[n], n) for n in COARSENING if n in table}
    return {name: law for name, law in laws.items() if law}


def _mean(curves: Sequence[Curve]) -> tuple[Curve, np.ndarray]:
    """Average curves as far as all of them go. Also returns their standard deviation."""
    first = curves[0]
    x = first.x[first.x <= min(curve.x.max() for curve in curves)]
    values = [np.interp(x, curve.x, curve.y) for curve in curves]
    return Curve(x, np.mean(values, axis=0), first.label), np.std(values, axis=0, ddof=1)


def chart_of(
    curves: Sequence[Curve],
    x: str,
    y: str,
    log_x: bool = False,
    log_y: bool = False,
    labels: Labels = PLAIN,
) -> Chart:
    """Chart curves: repeats faint under their mean and spread, and coarsening with its law."""
    groups: dict[str, list[Curve]] = {}
    for curve in curves:
        in_units = Curve(curve.x / labels.size(x), curve.y / labels.size(y))
        groups.setdefault(curve.label, []).append(in_units)
    chart = Chart(labels(x), labels(y), log_x, log_y)
    for (label, repeats), colour in zip(groups.items(), unlike(len(groups)), strict=True):
        main = repeats[0]
        if len(repeats) > 1:
            for curve in repeats:
                chart.add(Trace(curve.x, curve.y, colour, width=0.8, opacity=0.3))
            if not all((np.diff(curve.x) > 0).all() for curve in repeats):
                chart.add(Trace(main.x[:0], main.y[:0], colour, label))
                continue
            main, deviation = _mean(repeats)
            band = np.where(main.y > deviation, main.y, np.nan) if log_y else main.y
            band = np.where((main.x > 0) | (not log_x), band, np.nan)
            chart.bands.append(Band(main.x, band - deviation, band + deviation, colour))
            label = label or f"mean of {len(repeats)}"
        scattered = x == "time" and (np.diff(main.x) == 0).any()
        style = "." if scattered else ".-" if len(main.x) < 40 else "-"
        chart.add(Trace(main.x, main.y, colour, label, style))
        fitted = x == "time" and y in COARSENING and log_x and log_y
        if fitted and (law := coarsening(*main[:2], y)):
            ends = np.array([law[2], main.x[-1]])
            chart.add(Trace(ends, law[1] * ends ** law[0], "#000", f"slope {law[0]:.2f}", "--", 1))
    return chart


def grain_sizes(table: Table, times: np.ndarray, labels: Labels) -> Chart:
    """Chart the distribution of the grains' radii over their mean, at a few times."""
    chart = Chart("grain size over its mean", "probability density", legend_title=labels("time"))
    d = sum(axis in table for axis in "xyz")
    times = times[spread(len(times), 3)]
    for time, colour in zip(times, in_order(len(times)), strict=True):
        if len(radii := table["volume"][table["time"] == time].clip(0) ** (1 / d)):
            edges = np.linspace(0, 3, 16)
            density = np.histogram((radii / radii.mean()).clip(0, 3), edges, density=True)[0]
            label = f"{time / labels.size('time'):.4g}"
            chart.add(Trace((edges[1:] + edges[:-1]) / 2, density, colour, label, ".-"))
    return chart


def structure_factor(table: Table, times: np.ndarray, log: bool, labels: Labels) -> Chart:
    """Chart the structure factor at some times, down to a millionth of its peak."""
    times = times[spread(len(times), MOST_CURVES)]
    rows = np.isin(table["time"], times)
    least = table["S"][rows].max() * (1e-6 if log else 1e-3)
    rows &= table["k"] <= table["k"][rows & (table["S"] >= least)].max()
    log = log and least > 0
    chart = Chart(labels("k"), labels("S"), log, log, legend_title=labels("time"))
    for time, colour in zip(times, in_order(len(times)), strict=True):
        now = rows & (table["time"] == time)
        S = np.where(table["S"][now] > least * log, table["S"][now], np.nan)
        label = f"{time / labels.size('time'):.4g}"
        chart.add(Trace(table["k"][now] / labels.size("k"), S, colour, label))
    return chart
