"""Contours and arrows over the picture of a field."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .fields import Plane, Shown

ARROWS = 20  # along the longer side


def draw_contours(
    axis: Any, shown: Shown, index: int, plane: Plane, levels: Sequence[float]
) -> None:
    """Draw the lines on which a field has these values."""
    image = shown.image(index, plane)[::-1]
    low, high = np.nanmin(image), np.nanmax(image)
    if crossed := sorted({level for level in levels if low < level < high}):
        style = {"colors": "k", "linewidths": 0.7, "linestyles": "solid"}
        axis.contour(*plane.shown_centres, image, crossed, **style)


def draw_arrows(axis: Any, components: Sequence[Shown], index: int, plane: Plane) -> None:
    """Draw a vector from its component along each axis, or the gradient of one field."""
    x, y = plane.shown_centres
    if len(components) == 1:
        v, u = np.gradient(components[0].image(index, plane)[::-1], y, x)
    else:
        u, v = (components[a].image(index, plane)[::-1] for a in plane.axes)
    step = max(max(u.shape) // ARROWS, 1)
    some = slice(step // 2, None, step)
    u, v = u[some, some], v[some, some]
    if longest := np.nanmax(np.hypot(u, v), initial=0):
        scale = longest * len(x) / step
        options = {"pivot": "middle", "scale_units": "width", "minlength": 0, "angles": "xy"}
        style = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.3}  # on any colour
        width = 0.1 * step / len(x)
        axis.quiver(x[some], y[some], u, v, scale=scale, width=width, **options, **style)
