"""Figures of one field, with what is drawn over it, and movies of them."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from PIL import Image

from .fields import Plane, Shown
from .overlays import draw_arrows, draw_contours
from .style import WIDTH, Colours, encoded, legend_beside, logarithmic, spread, unlike
from .surface import draw_surface

COLUMNS = 4
MOST_GIF_FRAMES = 200
GIF_SECONDS = 6  # for the whole history, unless a frame would then last over half a second
SURFACE_STEPS = 80  # cubes along a side, on which the interface is found


@dataclass
class Picture:
    shown: Shown
    colours: Colours
    dpi: int
    contours: tuple[Shown, Sequence[float]] | None = None  # a field, and its levels
    arrows: Sequence[Shown] = field(default_factory=list)

    def draw(self, axis: Any, index: int, plane: Plane, scale: ScalarMappable) -> None:
        """Draw a frame on a plane."""
        self.shown.picture(axis, index, plane, scale)
        if self.contours:
            draw_contours(axis, self.contours[0], index, plane, self.contours[1])
        if self.arrows:
            draw_arrows(axis, self.arrows, index, plane)

    def figure(self, indices: Sequence[int], scale: ScalarMappable | None = None) -> Figure:
        """Draw the last of some frames, or in 1D all of them."""
        shown, index = self.shown, indices[-1]
        scale = scale or shown.scale(indices, self.colours)
        shape = shown.outline(index)
        pixels = round(WIDTH * self.dpi)
        if shape.dimension == 1:
            size = (WIDTH + 1 + 0.7 * (len(indices) > 1), 3.1)
            figure = Figure(figsize=size, layout="constrained")
            shown.profiles(axis := figure.subplots(), indices)
            if self.colours.log:
                axis.set_yscale("log")
                logarithmic(axis.yaxis)
            if self.colours.range:
                axis.set_ylim(self.colours.range)
            return figure
        if shape.dimension == 2:
            wide = 2 if shape.extent[0] > 2 * shape.extent[1] else 1
            plane = shown.plane(shape, wide * pixels)
            sides = wide * WIDTH * np.array([1, plane.aspect]) / max(plane.aspect, 1)
            figure = Figure(figsize=tuple(sides + [1.8, 0.8]), layout="constrained")
            self.draw(axis := figure.subplots(), index, plane, scale)
            shown.colour_bar(axis, scale, plane)
            return figure
        figure = Figure(figsize=(2 * WIDTH + 1.4, 2 * WIDTH + 0.5), layout="constrained")
        axes = figure.subplots(2, 2).ravel()
        for axis, across in zip(axes[[0, 2, 3]], (2, 1, 0), strict=True):
            self.draw(axis, index, plane := shown.plane(shape, pixels, across), scale)
        shown.colour_bar(axes[3], scale, plane)
        axes[1].set_axis_off()
        if not shown.on_cells:
            level = float(np.mean(scale.get_clim())) if shown.level is None else shown.level
            sample = partial(shown.sampled, index)
            draw_surface(axes[1], shape, sample, level, pixels, SURFACE_STEPS, shown.labels)
            axes[1].set_title(f"{shown.label} = {level:.3g}", fontsize=10)
        return figure

    def movie(self) -> bytes:
        """Draw all frames as a GIF."""
        shown = self.shown
        indices = list(filter(shown.is_in, spread(len(shown.frames.times), MOST_GIF_FRAMES)))
        scale = shown.scale(indices, self.colours)
        pictures = []
        for index in indices:
            figure = self.figure([index], scale)
            if shown.outline(index).dimension == 1 and not self.colours.range:
                figure.axes[0].update_datalim([(0, end) for end in scale.get_clim()], updatex=False)
                figure.axes[0].autoscale(axis="y")
            png = encoded(figure, ".png", self.dpi)
            pictures.append(Image.open(io.BytesIO(png)).convert("RGB"))
        buffer = io.BytesIO()
        duration = 1000 * min(GIF_SECONDS / len(pictures), 0.5)
        first, *rest = pictures
        first.save(buffer, "gif", save_all=True, append_images=rest, duration=duration, loop=0)
        return buffer.getvalue()


def draw_gallery(runs: Sequence[tuple[str, Picture, int]], pixels: int) -> Figure:
    """Draw one frame of each run, from its label, its picture and the frame's number."""
    shapes = [picture.shown.outline(index) for _, picture, index in runs]
    colours = runs[0][1].colours
    if any(shape.dimension == 1 for shape in shapes):
        figure = Figure(figsize=(6.4, 3.6), layout="constrained")
        axis = figure.subplots()
        for (label, picture, index), shape, colour in zip(
            runs, shapes, unlike(len(runs)), strict=True
        ):
            if shape.dimension == 1:
                picture.shown.profiles(axis, [index])
                axis.lines[-1].set(color=colour, label=label)
        axis.set(title="", yscale="log" if colours.log else "linear")
        if colours.range:
            axis.set_ylim(colours.range)
        logarithmic(*[axis.yaxis] * colours.log)
        legend_beside(axis)
        return figure
    planes = [run[1].shown.plane(shape, pixels) for run, shape in zip(runs, shapes, strict=True)]
    scales = [picture.shown.scale([index], colours) for _, picture, index in runs]
    scale = scales[0]
    scale.set_clim(min(s.get_clim()[0] for s in scales), max(s.get_clim()[1] for s in scales))
    rows = -(-len(runs) // COLUMNS)
    columns = -(-len(runs) // rows)
    height = 2.2 * min(max(plane.aspect for plane in planes), 2) + 0.9
    figure = Figure(figsize=(2.7 * columns + 0.7, rows * height), layout="constrained")
    for position, ((label, picture, index), plane) in enumerate(zip(runs, planes, strict=True), 1):
        axis = figure.add_subplot(rows, columns, position)
        picture.draw(axis, index, plane, scale)
        axis.set_title("\n".join(filter(None, (label, axis.get_title()))), fontsize=9)
        if position == columns:
            picture.shown.colour_bar(axis, scale, plane)
    return figure
