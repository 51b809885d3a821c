"""The pieces of a self-contained HTML page. All text passes through `escape`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

import numpy as np

from . import svg
from .figures.chart import Chart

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


def source(data: bytes, kind: str) -> str:
    """Return the address that holds an image of this kind."""
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def image(data: bytes, kind: str, description: str) -> str:
    """Embed an image of this kind."""
    return f'<img alt="{escape(description)}" src="{source(data, kind)}">'


def charts(panels: Sequence[Chart], description: str) -> str:
    """Embed charts, if there are any."""
    return image(svg.panels(panels), "svg+xml", description) if panels else ""


def gallery(pictures: Iterable[tuple[bytes, str]], least: int) -> str:
    """Lay out PNG pictures with captions, each at least so many pixels wide."""
    figures = (
        f"<figure>{image(png, 'png', text)}{tag('figcaption', text)}</figure>"
        for png, text in pictures
    )
    return f'<div class=row style="--least: min({least}px, 100%)">{"".join(figures)}</div>'


def overlay(png: bytes, box: np.ndarray, description: str) -> str:
    """Embed a picture that is to lie over a box, which is given in shares of the stage."""
    left, top, width, height = 100 * box
    place = f"left:{left:.3f}%;top:{top:.3f}%;width:{width:.3f}%;height:{height:.3f}%"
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
