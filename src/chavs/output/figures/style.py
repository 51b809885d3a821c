"""What all figures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context, ticker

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


def in_order(count: int) -> np.ndarray:
    """Return colours for curves that follow one another, as in time."""
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def unlike(count: int) -> np.ndarray:
    """Return colours that are easy to tell apart."""
    return colormaps["tab10"](np.arange(count)) if count <= 10 else in_order(count)


def spread(count: int, most: int) -> list[int]:
    """Pick at most so many of the numbers below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def logarithmic(*axes: Any) -> None:
    """Give log axes plain labels and no minor ticks, which are slow to typeset."""
    for axis in axes:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
        low, high = axis.get_view_interval()
        steps = (1,) if high > 100 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
        locator: Any = ticker.LogLocator(subs=steps, numticks=8)
        axis.set_major_locator(locator if high > 2.5 * low else ticker.MaxNLocator(5))
        axis.set_minor_locator(ticker.NullLocator())


def legend_beside(axis: Any, title: str | None = None) -> None:
    """Put the legend beside the axes, where it covers no curve."""
    named = [line for line in axis.lines if not line.get_label().startswith("_child")]
    labels = [line.get_label() for line in named]
    options = {"title": title, "handlelength": 1.3, "borderpad": 0, "alignment": "left"}
    if named:
        axis.legend(named, labels, loc="upper left", bbox_to_anchor=(1.01, 1), **options)
