"""Grains from an image or an array, in which each has a value or a colour of its own."""

from pathlib import Path

import numpy as np

from ..case.values import Array
from ..mesh.graph import components
from ..mesh.grid import Grid
from ..mesh.lattice import lattice_edges
from .cells import read_numbers, with_axes
from .images import ENDINGS, read_image
from .stored import Unfit


def _values(source: Path | Array, dimension: int) -> np.ndarray:
    """Return a number for each pixel, which is the same for those of one colour."""
    if isinstance(source, Array) or source.suffix.lower() == ".npy":
        values = read_numbers(source)
    elif source.suffix.lower() in ENDINGS:
        channels = read_image(source).values
        values = np.zeros(channels.shape[:-1], np.int64)
        for channel in np.moveaxis(channels, -1, 0):
            levels, numbers = np.unique(channel, return_inverse=True)
            values = values * len(levels) + numbers.reshape(values.shape)
    else:
        raise Unfit("file", "is no image or array; give a PNG, TIFF or .npy file of labels")
    if not np.isfinite(values).all():
        raise Unfit("file", "has values that are not finite; give every pixel a label")
    return with_axes(values, dimension, "labels", "give one with as many")


def read_labels(source: Path | Array, grid: Grid, shape: list[int]) -> np.ndarray:
    """Return the grain at the centres of so many equal cells over the bounding box.

    A grain is a connected region of one label. They are numbered from 0, in the labels' order.
    """
    values = _values(source, grid.dimension)
    sizes = zip(shape, values.shape, strict=True)
    values = values[np.ix_(*((2 * np.arange(n) + 1) * m // (2 * n) for n, m in sizes))].ravel()
    a, b = lattice_edges(shape, grid.periodic, diagonals=True)
    joined = values[a] == values[b]
    firsts, regions = np.unique(components(len(values), a[joined], b[joined]), return_inverse=True)
    return np.argsort(np.argsort(values[firsts], kind="stable"))[regions].reshape(shape)
