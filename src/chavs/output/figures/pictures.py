"""Figures of one field, with what is drawn over it, and movies of them."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from PIL import Image

from .chart import spread
from .colours import Colours, Scale, unlike
from .fields import Plane, Shown
from .overlays import draw_arrows, draw_contours
from .style import WIDTH, draw_chart, encoded, logarithmic
from .surface import Surface, level_set

COLUMNS = 4
MOST_GIF_FRAMES = 200
GIF_SECONDS = 6  # for the whole history, unless a frame would then last over half a second
SURFACE_STEPS = 80  # cubes along a side, on which the interface is found


def _draw_surface(axis: Any, surface: Surface) -> None:
    axis.imshow(surface.image, extent=surface.extent, zorder=1, interpolation="none")
    for order, edges in ((0, surface.behind), (2, surface.in_front)):
        axis.plot(*edges.T, color="0.3", lw=0.7, zorder=order, clip_on=False)
    options = {"textcoords": "offset points", "ha": "center", "va": "center"}
    for text, at, away in surface.labels:
        axis.annotate(text, at, away, annotation_clip=False, **options)


@dataclass
class Picture:
    shown: Shown
    colours: Colours
    dpi: int
    contours: tuple[Shown, Sequence[float]] | None = None  # a field, and its levels
    arrows: Sequence[Shown] = field(default_factory=list)

    def draw(self, axis: Any, index: int, plane: Plane, scale: Scale) -> None:
        """Draw a frame on a plane."""
        norm = (LogNorm if scale.log else Normalize)(scale.low, scale.high)
        options = {"norm": norm, "cmap": scale.cmap, "interpolation": "none", "aspect": "auto"}
        axis.imshow(self.shown.image(index, plane), extent=plane.bounds, **options)
        axis.set(xlabel=plane.names[0], ylabel=plane.names[1], box_aspect=plane.aspect)
        axis.set(xlim=plane.bounds[:2], ylim=plane.bounds[2:])
        axis.locator_params(axis="x", nbins=max(round(5 / max(plane.aspect, 1)), 1))
        axis.locator_params(axis="y", nbins=max(round(5 * min(plane.aspect, 1)), 2))
        axis.set_title(", ".join(filter(None, (plane.place, self.shown.when(index)))), fontsize=10)
        if self.contours:
            draw_contours(axis, self.contours[0], index, plane, self.contours[1])
        if self.arrows:
            draw_arrows(axis, self.arrows, index, plane)

    def colour_bar(self, axis: Any, plane: Plane) -> None:
        """Draw a colour bar as high as the picture beside it. Grains' colours mean nothing."""
        if not self.shown.is_label:
            width = 0.045 * max(plane.aspect, 1)
            beside = axis.inset_axes([1 + 0.7 * width, 0, width, 1])
            axis.figure.colorbar(axis.images[0], cax=beside, label=self.shown.label)
            logarithmic(*[beside.yaxis] * self.colours.log)

    def figure(self, indices: Sequence[int], scale: Scale | None = None) -> Figure:
        """Draw the last of some frames, or in 1D all of them."""
        shown, index = self.shown, indices[-1]
        scale = scale or shown.scale(indices, self.colours)
        shape = shown.outline(index)
        pixels = round(WIDTH * self.dpi)
        if shape.dimension == 1:
            size = (WIDTH + 1 + 0.7 * (len(indices) > 1), 3.1)
            figure = Figure(figsize=size, layout="constrained")
            chart = replace(shown.profiles(indices), log_y=self.colours.log)
            draw_chart(axis := figure.subplots(), chart)
            if self.colours.range:
                axis.set_ylim(self.colours.range)
            return figure
        if shape.dimension == 2:
            wide = 2 if shape.extent[0] > 2 * shape.extent[1] else 1
            plane = shown.plane(shape, wide * pixels)
            sides = wide * WIDTH * np.array([1, plane.aspect]) / max(plane.aspect, 1)
            figure = Figure(figsize=tuple(sides + [1.8, 0.8]), layout="constrained")
            self.draw(axis := figure.subplots(), index, plane, scale)
            self.colour_bar(axis, plane)
            return figure
        figure = Figure(figsize=(2 * WIDTH + 1.4, 2 * WIDTH + 0.5), layout="constrained")
        axes = figure.subplots(2, 2).ravel()
        for axis, across in zip(axes[[0, 2, 3]], (2, 1, 0), strict=True):
            self.draw(axis, index, plane := shown.plane(shape, pixels, across), scale)
        self.colour_bar(axes[3], plane)
        axes[1].set_axis_off()
        if not (shown.on_cells or shown.is_label):
            level = (scale.low + scale.high) / 2 if shown.level is None else shown.level
            sample = partial(shown.sampled, index)
            surface = level_set(shape, sample, level, pixels, SURFACE_STEPS, shown.labels)
            _draw_surface(axes[1], surface)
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
                figure.axes[0].update_datalim([(0, scale.low), (0, scale.high)], updatex=False)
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
        described = zip(runs, shapes, unlike(len(runs)), strict=True)
        charts = [
            (picture.shown.profiles([index]), label, colour)
            for (label, picture, index), shape, colour in described
            if shape.dimension == 1
        ]
        traces = [c.traces[0]._replace(label=label, colour=colour) for c, label, colour in charts]
        chart = replace(charts[0][0], traces=traces, title="", legend_title="", log_y=colours.log)
        draw_chart(axis := figure.subplots(), chart)
        if colours.range:
            axis.set_ylim(colours.range)
        return figure
    planes = [run[1].shown.plane(shape, pixels) for run, shape in zip(runs, shapes, strict=True)]
    scales = [picture.shown.scale([index], colours) for _, picture, index in runs]
    scale = scales[0]._replace(low=min(s.low for s in scales), high=max(s.high for s in scales))
    rows = -(-len(runs) // COLUMNS)
    columns = -(-len(runs) // rows)
    height = 2.2 * min(max(plane.aspect for plane in planes), 2) + 0.9
    figure = Figure(figsize=(2.7 * columns + 0.7, rows * height), layout="constrained")
    for position, ((label, picture, index), plane) in enumerate(zip(runs, planes, strict=True), 1):
        axis = figure.add_subplot(rows, columns, position)
        picture.draw(axis, index, plane, scale)
        axis.set_title("\n".join(filter(None, (label, axis.get_title()))), fontsize=9)
        if position == columns:
            picture.colour_bar(axis, plane)
    return figure
