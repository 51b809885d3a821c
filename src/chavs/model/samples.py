"""A case's formulas at sample points: refusing values that make no sense, and noting ranges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..case.document import Key
from ..case.schema import Case
from ..formula.expression import Expression
from ..mesh.grid import POINT_SLACK, Grid, describe
from ..mesh.locate import locate
from ..roundoff import NEARLY, ROUND_OFF, TINY
from ..runtime.budgets import SAMPLES
from .initial import Initial
from .material import Material, stated_entries
from .places import Values, evaluate, place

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
    material: Material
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
        self._at_time_0 = [self.bulk, *self._extremes()]
        self.all = [*self._at_time_0, *self.given]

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
        return Sample(x, values, keys)

    def _exact(self) -> Iterator[Sample]:
        exact = {f.name: f.spec for f in self.material.fields if f.spec.entry.exact}
        keys = {name: given.key("exact") for name, given in exact.items()}
        formulas = {name: spec.entry.exact for name, spec in exact.items() if spec.entry.exact}
        values = {k: self.finite(keys[k], f.expression, self.bulk) for k, f in formulas.items()}
        if exact:
            yield Sample(self.bulk.x, {**self.bulk.values, **values}, keys)

    def _walls(self) -> Iterator[Sample]:
        grid = self.grid
        for index, (name, wall) in enumerate(self.case.boundary.items()):
            corners, cells = grid.wall_sample(self.parts == index, SAMPLES)
            if not len(cells):
                continue
            x = corners.mean(axis=1).T
            values = place(x, self.times)
            keys = dict[str, Key]()
            for field, start in zip(self.material.fields, self.initial, strict=True):
                values[field.name] = np.clip(start(cells, x), *start.limits)
            there = Sample(x, values, keys)
            for word, formula in wall:
                key = ("boundary", name, word)
                if word in ("where", "outflow") or not formula:
                    continue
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

    def check_free_energy(self) -> None:
        """Refuse values of the case that are not strictly inside the domain of f."""
        f = self.material.f
        for sample in [*self.given, *self._at_time_0[::-1]]:
            outside = ~np.isfinite(self.evaluate(f, sample))
            blamed = [name for name in sample.keys if name in f.variables] or list(sample.keys)
            for name in reversed(blamed):
                curvature = f.derivative(name).derivative(name)
                if (singular := ~np.isfinite(self.evaluate(curvature, sample))).any():
                    blamed = [name, *blamed]
                    outside = outside | singular
            text = (
                f"{blamed[0]} = {{:g}} at {{}} lies outside the domain of model.free_energy, or on"
                " its edge; keep the fields strictly inside"
            )
            if sample.keys[blamed[0]][-1] == "file":
                text += ", for an image or an array with 'range'"
            self.refuse(sample.keys[blamed[0]], outside, sample.values[blamed[0]], sample.x, text)

    def check_coefficients(self) -> None:
        """Refuse coefficients of the wrong sign. A stationary problem's first guess is exempt."""
        of_fields = self.all if self.case.time else self.given
        for field in self.material.fields:
            key = field.spec.key
            for word, formula in (("L", field.L), ("permittivity", field.permittivity)):
                for sample in self.all if formula else ():
                    assert formula
                    self._positive(key(word), formula, sample)
            if field.source.variables <= self.bulk.values.keys():
                self.finite(key("source"), field.source, self.bulk)
        for index, component in enumerate(self.material.velocity):
            self.finite(("model", "velocity", index), component, self.bulk)
        for sample in self.all:
            self._check_matrix("lambda", sample)
        for sample in of_fields or [self.bulk]:
            self._check_matrix("D", sample, of_fields=bool(of_fields))

    def _positive(self, key: Key, formula: Expression, sample: Sample) -> None:
        values = self.finite(key, formula, sample)
        text = "must be positive, but is {:g} at {}; change the formula"
        self.refuse(key, values <= 0, values, sample.x, text)

    def _check_matrix(self, word: str, sample: Sample, of_fields: bool = True) -> None:
        specs = [field.spec for field in self.material.fields]
        entries = stated_entries(specs, word, self.grid.dimension)
        for axis in range(self.grid.dimension):
            formulas = {pair: (key, axes[axis]) for pair, (key, axes) in entries.items()}
            if not of_fields and any(f.variables - set("xyzt") for _, f in formulas.values()):
                return
            values = {pair: self.finite(*entry, sample) for pair, entry in formulas.items()}
            for (row, column), (key, formula) in formulas.items():
                value = values[row, column]
                noise = ROUND_OFF * abs(value).max()
                if row != column:
                    text = (
                        f"is {{:g}} at {{}}, unlike fields.{column}.{word}.{row}; the matrix must"
                        " be symmetric, so give the pair once"
                    )
                    unlike = abs(value - values.get((column, row), value)) > noise
                    self.refuse(key, unlike, value, sample.x, text)
                elif word == "D":
                    text = "the mobility is negative, {:g}, at {}; make it zero or more there"
                    self.refuse(key, value < -noise, value, sample.x, text)
                elif not formula.zero:
                    self._positive(key, formula, sample)
            if crossed := [key for (a, b), (key, _) in formulas.items() if a != b]:
                self._check_definite(crossed[0], word, values, sample)

    def _check_definite(
        self, key: Key, word: str, values: dict[tuple[str, str], np.ndarray], sample: Sample
    ) -> None:
        names = [row for row, column in values if row == column]
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        matrix = np.zeros((*shape, len(names), len(names)))
        for (row, column), value in values.items():
            i, j = names.index(row), names.index(column)
            matrix[..., i, j] = matrix[..., j, i] = value
        sizes = np.sqrt(np.maximum(np.einsum("...ii->...i", matrix), TINY))
        least = np.linalg.eigvalsh(matrix / sizes[..., None] / sizes[..., None, :])[..., 0]
        text = (
            f"the matrix of {word} is not positive semi-definite: scaled to a unit diagonal, it has"
            " the eigenvalue {:.3g} at {}; make the cross terms smaller"
        )
        self.refuse(key, least < -NEARLY, least, sample.x, text)
