"""The interface of a 3D field as a shaded surface. Matplotlib's polygons are too slow for it."""

from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ...frames.boxes import Boxes
from ...frames.shape import Outline
from ...frames.simplices import cover
from ...measure.phases import Level
from ..labels import Labels

Sample = Callable[[list[np.ndarray]], np.ndarray]  # on the grid with these coordinates
_TURN, _TILT = np.radians([-58, 24])
_EYE = np.array([np.cos(_TURN) * np.cos(_TILT), np.sin(_TURN) * np.cos(_TILT), np.sin(_TILT)])
_RIGHT = np.array([-np.sin(_TURN), np.cos(_TURN), 0])
_VIEW = np.array([_RIGHT, np.cross(_EYE, _RIGHT), _EYE])  # to the right, upwards, and towards us
_LIGHT = np.array([-0.3, 0.5, 0.81]) @ _VIEW
_COLOURS = np.array([[0.42, 0.62, 0.85], [0.9, 0.36, 0.28]])  # of the phase behind: low, high


class Surface(NamedTuple):
    """A level set in the outline of its box, in the coordinates of the screen."""

    image: np.ndarray  # bytes [row, column, RGBA]
    extent: tuple[float, float, float, float]  # its left, right, bottom and top
    behind: np.ndarray  # the edges of the box that it may hide: [edge, end, coordinate]
    in_front: np.ndarray
    labels: list[
        tuple[str, np.ndarray, tuple[int, int]]
    ]  # each with its place, and offset in points


def _shaded(shape: Outline, sample: Sample, level: float, steps: int, screen: list) -> np.ndarray:
    """Render the surface as [column, row, RGBA], at the coordinates `screen`."""
    counts = np.ceil(steps * shape.extent / np.cbrt(shape.extent.prod())).clip(2, 8 * steps)
    grid = Boxes.even(shape.low, shape.high, counts.astype(int).tolist(), 1)
    samples = sample(grid.axes)
    parts = [part for cut in Level(grid, samples.ravel() - level).cuts() for part in cut.between]
    triangles = np.concatenate([np.zeros((3, 3, 0)), *parts], axis=2).transpose(2, 0, 1)
    hits = np.zeros((len(screen[0]) * len(screen[1]), 3))
    nearest = np.full(len(hits), -np.inf)
    for pixels, cells, weights in cover(triangles @ _VIEW[:2].T, screen):
        points = np.einsum("nv,nvi->ni", weights, triangles[cells])
        depths = points @ _EYE
        np.maximum.at(nearest, pixels, depths)
        front = depths == nearest[pixels]
        hits[pixels[front]] = points[front]
    seen = np.isfinite(nearest)
    slopes = np.nan_to_num(np.gradient(samples, *grid.spacing))
    normals = np.column_stack([grid.at(slope, hits[seen]) for slope in slopes])
    lengths = np.linalg.norm(normals, axis=1)
    light = 0.35 + 0.65 * abs(normals @ _LIGHT) / np.where(lengths, lengths, 1)
    image = np.zeros((len(hits), 4))
    image[seen, :3] = _COLOURS[1 * (normals @ _EYE < 0)] * light.clip(0, 1)[:, None]
    image[seen, 3] = 1
    return image.reshape(*map(len, screen), 4)


def level_set(
    shape: Outline, sample: Sample, level: float, pixels: int, steps: int, labels: Labels
) -> Surface:
    """Render a level set, on about `steps` cubes a side. Red faces have the high phase behind."""
    ends = np.array([shape.low, shape.high])
    bits = np.array(list(product((0, 1), repeat=3)))
    corners = ends[bits, range(3)] @ _VIEW.T
    low, high = corners.min(axis=0)[:2], corners.max(axis=0)[:2]
    counts = np.ceil(pixels * (high - low) / max(high - low)).astype(int)
    screen = Outline(low, high, 0, 0).centres(counts.tolist())
    image = _shaded(shape, sample, level, steps, screen).transpose(1, 0, 2)[::-1]
    pairs = np.array([p for p in combinations(range(8), 2) if (p[0] ^ p[1]).bit_count() == 1])
    hidden = (pairs == corners[:, 2].argmin()).any(axis=1)
    texts = []
    # Each axis is labelled along an edge of the outline: its two corners, and the way outward.
    for index, (a, b, away) in enumerate([(0, 4, (-5, -10)), (4, 6, (9, -9)), (0, 1, (-13, 0))]):
        first, last = corners[[a, b], :2]
        least, most = (f"{end / labels.size('x'):g}" for end in ends[:, index])
        for share, text in [(0.07, least), (0.5, labels("xyz"[index])), (0.93, most)]:
            texts.append((text, first + share * (last - first), away))
    edges = (corners[pairs[some], :2] for some in (hidden, ~hidden))
    extent = (low[0], high[0], low[1], high[1])
    return Surface((255 * image).round().astype(np.uint8), extent, next(edges), next(edges), texts)
