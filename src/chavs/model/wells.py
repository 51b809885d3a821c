"""The wells of the free energy along one field, and the wall energy of a contact angle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre, polynomial

from ..formula.expression import Expression, apply, symbol
from ..formula.polynomial import shortened
from ..roundoff import NEARLY, TINY
from ..runtime.budgets import FEW_SAMPLES
from .laws import total

LEAST_RANGE = 1e-40  # the scale of a field that is zero throughout, below that of any units
IMPLICIT_REACH = 100  # ranges within which wells are sought, where each value takes Newton's method
WETTING_POINTS = 12  # give a Flory-Huggins wall energy to 1e-4, and the quartic's exactly


@dataclass(frozen=True)
class Wells:
    """The two values of a field that a common tangent to f joins."""

    f: Expression  # in that field alone
    name: str
    low: float
    high: float
    exact: bool  # whether they are the same whatever the other fields, the place and the time

    @property
    def gap(self) -> float:
        """The distance between the wells."""
        return self.high - self.low

    def barrier(self, s: np.ndarray) -> np.ndarray:
        """Return W, which is f less its common tangent, at s from -1 to 1 between the wells."""
        share = (np.append(s, [-1, 1]) + 1) / 2
        f = self.f(**{self.name: self.low + self.gap * share})
        return np.maximum(f - f[-2] - (f[-1] - f[-2]) * share, 0)[:-2]

    def interface_width(self, lambda_: float) -> float:
        """Return the jump in the field over the steepest slope of the equilibrium profile."""
        return self.gap * math.sqrt(lambda_ / (2 * self.barrier(np.linspace(-1, 1, 401)).max()))

    def interface_energy(self, lambda_: Expression) -> float:
        """Return the interface's energy per area, for a `lambda_` in the field alone."""
        s, weights = legendre.leggauss(100)
        u = self.low + self.gap * (s + 1) / 2
        slopes = np.sqrt(2 * lambda_(**{self.name: u}) * self.barrier(s))
        return float(weights @ slopes) * self.gap / 2

    @cached_property
    def spinodal(self) -> tuple[float, float]:
        """The outermost values between the wells at which f'' changes its sign."""
        curvature = self.f.derivative(self.name).derivative(self.name)
        ends = []
        for start, stop in ((self.low, self.high), (self.high, self.low)):
            for _ in range(4):
                u = np.linspace(start, stop, 1000)
                first = max(int(np.argmax(curvature(**{self.name: u}) < 0)), 1)
                start, stop = u[first - 1 : first + 1]
            ends.append(float(stop))
        return ends[0], ends[1]

    def wetting(self, lambda_: Expression) -> Expression:
        """Return the wall energy S, where S' = sqrt(2 lambda W) between the wells and 0 outside.

        S' is interpolated at Chebyshev's points, so S is a formula like any other.
        """
        count = WETTING_POINTS
        points = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        heights = np.sqrt(2 * self.barrier(points)) / (1 - points**2) * self.gap / 2
        cardinals = np.linalg.inv(polynomial.polyvander(points, count - 1)) * heights
        table = np.pad(cardinals, ((0, 2), (0, 0))) - np.pad(cardinals, ((2, 0), (0, 0)))
        table = polynomial.polyint(table, lbnd=-1)  # [power, node]
        values = self.low + self.gap * (points + 1) / 2
        roots = [apply("sqrt", lambda_.substitute({self.name: u})) for u in values.tolist()]
        if self.name not in lambda_.variables:
            table = table.sum(axis=1, keepdims=True)
            roots = roots[:1]
        s = (symbol(self.name) - self.low) * (2 / self.gap) - 1
        s = apply("min", apply("max", s, -1), 1)
        result = total([])
        for row in table[::-1].tolist():
            result = result * s + total([c * root for c, root in zip(row, roots, strict=True)])
        return result


