"""A field of a run: as curves in 1D, as a picture in 2D, and as slices in 3D."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from ... import settings
from ...errors import CaseError
from ...frames.boxes import Boxes
from ...frames.read import INDICATOR
from ...frames.shape import Shape
from ..result import Result
from .style import in_order, legend_beside, logarithmic

LONGEST = 8  # times its width; a longer domain is not drawn to scale


class Plane:
    """The pixels of a 2D domain, or of the slice of a 3D one through the middle of one axis."""

    def __init__(self, shape: Shape, pixels: int, across: int = 2, exact: bool = True) -> None:
        """Unless it is `exact`, simplices are taken as linear between the points, for speed."""
        self.shape = shape
        self.axes = [axis for axis in range(shape.dimension) if axis != across]
        sides = shape.extent[self.axes]
        sides = np.maximum(sides / sides.max(), 1 / LONGEST)
        self.aspect = float(sides[1] / sides[0])
        counts = np.ones(shape.dimension, int)
        counts[self.axes] = np.ceil(sides * pixels)
        self._size = tuple(counts[self.axes])
        drawn = shape if exact or isinstance(shape, Boxes) else shape.linear()[0]
        self._pieces = drawn.cell_count // shape.cell_count
        self._sampler = drawn.sampler(centres := shape.centres(counts.tolist()))
        self.place = f"{'xyz'[across]} = {centres[across][0]:g}" if shape.dimension == 3 else ""
        self.bounds = [float(end[axis]) for axis in self.axes for end in (shape.low, shape.high)]

    def _upright(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(self._size).T[::-1]

    def cells(self) -> np.ndarray:
        """[row, column]: the cell of each pixel, or -1."""
        return self._upright(self._sampler.cells()) // self._pieces

    def of(self, values: np.ndarray, on_cells: bool = False) -> np.ndarray:
        """[row, column], with NaN outside the domain."""
        if on_cells:
            return np.append(values, np.nan)[self.cells()]
        return self._upright(self._sampler.values(values))

    def frame(self, axis: Any) -> None:
        x, y = ("xyz"[own] for own in self.axes)
        axis.set(xlim=self.bounds[:2], ylim=self.bounds[2:], xlabel=x, ylabel=y)
        axis.set_box_aspect(self.aspect)
        axis.locator_params(axis="x", nbins=max(round(5 / max(self.aspect, 1)), 1))
        axis.locator_params(axis="y", nbins=max(round(5 * min(self.aspect, 1)), 2))


class Shown:
    """One of a run's arrays, with its name and its colours."""

    def __init__(self, result: Result, name: str) -> None:
        self.frames = result._frames
        self.name = name
        self.on_cells = name == INDICATOR
        self.is_field = f"{name}_min" in result.history
        self.title = name + ", the chemical potential" * (not self.is_field)
        self.colours = "RdBu_r" if self.is_field else "YlOrRd" if self.on_cells else "viridis"
        about = result.summary.get("morphology", {})
        self.level: float | None = about["level"] if about.get("field") == name else None
        self.transient = len(result.times) > 1

    def values(self, index: int) -> np.ndarray:
        """Of a gradient, its length."""
        if (values := self.frames.values(index, self.name)) is None:
            when = f"the frame at t = {self.frames.times[index]:g} lacks {self.name}"
            raise CaseError(f"{self.frames.folder}: {when}; choose another time")
        return np.linalg.norm(values, axis=1) if values.ndim > 1 else values

    def when(self, index: int) -> str:
        return f"t = {self.frames.times[index]:.4g}" * self.transient

    def scale(self, indices: Sequence[int], log: bool = False) -> ScalarMappable:
        """One for all these frames. A sharp start overshoots, which would waste colours."""
        ends = []
        for index in indices:
            values = self.values(index)
            if index or len(indices) == 1:
                ends += [values.min(), values.max()]
            elif self.is_field:
                ends += np.quantile(
                    values[:: len(values) // settings.BLOCK + 1], [0.02, 0.98]
                ).tolist()
        low, high = min(ends), max(ends)
        if log:
            if low < 0 or not high:
                text = f"{self.name} falls to {low:.3g}, so it has no logarithm; leave out --log"
                raise CaseError(f"{self.frames.folder}: {text}")
            floor = high * (1e-3 if self.on_cells or not low else 0)
            return ScalarMappable(LogNorm(min(max(low, floor), high / 2), high), self.colours)
        slack = max(settings.FLAT * max(abs(low), abs(high)) - (high - low), 0) or (low == high)
        return ScalarMappable(Normalize(low - slack / 2, high + slack / 2), self.colours)

    def colour_bar(
        self, axis: Any, scale: ScalarMappable, plane: Plane, named: bool = True
    ) -> None:
        """As high as the picture beside it."""
        width = 0.045 * max(plane.aspect, 1)
        bar = axis.figure.colorbar(scale, cax=axis.inset_axes([1 + 0.7 * width, 0, width, 1]))
        bar.set_label(self.name * named)
        if isinstance(scale.norm, LogNorm):
            logarithmic(bar.ax.yaxis)

    def picture(self, axis: Any, index: int, plane: Plane, scale: ScalarMappable) -> None:
        image = plane.of(self.values(index), self.on_cells)
        options = {"norm": scale.norm, "cmap": scale.cmap, "interpolation": "none"}
        axis.imshow(image, extent=plane.bounds, aspect="auto", **options)
        plane.frame(axis)
        axis.set_title(", ".join(filter(None, (plane.place, self.when(index)))), fontsize=10)

    def profiles(self, axis: Any, indices: Sequence[int], points: int = 600) -> None:
        """In 1D. A chemical potential is wild at a sharp start, so that is left out."""
        for index, colour in zip(indices, in_order(len(indices)), strict=True):
            if index or self.is_field or len(indices) == 1:
                shape = self.frames.shape(index)
                nodes = shape.places(np.arange(0, shape.size, shape.size // points + 1))[:, 0]
                x = np.union1d(np.linspace(shape.low[0], shape.high[0], points), nodes)
                sampler = shape.sampler([x])
                values = self.values(index)
                y = values[sampler.cells()] if self.on_cells else sampler.values(values)
                label = f"{self.frames.times[index]:.4g}" if len(indices) > 1 else None
                axis.plot(x, y, color=colour, label=label)
        axis.set(xlabel="x", ylabel=self.name)
        axis.margins(x=0)
        if len(indices) > 1:
            legend_beside(axis, "time")
        else:
            axis.set_title(self.when(indices[0]), fontsize=10)


def outlines(cells: np.ndarray) -> np.ndarray:
    """The pixels at which the cell changes."""
    down, right = (np.diff(cells, axis=a, prepend=cells.take([0], a)) != 0 for a in (0, 1))
    return down | right
