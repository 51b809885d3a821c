"""A family's start from grains: Voronoi cells or the labels of a file, with smooth boundaries.

The grains are drawn on a lattice that knows nothing of the mesh. A member's field is the indicator
of its grains, blurred to the width of a boundary.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage

from ..case import limits
from ..case.data import digest
from ..case.document import Key
from ..case.schema import Case, Grains
from ..formula.expression import Expression, Operation, apply, number, symbol
from ..mesh.grid import Grid
from ..starts.labels import read_labels
from ..starts.stored import Unfit
from .colouring import LEAST_GAP, Metric, Outlines, thinned
from .noise import points_inside
from .places import AXES

STEPS = {1: 16, 2: 5, 3: 3}  # of the lattice in a width, by dimension
SMALLEST = (
    1.5  # widths, for the side of a cube with the grains' mean volume; smaller ones are a blur
)
_made: dict[tuple, "Polycrystal"] = {}  # rungs and fits build the same problem many times


class _Member(Operation):
    """One member's field, as a function of the place."""

    polycrystal: "Polycrystal"
    member: int

    def __call__(self, *x: Any) -> Any:
        """Evaluate it on arrays."""
        return self.polycrystal.field(self.member, x)

    def partial(self, arguments: Sequence[Expression], by: int) -> Expression:
        """Return 0, since no law needs a start's slope."""
        return number(0)


class Polycrystal:
    """`members` has each grain's member, and `inner` a point within it, in widths of a boundary."""

    def __init__(self, given: Grains, count: int, grid: Grid, width: float, name: str) -> None:
        self._grid, self._width, self._name = grid, width, name
        d = grid.dimension
        shape = np.ceil(grid.extent / width * STEPS[d] - 1e-6)
        if shape.prod() > limits.GRAIN_POINTS:
            text = f"need over {limits.GRAIN_POINTS:,} points for boundaries {width:.3g} wide"
            raise Unfit("grains", f"{text}; use a smaller domain, or a larger lambda")
        shape = shape.astype(int)
        self._steps = grid.extent / shape
        centres = grid.low + (np.indices(shape).reshape(d, -1).T + 0.5) * self._steps
        metric = Metric(grid, width)
        places = metric.places(centres)
        if isinstance(given.grains, int):
            self._refuse_small(given.grains)
            seeds = metric.places(points_inside(grid, (given.seed, 0), given.grains))
            used, labels = np.unique(metric.tree(seeds).query(places)[1], return_inverse=True)
        else:
            labels = read_labels(given.grains, grid, shape.tolist()).ravel()
            self._refuse_small(int(labels.max()) + 1)
        self._labels = labels.reshape(shape)
        bins = metric.bins(places)
        rim = thinned(self._on_boundaries().ravel(), labels, bins)
        outlines = Outlines(metric, places[rim], labels[rim], int(labels.max()) + 1)
        self.members, gap = outlines.coloured(count)
        if gap < LEAST_GAP:
            text = f"{count} members cannot keep these grains apart"
            raise Unfit("count", f"{text}; give at least {outlines.members_needed(count)}")
        if isinstance(given.grains, int):
            self.inner = seeds[used]
        else:
            some = thinned(labels >= 0, labels, bins)
            self.inner = places[some[outlines.deepest(places[some], labels[some])]]
        self._spline = lru_cache(1)(self._coefficients)

    def _refuse_small(self, count: int) -> None:
        volume, d = self._grid.volume, self._grid.dimension
        if count > limits.GRAINS:
            raise Unfit("grains", f"are {count:,}, over the limit of {limits.GRAINS:,}; use fewer")
        if count > (most := int(volume / (SMALLEST * self._width) ** d)):
            text = (
                f"are {count:,}, about {(volume / count) ** (1 / d):.3g} across, but their "
                f"boundaries are {self._width:.3g} wide; use at most {most:,}, a larger domain "
                "or a smaller lambda"
            )
            raise Unfit("grains", text)

    def _on_boundaries(self) -> np.ndarray:
        modes = self._modes("wrap", "nearest")
        highest = ndimage.maximum_filter(self._labels, 3, mode=modes)
        return highest != ndimage.minimum_filter(self._labels, 3, mode=modes)

    def _modes(self, periodic: str, closed: str) -> list[str]:
        return [periodic if a in self._grid.periodic else closed for a in range(self._labels.ndim)]

    def _coefficients(self, member: int) -> np.ndarray:
        """Return those of a member's cubic spline, with two more layers on each side."""
        inside = (self.members == member)[self._labels].astype(float)
        # The spline blurs by a variance of a third of a step squared.
        sigmas = np.sqrt((self._width / self._steps) ** 2 / (2 * math.pi) - 1 / 3)
        values = ndimage.gaussian_filter(inside, sigmas, mode=self._modes("wrap", "reflect"))
        for axis, mode in enumerate(self._modes("wrap", "symmetric")):
            layers = [(2 * (a == axis),) * 2 for a in range(values.ndim)]
            values = np.pad(values, layers, mode)  # type: ignore[call-overload]
        return values

    def field(self, member: int, x: Any) -> np.ndarray:
        """Evaluate a member, which is 1 in its grains, at x[axis, ...]."""
        axes = zip(x, self._grid.low, self._steps, strict=True)
        places = np.array(np.broadcast_arrays(*((a - low) / step + 1.5 for a, low, step in axes)))
        flat = places.reshape(len(places), -1)
        values = ndimage.map_coordinates(self._spline(member), flat, None, 3, "nearest", 0, False)
        return np.reshape(values, places.shape[1:])

    def formula(self, member: int) -> Expression:
        """Return that field as a formula."""
        operation = _Member(f"member {member} of {self._name}")
        operation.polycrystal, operation.member = self, member
        return apply(operation, *map(symbol, AXES[: self._grid.dimension]))


def make_polycrystal(case: Case, key: Key, grid: Grid, width: float) -> Polycrystal:
    """Make the start of the family with this key, whose boundaries are so wide."""
    entry = case.fields[str(key[1])]
    given = entry.initial
    assert isinstance(given, Grains) and entry.count
    source = given.grains if isinstance(given.grains, int) else digest(given.grains)
    domain = (case.domain.mesh, *grid.low.tolist(), *grid.high.tolist(), *grid.periodic)
    same = (source, given.seed, entry.count, width, domain)
    if same not in _made:
        _made.clear()
        try:
            _made[same] = Polycrystal(given, entry.count, grid.base, width, str(same))
        except Unfit as error:
            word, text = error.args
            if word == "count":
                raise case.error((*key, word), text) from None
            subject = "the grains" if word == "grains" else given.grains
            raise case.error((*key, "initial", "grains"), f"{subject} {text}") from None
    return _made[same]
