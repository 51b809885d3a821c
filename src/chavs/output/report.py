"""report.html, drawn from the files of an output directory alone: the physics, then the solver."""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter

import numpy as np

from ..case.columns import OF_STAGES
from ..frames.slices import Views
from . import page, viewer
from .figures.chart import Chart, Trace
from .figures.curves import (
    Curve,
    Table,
    chart_of,
    grain_sizes,
    matching,
    power_laws,
    spans_decades,
    structure_factor,
)
from .labels import Labels
from .overview import accuracy_of
from .result import Result

_COUNTS = dict.fromkeys(("level", "cells", "unknowns"), "{:,.0f}")


def render(result: Result, views: Views) -> str:
    """Return the HTML of a run's report."""
    summary = result.summary
    warnings = list(summary["warnings"])
    if summary["status"] != "done":
        why = summary.get("message", "it was cut short")
        warnings.insert(0, f"This run did not finish: {why}.")
    parts = [page.tag("p", text, "warning") for text in warnings]
    if "accuracy_met" in summary:
        sentence = accuracy_of(summary, len(result.times) != 1)
        parts.insert(0, page.tag("p", sentence, "lead"))
    parts += [*viewer.fields(result, views), *_morphology(result), *_history(result)]
    parts += _solver(result, views)
    return page.document(result.directory.name, [*parts, page.case_listing(result.directory)])


def measure_names(history: Table) -> list[str]:
    """List the measures that the case names, which come after the built-in columns."""
    names = list(history)
    later = names[names.index("estimate_time") + 1 :] if "estimate_time" in names else []
    built_in = ("rate", *(OF_STAGES if set(OF_STAGES) <= set(later) else ()))
    return [
        n for n in later if n not in built_in and n.partition("_")[0] not in ("inflow", "produced")
    ]


def _against_time(
    labels: Labels, table: Table, names: list[str], label: str, log: bool, log_y: bool = False
) -> Chart:
    curves = [Curve(table["time"], table[n], labels.word(n) * (names != [label])) for n in names]
    return chart_of(curves, "time", label, log, log_y, labels)


def last_row(labels: Labels, table: Table, names: list[str]) -> str:
    """Return the last values of some columns, as a table."""
    row = [page.number(table[name][-1] / labels.size(name)) for name in names]
    return page.table(list(map(labels, names)), [row])


def _morphology(result: Result) -> Iterator[str]:
    if why := result.summary.get("no_morphology"):
        yield page.tag("p", why)
    if not (table := result.morphology):
        return
    labels = Labels(result.summary)
    panel = partial(_against_time, labels, table)
    times = table["time"]
    log = spans_decades(times)
    yield page.tag("h2", "Morphology")
    text = "The interfaces are the boundaries between grains. " * ("grains" in table)
    if about := result.summary.get("morphology"):
        text += f"The phase is where {labels.word(about['field'])} lies above {about['level']:g}."
    for name, (exponent, _, since) in power_laws(table).items():
        start = labels.amount("time", since, ".3g")
        text += f" From t = {start} on, {labels.word(name)} has"
        text += f" the coarsening exponent {exponent:.2f}."
    yield page.tag("p", text)
    yield last_row(labels, table, list(table))
    if result.grains:
        panels = [grain_sizes(result.grains, times, labels)]
        names = ["grains", "mean_volume", "interface_area"] if len(times) > 2 else []
        panels += [panel([name], name, log, log) for name in names if name in table]
        yield page.charts(panels, "The sizes of the grains, and their growth")
    if len(times) > 2 and about:
        names = [name for name in ("length", "interface_area", "phase_fraction") if name in table]
        panels = [panel([n], n, log, log and n != "phase_fraction") for n in names]
        if (structure := result._measured("structure.csv")) and structure["S"].any():
            panels.insert(1, structure_factor(structure, times[1:], True, labels))
        panels += [panel(["droplets"], "droplets", log)] * (len(panels) < 4)
        yield page.charts(panels, "Morphology against time")


