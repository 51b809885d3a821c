"""Pictures of fields: the mesh is mapped to pixels once, and each field is then a look-up."""

import io
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import Image


class Raster(ABC):
    """A 2D domain, or the slice of a 3D one across the middle of z."""

    _pixels: Any  # the index in the picture of the values that the methods take and give

    def __init__(self, points: np.ndarray, pixels: int) -> None:
        extent = np.ptp(points, axis=0)
        width, height = np.maximum(np.round(pixels * extent[:2] / extent[:2].max()), 12).astype(int)
        self.shape = (height, width)
        self.z = points[:, 2].min() + extent[2] / 2 if len(extent) == 3 else None

    @abstractmethod
    def sample(self, values: np.ndarray) -> np.ndarray:
        """Values at the points of the mesh, interpolated to the pixels."""

    @abstractmethod
    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """Values on the cells, at the pixels."""

    def png(self, shades: np.ndarray, colours: str, outline: np.ndarray | None = None) -> bytes:
        """`shades` lie in [0, 1]. Lines are drawn where the labels in `outline` change."""
        image = np.full(self.shape, 255, np.uint8)
        image[self._pixels] = np.round(253 * np.clip(shades, 0, 1))
        if outline is not None:
            labels = np.full(self.shape, -1)
            labels[self._pixels] = outline
            image[1:][labels[1:] != labels[:-1]] = 254
            image[:, 1:][labels[:, 1:] != labels[:, :-1]] = 254
        palette = colormaps[colours](np.linspace(0, 1, 254), bytes=True)[:, :3]
        picture = Image.fromarray(image)
        buffer = io.BytesIO()
        picture.putpalette([*palette.ravel().tolist(), 70, 70, 70, 255, 255, 255])
        picture.save(buffer, "png", transparency=255, compress_level=3)
        return buffer.getvalue()


class LatticeRaster(Raster):
    """For arrays [x, y] on a box with these two corners."""

    _pixels = np.s_[::-1]

    def sample(self, values: np.ndarray) -> np.ndarray:
        for pixels in self.shape[::-1]:
            places = (np.arange(pixels) + 0.5) / pixels * (len(values) - 1)
            below = places.astype(int)
            shares = (places - below)[:, None]
            values = (values[below] * (1 - shares) + values[below + 1] * shares).T
        return values.T

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        sizes = zip(self.shape, values.T.shape, strict=True)
        return values.T[np.ix_(*((2 * np.arange(n) + 1) * cells // (2 * n) for n, cells in sizes))]


class MeshRaster(Raster):
    def __init__(self, points: np.ndarray, cells: np.ndarray, pixels: int) -> None:
        super().__init__(points, pixels)
        height, width = self.shape
        low = points.min(axis=0)
        scaled = (points - low) / np.ptp(points, axis=0) * [width, height, 1][: len(low)]
        chosen = np.arange(len(cells))
        if len(low) == 3:
            scaled[:, 2] -= 0.5 + 1e-7
            chosen = np.flatnonzero(np.ptp(np.sign(scaled[cells, 2]), axis=1) > 0)
        corners = scaled[cells[chosen]]
        first = np.ceil(corners[..., :2].min(axis=1) - 0.5).astype(int)
        spans = np.floor(corners[..., :2].max(axis=1) - 0.5).astype(int) - first + 1
        counts = spans.prod(axis=1)
        chosen, corners, first, spans, counts = (
            array[counts > 0] for array in (chosen, corners, first, spans, counts)
        )
        owner = np.repeat(np.arange(len(chosen)), counts)
        index = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
        xy = first[owner] + np.column_stack(np.divmod(index, spans[owner, 1]))
        offsets = np.pad(xy + 0.5, ((0, 0), (0, len(low) - 2))) - corners[owner, 0]
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        inner = np.einsum("ni,nij->nj", offsets, inverses[owner])
        weights = np.column_stack([1 - inner.sum(axis=1), inner])
        inside = weights.min(axis=1) > -1e-9
        self._cells = chosen[owner[inside]]
        self._weights = weights[inside]
        self._pixels = (height - 1 - xy[inside, 1], xy[inside, 0])
        self._vertices = cells[self._cells]

    def sample(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("nv,nv->n", values[self._vertices], self._weights)

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        return values[self._cells]


def raster_of(fields: dict[str, np.ndarray], pixels: int) -> Raster:
    if "cells" in fields:
        return MeshRaster(fields["points"], fields["cells"], pixels)
    return LatticeRaster(fields["points"], pixels)
