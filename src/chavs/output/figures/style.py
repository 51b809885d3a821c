"""What all figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context, rcParams, ticker
from matplotlib.figure import Figure

from ..labels import raised

WIDTH = 3.4  # inches of a panel, which is a journal's column
MOST_TICKS = 8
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


class Colours(NamedTuple):
    """How values become colours, or heights in a curve."""

    log: bool = False
    range: tuple[float, float] | None = None
    cmap: str | None = None


@contextmanager
def styled() -> Iterator[None]:
    """Apply chavs's settings of Matplotlib for a while."""
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def in_order(count: int) -> np.ndarray:
    """Return colours for curves that follow one another, as in time."""
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def unlike(count: int) -> np.ndarray:
    """Return colours that are easy to tell apart."""
    return colormaps["tab10"](np.arange(count)) if count <= 10 else in_order(count)


def spread(count: int, most: int) -> list[int]:
    """Pick at most so many of the numbers below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _texts(ticks: Any) -> list[str]:
    """Write the ticks of a log axis, all with powers of ten if any is far from 1."""
    if all(1e-3 <= tick < 1e5 for tick in ticks):
        return [f"{tick:.6g}" for tick in ticks]
    pairs = (f"{tick:.5e}".split("e") for tick in ticks)
    return [f"{float(a):g}×".removeprefix("1×") + raised("10", int(b)) for a, b in pairs]


class _LogLabels(ticker.Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return _texts([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        return _texts(values)


class _LogTicks(ticker.LogLocator):
    """The densest round ticks whose labels keep apart, on an axis as it is finally drawn."""

    def _apart(self, ticks: np.ndarray, low: float, high: float) -> bool:
        axis: Any = self.axis
        across = axis.axis_name == "x"
        points = axis.axes.bbox.size[0 if across else 1] * 72 / axis.figure.dpi
        sizes = np.array([0.6 * len(text) + 1 if across else 1.8 for text in _texts(ticks)])
        gaps = np.diff(np.log(ticks)) / np.log(high / low) * points / rcParams["font.size"]
        return len(ticks) <= MOST_TICKS and bool((gaps >= (sizes[1:] + sizes[:-1]) / 2).all())

    def _choices(self, low: float, high: float) -> Iterator[np.ndarray]:
        decades = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        if high <= 2.5 * low:
            yield from (
                np.array(ticker.MaxNLocator(n).tick_values(low, high)) for n in (5, 4, 3, 2)
            )
        for steps in [(1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)] if high <= 100 * low else ():
            yield np.outer(10**decades, steps).ravel()
        for stride in range(1, len(decades) + 1):
            yield 10 ** decades[decades % stride == 0]

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        shown = (ticks[(ticks >= low) & (ticks <= high)] for ticks in self._choices(low, high))
        return next((ticks for ticks in shown if self._apart(ticks, low, high)), [])


def logarithmic(*axes: Any) -> None:
    """Give log axes plain labels and no minor ticks, which are slow to typeset."""
    for axis in axes:
        axis.set_major_formatter(_LogLabels())
        axis.set_major_locator(_LogTicks())
        axis.set_minor_locator(ticker.NullLocator())


def encoded(figure: Figure, ending: str, dpi: int) -> bytes:
    """Return a figure as a file with this ending."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=ending[1:], dpi=dpi)
    return buffer.getvalue()


def legend_beside(axis: Any, title: str | None = None) -> None:
    """Put the legend beside the axes, where it covers no curve."""
    named = [line for line in axis.lines if not line.get_label().startswith("_child")]
    labels = [line.get_label() for line in named]
    options = {"title": title, "handlelength": 1.3, "borderpad": 0, "alignment": "left"}
    if named:
        axis.legend(named, labels, loc="upper left", bbox_to_anchor=(1.01, 1), **options)
