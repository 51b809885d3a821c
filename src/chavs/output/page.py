"""The pieces of a self-contained HTML page. All text passes through `escape`."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

_STYLE = Path(__file__).with_suffix(".css").read_text()


def tag(name: str, text: str, style: str = "") -> str:
    """Put text in an element, with a class if `style` names one."""
    content = text if isinstance(text, _Markup) else escape(text)
    return f"<{name}{f' class={style}' if style else ''}>{content}</{name}>"


def document(title: str, parts: Iterable[str]) -> str:
    """Put parts together as a page."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style></head>\n<body>{tag('h1', title)}\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def case_listing(folder: Path) -> str:
    """Return a section that lists the case in a folder."""
    for name in ("case.resolved.yaml", "case.yaml"):
        if (path := folder / name).exists():
            return tag("h2", "Case") + tag("pre", path.read_text("utf-8", "replace"))
    return ""


def image(data: bytes, kind: str, description: str) -> str:
    """Embed an image of this kind."""
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def gallery(pictures: Iterable[tuple[bytes, str]], least: int) -> str:
    """Lay out PNG pictures with captions, each at least so many pixels wide."""
    figures = (
        f"<figure>{image(png, 'png', text)}{tag('figcaption', text)}</figure>"
        for png, text in pictures
    )
    return f'<div class=row style="--least: min({least}px, 100%)">{"".join(figures)}</div>'


def overlay(png: bytes, axis: Any, description: str) -> str:
    """Embed a picture that is to lie over these axes of a figure."""
    left, bottom, width, height = 100 * np.array(axis.get_position().bounds)
    place = f"left:{left:.3f}%;bottom:{bottom:.3f}%;width:{width:.3f}%;height:{height:.3f}%"
    return image(png, "png", description).replace("<img", f'<img style="{place}"', 1)


def player(stage: str, slides: Sequence[tuple[str, str]], name: str) -> str:
    """Make a slider over slides with captions, from radio buttons, so that it needs no script."""
    parts = [f"<div class=player><div class=stage>{stage}</div>"]
    if (count := len(slides)) == 1:
        return f'{parts[0]}<div class="slide only">{slides[0][0]}</div></div>'
    parts.append(
        f"<style>@keyframes show{count} {{ 0% {{ visibility: visible }}"
        f" {100 / count:.4f}%, 100% {{ visibility: hidden }} }}</style>"
        f'<input type=checkbox class=play id="play-{escape(name)}">'
        f'<label for="play-{escape(name)}">Play</label>'
    )
    for index, (slide, caption) in enumerate(slides):
        step = min(6 / count, 0.5)
        timing = f"--show:show{count};--count:{count};--at:{index};--step:{step:.2f}s"
        parts.append(
            f'<input type=radio name="slider-{escape(name)}" title="{escape(caption)}"'
            f"{' checked' * (index == count - 1)}>"
            f'<div class=slide style="{timing}">{slide}{tag("b", caption)}</div>'
        )
    return "".join(parts) + "<span class=end></span></div>"


class _Markup(str):
    """Text that is escaped already."""


def link(text: str, path: str) -> str:
    """Make a link that `tag` leaves unescaped."""
    return _Markup(f'<a href="{quote(path)}">{escape(text)}</a>')


def number(value: float) -> str:
    """Format a number for a table, with nothing for NaN."""
    return f"{value:.5g}" if value == value else ""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Make a table that scrolls if it is too wide."""
    lines = ["".join(tag("th", name) for name in header)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return f"<div class=table><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"


def panels(count: int) -> tuple[Figure, list[Any]]:
    """Make a figure as wide as the page. Its margins are fixed, since fitting them is slow."""
    rows = -(-count // 2)
    figure = Figure(figsize=(11, 3.1 * rows))
    axes = []
    for index in range(count):
        row, column = divmod(index, 2)
        axis = figure.add_axes((0.075 + column / 2, (rows - row - 0.83) / rows, 0.41, 0.74 / rows))
        axis.grid(color="#e6e9ee")
        axis.spines[["top", "right"]].set_visible(False)
        axes.append(axis)
    return figure, axes


def figure_of(drawers: Sequence[Callable[[Any], None]], description: str) -> str:
    """Embed a figure with a panel for each function that draws one."""
    if not drawers:
        return ""
    figure, axes = panels(len(drawers))
    for draw, axis in zip(drawers, axes, strict=True):
        draw(axis)
    return plot(figure, description)


def plot(figure: Figure, description: str) -> str:
    """Embed a figure as SVG, under `styled`. A panel gives up the room that its legend needs."""
    for axis in figure.axes if not figure.get_layout_engine() else ():
        if legend := axis.get_legend():
            letters = max(len(text.get_text()) for text in (*legend.texts, legend.get_title()))
            left, bottom, width, height = axis.get_position().bounds
            room = (0.3 + 0.073 * letters) / figure.get_figwidth()
            if len(figure.axes) > 1:
                axis.set_position((left, bottom, max(width - room, width / 2), height))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return image(buffer.getvalue(), "svg+xml", description)
