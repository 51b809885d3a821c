"""Thermal fluctuations: a random flux for each field with D, and a random source for those with L.

A seed must give the same noise in every release, so its streams may not change.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..case.random_rules import KEY
from ..case.schema import Fluctuations
from ..formula.expression import Expression, Operation, apply, number, symbol
from ..mesh.grid import Grid
from ..roundoff import NEARLY
from .material import Material
from .noise import SmoothNoise, check_lattice
from .places import AXES
from .samples import Samples

_STREAMS = 2**20  # for each interval; those of the initial noise come first


class ThermalNoise(Operation):
    """One component of xi, scaled to the variance 1, as a function of t and the place."""

    def __new__(cls, given: Fluctuations, grid: Grid, stream: int) -> "ThermalNoise":
        """Name it by all that determines it, since formulas tell operations apart by name."""
        box = (*grid.low.tolist(), *grid.high.tolist(), *grid.periodic)
        return super().__new__(
            cls, ("noise", given.length, given.interval, given.seed, box, stream)
        )

    def __init__(self, given: Fluctuations, grid: Grid, stream: int) -> None:
        self._given, self._grid, self._stream = given, grid, stream
        self._last: dict[int, SmoothNoise] = {}

    def _in(self, interval: int) -> SmoothNoise:
        if interval not in self._last:
            stream = (interval + 1) * _STREAMS + self._stream
            given = self._given
            self._last = {interval: SmoothNoise(self._grid, given.length, given.seed, stream)}
        return self._last[interval]

    def __call__(self, t: Any, *x: Any) -> Any:
        """Evaluate it on arrays. An interval's end belongs to it, as a slab's end does."""
        intervals = np.maximum(np.ceil(t / self._given.interval - NEARLY) - 1, 0).astype(int)
        first, *later = np.unique(intervals).tolist()
        values = self._in(first)(x)
        for interval in later:
            values = np.where(intervals == interval, self._in(interval)(x), values)
        return np.broadcast_to(values, np.broadcast_shapes(values.shape, np.shape(t)))

    def partial(self, arguments: Sequence[Expression], by: int) -> Expression:
        """Return 0, since the laws need no derivative of it."""
        return number(0)


def check_fluctuations(samples: Samples) -> None:
    """Refuse a negative kT, and a noise whose lattice is too large."""
    given, grid = samples.case.fluctuations, samples.grid
    assert given
    for sample in samples.all:
        kT = samples.finite((*KEY, "kT"), given.kT.expression, sample)
        samples.refuse((*KEY, "kT"), kT < 0, kT, sample.x, "is {:g} at {}; make it zero or more")
    check_lattice(samples.case, (*KEY, "length"), grid, given.length)


def with_fluctuations(
    material: Material, given: Fluctuations, kT: Expression, grid: Grid
) -> Material:
    """Return the material with div(sqrt(2 kT D) xi) or sqrt(2 kT L) xi in each field's rate."""
    d = material.dimension
    variance = (2 / math.sqrt(math.pi) / given.length) ** d / given.interval
    variables = list(map(symbol, ["t", *AXES[:d]]))

    def term(mobility: Expression, stream: int) -> Expression:
        power = 2 * variance * kT * mobility
        # Where an overshoot makes it negative there is no noise, and the root has no derivative.
        positive = apply(">", power, 0)
        root = positive * apply("sqrt", apply("where", positive, power, 1))
        return root * apply(ThermalNoise(given, grid.base, stream), *variables)

    fields = []
    for position, field in enumerate(material.fields):
        if given.fields is None or {field.name, field.spec.family} & set(given.fields):
            if field.L:
                field = replace(field, source=field.source + term(field.L, 4 * position + 3))
            elif D := field.D.get(field.name):
                drift = (J - term(D[a], 4 * position + a) for a, J in enumerate(field.drift))
                field = replace(field, drift=tuple(drift))
        fields.append(field)
    return replace(material, fields=fields)
