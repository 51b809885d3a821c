"""Round ticks whose labels keep apart."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..labels import raised
from .colours import Scale

MOST_TICKS = 8
LETTER = 0.6  # of the font's size: the width of a digit, which few letters exceed


def tick_texts(ticks: Iterable[float]) -> list[str]:
    """Write ticks, all with powers of ten if any is far from 1."""
    ticks = list(ticks)
    if all(1e-3 <= abs(tick) < 1e5 for tick in ticks if tick):
        texts = [f"{tick + 0:.10g}" for tick in ticks]
    else:
        pairs = (f"{tick:.9e}".split("e") for tick in ticks)
        texts = [
            f"{float(a):.10g}×".removeprefix("1×") + raised("10", int(b)) if float(a) else "0"
            for a, b in pairs
        ]
    return [text.replace("-", "−") for text in texts]


def _evenly_spaced(low: float, high: float) -> Iterator[np.ndarray]:
    unit = 10 ** np.floor(np.log10((high - low) / MOST_TICKS))
    for step in unit * np.array([1, 2, 5, 10, 20, 50, 100, 3, 4, 30, 40]):  # the roundest first
        yield step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def _logarithmic(low: float, high: float) -> Iterator[np.ndarray]:
    decades = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    if high <= 2.5 * low:
        yield from _evenly_spaced(low, high)
    for steps in [(1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)] if high <= 100 * low else ():
        yield np.outer(10**decades, steps).ravel()
    for stride in range(1, len(decades) + 1):
        yield 10 ** decades[decades % stride == 0]


def round_ticks(scale: Scale, room: float, across: bool) -> np.ndarray:
    """Return the densest ticks that fit an axis, whose length is `room` times the font's size."""
    low, high = scale.low, scale.high
    best = np.zeros(0)
    for ticks in (_logarithmic if scale.log else _evenly_spaced)(low, high):
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(best) < min(len(ticks), 2) and len(ticks) <= MOST_TICKS:
            sizes = np.array([LETTER * len(t) + 1 if across else 1.8 for t in tick_texts(ticks)])
            if (np.diff(scale.shares(ticks)) * room >= (sizes[1:] + sizes[:-1]) / 2).all():
                best = ticks
    return best
