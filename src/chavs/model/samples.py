"""A case's formulas at sample points: the values that the fields take there, and their ranges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..case.document import Key
from ..case.rules import formulas
from ..case.schema import Case
from ..formula.expression import Expression
from ..formula.names import AXES, LAPLACIAN, MEAN_PRESSURE, MECHANICAL, RATE, slot_name
from ..mesh.grid import POINT_SLACK, Grid, describe
from ..mesh.locate import locate
from ..runtime.budgets import SAMPLES
from .initial import Initial
from .material import Material
from .places import Values, evaluate, place
from .solid import Solid

NOT_FINITE = "gives {} at {}; look for division by zero or a function outside its domain"


def not_finite(key: Key) -> str:
    """Return the message for a value of this key that is not finite."""
    if key[-2:] == ("initial", "file"):
        return "does not cover the domain, but gives {} at {}; make the domain smaller"
    return NOT_FINITE


@dataclass(frozen=True)
class Sample:
    """Values that the fields really take. Arrays are [time, point], or broadcast to that."""

    x: np.ndarray
    values: Values
    keys: dict[str, Key]  # where the case gives each field here


@dataclass(eq=False)
class Samples:
    """Points at which the case's formulas are checked. All ranks have the same ones."""

    case: Case
    grid: Grid
    material: Material  # as the case states it
    initial: Sequence[Initial]
    parts: np.ndarray

    def __post_init__(self) -> None:
        grid, time = self.grid, self.case.time
        self.times = np.linspace(0, time.end, 5)[:, None] if time else np.zeros((1, 1))
        some = grid.sample(SAMPLES, grid.corners, grid.volumes, grid.ancestor)
        cells = np.resize(np.arange(len(some[0])), max(len(some[0]), SAMPLES))
        corners, self.volumes, cells = (array[cells] for array in some)
        weights = np.random.default_rng(0).dirichlet(np.ones(grid.dimension + 1), len(cells))
        self.bulk = self._at_start(cells, np.einsum("nv,nvd->dn", weights, corners))
        for start in self.initial:  # 0 / 0 at a vertex is harmless; a pole is not
            x = grid.corners.reshape(-1, grid.dimension).T
            u = evaluate(start.formula, place(x))
            grid.ranks.on_each(partial(self.refuse, start.key, np.isinf(u), u, x, NOT_FINITE))
        self.given = [*self._exact(), *self._walls()]
        self.at_time_0 = [self.bulk, *self._extremes()]
        self.all = [*self.at_time_0, *self.given]

    def _extremes(self) -> Iterator[Sample]:
        """Sample where a start file has its extremes, since one pixel may leave the domain of f."""
        grid = self.grid
        for stored in filter(None, (start.stored for start in self.initial)):
            points = stored.support.places(stored.extremes)
            slack = POINT_SLACK * grid.extent
            cells = ((points > grid.low - slack) & (points < grid.high + slack)).all(axis=1) - 1
            if self.case.domain.mesh:
                cells = locate(grid.base, points)
            if (cells >= 0).any():
                yield self._at_start(cells[cells >= 0], points[cells >= 0].T)

    def _at_start(self, cells: np.ndarray, x: np.ndarray) -> Sample:
        values = place(x, self.times)
        keys = {}
        for field, start in zip(self.material.fields, self.initial, strict=True):
            values[field.name] = u = np.clip(start(cells, x), *start.limits)
            keys[field.name] = start.key
            self.refuse(start.key, ~np.isfinite(u), u, x, not_finite(start.key))
        return Sample(x, {**values, **self._others(x)}, keys)

    def _others(self, x: np.ndarray) -> Values:
        """Return the guesses of numbers, and the derivatives that the case's formulas may have.

        Slopes are those of the start's formula, and all else is at rest.
        """
        values: dict[str, Any] = {item.name: item.guess for item in self.material.equations}
        if body := self.material.body:
            slots = (slot_name(name, p) for name in body.names for p in ("", *AXES[: len(x)]))
            named = (slot_name(name, MECHANICAL) for name in self.case.names.mechanical)
            others = body.numbers if isinstance(body, Solid) else [body.P, MEAN_PRESSURE]
            values |= dict.fromkeys([*slots, *others, *named], 0.0)
        case = self.case
        stated = formulas((), [case.model, case.fields, case.solve_for, case.flow])
        if not case.flow and not any(
            "," in name for _, formula in stated for name in formula.expression.variables
        ):
            return values
        axes = AXES[: len(x)]
        for field, start in zip(self.material.fields, self.initial, strict=True):
            values |= {slot_name(field.name, part): 0.0 for part in (RATE, LAPLACIAN)}
            values |= {slot_name(field.spec.suffixed("q"), axis): 0.0 for axis in axes}
            values[field.laplacian] = 0.0
            for axis in axes:
                slope = evaluate(start.formula.derivative(axis), place(x))
                values[slot_name(field.name, axis)] = np.nan_to_num(slope, posinf=0, neginf=0)
        return values

    def _exact(self) -> Iterator[Sample]:
        exact = {f.name: f.spec for f in self.material.fields if f.spec.entry.exact}
        keys = {name: given.key("exact") for name, given in exact.items()}
        given = {name: spec.entry.exact for name, spec in exact.items() if spec.entry.exact}
        values = {k: self.finite(keys[k], f.expression, self.bulk) for k, f in given.items()}
        if exact:
            yield Sample(self.bulk.x, {**self.bulk.values, **values}, keys)

    def _walls(self) -> Iterator[Sample]:
        grid = self.grid
        for index, (name, wall) in enumerate(self.case.boundary.items()):
            corners, cells = grid.wall_sample(self.parts == index, SAMPLES)
            if not len(cells):
                continue
            x = corners.mean(axis=1).T
            values = {**place(x, self.times), **self._others(x)}
            keys = dict[str, Key]()
            for field, start in zip(self.material.fields, self.initial, strict=True):
                values[field.name] = np.clip(start(cells, x), *start.limits)
            there = Sample(x, values, keys)
            for word, formula in wall.formulas():
                key = ("boundary", name, word)
                if formula.expression.variables <= set("xyzt"):
                    found = self.finite(key, formula.expression, there)
                    if word in self.bulk.keys:
                        values[word] = found
                        keys[word] = key
                    if word == "contact_angle":
                        text = "is {:g} at {}; keep it from 0 to 180"
                        self.refuse(key, (found < 0) | (found > 180), found, x, text)
            if keys:
                yield there

    def range(self, name: str) -> tuple[float, float]:
        """Return the least and the largest value that the case gives a field."""
        values = [sample.values[name] for sample in self.all if name in sample.keys]
        return float(min(v.min() for v in values)), float(max(v.max() for v in values))

    def flat(self) -> Values:
        """Return up to SAMPLES points of each sample, as one list of values."""
        pieces = []
        for sample in self.all:
            arrays = np.broadcast_arrays(*sample.values.values())
            chosen = np.random.default_rng(0).permutation(arrays[0].size)[:SAMPLES]
            pieces.append(dict(zip(sample.values, (a.flat[chosen] for a in arrays), strict=True)))
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def finite(self, key: Key, formula: Expression, sample: Sample) -> np.ndarray:
        """Evaluate a formula at a sample, and refuse it if a value is not finite."""
        values = self.evaluate(formula, sample)
        self.refuse(key, ~np.isfinite(values), values, sample.x, NOT_FINITE)
        return values

    def evaluate(self, formula: Expression, sample: Sample) -> np.ndarray:
        """Evaluate a formula at a sample: [time, point], with one time if all are alike."""
        values = formula(**sample.values)
        return np.broadcast_to(values, np.broadcast_shapes(np.shape(values), sample.x[:1].shape))

    def refuse(
        self, key: Key, bad: np.ndarray, values: np.ndarray, x: np.ndarray, text: str
    ) -> None:
        """Raise `text`, filled in with the first bad value and its place."""
        if bad.any():
            index = np.unravel_index(bad.argmax(), bad.shape)
            later = f", t = {self.times[index[0], 0]:g}" if bad.ndim == 2 and index[0] else ""
            value = np.broadcast_to(values, bad.shape)[index]
            raise self.case.error(key, text.format(value, describe(x[:, index[-1]]) + later))
