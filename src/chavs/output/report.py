"""report.html, drawn from the files of an output directory alone: the physics, then the solver."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..frames.views import Views
from . import diagnostics, page, viewer
from .figures.curves import (
    Curve,
    Table,
    draw_curves,
    draw_structure,
    matching,
    power_laws,
    spans_decades,
)
from .figures.style import styled
from .overview import accuracy_of
from .result import Result

Panel = Callable[[Any], None]


@styled()
def render(result: Result, views: Views) -> str:
    summary = result.summary
    warnings = list(summary["warnings"])
    if summary["status"] != "done":
        warnings.insert(
            0, f"This run did not finish: {summary.get('message', 'it was cut short')}."
        )
    parts = [page.tag("p", text, "warning") for text in warnings]
    if "accuracy_met" in summary:
        sentence = accuracy_of(summary, len(result.times) != 1)
        parts.insert(0, page.tag("p", sentence, "lead"))
    parts += [*viewer.fields(result, views), *_morphology(result), *_history(result)]
    parts += diagnostics.section(result, views)
    return page.document(result.directory.name, [*parts, page.case_listing(result.directory)])


def measure_names(history: Table) -> list[str]:
    """Those that the case names, which come after the built-in columns."""
    names = list(history)
    own = names[names.index("estimate_time") + 1 :] if "estimate_time" in names else []
    return [n for n in own if n != "rate" and n.partition("_")[0] not in ("inflow", "produced")]


def _against_time(
    table: Table, names: list[str], label: str, log: bool, log_y: bool = False
) -> Panel:
    curves = [Curve(table["time"], table[name], name * (names != [label])) for name in names]
    return partial(draw_curves, curves=curves, x="time", y=label, log_x=log, log_y=log_y)


def _last_row(table: Table, names: list[str]) -> str:
    return page.table(names, [[page.number(table[name][-1]) for name in names]])


def _morphology(result: Result) -> Iterator[str]:
    if not (table := result.morphology):
        return
    about = result.summary["morphology"]
    times = table["time"]
    log = spans_decades(times)
    yield page.tag("h2", "Morphology")
    text = f"The phase is where {about['field']} lies above {about['level']:g}."
    for name, (exponent, _, since) in power_laws(table).items():
        text += f" From t = {since:.3g} on, {name} has the coarsening exponent {exponent:.2f}."
    yield page.tag("p", text)
    yield _last_row(table, list(table))
    if len(times) > 2:
        names = [name for name in ("length", "interface_area", "phase_fraction") if name in table]
        panels = [_against_time(table, [n], n, log, log and n != "phase_fraction") for n in names]
        if (structure := result._measured("structure.csv")) and structure["S"].any():
            panels.insert(1, partial(draw_structure, table=structure, times=times[1:], log=True))
        panels += [_against_time(table, ["droplets"], "droplets", log)] * (len(panels) < 4)
        yield page.figure_of(panels, "Morphology against time")


def _history(result: Result) -> Iterator[str]:
    if not (history := result.history):
        return
    measures = measure_names(history)
    flows = [name for word in ("inflow", "produced") for name in matching(history, word)]
    flows = [name for name in flows if history[name].any()]
    transient = len(history["time"]) > 1
    yield page.tag("h2", "History" if transient else "Measures")
    yield _last_row(history, ["time"] * transient + ["free_energy", *measures, *flows])
    if not transient:
        return
    log = spans_decades(result.times)
    panels = [_against_time(history, [name], name, log) for name in (*measures, "free_energy")]
    if flows:
        panels.append(_against_time(history, flows, "amount since time 0", log))
    if "rate" in history:
        panels.append(
            _against_time(
                history, ["rate"], "rate", log, bool(np.nanmax(history["rate"], initial=0))
            )
        )
    yield page.figure_of(
        panels, "The measures, the free energy and the rate of change against time"
    )
