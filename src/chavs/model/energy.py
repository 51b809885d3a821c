"""The bulk free energy: its derivatives, its domain and its wells."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..case.expression import Expression


class FreeEnergy:
    """f(u), examined outward from the range [low, high] of the case's own values of u."""

    def __init__(self, formula: Expression, low: float, high: float) -> None:
        slope = formula.derivative("u")
        curvature = slope.derivative("u")
        self.derivatives = (formula, slope, curvature, curvature.derivative("u"))
        self.range = (low, high)
        self._reach = max(high - low, 0.1 * abs(low), 0.1 * abs(high)) or 1e-3

    def _raw(self, u: np.ndarray, order: int) -> np.ndarray:
        return np.broadcast_to(self.derivatives[order](u=u), np.shape(u))

    def defined(self, u: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce([np.isfinite(self._raw(u, order)) for order in range(3)])

    @cached_property
    def _edges(self) -> np.ndarray:
        """The ends of the interval in which the formula is defined, or infinity."""
        edges = []
        for start, sign in zip(self.range, (-1, 1), strict=True):
            trials = start + sign * self._reach * np.append(0, np.geomspace(1e-6, 1e5, 2000))
            if self.defined(trials).all():
                edges.append(sign * np.inf)
                continue
            for _ in range(7):
                first_bad = max(int(self.defined(trials).argmin()), 1)
                trials = np.linspace(trials[first_bad - 1], trials[first_bad], 100)
            edges.append(float(trials[0]))
        return np.array(edges)

    def _inside(self, share: float, known: tuple[float, ...]) -> tuple[float, float]:
        """The interval that leaves out this share of the room from known values to each edge."""
        low, high = np.array([min(known), max(known)]) * share + self._edges * (1 - share)
        return float(low), float(high)

    @cached_property
    def domain(self) -> tuple[float, float]:
        """Where the formula is evaluated: all but the brink, at which a logarithm is too stiff."""
        return self._inside(0.01, self.range + (self.wells or ()))

    @cached_property
    def comfort(self) -> tuple[float, float]:
        """Where a field that has left the domain is put back."""
        return self._inside(0.5, self.range + (self.wells or ()))

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self._edges).any())

    def __call__(self, u: np.ndarray, order: int = 0) -> np.ndarray:
        """f or a derivative. Beyond the domain f goes on as a parabola, so it is never NaN."""
        if not self.bounded:
            return self._raw(u, order)
        inside = np.clip(u, *self.domain)
        values = self._raw(inside, order)
        if order < 2 and (outside := inside != u).any():
            values, edge, gap = values.copy(), inside[outside], (u - inside)[outside]
            values[outside] += self._raw(edge, order + 1) * gap
            if order == 0:
                values[outside] += self._raw(edge, 2) * gap**2 / 2
        return values

    @cached_property
    def wells(self) -> tuple[float, float] | None:
        """The two values of u that a common tangent joins, if f has them."""
        for reach in self._reach * 4.0 ** np.arange(9):
            window = np.clip(
                [self.range[0] - reach, self.range[1] + reach], *self._inside(1e-9, self.range)
            )
            u = np.linspace(window[0], window[1], 2001)
            f, slopes = self._raw(u, 0), self._raw(u, 1)
            concave = np.flatnonzero(self._raw(u, 2) < 0)
            if not len(concave) or not np.isfinite(f).all():
                continue
            # Bisect on the tangent's slope, until the lowest point of f - slope u changes sides.
            middle, low, high = (
                concave[self._raw(u[concave], 2).argmin()],
                slopes.min(),
                slopes.max(),
            )
            for _ in range(60):
                slope = (low + high) / 2
                low, high = (slope, high) if (f - slope * u).argmin() < middle else (low, slope)
            tilted = f - slope * u
            ends = u[[tilted[: middle + 1].argmin(), middle + tilted[middle:].argmin()]]
            if (
                ends[0] < ends[1]
                and ((ends != window) | (window == self._inside(1e-9, self.range))).all()
            ):
                return self._polish(ends)
        return None

    def _polish(self, ends: np.ndarray) -> tuple[float, float]:
        edges = np.array(self._inside(1e-9, self.range))
        for _ in range(60):
            slope = np.diff(self._raw(ends, 0)) / np.diff(ends)
            step = (self._raw(ends, 1) - slope) / np.maximum(self._raw(ends, 2), 1e-300)
            limit = 0.01 * np.diff(ends)
            ends = np.clip(ends - np.clip(step, -limit, limit), *(0.9 * edges + 0.1 * ends))
        return float(ends[0]), float(ends[1])

    @cached_property
    def _barrier(self) -> tuple[np.ndarray, np.ndarray]:
        """W, which is f less its common tangent, sampled between the wells."""
        assert self.wells
        u = np.linspace(*self.wells, 401)
        f = self(u)
        return u, np.maximum(f - np.linspace(f[0], f[-1], len(u)), 0)

    def interface_width(self, lambda_: float) -> float | None:
        """The jump in u over the steepest slope of the equilibrium profile."""
        if not self.wells:
            return None
        return float(np.ptp(self.wells) * np.sqrt(lambda_ / (2 * self._barrier[1].max())))

    @cached_property
    def wetting(self) -> Callable[[np.ndarray, int], np.ndarray]:
        """S(u) or a derivative, where S' = sqrt(2 W) between the wells and zero outside."""
        from scipy.interpolate import CubicSpline

        u, barrier = self._barrier
        spline = CubicSpline(u, np.sqrt(2 * barrier)).antiderivative()

        def evaluate(values: np.ndarray, order: int) -> np.ndarray:
            inside = np.clip(values, u[0], u[-1])
            return spline(inside, order) * ((inside == values) | (order == 0))

        return evaluate
