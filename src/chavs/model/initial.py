"""The fields at time 0, or a stationary problem's first guess."""

import math
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..case import limits
from ..case.arrays import Array
from ..case.document import Key
from ..case.expression import number
from ..case.fields import Given
from ..case.formula import Formula
from ..case.schema import Case, Noise, Start
from ..mesh.grid import Grid
from ..starts.stored import Stored
from .noise import SmoothNoise, lattice_shape
from .places import evaluate, place


class Initial:
    def __init__(self, field: Given, position: int, base: Grid, case: Case) -> None:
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
        self._base = base
        self._cells = case.domain.cells  # if the domain is a box

    def __call__(self, cells: np.ndarray | None, x: Any) -> np.ndarray:
        """At the points x[axis, ...], which lie in these cells of the base grid, or in a box."""
        if self.stored:
            return self.stored(x)
        values = evaluate(self.formula, place(x))
        return values + self.ripples(cells, x) if self.noise else values

    def ripples(self, cells: np.ndarray | None, x: Any) -> np.ndarray:
        """The noise alone. If it is smooth, the projection takes out its mean."""
        assert self.noise
        if self.smooth:
            return self.noise.noise / math.sqrt(3) * self.smooth(x)
        if self._cells:
            return self._along_axes(self._cells, x)
        assert cells is not None
        cells = np.broadcast_to(cells, x.shape[1:]).ravel()
        weights = self._base.barycentric(cells, x.reshape(len(x), -1).T)
        return (weights * self._draws[self._base.cells[cells]]).sum(axis=1).reshape(x.shape[1:])

    def _along_axes(self, counts: list[int], x: Any) -> np.ndarray:
        """So that no diagonal is favoured, and the field is the same for both shapes of cell."""
        draws = self._draws.reshape(np.add(counts, 1))
        corners = []
        for own, count, low, size in zip(x, counts, self._base.low, self._base.extent, strict=True):
            position = (own - low) / size * count
            cell = np.clip(position, 0, count - 1).astype(int)
            corners.append([(cell, cell + 1 - position), (cell + 1, position - cell)])
        values = np.zeros(np.broadcast_shapes(*map(np.shape, x)))
        for corner in product(*corners):
            index, weights = zip(*corner, strict=True)
            values += draws[index] * math.prod(weights)
        return values

    @cached_property
    def _draws(self) -> np.ndarray:
        """A random value at each vertex of the base grid, shifted to the mean 0."""
        assert self.noise
        grid = self._base
        random = np.random.Generator(np.random.PCG64(self.noise.seed).jumped(self._position))
        values = self.noise.noise * random.uniform(-1, 1, len(grid.points))[grid.glued]
        if self._cells:
            mean = values.reshape(np.add(self._cells, 1))
            for count in self._cells:
                mean = np.trapezoid(mean, axis=0) / count
        else:
            mean = np.average(values[grid.cells].mean(axis=1), weights=grid.volumes)
        return values - mean


def _smooth_noise(
    noise: Noise | None, key: Key, position: int, base: Grid, case: Case
) -> SmoothNoise | None:
    if not noise or not noise.length:
        return None
    if math.prod(lattice_shape(base.extent, base.periodic, noise.length)) > limits.NOISE_POINTS:
        text = f"is so short that the noise needs over {limits.NOISE_POINTS:,} points; lengthen it"
        raise case.error((*key, "length"), text)
    return SmoothNoise(base.low, base.extent, base.periodic, noise.length, noise.seed, position)
