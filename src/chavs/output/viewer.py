"""The fields in a report: pictures with a slider over time, or profiles.

One drawing has the axes and colour bars, and each frame's pictures are laid over it.
"""

import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from ..frames.read import INDICATOR
from ..frames.slices import Views
from . import page, svg
from .figures.chart import spread
from .figures.colours import Colours, Scale, palette
from .figures.curves import MOST_CURVES, matching
from .figures.fields import Plane, Shown, outlines
from .figures.surface import level_set
from .result import Result

MOST_FRAMES = 60
THUMBNAILS = 6
PIXELS = {1: 900, 2: 480, 3: 360}  # of a picture, by how many stand side by side
MESH_PIXELS = 600  # its lines need more
SURFACE = (450, 40)  # its pixels, and the cubes along a side on which it is found
TALLEST = 440  # pixels of a picture on the page


def _encoded(picture: Image.Image, **options: Any) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=1, **options)
    return buffer.getvalue()


def png(image: np.ndarray, scale: Scale, lines: np.ndarray | None = None) -> bytes:
    """Colour an image and encode it, with NaN transparent and any `lines` in grey."""
    shades = (253 * scale.shares(image) + 0.5).clip(0, 253)
    numbers = np.fmin(shades, 255).astype(np.uint8)
    if lines is not None:
        numbers[lines] = 254
    picture = Image.fromarray(numbers)
    colours = palette(scale.cmap, np.linspace(0, 1, 254))
    picture.putpalette([*colours.ravel().tolist(), 70, 70, 70, 255, 255, 255])
    return _encoded(picture, transparency=255)


def _at(title: str, where: str) -> str:
    return f"{title} at {where}" if where else title


