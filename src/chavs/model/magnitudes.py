"""The magnitudes of a problem's fields and coefficients, as samples of its formulas show them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..mesh.grid import Grid
from ..roundoff import RESOLUTION
from .bounds import Bounds
from .conditions import Condition
from .laws import Law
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


def _likely_values(
    samples: Samples, laws: Sequence[Law], ranges: np.ndarray, wells: Sequence[Wells | None]
) -> Values:
    """Draw values between each field's extremes and wells. Refuse a tolerance lost in them."""
    case = samples.case
    random = np.random.default_rng(1)
    values = dict(samples.bulk.values)
    for law, given, pair in zip(laws, ranges, wells, strict=True):
        if not law.evolves:
            continue
        ends = [*given, *((pair.low, pair.high) if pair else ())]
        values[law.name] = random.uniform(min(ends), max(ends), len(values["x"]))
        size = np.ptp(ends) or abs(ends[0])
        least = RESOLUTION * size
        if case.time and (case.time.tolerance or math.inf) < least:
            cure = f"give at least {least:.1g}"
            text = f"is lost in round-off, as {law.name} spans {size:.3g}; {cure}"
            raise case.error(("time", "tolerance"), text)
    return values


def find_magnitudes(
    samples: Samples,
    laws: Sequence[Law],
    walls: Sequence[Condition],
    ranges: np.ndarray,
    wells: Sequence[Wells | None],
    bounds: Bounds,
) -> Magnitudes:
    """Sample the laws' coefficients. `walls` are the conditions that some facet obeys."""
    likely = _likely_values(samples, laws, ranges, wells)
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
        if law.conserves is not None and largest <= 0:
            raise samples.case.error(law.key, "is nowhere positive; change the formula")
        mobilities[index] = largest * law.degenerate
        if law.has_flux and (pair := wells[index]):
            widths[index] = pair.interface_width(min(np.nanmin(v) for v in values))
    known = (widths.get(index) for index, pair in enumerate(wells) if pair and pair.exact)
    for array in (ranges, k1_squared, means, mobilities):
        array.flags.writeable = False
    thinnest = min(filter(None, known), default=None)
    guessed = min(widths.values(), default=None)
    return Magnitudes(ranges, k1_squared, means, mobilities, likely, widths, thinnest, guessed)
