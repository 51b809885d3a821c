"""The report of a sweep: its table, its runs' curves together, and their last fields."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from ..frames.slices import Views
from ..measure.morphology import COARSENING
from . import page
from .figures.chart import Chart
from .figures.colours import Colours
from .figures.curves import Curve, chart_of, matching, power_laws, spans_decades
from .figures.fields import Shown
from .figures.pictures import Picture, draw_gallery
from .figures.style import encoded, styled
from .report import measure_names
from .sweeps import Sweep

MOST_PICTURES = 24


@styled()
def render(folder: Path, messages: Mapping[str, str], views: Views) -> str:
    """Return the report's HTML. `messages` say why runs failed that left no summary."""
    sweep = Sweep(folder)
    parts = [page.tag("p", f"{len(sweep.done)} of {len(sweep.entries)} runs are done.", "lead")]
    for entry in sweep.entries:
        summary = entry.result.summary if entry.result else {}
        texts = summary.get("warnings", [])
        if entry.status != "done":
            why = messages.get(entry.directory) or summary.get("message") or "it has no results"
            texts = [f"{entry.status}: {why}"]
        parts += [page.tag("p", f"{entry.label()}: {text}", "warning") for text in texts]
    parts.append(_table(sweep))
    if sweep.done:
        parts.append(page.tag("h2", "The runs together"))
        parts.append(page.charts(list(_panels(sweep)), "Each quantity, for all runs"))
        parts += _last_fields(sweep, views)
    return page.document(folder.absolute().name, parts)


def _quantities(sweep: Sweep) -> list[str]:
    histories = [result.history for _, result in sweep.done]
    named = [name for h in histories for name in (*measure_names(h), *matching(h, "inflow"))]
    rest = ("grains", "mean_volume", "length", "interface_area", "phase_fraction", "free_energy")
    return [name for name in dict.fromkeys([*named, *rest]) if name in sweep.table]


def _table(sweep: Sweep) -> str:
    names = ["time"] * ("time" in sweep.table) + _quantities(sweep) + matching(sweep.table, "error")
    laws = [power_laws(e.result.morphology) if e.result else {} for e in sweep.entries]
    fitted = list(dict.fromkeys(name for fits in laws for name in fits))
    labels = sweep.labels
    rows = []
    for index, (entry, fits) in enumerate(zip(sweep.entries, laws, strict=True)):
        link = page.link(entry.status, f"{entry.directory}/report.html")
        row = [*entry.settings.values(), link if entry.result else entry.status]
        row += [page.number(sweep.table[name][index] / labels.size(name)) for name in names]
        rows.append(row + [f"{fits[name][0]:.2f}" if name in fits else "" for name in fitted])
    exponents = (f"exponent of {labels.word(name)}" for name in fitted)
    return page.table([*map(labels, [*sweep.keys, "status", *names]), *exponents], rows)


def _panels(sweep: Sweep) -> Iterator[Chart]:
    done = sweep.done
    chart = partial(chart_of, labels=sweep.labels)
    log = all(spans_decades(result.times) for _, result in done)
    for name in ("estimate", "error"):
        studies = [(r.convergence, e.label(True)) for e, r in done if not r.accuracy]
        curves = [Curve(t["unknowns"], t[name], s) for t, s in studies if len(t.get(name, ())) > 1]
        if curves:
            yield chart(curves, "unknowns", name, True, True)
    for name in _quantities(sweep):
        tables = [(e, r.history if name in r.history else r.morphology) for e, r in done]
        curves = [Curve(t["time"], t[name], entry.label(True)) for entry, t in tables if name in t]
        key = sweep.keys[-1]
        if any(len(curve.x) > 1 for curve in curves):
            yield chart(curves, "time", name, log, log and name in COARSENING)
        elif sweep.table[key].dtype.kind == "f":
            curves = [Curve(*curve) for curve in sweep.against(key, name)]
            yield chart(curves, key, name)


def _last_fields(sweep: Sweep, views: Views) -> Iterator[str]:
    done = [(e, r) for e, r in sweep.done if len(r.times)][:MOST_PICTURES]
    names = [result._frames.scalars(len(result.times) - 1) for _, result in done]
    if name := next((n for n in names[0] if all(n in each for each in names)), "") if names else "":
        yield page.tag("h2", f"{sweep.labels.word(name)} at the end")
        pictures = ((e, r, Picture(Shown(r, name, views), Colours(), 0)) for e, r in done)
        shown = [(e.label(), picture, len(r.times) - 1) for e, r, picture in pictures]
        drawn = encoded(draw_gallery(shown, 400), ".svg", 100)
        yield page.image(drawn, "svg+xml", f"{name} at the end of each run")
