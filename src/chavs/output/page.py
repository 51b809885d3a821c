"""The pieces of a self-contained HTML page. All text passes through `escape`."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib import colormaps, rc_context
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2430; background: #fff; max-width: 1100px;
  margin: 2em auto; padding: 0 1.2em }
h1 { margin-bottom: .2em; overflow-wrap: anywhere }
h2 { margin-top: 1.8em; border-bottom: 1px solid #dde1e7 }
img { max-width: 100% } figure { margin: 0 } figure img { width: 100%; display: block }
figcaption { font-size: 13px; text-align: center; color: #556 }
.row { display: grid; gap: 12px;
  grid-template-columns: repeat(auto-fill, minmax(var(--least), 1fr)) }
.lead { font-size: 18px; font-weight: 600 }
.warning { background: #fff4dc; border-left: 4px solid #e09a00; padding: .6em 1em }
.scale { display: flex; gap: .6em; align-items: center; margin: .8em 0 .5em }
.scale span { width: 220px; height: 12px }
.table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .45em; font-size: 14px; text-align: right; border-bottom: 1px solid #e6e9ee;
  white-space: nowrap }
pre { background: #f4f6f8; padding: 1em; overflow-x: auto }
"""


def tag(name: str, text: str, style: str = "") -> str:
    return f"<{name}{f' class={style}' if style else ''}>{escape(text)}</{name}>"


def document(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style></head>\n<body>{tag('h1', title)}\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def case_listing(folder: Path) -> str:
    for name in ("case.resolved.yaml", "case.yaml"):
        if (path := folder / name).exists():
            return tag("h2", "Case") + tag("pre", path.read_text("utf-8", "replace"))
    return ""


def image(data: bytes, kind: str, description: str) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def gallery(pictures: Iterable[tuple[bytes, str]], least: int) -> str:
    """PNG pictures with captions, each at least so many pixels wide."""
    figures = (
        f"<figure>{image(png, 'png', text)}{tag('figcaption', text)}</figure>"
        for png, text in pictures
    )
    return f'<div class=row style="--least: min({least}px, 100%)">{"".join(figures)}</div>'


def scale(name: str, low: float, high: float, colours: str) -> str:
    stops = ", ".join(to_hex(colormaps[colours](i / 10)) for i in range(11))
    bar = f'<span style="background: linear-gradient(to right, {stops})"></span>'
    return f"<div class=scale>{tag('b', name)} {low:.3g} {bar} {high:.3g}</div>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(tag("th", name) for name in header)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return f"<div class=table><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    """A figure as wide as the page. Its margins are fixed, since fitting them is slow."""
    figure = Figure(figsize=(11, 3.4 * rows))
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    figure.subplots_adjust(0.075, 0.15 / rows, 0.99, 1 - 0.1 / rows, wspace=0.25, hspace=0.4)
    for axis in axes:
        axis.grid(color="#e6e9ee")
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plot(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "chavs"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return image(buffer.getvalue(), "svg+xml", description)