class _Stage:
    """Axes for some planes, each with a title and perhaps a colour bar."""

    def __init__(self, panels: Sequence[tuple[Plane, str, Scale | None]]) -> None:
        aspect = max(plane.aspect for plane, *_ in panels)
        self.columns = 1 if aspect < 0.3 else 2 if len(panels) < 3 or aspect < 0.6 else 3
        room = svg.WIDTH / self.columns
        left = max(svg.room_for_axis(plane.scales[1], TALLEST) for plane, *_ in panels)
        bars = (svg.room_for_axis(scale, TALLEST) for *_, scale in panels if scale)
        width = min(max(room - left - 20 - max(bars, default=0), room / 3), TALLEST / aspect)
        height = width * aspect + 7 * svg.FONT
        self._height = -(-len(panels) // self.columns) * height
        self._boxes = []
        parts: list[str] = []
        for index, (plane, title, scale) in enumerate(panels):
            row, column = divmod(index, self.columns)
            top = row * height + 3 * svg.FONT
            self._boxes.append(
                box := svg.Box(column * room + left, top, width, width * plane.aspect)
            )
            parts += svg.axes(box, plane.scales, plane.names, _at(title, plane.place))
            parts += svg.colour_bar(box, scale) if scale else ()
        self.image = page.image(svg.drawing(self._height, parts), "svg+xml", "Axes and colour bars")

    def overlay(self, panel: int, picture: bytes, description: str) -> str:
        """Embed a picture that fills one panel's axes."""
        shares = np.divide(self._boxes[panel], [svg.WIDTH, round(self._height)] * 2)
        return page.overlay(picture, shares, description)


def _player(panels: Sequence[tuple[Shown, int]], indices: list[int], strip: bool) -> Iterator[str]:
    """Yield a slider over frames. A panel is an array, and the axis it is sliced across."""
    outline = panels[0][0].outline(indices[0])
    scales = {shown: shown.scale(indices, Colours()) for shown in dict(panels)}
    described = [
        (shown.plane(outline, 2, across), shown.title, None if shown.is_label else scales[shown])
        for shown, across in panels
    ]
    stage = _Stage(described)
    planes = [shown.plane(outline, PIXELS[stage.columns], across) for shown, across in panels]
    slides = []
    thumbnails = []
    for position, index in enumerate(indices):
        pictures = []
        for panel, ((shown, _), plane) in enumerate(zip(panels, planes, strict=True)):
            image = shown.image(index, plane, exact=False)
            text = _at(shown.title, shown.when(index))
            pictures.append(stage.overlay(panel, png(image, scales[shown]), text))
            if strip and not panel and position in spread(len(indices), THUMBNAILS):
                step = max(image.shape) // 200
                thumbnails.append((png(image[::step, ::step], scales[shown]), text))
        slides.append(("".join(pictures), shown.when(index)))
    yield page.player(stage.image, slides, panels[0][0].name)
    if len(thumbnails) > 2:
        yield page.gallery(thumbnails, 160 if planes[0].aspect > 0.4 else 330)


def _surface(shown: Shown, indices: list[int]) -> Iterator[str]:
    if shown.level is None:
        return
    parts: list[str] = []
    for column, index in enumerate([indices[len(indices) // 2], indices[-1]][len(indices) < 3 :]):
        sample = partial(shown.sampled, index)
        surface = level_set(shown.outline(index), sample, shown.level, *SURFACE, shown.labels)
        source = page.source(_encoded(Image.fromarray(surface.image)), "png")
        words = (f"The interface, {shown.label} = {shown.level:g}", shown.when(index))
        cell = svg.Box(column * svg.WIDTH / 2 + 50, 35, svg.WIDTH / 2 - 100, 420)
        parts += svg.surface(cell, surface, source, ", ".join(filter(None, words)))
    text = "The interface as a surface, red where the higher phase lies behind it"
    yield page.image(svg.drawing(480, parts), "svg+xml", text)


def fields(result: Result, views: Views) -> Iterator[str]:
    """Yield the report's section on the fields."""
    frames = result._frames
    if not (count := len(frames.times)) or not (names := frames.scalars(count - 1)):
        return
    outline = views.outline(frames.folder, count - 1)
    dimension = outline.dimension
    if dimension > 1 and matching(result.history, "mass"):  # beside fields, one stress will do
        names = [
            name for name in names if name not in frames.components(count - 1) or "velocity" in name
        ]
    indices = spread(count, MOST_CURVES + 1 if dimension == 1 else MOST_FRAMES)
    indices = [index for index in indices if set(names) <= set(frames.scalars(index))]
    shown = sorted((Shown(result, name, views) for name in names), key=lambda a: not a.is_field)
    yield page.tag("h2", "Fields")
    if len(indices) < count:
        yield page.tag("p", f"{len(indices)} of {count} times; solution.xdmf has them all.")
    if dimension == 1:
        yield page.charts([array.profiles(indices) for array in shown], "Profiles of the fields")
        return
    primary = [(array, 2) for array in shown if array.is_field]
    derived = [(array, 2) for array in shown if not array.is_field]
    if dimension == 3:
        place = shown[0].plane(outline, 2).place
        yield page.tag("p", f"Slices at {place}, unless they say otherwise.")
        primary += [(primary[0][0], across) for across in (1, 0)] if len(primary) == 1 else []
    groups = [primary + derived] if len(primary + derived) <= 3 else [primary, derived]
    for position, group in enumerate(filter(None, groups)):
        yield from _player(group, indices, not position)
        for array in shown if dimension == 3 and not position else ():
            yield from _surface(array, indices)


def mesh(result: Result, views: Views) -> Iterator[str]:
    """Yield a picture of the last mesh, beside its error indicator."""
    if (last := len(result._frames.times) - 1) < 0 or INDICATOR not in result._frames.names(last):
        return
    shown = Shown(result, INDICATOR, views)
    shape = shown.outline(last)
    if not any(shown.ends(last)):
        return
    text = f"The last mesh has {shape.cell_count:,} cells. A finer one would help most where the"
    yield page.tag("p", f"{text} error indicator is large.")
    if shape.dimension == 1:
        yield page.charts([shown.profiles([last])], "The error indicator")
        return
    plane = shown.plane(shape, MESH_PIXELS)
    scale = shown.scale([last], Colours(log=True))
    stage = _Stage([(plane, "mesh", None), (plane, INDICATOR, scale)])
    cells = shown.cells(last, plane)
    lines = png(np.where(cells < 0, np.nan, 0.04), Scale(0, 1, cmap="Greys"), outlines(cells))
    pictures = stage.overlay(0, lines, "The mesh")
    pictures += stage.overlay(1, png(shown.image(last, plane), scale), "The error indicator")
    yield page.player(stage.image, [(pictures, "")], INDICATOR)
