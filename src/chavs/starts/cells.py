"""Arrays and images, which hold the values of equal cells over the domain's bounding box."""

from pathlib import Path

import numpy as np

from ..case.schema import Start
from ..case.values import Array
from ..frames.boxes import Boxes
from ..mesh.grid import Grid
from ..mesh.locate import locate
from ..roundoff import FLAT
from ..runtime.budgets import CHUNK
from .images import Pixels, read_image
from .stored import Stored, Unfit

STRETCHED = 1.05  # an image's pixels that become less square than this get a warning
FEW_LEVELS = 1 / 8  # of the way from black to white: data of 12 bits in 16 use a sixteenth


def read_numbers(source: Path | Array) -> np.ndarray:
    """Read an array of real numbers."""
    try:
        values = source.values if isinstance(source, Array) else np.load(source)
    except (OSError, ValueError, EOFError):
        raise Unfit("file", "is no array of numbers; write it with numpy.save") from None
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf" or not values.size:
        raise Unfit("file", "is no array of real numbers; write one with numpy.save")
    return values


def _filled(shape: Boxes, values: np.ndarray, grid: Grid) -> np.ndarray:
    """Give missing cells outside a mesh the value of the nearest, and refuse those inside."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return values
    numbers = np.flatnonzero(missing)
    everywhere = missing.all() or grid.counts
    inside = slice(None) if everywhere else locate(grid, shape.places(numbers)) >= 0
    if len(needed := numbers[inside]):
        index = [int(i) for i in np.unravel_index(needed[0], values.shape)]
        value = values.flat[needed[0]]
        text = f"is {value} at {index}, so it does not cover the domain; fill it in"
        raise Unfit("file", text)
    from scipy.ndimage import distance_transform_edt

    return values[tuple(distance_transform_edt(missing, shape.spacing, False, True))]


def _levels(start: Start, pixels: Pixels, values: np.ndarray) -> tuple[float, float]:
    """Return the stored values of black and white."""
    if start.levels:
        if start.levels[0] == start.levels[1]:
            raise Unfit("levels", "cannot have one value for black and white; give two")
        return start.levels
    low, high = (0, 1) if values.min() >= 0 and values.max() == 1 else pixels.ends
    if not values.any() and low < 0:  # an empty mask
        low, high = 0, 1
    return (high, low) if pixels.white_is_zero else (low, high)


def _doubts(values: np.ndarray, black: float, white: float) -> list[str]:
    """Warn if the values lie outside their levels, or use few of them."""
    low, high = float(values.min()), float(values.max())
    found = f"has values from {low:g} to {high:g}"
    cure = "give the stored values of black and white as 'levels: [black, white]'"
    slack = FLAT * abs(white - black)
    if low < min(black, white) - slack or high > max(black, white) + slack:
        return [f"{found}, beyond its levels {black:g} and {white:g}; {cure}"]
    if high - low < FEW_LEVELS * abs(white - black):
        return [
            f"{found}, which is little of its levels {black:g} to {white:g}; if need be, {cure}"
        ]
    return []


def _stored(
    values: np.ndarray, levels: tuple[float, float], start: Start, grid: Grid, notes: list[str]
) -> Stored:
    """Map the values from their levels to the start's range. A large image is copied only once."""
    shape = Boxes.even(grid.low, grid.high, values.shape, 0)
    values = _filled(shape, values.astype(float, order="C"), grid).ravel()
    black, white = levels
    notes += _doubts(values, black, white) if start.range else []
    for some in np.split(values, range(CHUNK, len(values), CHUNK)):
        share = (some - black) / (white - black)
        some[:] = start.range[0] * (1 - share) + start.range[1] * share if start.range else share
    return Stored(shape, values, None, tuple(notes))


def with_axes(values: np.ndarray, dimension: int, kind: str, cure: str) -> np.ndarray:
    """Drop axes of length one until there are so many, or refuse the values."""
    while values.ndim > dimension and 1 in values.shape:
        values = values.squeeze(values.ndim - 1 - values.shape[::-1].index(1))
    if values.ndim != dimension:
        size = " x ".join(map(str, values.shape))
        text = f"has {size} {kind}, but the domain has {dimension} dimension(s)"
        raise Unfit("file", f"{text}; {cure}")
    return values


def from_array(source: Path | Array, start: Start, grid: Grid) -> Stored:
    """Read a field from an array [x, y, z], or with a `channel` from one [x, y, z, channel]."""
    cure = f"give an array indexed [{', '.join('xyz'[: grid.dimension])}]"
    values = read_numbers(source)
    pixels = Pixels(values if start.channel else values[..., None], 8 * values.itemsize)
    values = with_axes(pixels.channel(start.channel), grid.dimension, "values", cure)
    levels = _levels(start, pixels, values) if start.range or start.levels else (0, 1)
    return _stored(values, levels, start, grid, [])


def from_image(path: Path, start: Start, grid: Grid) -> Stored:
    """Read a field from an image."""
    cure = "give one row in 1D, one picture in 2D, and a TIFF with a page for each z in 3D"
    pixels = read_image(path)
    if pixels.values.dtype.kind == "c":
        raise Unfit("file", "has complex values; save their real part, or their size")
    values = pixels.channel(start.channel)
    if grid.dimension == 3 and values.shape[2] == 1:
        values = values[..., 0]
    values = with_axes(values, grid.dimension, "pixels", cure)
    levels = _levels(start, pixels, values)
    notes = list(pixels.notes)
    low, high = sorted(levels)
    if not (start.range or start.levels) and low <= values.min() <= values.max() <= high:
        notes.append("has black taken as 0 and white as 1; 'range: [a, b]' gives them other values")
    sides = grid.extent[:2] / values.shape[:2]
    if (stretch := sides.max() / sides.min()) > STRETCHED:
        notes.append(f"is stretched {stretch:.3g} times, to fill the domain's bounding box")
    return _stored(values, levels, start, grid, notes)
