"""report.html, drawn from the files of an output directory alone."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker

from . import page
from .overview import accuracy_of
from .raster import Raster, raster_of
from .result import Result

MOST_FRAMES = 60


class Shown(NamedTuple):
    """How an unknown is drawn."""

    title: str
    colours: str
    derived: bool  # a chemical potential, which is wild at a sharp start


def _shown(result: Result) -> dict[str, Shown]:
    shown = {}
    for name in result._names():
        if f"{name}_min" in result.history:
            title = "u, the composition" if "mass" in result.history else name
            shown[name] = Shown(title, "RdBu_r", False)
        else:
            shown[name] = Shown(f"{name}, the chemical potential", "viridis", True)
    return shown


def render(result: Result) -> str:
    summary = result.summary
    facts = (
        f"Status: {summary['status']}. {summary['slabs']:,} slabs to t = {summary['time']:g}, with"
        f" {summary['unknowns']:,} unknowns in the last solve. {summary['seconds']:.1f} s on"
        f" {summary['ranks']} rank(s), with chavs {summary['version']}."
    )
    warnings = list(summary["warnings"])
    if summary["status"] != "done":
        warnings.insert(
            0, f"This run did not finish: {summary.get('message', 'it was cut short')}."
        )
    parts = [page.tag("p", facts), *(page.tag("p", text, "warning") for text in warnings)]
    if "accuracy_met" in summary:
        sentence = accuracy_of(summary, len(result.history.get("time", ())) != 1)
        parts.insert(0, page.tag("p", sentence, "lead"))
    parts += [*_fields(result), *_history(result.history)]
    parts += _accuracy(result) if result.accuracy else _convergence(result.convergence)
    return page.document(result.directory.name, [*parts, page.case_listing(result.directory)])


def _fields(result: Result) -> Iterator[str]:
    times = result.times
    if not len(times):
        return
    yield page.tag("h2", "Fields")
    if len(times) > MOST_FRAMES:
        yield page.tag("p", f"{MOST_FRAMES} of {len(times)} times; solution.xdmf has them all.")
        times = times[np.linspace(0, len(times) - 1, MOST_FRAMES).round().astype(int)]
    if result._drawable(times[-1])["points"].shape[1] == 1:
        yield _profiles(result, times)
        return
    shown = _shown(result)
    frames: list[tuple[Raster, dict[str, np.ndarray]]] = []
    fields: dict[str, np.ndarray] = {}
    for time in times:
        before = fields
        fields = result._drawable(time)
        if not before or not np.array_equal(before["points"], fields["points"]):
            raster = raster_of(fields, 320 if len(times) > 2 else 520)
        frames.append((raster, {name: raster.sample(fields[name]) for name in shown}))
    if raster.z is not None:
        yield page.tag("p", f"Slices at z = {raster.z:g}.")
    wide = raster.shape[1] > 1.6 * raster.shape[0]
    for name, (title, colours, derived) in shown.items():
        counted = [values[name] for _, values in frames]
        if len(counted) > 1:  # at a sharp start u overshoots and q is wild, which wastes colours
            first = counted.pop(0)
            counted += [np.quantile(first, [0.02, 0.98])] if first.size and not derived else []
        low = min(v.min(initial=np.inf) for v in counted)
        high = max(v.max(initial=-np.inf) for v in counted)
        span = max(high - low, 1e-9 * abs(high), 1e-300)
        yield page.scale(title, low, high, colours)
        pictures = [
            (own.png((values[name] - low) / span, colours), f"{name} at t = {time:.4g}")
            for time, (own, values) in zip(times, frames, strict=True)
        ]
        yield page.gallery(pictures, 420 if len(times) < 3 else 320 if wide else 165)
    yield from _mesh(fields, times[-1])


def _mesh(fields: dict[str, np.ndarray], time: float) -> Iterator[str]:
    raster = raster_of(fields, 720)
    indicator = raster.of_cells(fields["error_indicator"])
    count = fields["count"] if "count" in fields else fields["parent"][-1] + 1
    top = indicator.max(initial=0) or 1.0
    yield page.tag("h2", "Mesh and error indicator")
    yield page.scale("Indicator, on a logarithmic scale", top / 1000, top, "YlOrRd")
    pictures = [
        (
            raster.png(0 * indicator + 0.04, "Greys", raster.of_cells(fields["parent"])),
            f"The mesh at t = {time:.4g}: {int(count):,} cells",
        ),
        (
            raster.png(1 + np.log10(np.maximum(indicator / top, 1e-3)) / 3, "YlOrRd"),
            "The error indicator: where a finer mesh would help most",
        ),
    ]
    yield page.gallery(pictures, 420)


def _profiles(result: Result, times: np.ndarray) -> str:
    shown = _shown(result)
    figure, axes = page.panels(len(shown) // 3 + 1, 3)
    for spare in axes[len(shown) + 1 :]:
        spare.set_axis_off()
    for index, time in enumerate(times):
        fields = result.fields(time)
        x = fields["points"][:, 0]
        colour = colormaps["viridis"](0.9 * index / len(times))
        for axis, name in zip(axes, shown, strict=False):
            if not shown[name].derived or index or len(times) == 1:
                label = f"t = {time:.4g}" if index % (len(times) // 6 + 1) == 0 else None
                axis.plot(np.sort(x), fields[name][x.argsort()], color=colour, label=label)
                axis.set(title=shown[name].title, xlabel="x")
    axes[0].legend(fontsize=8)
    centres = np.bincount(fields["parent"], x[fields["cells"]].mean(axis=1)) / np.bincount(
        fields["parent"]
    )
    axes[len(shown)].plot(
        centres, fields["error_indicator"][:: len(fields["cells"]) // len(centres)], "."
    )
    axes[len(shown)].set(title="Error indicator at the end", xlabel="x")
    return page.plot(figure, "Profiles of the fields, and the error indicator")


def _logarithmic(*axes: Any) -> None:
    """Plain labels and no minor ticks: typesetting them would take longer than a small run."""
    for axis in axes:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:.3g}"))
        low, high = axis.get_view_interval()
        if high < 3 * low:
            axis.set_view_interval(low / 2, high * 2, ignore=True)
        axis.set_major_locator(
            ticker.LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=8)
        )
        axis.set_minor_locator(ticker.NullLocator())


def _history(history: dict[str, np.ndarray]) -> Iterator[str]:
    if len(time := history.get("time", np.zeros(0))) < 2:
        return
    figure, axes = page.panels(2, 2)
    style = ".-" if len(time) < 150 else "-"
    axes[0].plot(time, history["free_energy"], style)
    masses = [name for name in history if name == "mass" or name.startswith("mass_")]
    for name in masses:
        axes[1].plot(time, history[name] - history[name][0], style, label=name)
    if len(masses) > 1:
        axes[1].legend(loc="best", fontsize=8)
    axes[2].semilogy(time[1:], np.diff(time), style)
    for name in ("estimate_space", "estimate_time"):
        axes[3].semilogy(time[1:], np.maximum(history[name][1:], 1e-16), style, label=name)
    axes[3].legend(loc="best")
    _logarithmic(axes[2].yaxis, axes[3].yaxis)
    titles = (
        "Free energy",
        "Change in mass",
        "Slab length",
        "Error estimates",
    )
    for axis, title in zip(axes, titles, strict=True):
        axis.set_title(title, y=1.0)
        axis.set_xlabel("time")
    yield page.tag("h2", "History")
    yield page.plot(figure, "Free energy, mass, slab length and error estimates against time")


def _accuracy(result: Result) -> Iterator[str]:
    errors = result.accuracy
    rungs = result.convergence
    yield page.tag("h2", "Accuracy")
    if np.isfinite(rungs["error"]).any():
        figure, axes = page.panels(1, 2)
        for name in list(errors)[1:-1]:
            axes[0].semilogy(errors["time"], errors[name], ".-", label=name)
        axes[1].semilogy(rungs["level"], rungs["error"], ".-")
        axes[0].set(title="Estimated RMS error", xlabel="time")
        axes[1].set(title="The worst, on each rung", xlabel="rung", xticks=rungs["level"])
        for axis in axes:
            axis.axhline(result.summary["accuracy"], color="grey", linestyle=":", label="accuracy")
            axis.margins(y=0.1)
            _logarithmic(axis.yaxis)
        axes[0].legend()
        yield page.plot(figure, "The estimated error against time, and against the rungs")
    formats = dict.fromkeys(("level", "cells", "unknowns"), "{:,.0f}")
    formats |= {"error": "{:.2e}", "seconds": "{:.1f}", "free_energy": "{:.7g}"}
    yield _table(rungs, formats)


def _table(table: dict[str, np.ndarray], formats: dict[str, str]) -> str:
    columns = [[f.format(v).replace("nan", "") for v in table[n]] for n, f in formats.items()]
    return page.table(["rate" if "rate_" in n else n for n in formats], zip(*columns, strict=True))


def _convergence(table: dict[str, np.ndarray]) -> Iterator[str]:
    if not table or (len(table["level"]) < 2 and "l2_u" not in table):
        return
    yield page.tag("h2", "Convergence")
    unknowns = table["unknowns"]
    names = [name for name in table if f"rate_{name}" in table]
    if len(unknowns) > 1:
        figure, (axis, spare) = page.panels(1, 2)
        last = slice(-max(2, len(unknowns) // 3), None)
        for name in names:
            values = np.maximum(table[name], 1e-300)
            slope = np.polyfit(np.log(unknowns[last]), np.log(values[last]), 1)[0]
            axis.loglog(unknowns, values, ".-", label=f"{name}: slope {slope:.2f}")
        _logarithmic(axis.xaxis, axis.yaxis)
        axis.set(title="Errors against unknowns", xlabel="unknowns")
        spare.legend(
            *axis.get_legend_handles_labels(), loc="center left", title="On the last levels"
        )
        spare.set_axis_off()
        yield page.plot(figure, "Errors against unknowns, with their slopes")
    formats = dict.fromkeys(("level", "cells", "unknowns"), "{:,.0f}")
    for name in names:
        formats |= {name: "{:.3e}", f"rate_{name}": "{:.2f}"}
    yield _table(table, formats | ({"error": "{:.2e}"} if "error" in table else {}))
