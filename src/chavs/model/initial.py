"""The fields at time 0, or a stationary problem's first guess."""

import math
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..case.document import Key
from ..case.fields import FieldSpec
from ..case.schema import Case, Noise, Start
from ..case.values import Array
from ..formula.expression import number
from ..formula.parser import Formula
from ..mesh.grid import Grid, barycentric
from ..mesh.lattice import between
from ..runtime.exchange import Blocks
from ..starts.stored import Stored
from .noise import SmoothNoise, check_lattice
from .places import evaluate, place


class Initial:
    def __init__(self, field: FieldSpec, position: int, base: Grid, case: Case) -> None:
        """`position` is the field's place in the case. It keeps apart noises of the same seed."""
        manufactured = case.time and field.entry.exact
        given = field.entry.exact if manufactured else field.entry.initial
        self.key = field.key("exact" if manufactured else "initial")
        self.noise = given if isinstance(given, Noise) else None
        stated = self.noise.mean if self.noise else given
        self.formula = stated.expression if isinstance(stated, Formula) else number(0)
        self.smooth = _smooth_noise(self.noise, self.key, position, base, case)
        self.start = given if isinstance(given, Start) else None
        self.stored: Stored | None = None
        self.file: Path | Array | None = None
        self.limits = (-math.inf, math.inf)  # of the values that the case gives
        if self.start:
            from ..starts.read import file_of, read_start

            self.file = file_of(self.start)
            self.stored = read_start(self.start, field.name, self.key, base, case)
            self.key = (*self.key, "file")
            self.limits = tuple(self.stored.values[self.stored.extremes])
        self._position = position
        self._base = base.base

    def __call__(self, cells: np.ndarray | None, x: Any) -> np.ndarray:
        """Evaluate the field at x[axis, ...], which lie in these cells of the base grid or in a
        box.

        It is collective for noise without a length on a mesh file, which alone needs the cells.
        """
        if self.stored:
            return self.stored(x)
        values = evaluate(self.formula, place(x))
        return values + self.ripples(cells, x) if self.noise else values

    def ripples(self, cells: np.ndarray | None, x: Any) -> np.ndarray:
        """Evaluate the noise alone. If it is smooth, the projection takes out its mean."""
        assert self.noise
        if self.smooth:
            return self.noise.noise / math.sqrt(3) * self.smooth(x)
        base = self._base
        if base.counts:
            return self._along_axes(x)
        assert cells is not None
        weights = barycentric(base.fetch(base.corners, cells), np.moveaxis(x, 0, -1))
        return (weights * base.fetch(self._at_corners, cells)).sum(axis=-1)

    def _along_axes(self, x: Any) -> np.ndarray:
        """Interpolate a box's noise multilinearly, so that both shapes of cell have one field."""
        corners = []
        for cell, share in map(between, self._base.lines, x):
            corners.append([(cell, 1 - share), (cell + 1, share)])
        values = np.zeros(np.broadcast_shapes(*map(np.shape, x)))
        for corner in product(*corners):
            index, weights = zip(*corner, strict=True)
            values += self._on_lattice[index] * math.prod(weights)
        return values

    def _drawn(self, numbers: slice) -> np.ndarray:
        """A random value for each vertex with these numbers."""
        assert self.noise
        bits = np.random.PCG64(self.noise.seed).jumped(self._position)
        random = np.random.Generator(bits.advance(numbers.start))
        return self.noise.noise * random.uniform(-1, 1, numbers.stop - numbers.start)

    @cached_property
    def _on_lattice(self) -> np.ndarray:
        """The values at a box's vertices, shifted to the mean 0."""
        counts = self._base.counts
        layers = [count + (axis not in self._base.periodic) for axis, count in enumerate(counts)]
        values = self._drawn(slice(0, math.prod(layers))).reshape(layers)
        mean = values = values[np.ix_(*(np.arange(n + 1) % m for n, m in zip(counts, layers)))]  # noqa: B905
        for line in self._base.lines:
            mean = np.trapezoid(mean, line, axis=0) / np.ptp(line)
        return values - mean

    @cached_property
    def _at_corners(self) -> np.ndarray:
        """The values at the corners of this rank's cells of a mesh file, shifted to the mean 0."""
        grid = self._base
        vertices = Blocks(grid.ranks, grid.cells.ravel(), grid.vertex_count)
        values = vertices.get(self._drawn(vertices.span)).reshape(grid.cells.shape)
        return values - grid.ranks.dot(values.mean(axis=1), grid.volumes) / grid.volume


def _smooth_noise(
    noise: Noise | None, key: Key, position: int, base: Grid, case: Case
) -> SmoothNoise | None:
    if not noise or not noise.length:
        return None
    check_lattice(case, (*key, "length"), base, noise.length)
    return SmoothNoise(base, noise.length, noise.seed, position)
