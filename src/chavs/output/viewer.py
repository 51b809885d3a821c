"""The fields in a report: pictures with a slider over time, or profiles.

One figure has the axes and colour bars, and each frame's pictures are laid over it. Matplotlib
would take longer to draw every frame than a small run takes to solve.
"""

import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

from ..frames.read import INDICATOR
from ..frames.slices import Views
from . import page
from .figures.curves import MOST_CURVES
from .figures.fields import Plane, Shown, outlines
from .figures.style import Colours, spread
from .figures.surface import draw_surface
from .result import Result

MOST_FRAMES = 60
THUMBNAILS = 6
PIXELS = {1: 900, 2: 600, 3: 400}  # of a picture, by how many stand side by side
SURFACE = (450, 40)  # its pixels, and the cubes along a side on which it is found


def png(image: np.ndarray, scale: ScalarMappable, lines: np.ndarray | None = None) -> bytes:
    """Colour an image and encode it, with NaN transparent and any `lines` in grey."""
    low, high = scale.get_clim()
    if isinstance(scale.norm, LogNorm):
        shades = np.log(np.maximum(image / low, 1)) / np.log(high / low)
    else:
        shades = (image - low) / (high - low)
    numbers = np.where(np.isnan(image), 255, 253 * np.clip(shades, 0, 1) + 0.5).astype(np.uint8)
    if lines is not None:
        numbers[lines] = 254
    picture = Image.fromarray(numbers)
    palette = scale.cmap(np.linspace(0, 1, 254), bytes=True)[:, :3]
    picture.putpalette([*palette.ravel().tolist(), 70, 70, 70, 255, 255, 255])
    buffer = io.BytesIO()
    picture.save(buffer, "png", transparency=255, compress_level=2)
    return buffer.getvalue()


def _at(title: str, where: str) -> str:
    return f"{title} at {where}" if where else title


def _stage(planes: Sequence[Plane]) -> tuple[Figure, list[Any], int]:
    """A figure with axes for each plane, and how many stand side by side."""
    aspect = max(plane.aspect for plane in planes)
    columns = 1 if aspect < 0.3 else 2 if len(planes) < 3 or aspect < 0.6 else 3
    rows = -(-len(planes) // columns)
    width = min(11 / columns - 1.55, 4.4 / aspect)
    height = width * aspect + 0.95
    figure = Figure(figsize=(11, rows * height))
    axes = []
    for index, plane in enumerate(planes):
        row, column = divmod(index, columns)
        left, bottom = column * 11 / columns + 0.62, (rows - 1 - row) * height + 0.55
        box = [left, bottom, width, width * plane.aspect]
        axes.append(figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2))))
        plane.frame(axes[-1])
    return figure, axes, columns


def _player(panels: Sequence[tuple[Shown, int]], indices: list[int], strip: bool) -> Iterator[str]:
    """Yield a slider over frames. A panel is an array, and the axis it is sliced across."""
    outline = panels[0][0].outline(indices[0])
    outlines_ = [shown.plane(outline, 2, across) for shown, across in panels]
    figure, axes, columns = _stage(outlines_)
    scales = {shown: shown.scale(indices, Colours()) for shown, _ in panels}
    for axis, plane, (shown, _) in zip(axes, outlines_, panels, strict=True):
        shown.colour_bar(axis, scales[shown], plane, named=False)
        axis.set_title(_at(shown.title, plane.place), y=1.0, fontsize=11)
    slides = []
    thumbnails = []
    for position, index in enumerate(indices):
        pictures = []
        for axis, (shown, across) in zip(axes, panels, strict=True):
            image = shown.image(index, shown.plane(outline, PIXELS[columns], across), exact=False)
            text = _at(shown.title, shown.when(index))
            pictures.append(page.overlay(png(image, scales[shown]), axis, text))
            if strip and axis is axes[0] and position in spread(len(indices), THUMBNAILS):
                step = max(image.shape) // 200
                small = png(image[::step, ::step], scales[shown])
                thumbnails.append((small, text))
        slides.append(("".join(pictures), shown.when(index)))
    yield page.player(page.plot(figure, "Axes and colour bars"), slides, panels[0][0].name)
    if len(thumbnails) > 2:
        yield page.gallery(thumbnails, 160 if outlines_[0].aspect > 0.4 else 330)


def _surface(shown: Shown, indices: list[int]) -> Iterator[str]:
    if shown.level is None:
        return
    chosen = [indices[len(indices) // 2], indices[-1]][len(indices) < 3 :]
    figure = Figure(figsize=(11, 4.8))
    margins = {"left": 0.04, "right": 0.98, "top": 0.93, "bottom": 0.05}
    axes = figure.subplots(1, 2, gridspec_kw=margins)
    axes[1].set_axis_off()
    for axis, index in zip(axes, chosen, strict=False):
        sample = partial(shown.sampled, index)
        draw_surface(axis, shown.outline(index), sample, shown.level, *SURFACE, shown.labels)
        title = f"The interface, {shown.label} = {shown.level:g}"
        axis.set_title(", ".join(filter(None, (title, shown.when(index)))), fontsize=11)
    yield page.plot(figure, "The interface as a surface, red where the higher phase lies behind it")


def fields(result: Result, views: Views) -> Iterator[str]:
    """Yield the report's section on the fields."""
    frames = result._frames
    if not (count := len(frames.times)) or not (names := frames.scalars(count - 1)):
        return
    outline = views.outline(frames.folder, count - 1)
    dimension = outline.dimension
    indices = spread(count, MOST_CURVES + 1 if dimension == 1 else MOST_FRAMES)
    indices = [index for index in indices if set(names) <= set(frames.scalars(index))]
    shown = sorted((Shown(result, name, views) for name in names), key=lambda a: not a.is_field)
    yield page.tag("h2", "Fields")
    if len(indices) < count:
        yield page.tag("p", f"{len(indices)} of {count} times; solution.xdmf has them all.")
    if dimension == 1:
        figure, axes = page.panels(len(shown))
        for axis, array in zip(axes, shown, strict=True):
            array.profiles(axis, indices)
        yield page.plot(figure, "Profiles of the fields")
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
        figure, (axis,) = page.panels(1)
        shown.profiles(axis, [last])
        yield page.plot(figure, "The error indicator")
        return
    plane = shown.plane(shape, PIXELS[2])
    figure, axes, _ = _stage([plane, plane])
    scale = shown.scale([last], Colours(log=True))
    shown.colour_bar(axes[1], scale, plane, named=False)
    for axis, title in zip(axes, ("mesh", INDICATOR), strict=True):
        axis.set_title(_at(title, plane.place), y=1.0, fontsize=11)
    cells = shown.cells(last, plane)
    blank = np.where(cells < 0, np.nan, 0.04)
    grey = ScalarMappable(cmap="Greys")
    grey.set_clim(0, 1)
    pictures = page.overlay(png(blank, grey, outlines(cells)), axes[0], "The mesh")
    pictures += page.overlay(png(shown.image(last, plane), scale), axes[1], "The error indicator")
    yield page.player(page.plot(figure, "Axes and a colour bar"), [(pictures, "")], INDICATOR)
