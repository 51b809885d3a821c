"""The magnitudes of a problem's fields and coefficients, as samples of its formulas show them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..mesh.grid import Grid
from ..roundoff import RESOLUTION
from .blocks import Block
from .bounds import Bounds
from .conditions import Condition
from .laws import Law, slopes
from .places import Values
from .samples import Samples
from .wells import Wells


@dataclass(frozen=True)
class Magnitudes:
    """What norms, tolerances and the first mesh are scaled by. Arrays are [law]."""

    ranges: np.ndarray  # [law, 2]: the least and largest value that the case gives
    k1_squared: np.ndarray  # the first nonzero eigenvalue of the Laplacian on the bounding box
    mean_coefficient: np.ndarray  # at time 0
    largest_mobility: np.ndarray  # the largest coefficient of a degenerate law, and 0 for others
    likely_values: Values  # at the samples: values that the fields may come to take
    widths: Mapping[int, float]  # of each field's interface, if it has one
    interface_width: float | None  # the thinnest of those whose wells are the same everywhere
    guessed_width: float | None  # the thinnest of all


def _first_eigenvalue(grid: Grid, held: bool) -> float:
    """Return the first nonzero eigenvalue of the Laplacian on the bounding box."""
    squares = (np.pi / grid.extent) ** 2
    periodic = np.isin(np.arange(grid.dimension), grid.periodic)
    if held:
        return float(squares[~periodic].sum())
    return float(np.where(periodic, 4 * squares, squares).min())


def spans(ranges: np.ndarray, wells: Sequence[Wells | None]) -> np.ndarray:
    """Return [law, 2]: the ends of the values that the case gives, and of the wells."""
    both = [[*a, *((b.low, b.high) if b else ())] for a, b in zip(ranges, wells, strict=True)]
    return np.array([(min(ends), max(ends)) for ends in both])


def likely_values(samples: Samples, blocks: Sequence[Block], ends: np.ndarray) -> Values:
    """Draw values and slopes that the fields may take. Refuse a tolerance lost in them."""
    case = samples.case
    random, turning = np.random.default_rng(1), np.random.default_rng(2)
    values = dict(samples.bulk.values)
    count = len(values["x"])
    for block in blocks[: len(samples.material.fields)]:
        name = block.field.name
        low, high = ends[block.first]
        size = high - low or abs(low)
        for slope in (slope.name for slope in slopes(name, samples.grid.dimension)):
            if slope in values:
                more = turning.choice([-2, 2], count) * (size or 1) / samples.grid.extent.max()
                values[slope] = np.copysign(values[slope], more) + more
        if block.instantaneous:
            continue
        values[name] = random.uniform(low, high, count)
        least = RESOLUTION * size
        if case.time and (case.time.tolerance or math.inf) < least:
            cure = f"give at least {least:.1g}"
            text = f"is lost in round-off, as {name} spans {size:.3g}; {cure}"
            raise case.error(("time", "tolerance"), text)
    return values


def find_magnitudes(
    samples: Samples,
    laws: Sequence[Law],
    walls: Sequence[Condition],
    ranges: np.ndarray,
    wells: Sequence[Wells | None],
    bounds: Bounds,
    likely: Values,
) -> Magnitudes:
    """Sample the laws' coefficients. `walls` are the conditions that some facet obeys."""
    floors = bounds.floors(bounds.known)
    k1_squared, means, mobilities = np.zeros((3, len(laws)))
    widths = {}
    for index, law in enumerate(laws):
        held = bool(walls) and all(wall.held[index] is not None for wall in walls)
        k1_squared[index] = _first_eigenvalue(samples.grid, held)
        values = [law.coefficient(**floors, **state) for state in (samples.bulk.values, likely)]
        first = np.broadcast_to(values[0], (len(samples.times), len(samples.volumes)))[0]
        means[index] = np.average(first, weights=samples.volumes)
        largest = max(np.nanmax(v, initial=0) for v in values)
        if law.degenerate and largest <= 0:
            raise samples.case.error(law.key, "is nowhere positive; change the formula")
        mobilities[index] = largest * law.degenerate
        if law.has_flux and (pair := wells[index]):
            least = min(np.nanmin(v) for v in values)
            widths[index] = pair.interface_width(means[index] if law.degenerate else least)
    known = (widths.get(index) for index, pair in enumerate(wells) if pair and pair.exact)
    for array in (ranges, k1_squared, means, mobilities):
        array.flags.writeable = False
    thinnest = min(filter(None, known), default=None)
    guessed = min(widths.values(), default=None)
    return Magnitudes(ranges, k1_squared, means, mobilities, likely, widths, thinnest, guessed)
