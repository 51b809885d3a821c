"""What all of Matplotlib's figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import rc_context, rcParams, ticker
from matplotlib.figure import Figure

from .chart import Chart
from .colours import Scale
from .ticks import round_ticks, tick_texts

WIDTH = 3.4  # inches of a panel, which is a journal's column
_SETTINGS: Any = {
    "text.parse_math": False,  # names that users choose stay text
    "svg.fonttype": "none",
    "svg.hashsalt": "chavs",
    "pdf.fonttype": 42,  # journals refuse Type 3
    "legend.frameon": False,
    "legend.fontsize": 9,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply chavs's settings of Matplotlib for a while."""
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _LogLabels(ticker.Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_texts([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        return tick_texts(values)


class _LogTicks(ticker.LogLocator):
    """Ticks for an axis as it is finally drawn."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        across = axis.axis_name == "x"
        points = axis.axes.bbox.size[0 if across else 1] * 72 / axis.figure.dpi
        low, high = sorted(axis.get_view_interval())
        return round_ticks(Scale(low, high, True), points / rcParams["font.size"], across)


def logarithmic(*axes: Any) -> None:
    """Give log axes plain labels and no minor ticks, which are slow to typeset."""
    for axis in axes:
        axis.set_major_formatter(_LogLabels())
        axis.set_major_locator(_LogTicks())
        axis.set_minor_locator(ticker.NullLocator())


def encoded(figure: Figure, ending: str, dpi: int) -> bytes:
    """Return a figure as a file with this ending."""
    buffer = io.BytesIO()
    undated: Any = {"metadata": {"Date": None}} if ending == ".svg" else {}
    figure.savefig(buffer, format=ending[1:], dpi=dpi, **undated)
    return buffer.getvalue()


def draw_chart(axis: Any, chart: Chart) -> None:
    """Draw a chart, with its legend beside the axes, where it covers no curve."""
    named = []
    for x, y, colour, label, style, width, opacity in chart.traces:
        options = {"color": colour, "linewidth": width, "alpha": opacity, "markersize": 4}
        named += axis.plot(x, y, style, label=label or None, **options) * bool(label)
    for x, low, high, colour in chart.bands:
        axis.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axis.set(xlabel=chart.x_label, ylabel=chart.y_label, xmargin=chart.margin_x)
    axis.set_title(chart.title, fontsize=10)
    for name, log in (("x", chart.log_x), ("y", chart.log_y)):
        if log and any(len(trace.x) for trace in chart.traces):
            axis.set(**{f"{name}scale": "log"})
            logarithmic(getattr(axis, f"{name}axis"))
    if chart.ticks_x is not None:
        axis.set_xticks(chart.ticks_x)
    if named:
        labels = [line.get_label() for line in named]
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "alignment": "left"}
        title = chart.legend_title or None
        axis.legend(named, labels, title=title, handlelength=1.3, borderpad=0, **place)
