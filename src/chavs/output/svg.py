"""A report's charts, axes and colour bars as SVG, in pixels from the top left corner.

Loading Matplotlib and drawing with it would take twice as long as a small run takes to solve.
"""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from ..roundoff import FLAT, TINY
from .figures.chart import Chart, Trace
from .figures.colours import Scale, hexadecimal, palette
from .figures.surface import Surface
from .figures.ticks import LETTER, round_ticks, tick_texts

WIDTH = 1100  # of the page
FONT = 13
POINT = 1.4  # pixels
PANEL = (WIDTH / 2, 310)
TICK = 5
_DASHES = {"-": "none", "--": "6 3", ":": "2 3"}


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    def place(self, across: np.ndarray, upwards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixels of points, from their shares of the width and of the height."""
        return self.left + across * self.width, self.bottom - upwards * self.height


def drawing(height: float, parts: Iterable[str]) -> bytes:
    """Put elements together as a file that is as wide as the page."""
    size = f'width="{WIDTH}" height="{height:.0f}" viewBox="0 0 {WIDTH} {height:.0f}"'
    font = f'font-family="sans-serif" font-size="{FONT}" stroke-linejoin="round"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>{"".join(parts)}</svg>'.encode()


def _text(x: float, y: float, text: str, anchor: str = "middle", turned: bool = False) -> str:
    """Write text whose middle is at the height y."""
    place = f"translate({x:.1f} {y:.1f}){' rotate(-90)' * turned}"
    shown = escape("".join(letter if letter.isprintable() else " " for letter in text))
    return f'<text transform="{place}" dy=".35em" text-anchor="{anchor}">{shown}</text>'


def _width(texts: Iterable[str]) -> float:
    return LETTER * FONT * max(map(len, texts), default=0)


def _stroke(path: str, colour: str = "#000", width: float = 1, more: str = "") -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.2f}" {more}/>'


def _path(x: np.ndarray, y: np.ndarray, dots: bool = False) -> str:
    """Write a line that breaks at NaN, or dots. Points that fall on the one before are left out."""
    points = np.column_stack([x, y]).round(1)
    points = points[(np.diff(points, axis=0, prepend=np.nan) != 0).any(axis=1)]
    known = np.isfinite(points).all(axis=1)
    moves = np.where(np.append(False, known)[:-1] & (not dots), "L", "M")[known].tolist()
    steps = zip(moves, points[known].tolist(), strict=True)
    return "".join(f"{move}{x} {y}{'h0' * dots}" for move, (x, y) in steps)


def _trace(trace: Trace, x: np.ndarray, y: np.ndarray) -> Iterator[str]:
    if line := trace.style.removeprefix("."):
        more = f'opacity="{trace.opacity}" stroke-dasharray="{_DASHES[line]}"'
        yield _stroke(_path(x, y), trace.colour, POINT * trace.width, more)
    if line != trace.style:
        yield _stroke(_path(x, y, True), trace.colour, 3.3 * POINT, 'stroke-linecap="round"')


def _horizontal(
    box: Box, scale: Scale, label: str, grid: bool, given: np.ndarray | None = None
) -> Iterator[str]:
    """Draw the ticks and the label of the axis below a box."""
    ticks = round_ticks(scale, box.width / FONT, True) if given is None else given
    for x, text in zip(box.left + scale.shares(ticks) * box.width, tick_texts(ticks), strict=True):
        yield _stroke(f"M{x:.1f} {box.top:.1f}v{box.height:.1f}", "#e6e9ee") * grid
        yield _stroke(f"M{x:.1f} {box.bottom:.1f}v{TICK}")
        yield _text(x, box.bottom + TICK + 0.8 * FONT, text)
    yield _text(box.left + box.width / 2, box.bottom + TICK + 2.3 * FONT, label)


def _vertical(box: Box, scale: Scale, label: str, grid: bool, side: int = -1) -> Iterator[str]:
    """Draw those of the axis on a box's left, or with side = 1 on its right."""
    ticks = round_ticks(scale, box.height / FONT, False)
    texts = tick_texts(ticks)
    x, anchor = (box.right, "start") if side > 0 else (box.left, "end")
    for y, text in zip(box.bottom - scale.shares(ticks) * box.height, texts, strict=True):
        yield _stroke(f"M{box.left:.1f} {y:.1f}h{box.width:.1f}", "#e6e9ee") * grid
        yield _stroke(f"M{x:.1f} {y:.1f}h{side * TICK}")
        yield _text(x + side * (TICK + 3), y, text, anchor)
    away = TICK + _width(texts) + FONT
    yield _text(x + side * away, box.top + box.height / 2, label, turned=True)


def room_for_axis(scale: Scale, height: float) -> float:
    """Return the width of a vertical axis with its ticks and its label."""
    return TICK + _width(tick_texts(round_ticks(scale, height / FONT, False))) + 2 * FONT


def _title(box: Box, text: str) -> str:
    return _text(box.left + box.width / 2, box.top - FONT, text)


def _outline(box: Box) -> str:
    return f"M{box.left:.1f} {box.top:.1f}V{box.bottom:.1f}H{box.right:.1f}V{box.top:.1f}z"


def axes(box: Box, scales: Sequence[Scale], labels: Sequence[str], title: str) -> Iterator[str]:
    """Draw the axes around a box that a picture is to fill."""
    yield from _horizontal(box, scales[0], labels[0], False)
    yield from _vertical(box, scales[1], labels[1], False)
    yield _stroke(_outline(box), width=2) + _title(box, title)


def colour_bar(beside: Box, scale: Scale) -> Iterator[str]:
    """Draw a colour bar on the right of a box."""
    box = beside._replace(left=beside.right + 12, width=16)
    shares = np.linspace(0, 1, 41)
    colours = zip(shares, hexadecimal(palette(scale.cmap, shares)), strict=True)
    stops = "".join(f'<stop offset="{share:.3f}" stop-color="{c}"/>' for share, c in colours)
    name = f"bar{box.left:.0f}-{box.top:.0f}"
    yield f'<linearGradient id="{name}" y1="1" x2="0" y2="0">{stops}</linearGradient>'
    yield f'<path d="{_outline(box)}" fill="url(#{name})" stroke="#000"/>'
    yield from _vertical(box, scale, "", False, 1)


def _range(arrays: Iterable[np.ndarray], log: bool, margin: float) -> Scale:
    """Return an axis for all finite values. One on which they hardly differ is widened."""
    values = np.concatenate([np.zeros(0), *arrays])
    values = values[np.isfinite(values)]
    if not len(values):
        return Scale(0, 1)
    low, high = (np.log10 if log else np.asarray)([values.min(), values.max()]).tolist()
    size = 1 if log else max(-low, high)
    if high - low <= max(FLAT * size, TINY):
        low, high = (
            end + sign * (0.05 * size + (size < TINY)) for end, sign in ((low, -1), (high, 1))
        )
    low, high = low - margin * (high - low), high + margin * (high - low)
    if log:
        low, high = 10 ** np.clip([low, high], -307, 307)
    return Scale(low, high, log)


def _panel(chart: Chart, cell: Box) -> Iterator[str]:
    """Draw a chart within a cell of the page, with its legend on the right."""
    traces, bands = chart.traces, chart.bands
    named = [trace for trace in traces if trace.label]
    x = _range((trace.x for trace in traces), chart.log_x, chart.margin_x)
    edges = (edge for band in bands for edge in (band.low, band.high))
    y = _range([*(trace.y for trace in traces), *edges], chart.log_y, 0.05)
    height = cell.height - 6 * FONT
    left = max(room_for_axis(y, height), 6 * FONT)
    legend = 30 + _width([chart.legend_title, *(t.label for t in named)]) if named else 0
    width = cell.width - left - min(legend, cell.width / 2) - 20
    box = Box(cell.left + left, cell.top + 2 * FONT, width, height)
    yield from _horizontal(box, x, chart.x_label, True, chart.ticks_x)
    yield from _vertical(box, y, chart.y_label, True)
    yield _stroke(f"M{box.left:.1f} {box.top:.1f}V{box.bottom:.1f}H{box.right:.1f}")
    yield _title(box, chart.title)
    for band in bands:
        known = np.isfinite(band.low)
        there_and_back = ((band.x, band.x), (band.low, band.high))
        along, up = (np.append(a[known], b[known][::-1]) for a, b in there_and_back)
        path = _path(*box.place(x.shares(along), y.shares(up)))
        yield f'<path d="{path}" fill="{band.colour}" opacity="0.2"/>'
    for trace in traces:
        yield from _trace(trace, *box.place(x.shares(trace.x), y.shares(trace.y)))
    step = min(1.4 * FONT, (box.height + 3 * FONT) / (len(named) + 1))
    yield _text(box.right + 8, box.top + FONT / 2, chart.legend_title * bool(named), "start")
    for row, trace in enumerate(named, bool(chart.legend_title)):
        level = box.top + FONT / 2 + row * step
        yield from _trace(trace, box.right + np.array([8, 24]), np.full(2, level))
        yield _text(box.right + 30, level, trace.label, "start")


def panels(charts: Sequence[Chart]) -> bytes:
    """Draw charts, two side by side."""
    width, height = PANEL
    cells = [Box(i % 2 * width, i // 2 * height, width, height) for i in range(len(charts))]
    parts = (part for pair in zip(charts, cells, strict=True) for part in _panel(*pair))
    return drawing(cells[-1].bottom, parts)


def surface(cell: Box, shown: Surface, source: str, title: str) -> Iterator[str]:
    """Draw a surface, whose image has this source, in the middle of a cell of the page."""
    left, right, bottom, top = shown.extent
    x, y = Scale(left, right), Scale(bottom, top)
    sides = np.array([right - left, top - bottom])
    width, height = sides * min(cell.width / sides[0], cell.height / sides[1])
    box = Box(cell.left + (cell.width - width) / 2, cell.top, width, height)

    def edges(ends: np.ndarray) -> str:
        pixels = box.place(x.shares(ends[..., 0]), y.shares(ends[..., 1]))
        return _stroke("".join(map(_path, *pixels)), "#4d4d4d")

    place = f'x="{box.left:.1f}" y="{box.top:.1f}" width="{width:.1f}" height="{height:.1f}"'
    yield edges(shown.behind)
    yield f'<image {place} preserveAspectRatio="none" href="{source}"/>'
    yield edges(shown.in_front) + _title(box, title)
    for text, at, away in shown.labels:
        column, row = box.place(x.shares(at[0]), y.shares(at[1]))
        yield _text(float(column) + POINT * away[0], float(row) - POINT * away[1], text)
