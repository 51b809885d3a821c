"""Arrays and images, which hold the values of equal cells over the domain's bounding box."""

import warnings
from pathlib import Path

import numpy as np

from ..case.values import Array
from ..frames.boxes import Boxes
from ..mesh.grid import Grid
from ..mesh.locate import locate
from .stored import Stored, Unfit

STRETCHED = 1.05  # an image's pixels that become less square than this get a warning

Range = tuple[float, float] | None


def _numbers(source: Path | Array) -> np.ndarray:
    try:
        values = source.values if isinstance(source, Array) else np.load(source)
    except (OSError, ValueError, EOFError):
        raise Unfit("file", "is no array of numbers; write it with numpy.save") from None
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf" or not values.size:
        raise Unfit("file", "is no array of real numbers; write one with numpy.save")
    return values


def _pixels(path: Path) -> np.ndarray:
    """Read an image as [x, y, page], upright. Unless it has floats, black is 0 and white is 1."""
    from PIL import Image, ImageOps, ImageSequence

    pages = []
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as file:
            for page in map(ImageOps.exif_transpose, ImageSequence.Iterator(file)):
                if page.mode[0] in "FI":
                    values = np.asarray(page) / (1 if page.mode == "F" else 2**16 - 1)
                elif np.asarray(page.convert("RGBA").getchannel("A")).min() < 255:
                    raise Unfit("file", "has transparent pixels; put it on black or white")
                else:
                    values = np.asarray(page.convert("L")) / 255
                pages.append(values[::-1].T)
        return np.stack(pages, axis=-1)
    except Unfit:
        raise
    except (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError) as error:
        cure = "save it as a grey PNG or TIFF, or as a .npy array"
        raise Unfit("file", f"cannot be read as an image ({error}); {cure}") from None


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


def _stored(values: np.ndarray, span: Range, grid: Grid, notes: tuple[str, ...] = ()) -> Stored:
    shape = Boxes(grid.low, grid.high, values.shape, 0)
    values = _filled(shape, values.astype(float), grid).ravel()
    return Stored(shape, span[0] * (1 - values) + span[1] * values if span else values, None, notes)


def _with_axes(values: np.ndarray, dimension: int, kind: str, cure: str) -> np.ndarray:
    while values.ndim > dimension and 1 in values.shape:
        values = values.squeeze(values.ndim - 1 - values.shape[::-1].index(1))
    if values.ndim != dimension:
        size = " x ".join(map(str, values.shape))
        text = f"has {size} {kind}, but the domain has {dimension} dimension(s)"
        raise Unfit("file", f"{text}; {cure}")
    return values


def from_array(source: Path | Array, span: Range, grid: Grid) -> Stored:
    """Read a field from an array [x, y, z]. `span` gives the values of 0 and 1."""
    cure = f"give an array indexed [{', '.join('xyz'[: grid.dimension])}]"
    values = _with_axes(_numbers(source), grid.dimension, "values", cure)
    if span and values.dtype in (np.uint8, np.uint16) and values.max() > 1:  # shades of grey
        values = values / np.iinfo(values.dtype).max
    return _stored(values, span, grid)


def from_image(path: Path, span: Range, grid: Grid) -> Stored:
    """Read a field from an image. `span` gives the values of black and white."""
    cure = "give one row in 1D, one picture in 2D, and a TIFF with a page for each z in 3D"
    values = _pixels(path)
    if grid.dimension == 3 and values.shape[2] == 1:
        values = values[..., 0]
    values = _with_axes(values, grid.dimension, "pixels", cure)
    notes = []
    if not span and values.min() >= 0 and values.max() <= 1:
        notes.append("has black taken as 0 and white as 1; 'range: [a, b]' gives them other values")
    sides = grid.extent[:2] / values.shape[:2]
    if (stretch := sides.max() / sides.min()) > STRETCHED:
        notes.append(f"is stretched {stretch:.3g} times, to fill the domain's bounding box")
    return _stored(values, span, grid, tuple(notes))