def _history(result: Result) -> Iterator[str]:
    if not (history := result.history):
        return
    labels = Labels(result.summary)
    panel = partial(_against_time, labels, history)
    measures = measure_names(history)
    flows = [name for word in ("inflow", "produced") for name in matching(history, word)]
    flows = [name for name in flows if history[name].any()]
    transient = len(history["time"]) > 1
    yield page.tag("h2", "History" if transient else "Measures")
    yield last_row(labels, history, ["time"] * transient + ["free_energy", *measures, *flows])
    if not transient:
        return
    log = spans_decades(result.times)
    panels = [panel([name], name, log) for name in (*measures, "free_energy")]
    if flows:
        panels.append(panel(flows, "amount since time 0", log))
    if "rate" in history:
        moves = bool(np.nanmax(history["rate"], initial=0))
        panels.append(panel(["rate"], "rate", log, moves))
    yield page.charts(panels, "The measures, the free energy and the rate against time")


def _solver(result: Result, views: Views) -> Iterator[str]:
    summary = result.summary
    labels = Labels(summary)
    end = labels.amount("time", summary["time"])
    yield from _accuracy(result) if result.accuracy else _convergence(result.convergence)
    yield page.tag("h2", "The solver")
    yield page.tag(
        "p",
        f"Status: {summary['status']}. {summary['slabs']:,} slabs to t = {end}, with"
        f" {summary['unknowns']:,} unknowns in the last solve. {summary['seconds']:.1f} s on"
        f" {summary['ranks']} rank(s), with chavs {summary['version']}.",
    )
    yield from _slabs(result.history, spans_decades(result.times), labels)
    yield from viewer.mesh(result, views)


def _slabs(history: Table, log: bool, labels: Labels) -> Iterator[str]:
    if len(time := history.get("time", np.zeros(0))) < 2:
        return
    for mass in matching(history, "mass"):
        field = mass.removeprefix("mass")
        if (produced := f"produced{field}") in history:
            flows = [history[name] for name in (produced, *matching(history, f"inflow{field}"))]
            gap = abs(history[mass] - history[mass][0] - np.sum(flows, axis=0)).max()
            text = f"The change in {mass} differs from what entered or was produced by at most"
            yield page.tag("p", f"{text} {gap:.2g}.") * bool(gap > 0)
    lengths = chart_of([Curve(time[1:], np.diff(time))], "time", "slab length", log, True, labels)
    curves = [Curve(time, history[f"estimate_{name}"], name) for name in ("space", "time")]
    estimates = chart_of(curves, "time", "error estimate", log, True, labels)
    yield page.charts([lengths, estimates], "Slab length and error estimates against time")


def _accuracy(result: Result) -> Iterator[str]:
    errors = result.accuracy
    rungs = result.convergence
    labels = Labels(result.summary)
    names = list(errors)
    last = names.index("error_free_energy")  # after the fields' errors, and before the measures'
    yield page.tag("h2", "Accuracy")
    if np.isfinite(rungs["error"]).any():
        curves = [Curve(errors["time"], errors[name], name) for name in names[1:last]]
        log = spans_decades(errors["time"])
        in_time = chart_of(curves, "time", "estimated RMS error", log, True, labels)
        worst = Curve(rungs["level"], rungs["error"])
        by_rung = chart_of([worst], "rung", "worst error", False, True)
        by_rung.ticks_x = rungs["level"]
        for chart, x in ((in_time, errors["time"] / labels.size("time")), (by_rung, worst.x)):
            sought = np.full(len(x), result.summary["accuracy"])
            chart.add(Trace(x, sought, "#808080", "accuracy", ":" if len(x) > 1 else "."))
        text = "The estimated error against time, and against the rungs"
        yield page.charts([in_time, by_rung], text)
    rows = [
        [
            labels(n.removeprefix("error_")),
            *(page.number(f(errors[n])) for f in (np.max, itemgetter(-1))),
        ]
        for n in names[last:]
    ]
    yield page.table(["", "largest estimated error", "at the end"], rows)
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
        last = slice(-max(2, len(unknowns) // 3), None)
        curves = []
        for name in names:
            values = np.maximum(table[name], 1e-300)
            slope = np.polyfit(np.log(unknowns[last]), np.log(values[last]), 1)[0]
            curves.append(Curve(unknowns, table[name], f"{name}: slope {slope:.2f} at the end"))
        chart = chart_of(curves, "unknowns", "error", True, True)
        yield page.charts([chart], "Errors against unknowns, with their slopes")
    formats = dict(_COUNTS)
    for name in names:
        formats |= {name: "{:.3e}", f"rate_{name}": "{:.2f}"}
    yield _table(table, formats | ({"error": "{:.2e}"} if "error" in table else {}))
