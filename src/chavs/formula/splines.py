"""A table of values on a grid as an operation of formulas: a spline, continued as a parabola."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..roundoff import NEARLY
from .expression import Expression, Operation, apply

DEGREE = 5  # so that the third derivative, which a Jacobian may need, is smooth
NOISE_POINTS = 16  # with fewer, noise cannot be told from the function's own bends
ROUGH = 0.25  # of its RMS: by so much may the second derivatives from two halves of a table differ


def noise_in(x: np.ndarray, y: np.ndarray) -> float:
    """Estimate the standard deviation of the noise in y, or return 0 if none shows.

    Scaled differences of noise are alike at every order, and those of a smooth function fall.
    """
    if len(x) < NOISE_POINTS:
        return 0.0
    levels = []
    for order in (DEGREE, DEGREE + 2):
        windows = sliding_window_view(x, order + 1)
        gaps = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
        weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
        differences = (weights * sliding_window_view(y, order + 1)).sum(axis=1)
        levels.append(np.median(abs(differences) / np.linalg.norm(weights, axis=1)) / 0.6745)
    return float(levels[1]) if levels[1] > max(levels[0] / 2, NEARLY * np.ptp(y)) else 0.0


def fitted(x: np.ndarray, y: np.ndarray) -> Any:
    """Return a spline along the first axis: through the values, or within their noise of them."""
    from scipy import interpolate

    line = y.reshape(len(x), -1)[:, y[0].size // 2]
    if noise := noise_in(x, line):
        allowed = len(x) * noise**2 * (1 + 3 / math.sqrt(len(x)))  # as the estimate may be low
        knots = interpolate.splrep(x, line, k=DEGREE, s=allowed, full_output=True)[0][0]
        return interpolate.make_lsq_spline(x, y, knots, DEGREE)
    return interpolate.make_interp_spline(x, y, DEGREE if len(x) > DEGREE else min(len(x) - 1, 3))


def is_rough(x: np.ndarray, y: np.ndarray) -> bool:
    """Say whether values are too noisy to show their second derivative."""
    bends = fitted(x, y)(x, 2)
    signs = np.sign(bends[abs(bends) > NEARLY * np.ptp(y) / np.ptp(x) ** 2])
    if np.count_nonzero(np.diff(signs)) > max(DEGREE, len(x) / DEGREE):
        return True
    if not noise_in(x, y):
        return False
    inner = np.quantile(x, np.linspace(0.1, 0.9, 100))
    even, odd = (fitted(x[first::2], y[first::2])(inner, 2) for first in (0, 1))
    size = np.linalg.norm(even + odd) / 2 + np.ptp(y) / np.ptp(x) ** 2
    return bool(np.linalg.norm(even - odd) > 2 * ROUGH * size)


class Spline:
    """A function of one or two arguments, from its values on a grid."""

    def __init__(self, name: str, axes: Sequence[np.ndarray], values: np.ndarray) -> None:
        """`name` must differ between different tables."""
        self.name = name
        self.axes = axes
        self.values = values

    @cached_property
    def pieces(self) -> Any:
        """Its polynomials, with one more beyond each end."""
        from scipy.interpolate import NdPPoly, PPoly

        c, breaks = self.values, []
        for x in self.axes:  # each takes the first axis, and leaves its power and piece last
            spline = fitted(x, c)
            knots = np.unique(spline.t)
            reach = knots[-1] - knots[0]
            powers = range(max(spline.k, 2) + 1)
            c = np.array([spline(knots, power) / math.factorial(power) for power in powers])
            before = np.zeros(c[:, :1].shape)
            value, slope, bend = c[:3, :1]
            before[:3] = value - reach * slope + reach**2 * bend, slope - 2 * reach * bend, bend
            c[3:, -1] = 0
            c = np.moveaxis(np.concatenate([before, c], axis=1)[::-1], (0, 1), (-2, -1))
            breaks.append(np.concatenate([knots[:1] - reach, knots, knots[-1:] + reach]))
        if len(breaks) == 1:
            return PPoly(c, breaks[0])
        return NdPPoly(np.ascontiguousarray(c.transpose(0, 2, 1, 3)), tuple(breaks))

    def of(self, arguments: Sequence[Expression]) -> Expression:
        """Return its formula for these arguments."""
        return apply(Lookup(self, (0,) * len(self.axes)), *arguments)


class Lookup(Operation):
    """The operation that evaluates a spline, or one of its derivatives."""

    spline: Spline
    orders: tuple[int, ...]

    def __new__(cls, spline: Spline, orders: tuple[int, ...]) -> "Lookup":
        lookup = super().__new__(cls, f"derivative {orders} of {spline.name}")
        lookup.spline, lookup.orders = spline, orders
        return lookup

    def __call__(self, *arguments: Any) -> Any:
        """Evaluate it on arrays."""
        if len(arguments) == 1:
            return self.spline.pieces(arguments[0], self.orders[0])
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        return self.spline.pieces(points.reshape(-1, 2), self.orders).reshape(points.shape[:-1])

    def partial(self, arguments: Sequence[Expression], by: int) -> Expression:
        """Return its derivative by one argument."""
        orders = tuple(order + (axis == by) for axis, order in enumerate(self.orders))
        return apply(Lookup(self.spline, orders), *arguments)
