"""Refusing coefficients and values that make no sense at the samples."""

from collections.abc import Callable, Mapping

import numpy as np

from ..case.document import Key
from ..formula.expression import Expression, evaluate_all
from ..roundoff import NEARLY, ROUND_OFF, TINY
from .laws import ZERO
from .material import Axes, Material, off_diagonal, stated_entries
from .samples import Sample, Samples

Entry = tuple[str, int]  # a field and an axis


def check_pointwise(samples: Samples) -> None:
    """Refuse a pointwise unknown for which Newton's method finds no value, or no single one."""
    for name, formula in samples.case.names.pointwise.items():
        slopes = [formula.derivative(field.name) for field in samples.material.fields]
        for sample in samples.all if formula.variables <= samples.bulk.values.keys() else ():
            values = samples.evaluate(sum(slopes, formula), sample)
            text = (
                f"the equations do not determine {name} at {{1}}; check that they are independent,"
                " that they have a solution for the fields there, and that they are defined at each"
                " unknown's 'initial', which is 0 by default"
            )
            samples.refuse(("solve_for", name), ~np.isfinite(values), values, sample.x, text)


def check_free_energy(samples: Samples) -> None:
    """Refuse values of the case that are not strictly inside the domain of f."""
    f = samples.material.f
    for sample in [*samples.given, *samples.at_time_0[::-1]] if samples.initial else ():
        outside = ~np.isfinite(samples.evaluate(f, sample))
        blamed = [name for name in sample.keys if name in f.variables] or list(sample.keys)
        curvatures = evaluate_all([f.derivative(n).derivative(n) for n in blamed], sample.values)
        for name, curvature in zip(blamed[::-1], curvatures[::-1], strict=True):
            if (singular := ~np.isfinite(curvature)).any():
                blamed = [name, *blamed]
                outside = outside | singular
        text = (
            f"{blamed[0]} = {{:g}} at {{}} lies outside the domain of model.free_energy, or on"
            " its edge; keep the fields strictly inside"
        )
        if sample.keys[blamed[0]][-1] == "file":
            text += ", for an image or an array with 'range'"
        samples.refuse(sample.keys[blamed[0]], outside, sample.values[blamed[0]], sample.x, text)


def check_coefficients(
    samples: Samples, material: Material, smoothed: Callable[[Expression], Expression]
) -> None:
    """Refuse coefficients of the wrong sign. A stationary problem's first guess is exempt."""
    for field in material.fields:
        key = field.spec.key
        given = {"L": field.L, "permittivity": field.permittivity, "capacity": field.capacity}
        for word, formula in given.items():
            for sample in samples.all if formula else ():
                assert formula
                _positive(samples, key(word), formula, sample)
        for word, formula in [("source", field.source), *(("drift", J) for J in field.drift)]:
            if formula.variables <= samples.bulk.values.keys():
                samples.finite(key(word), formula, samples.bulk)
    for index, component in enumerate(material.velocity):
        samples.finite(("model", "velocity", index), component, samples.bulk)
    specs = [field.spec for field in material.fields]
    of_fields = samples.all if samples.case.time else samples.given
    for word in ("lambda", "D", "diffusivity"):
        stated = stated_entries(specs, word, material.dimension).items()
        entries = {pair: (key, tuple(map(smoothed, axes))) for pair, (key, axes) in stated}
        fixed = all(f.variables <= set("xyzt") for _, axes in entries.values() for f in axes)
        for sample in samples.all if word == "lambda" else of_fields or [samples.bulk] * fixed:
            _check_matrix(samples, word, entries, sample)


def _positive(samples: Samples, key: Key, formula: Expression, sample: Sample) -> None:
    values = samples.finite(key, formula, sample)
    text = "must be positive, but is {:g} at {}; change the formula"
    samples.refuse(key, values <= 0, values, sample.x, text)


def _check_matrix(
    samples: Samples, word: str, entries: Mapping[tuple[str, str], tuple[Key, Axes]], sample: Sample
) -> None:
    """Check the signs on a matrix's diagonal, its symmetry, and that it is semi-definite."""
    d = samples.grid.dimension
    bent = [field.name for field in samples.material.fields if field.spec.laplacian]
    bent = bent if word == "lambda" else []  # there, lambda is not the highest term
    values: dict[tuple[Entry, Entry], np.ndarray] = {}
    crossed = []
    for (row, column), (key, axes) in entries.items():
        for (i, j), formula in [*(((i, i), axes[i]) for i in range(d)), *off_diagonal(axes, d)]:
            value = samples.finite(key, formula, sample)
            noise = ROUND_OFF * abs(value).max()
            if row != column:
                text = (
                    f"is {{:g}} at {{}}, unlike fields.{column}.{word}.{row}; the matrix must"
                    " be symmetric, so give the pair once"
                )
                other = entries.get((column, row), (key, axes))[1]
                twin = dict(off_diagonal(other, d)).get((i, j), ZERO) if i != j else other[i]
                unlike = abs(value - samples.evaluate(twin, sample)) > noise
                samples.refuse(key, unlike, value, sample.x, text)
            if row in bent or column in bent:
                continue
            values[(row, i), (column, j)] = values[(row, j), (column, i)] = value
            if row != column or i != j:
                crossed.append(key)
            elif word != "lambda":
                what = "mobility" if word == "D" else word
                text = f"the {what} is negative, {{:g}}, at {{}}; make it zero or more there"
                samples.refuse(key, value < -noise, value, sample.x, text)
            elif not formula.zero:
                _positive(samples, key, formula, sample)
    full = any(a[1] != b[1] for a, b in values)
    for axis in range(1 if full else d) if crossed else ():
        chosen = {pair: value for pair, value in values.items() if full or pair[0][1] == axis}
        _check_definite(samples, crossed[0], word, chosen, sample)


def _check_definite(
    samples: Samples,
    key: Key,
    word: str,
    values: Mapping[tuple[Entry, Entry], np.ndarray],
    sample: Sample,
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
    samples.refuse(key, least < -NEARLY, least, sample.x, text)
