"""The fields at time 0, or a stationary problem's first guess."""

from functools import cached_property

import numpy as np

from ..case.expression import number
from ..case.fields import Given
from ..case.formula import Formula
from ..case.schema import Noise
from ..mesh.grid import Grid
from .places import evaluate, place


class Initial:
    def __init__(self, field: Given, position: int, base: Grid, transient: bool) -> None:
        """`position` is the field's place in the case. It keeps apart noises of the same seed."""
        manufactured = transient and field.entry.exact
        given = field.entry.exact if manufactured else field.entry.initial
        self.key = field.key("exact" if manufactured else "initial")
        self.noise = given if isinstance(given, Noise) else None
        self.formula = given.expression if isinstance(given, Formula) else number(0)
        self._position = position
        self._base = base

    def __call__(self, grid: Grid, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """At the points x[axis, ...], which lie in these cells of the base grid or a finer one."""
        if not self.noise:
            return evaluate(self.formula, place(x))
        cells = grid.ancestor[np.broadcast_to(cells, x.shape[1:]).ravel()]
        weights = self._base.barycentric(cells, x.reshape(len(x), -1).T)
        return (weights * self._draws[self._base.cells[cells]]).sum(axis=1).reshape(x.shape[1:])

    @cached_property
    def _draws(self) -> np.ndarray:
        """A random value at each vertex of the base grid, shifted to the stated mean."""
        assert self.noise
        grid = self._base
        random = np.random.Generator(np.random.PCG64(self.noise.seed).jumped(self._position))
        values = self.noise.noise * random.uniform(-1, 1, len(grid.points))[grid.glued]
        mean = np.average(values[grid.cells].mean(axis=1), weights=grid.volumes)
        return values + self.noise.mean - mean