class Section:
    """f along one field, examined outward from the range [low, high] of the case's own values."""

    def __init__(self, f: Expression, name: str, low: float, high: float) -> None:
        slope = f.derivative(name)
        self._derivatives = (f, slope, slope.derivative(name))
        self._sum = total([apply("abs", part) / 3 for part in self._derivatives])
        self._name = name
        self._range = np.array([low, high])
        implicit = f.implicit
        least = 1 / IMPLICIT_REACH if implicit else LEAST_RANGE
        self._reach = max(high - low, abs(low) / 10, abs(high) / 10) or least
        self._furthest = least**-2 if self._reach == least or not implicit else IMPLICIT_REACH
        self._limits = np.array([self._edge(low, -1), self._edge(high, 1)])

    def _at(self, u: np.ndarray, order: int) -> np.ndarray:
        return np.broadcast_to(self._derivatives[order](**{self._name: u}), np.shape(u))

    def _defined(self, u: np.ndarray) -> np.ndarray:
        return np.isfinite(self._sum(**{self._name: u}) + 0 * u)

    def _edge(self, start: float, sign: int) -> float:
        """Return a value just short of where the formula ends on one side, or infinity."""
        count, rounds = (FEW_SAMPLES, 2) if self._derivatives[0].implicit else (4000, 7)
        trials = start + sign * self._reach * np.append(
            0, np.geomspace(1e-6, self._furthest, count)
        )
        if self._defined(trials).all():
            return sign * math.inf
        for _ in range(rounds):
            first_bad = max(int(self._defined(trials).argmin()), 1)
            trials = np.linspace(trials[first_bad - 1], trials[first_bad], 100)
        return float(trials[0] + NEARLY * (start - trials[0]))

    def wells(self) -> tuple[float, float] | None:
        """Find the two values that a common tangent joins, if there are any."""
        if self._derivatives[2].constant:
            return None
        for reach in self._reach * 4.0 ** np.arange(math.log(self._furthest, 4)):
            window = np.clip(self._range + [-reach, reach], *self._limits)
            if (ends := self._common_tangent(window)) is not None:
                return self._polish(ends)
            if (window == self._limits).all():
                break
        return None

    def minima(self) -> tuple[float, float] | None:
        """Find two local minima near the range, as a tilt with no lower bound leaves them."""
        window = np.clip(self._range + 2 * self._reach * np.array([-1, 1]), *self._limits)
        u = np.linspace(window[0], window[1], 2001)
        falls = self._at(u, 1) < 0
        ends = u[1:][falls[:-1] & ~falls[1:]]
        return self._polish(ends, tangent=False) if len(ends) == 2 else None

    def _common_tangent(self, window: np.ndarray) -> np.ndarray | None:
        u = np.linspace(window[0], window[1], 2001)
        curvatures = self._at(u, 2)
        if not curvatures.min() < 0 < curvatures.max():
            return None
        f = self._at(u, 0)
        slopes = self._at(u, 1)
        if not (abs(np.array([f, slopes, u])) < 1 / TINY).all():
            return None
        # Bisect on the tangent's slope, until the lowest point of f - slope u changes sides.
        middle = curvatures.argmin()
        low, high = slopes.min(), slopes.max()
        for _ in range(60):
            slope = (low + high) / 2
            low, high = (slope, high) if (f - slope * u).argmin() < middle else (low, slope)
        tilted = f - slope * u
        places = [tilted[: middle + 1].argmin(), middle + tilted[middle:].argmin()]
        within = (u[places] != window) | (window == self._limits)
        return u[places] if within.all() and (curvatures[places] > 0).all() else None

    def _polish(self, ends: np.ndarray, tangent: bool = True) -> tuple[float, float]:
        """Newton's method, in steps that stay near the sampled wells and inside the domain."""
        for _ in range(60):
            slope = np.diff(self._at(ends, 0)) / np.diff(ends) * tangent
            step = (self._at(ends, 1) - slope) / np.maximum(self._at(ends, 2), TINY)
            limit = np.diff(ends) / 100
            ends = np.clip(ends - np.clip(step, -limit, limit), *(9 * self._limits + ends) / 10)
        return float(ends[0]), float(ends[1])


def multiplied_out(formula: Expression, wells: Sequence[Wells | None]) -> Expression:
    """Rewrite a formula for fewer operations on arrays. Only fields with wells are worth it."""
    return shortened(formula, {pair.name: (pair.low, pair.high) for pair in filter(None, wells)})
