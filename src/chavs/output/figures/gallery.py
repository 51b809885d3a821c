"""One field from several runs, side by side on one scale."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from .fields import Plane, Shown
from .style import legend_beside, logarithmic, unlike

COLUMNS = 4


def draw_gallery(runs: Sequence[tuple[str, Shown, int]], pixels: int, log: bool) -> Figure:
    """Each run has its label, its array and the number of a frame."""
    shapes = [shown.outline(index) for _, shown, index in runs]
    if any(shape.dimension == 1 for shape in shapes):
        figure = Figure(figsize=(6.4, 3.6), layout="constrained")
        axis = figure.subplots()
        for (label, shown, index), shape, colour in zip(
            runs, shapes, unlike(len(runs)), strict=True
        ):
            if shape.dimension == 1:
                shown.profiles(axis, [index])
                axis.lines[-1].set(color=colour, label=label)
        axis.set(title="", yscale="log" if log else "linear")
        logarithmic(*[axis.yaxis] * log)
        legend_beside(axis)
        return figure
    planes = [Plane(shape, pixels) for shape in shapes]
    scales = [shown.scale([index], log) for _, shown, index in runs]
    scale = scales[0]
    scale.set_clim(
        min(own.get_clim()[0] for own in scales), max(own.get_clim()[1] for own in scales)
    )
    rows = -(-len(runs) // COLUMNS)
    columns = -(-len(runs) // rows)
    height = 2.2 * min(max(plane.aspect for plane in planes), 2) + 0.9
    figure = Figure(figsize=(2.7 * columns + 0.7, rows * height), layout="constrained")
    for position, ((label, shown, index), plane) in enumerate(zip(runs, planes, strict=True), 1):
        axis = figure.add_subplot(rows, columns, position)
        shown.picture(axis, index, plane, scale)
        axis.set_title("\n".join(filter(None, (label, axis.get_title()))), fontsize=9)
        if position == columns:
            shown.colour_bar(axis, scale, plane)
    return figure
