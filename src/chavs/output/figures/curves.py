"""Columns of the tables of one run, or of several, as curves."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...measure.morphology import COARSENING, coarsening
from ..labels import PLAIN, Labels
from ..result import Result
from .style import in_order, legend_beside, logarithmic, spread, unlike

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


def _mean(curves: Sequence[Curve]) -> Curve:
    """Average curves as far as all of them go."""
    first = curves[0]
    x = first.x[first.x <= min(curve.x.max() for curve in curves)]
    return Curve(x, np.mean([np.interp(x, c.x, c.y) for c in curves], axis=0), first.label)


def draw_curves(
    axis: Any,
    curves: Sequence[Curve],
    x: str,
    y: str,
    log_x: bool = False,
    log_y: bool = False,
    labels: Labels = PLAIN,
) -> None:
    """Draw curves, with repeats faint under their mean, and coarsening with its power law."""
    groups: dict[str, list[Curve]] = {}
    for curve in curves:
        in_units = Curve(curve.x / labels.size(x), curve.y / labels.size(y))
        groups.setdefault(curve.label, []).append(in_units)

    def plot(curve: Curve, style: str = "-", **options: Any) -> None:
        shown = ((curve.x > 0) | (not log_x)) & ((curve.y > 0) | (not log_y))
        axis.plot(curve.x[shown], curve.y[shown], style, markersize=4, **options)

    for (label, repeats), colour in zip(groups.items(), unlike(len(groups)), strict=True):
        main = repeats[0]
        if len(repeats) > 1:
            for curve in repeats:
                plot(curve, color=colour, alpha=0.3, linewidth=0.8)
            if not all((np.diff(curve.x) > 0).all() for curve in repeats):
                axis.plot([], [], color=colour, label=label)
                continue
            main = _mean(repeats)
            label = label or f"mean of {len(repeats)}"
        scattered = x == "time" and (np.diff(main.x) == 0).any()
        style = "." if scattered else ".-" if len(main.x) < 40 else "-"
        plot(main, style, color=colour, label=label or None)
        fitted = x == "time" and y in COARSENING and log_x and log_y
        if fitted and (law := coarsening(*main[:2], y)):
            ends = np.array([law[2], main.x[-1]])
            line = Curve(ends, law[1] * ends ** law[0])
            plot(line, "--", color="k", linewidth=1, label=f"slope {law[0]:.2f}")
    axis.set(xlabel=labels(x), ylabel=labels(y))
    _finish(axis, log_x, log_y)
    legend_beside(axis)


def _finish(axis: Any, log_x: bool, log_y: bool) -> None:
    drawn = any(len(line.get_xdata()) for line in axis.lines)
    for name, log in (("x", log_x), ("y", log_y)):
        if log and drawn:
            axis.set(**{f"{name}scale": "log"})
            logarithmic(getattr(axis, f"{name}axis"))


def draw_structure(axis: Any, table: Table, times: np.ndarray, log: bool, labels: Labels) -> None:
    """Draw the structure factor at some times, down to a millionth of its peak."""
    times = times[spread(len(times), MOST_CURVES)]
    rows = np.isin(table["time"], times)
    least = table["S"][rows].max() * (1e-6 if log else 1e-3)
    rows &= table["k"] <= table["k"][rows & (table["S"] >= least)].max()
    for time, colour in zip(times, in_order(len(times)), strict=True):
        now = rows & (table["time"] == time)
        S = np.where(table["S"][now] > least * log, table["S"][now], np.nan)
        label = f"{time / labels.size('time'):.4g}"
        axis.plot(table["k"][now] / labels.size("k"), S, color=colour, label=label)
    axis.set(xlabel=labels("k"), ylabel=labels("S"))
    _finish(axis, log and least > 0, log and least > 0)
    legend_beside(axis, labels("time"))
