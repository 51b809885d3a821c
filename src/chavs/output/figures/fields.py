"""A field of a run: as curves in 1D, as a picture in 2D, and as slices in 3D."""

from collections.abc import Sequence

import numpy as np

from ...errors import CaseError
from ...formula.expression import Expression
from ...formula.names import Names
from ...formula.parser import FormulaError, parse
from ...frames.read import INDICATOR
from ...frames.shape import Outline
from ...frames.slices import Axes, Views
from ...roundoff import FLAT
from ...runtime.budgets import BLOCK
from ..labels import Labels
from ..result import Result
from .chart import Chart, Trace
from .colours import Colours, Scale, in_order

LONGEST = 8  # times its width; a longer domain is not drawn to scale
GOLDEN = (5**0.5 - 1) / 2
SAMPLES = 100_000  # at which the range of a formula is sought


class Plane:
    """The pixels of a 2D domain, or of the slice of a 3D one through the middle of one axis."""

    def __init__(self, outline: Outline, pixels: int, across: int, labels: Labels) -> None:
        self.axes = [axis for axis in range(outline.dimension) if axis != across]
        sides = outline.extent[self.axes]
        sides = np.maximum(sides / sides.max(), 1 / LONGEST)
        self.aspect = float(sides[1] / sides[0])
        counts = np.ones(outline.dimension, int)
        counts[self.axes] = np.ceil(sides * pixels)
        self.centres = centres = outline.centres(counts.tolist())
        self.place = ""
        if outline.dimension == 3:
            self.place = f"{labels.word('xyz'[across])} = {labels.amount('x', centres[across][0])}"
        unit = labels.size("x")
        self.shown_centres = [centres[axis] / unit for axis in self.axes]
        self.scales = [Scale(outline.low[a] / unit, outline.high[a] / unit) for a in self.axes]
        self.bounds = [end for scale in self.scales for end in (scale.low, scale.high)]
        self.names = [labels("xyz"[axis]) for axis in self.axes]

    def upright(self, samples: np.ndarray) -> np.ndarray:
        """Turn samples into an image [row, column]."""
        return samples.reshape([len(self.centres[axis]) for axis in self.axes]).T[::-1]


