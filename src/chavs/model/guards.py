"""Coefficients over the whole range of the fields, and beyond it where the fields overshoot."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..formula.expression import Expression, apply
from ..runtime.budgets import FEW_SAMPLES
from .places import place
from .samples import Sample, Samples

GUARDED = 3  # a coefficient that varies so many times could be taken to zero by an overshoot


def range_states(samples: Samples, ends: Mapping[str, np.ndarray]) -> Iterator[Sample]:
    """Yield some of the states that the case gives, and each field along its whole range."""
    for sample in samples.all:
        some = np.s_[..., :: max(sample.x.shape[1] // (4 * FEW_SAMPLES), 1)]
        values = {k: v[some] if np.shape(v)[-1:] > (1,) else v for k, v in sample.values.items()}
        yield Sample(sample.x[some], values, sample.keys)
    x = samples.bulk.x[:, :: samples.bulk.x.shape[1] // FEW_SAMPLES]
    means = {name: np.mean(value) for name, value in samples.bulk.values.items()}
    for name, (low, high) in ends.items():
        along = {name: np.linspace(low, high, x.shape[1])}
        yield Sample(x, means | place(x, samples.times) | along, {})


def guarded(coefficient: Expression, values: np.ndarray) -> Expression:
    """Keep a coefficient that varies widely above a quarter of its least value in their range.

    It is unchanged down to half that value. Coefficients that are in proportion stay so.
    """
    if coefficient.variables <= {*"xyzt"} or not 0 < GUARDED * values.min() < values.max():
        return coefficient
    floor = float(values.min()) / 4
    below = floor + floor**2 / (3 * floor - apply("min", coefficient, 2 * floor))
    return apply("where", apply(">", coefficient, 2 * floor), coefficient, below)
