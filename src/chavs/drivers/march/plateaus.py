"""How fast what is too small to see may grow, where a field is flat to within the tolerance.

No estimate of a slab's error notices such a signal, and a slab longer than its growth time damps
it. That is so ahead of a front that runs into an unstable state, and for a field that has all but
died out. So the laws are linearised on such plateaus, and slabs follow the fastest growth there.
"""

import math

import numpy as np

from ...fem import Space
from ...method import State
from ...model import LANDMARKS, Dispersion, Problem, place
from ...roundoff import ROUND_OFF

PLATEAU = 0.1  # of a slab's tolerance: a field is flat where a sixteenth of it lies so close


def _flat(values: np.ndarray, width: float) -> np.ndarray:
    """Mark the values that lie within `width` of LANDMARKS others."""
    order = np.argsort(values)
    close = values[order[LANDMARKS - 1 :]] - values[order[: 1 - LANDMARKS]] <= width
    flat = np.zeros(len(values), bool)
    flat[order] = np.convolve(close, np.ones(LANDMARKS)) > 0
    return flat


class Plateaus:
    """Finds a problem's plateaus at sample points."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._dispersion = dispersion = Dispersion(problem)
        self._k = np.zeros(1)  # a problem without any place in it stays uniform
        if not problem.uniform:
            walls = [problem.conditions[part] for part in problem.present]
            held = any(wall.held[law] is not None for wall in walls for law in problem.evolving)
            longest = math.pi / problem.grid.extent.max()
            self._k = np.array([*[0.0] * (not held), *longest * 2 ** np.arange(0, 12, 0.5)])
        self.possible = True  # whether anything could ever grow
        if not dispersion.variables:
            every = np.ones((1, len(problem.laws)), bool)
            self.possible = bool(
                dispersion.growth(place(np.zeros((3, 1))), self._k, every).max() > 0
            )

    def rate(self, space: Space, state: State, times: np.ndarray, allowed: np.ndarray) -> float:
        """Return the largest growth rate on any plateau at these times, or NaN if there is none.

        `allowed` is the error that a slab may add to each evolving field.
        """
        problem = self._problem
        points = problem.few_points
        values = space.probe(space.as_fields(state.values), points)
        low, high = state.scales.low, state.scales.high
        flat = np.zeros((len(points), len(problem.laws)), bool)
        for law, tolerance in zip(problem.evolving, allowed, strict=True):
            if high[law] - low[law] > ROUND_OFF * abs(high[law]):  # or nothing has ever stirred it
                there = _flat(values[law], PLATEAU * tolerance)
                flat[:, problem.block_of(law).indices] = there[:, None]
        chosen = np.flatnonzero(flat.any(axis=1))
        if not len(chosen):
            return math.nan
        chosen = chosen[:: max(len(chosen) // (2 * LANDMARKS), 1)]
        times = times if "t" in self._dispersion.variables else times[:1]
        chosen, t = np.tile(chosen, len(times)), np.repeat(times, len(chosen))
        known = place(points[chosen].T, t) | dict(
            zip(problem.names, values[:, chosen], strict=True)
        )
        rates = self._dispersion.growth(known, self._k, flat[chosen]).max(axis=0)
        # The second largest, since one point may lie in an interface by chance.
        return float(np.sort(rates.reshape(len(times), -1))[:, -2].max())