class Shown:
    """One of a run's arrays or a formula in them, with its name and its colours."""

    def __init__(self, result: Result, name: str, views: Views) -> None:
        self._views = views
        self.frames = result._frames
        self.name = name
        self.on_cells = name == INDICATOR
        self.is_field = f"{name}_min" in result.history
        self.labels = Labels(result.summary)
        self.label = self.labels.word(name)
        is_potential = self.label.partition("_")[0] == "q" and not self.is_field
        self.title = self.label + ", the chemical potential" * is_potential
        self._formula = self._parsed(name)
        self.colours = "RdBu_r" if self.is_field else "YlOrRd" if self.on_cells else "viridis"
        self.is_label = self.frames.is_label(len(result.times) - 1, name)
        if self.frames.is_of_grains(len(result.times) - 1, name):
            self.is_field, self.colours = self.is_label, "Spectral" if self.is_label else "Greys"
        about = result.summary.get("morphology", {})
        self.level: float | None = about["level"] if about.get("field") == name else None
        self.transient = len(result.times) > 1

    def _parsed(self, text: str) -> Expression | None:
        last = len(self.frames.times) - 1
        if text in self.frames.names(last):
            return None
        kinds = "xyz"[: self.outline(last).dimension] + "tu"
        try:
            return parse(text, kinds, Names(self.frames.scalars(last), ()))
        except FormulaError as error:
            reason = str(error).replace("add it to 'parameters'", "write its value")
            raise CaseError(f"{self.frames.folder}: in '{text}': {reason}") from None

    def is_in(self, index: int) -> bool:
        """Say whether a frame has what it needs."""
        needed = self._formula.variables - {*"xyzt"} if self._formula else {self.name}
        return needed <= set(self.frames.names(index))

    def plane(self, outline: Outline, pixels: int, across: int = 2) -> Plane:
        """Return a plane in the run's units."""
        return Plane(outline, pixels, across, self.labels)

    def outline(self, index: int) -> Outline:
        """Return the bounding box and the size of a frame's mesh."""
        return self._views.outline(self.frames.folder, index)

    def ends(self, index: int) -> list[float]:
        """Return the least and the largest value in a frame; of a gradient, those of its length."""
        if not self._formula:
            return self._views.ends(self.frames.folder, index, self.name)
        outline = self.outline(index)
        counts = [round(SAMPLES ** (1 / outline.dimension))] * outline.dimension
        values = self.sampled(index, outline.centres(counts))
        if np.isnan(values).all():
            text = f"'{self.name}' has no finite value at {self.when(index) or 'all'}"
            raise CaseError(f"{self.frames.folder}: {text}; change the formula")
        return [np.nanmin(values), np.nanmax(values)]

    def sampled(self, index: int, axes: Axes, exact: bool = True) -> np.ndarray:
        """Sample a frame on a rectilinear grid."""
        folder = self.frames.folder
        if not self._formula:
            return self._views.sampled(folder, index, self.name, axes, exact)
        known = dict(zip("xyz", np.ix_(*axes), strict=False)) | {"t": self.frames.times[index]}
        for name in sorted(self._formula.variables - known.keys()):
            known[name] = self._views.sampled(folder, index, name, axes, exact)
        with np.errstate(all="ignore"):
            values = self._formula(**known) + 0 * self._views.sampled(
                folder, index, "", axes, exact
            )
        return np.where(np.isfinite(values), values, np.nan)

    def image(self, index: int, plane: Plane, exact: bool = True) -> np.ndarray:
        """Sample a frame on a plane: [row, column], with NaN outside the domain."""
        image = plane.upright(self.sampled(index, plane.centres, exact))
        if self.is_label:  # the golden ratio gives near numbers unlike colours
            return np.where(
                (image > 0) & ~outlines(np.nan_to_num(image)), image * GOLDEN % 1, np.nan
            )
        return image

    def cells(self, index: int, plane: Plane) -> np.ndarray:
        """Return the cell of each pixel [row, column], or -1."""
        numbers = self._views.sampled(self.frames.folder, index, "", plane.centres, True)
        return plane.upright(np.nan_to_num(numbers, nan=-1))

    def when(self, index: int) -> str:
        """Return a frame's time as a caption."""
        return f"t = {self.labels.amount('time', self.frames.times[index], '.4g')}" * self.transient

    def scale(self, indices: Sequence[int], colours: Colours) -> Scale:
        """Make one colour scale for these frames, without the overshoot of a sharp start."""
        cmap = colours.cmap or self.colours
        if self.is_label:
            return Scale(0, 1, False, cmap)
        if colours.range:
            return Scale(*colours.range, colours.log, cmap)
        ends = []
        for index in indices:
            if index or len(indices) == 1:
                ends += self.ends(index)
            elif self.is_field:
                some = slice(0, None, self.outline(index).size // BLOCK + 1)
                ends += list(np.quantile(self.frames.values(index, self.name, some), [0.02, 0.98]))  # type: ignore[arg-type]
        low, high = min(ends), max(ends)
        if colours.log:
            if low < 0 or not high:
                text = f"{self.name} falls to {low:.3g}, so it has no logarithm; leave out --log"
                raise CaseError(f"{self.frames.folder}: {text}")
            floor = high * (1e-3 if self.on_cells or not low else 0)
            return Scale(min(max(low, floor), high / 2), high, True, cmap)
        slack = max(FLAT * max(abs(low), abs(high)) - (high - low), 0) or (low == high)
        return Scale(low - slack / 2, high + slack / 2, False, cmap)

    def profiles(self, indices: Sequence[int], points: int = 600) -> Chart:
        """Chart frames in 1D. A chemical potential is left out at the start, where it is wild."""
        several = len(indices) > 1
        chart = Chart(self.labels("x"), self.label, legend_title=self.labels("time"), margin_x=0)
        chart.title = "" if several else self.when(indices[0])
        for index, colour in zip(indices, in_order(len(indices)), strict=True):
            if index or self.is_field or not several:
                shape = self.frames.shape(index)
                nodes = shape.places(np.arange(0, shape.size, shape.size // points + 1))[:, 0]
                x = np.union1d(np.linspace(shape.low[0], shape.high[0], points), nodes)
                label = f"{self.frames.times[index] / self.labels.size('time'):.4g}" * several
                chart.add(Trace(x / self.labels.size("x"), self.sampled(index, [x]), colour, label))
        return chart


def outlines(cells: np.ndarray) -> np.ndarray:
    """Mark the pixels at which the cell changes."""
    down, right = (np.diff(cells, axis=a, prepend=cells.take([0], a)) != 0 for a in (0, 1))
    return down | right
