"""The choice of each slab's length and integration rule."""

import math
from dataclasses import dataclass

import numpy as np

from ..method.solution import curvature
from ..method.space import Space
from ..model.problem import Problem
from ..parallel import total

SAFETY = 0.8
STEPS_PER_OCTAVE = 16


@dataclass
class Controller:
    """Its fields are the whole of its state, and go into checkpoints."""

    length: float = math.inf  # proposed for the next slab
    rough: bool = True  # stiff modes of the initial field may be left
    damp: bool = False  # the next slab uses Radau's rule in any case
    last_length: float = 0.0
    last_ratio: float = 0.0

    @property
    def rule(self) -> str:
        return "radau" if self.rough or self.damp else "exact"

    def next_end(self, now: float, stop: float) -> float:
        """The next slab's end, such that equal slabs reach `stop` exactly."""
        count = math.ceil((stop - now) / self.length * (1 - 1e-6))
        return stop if count <= 1 else now + (stop - now) / count

    def rejected(self, length: float, ratio: float, k: int) -> None:
        """`ratio` is the slab's error over what is allowed, infinite if it failed."""
        factor = 0.4 if math.isinf(ratio) else max(SAFETY * ratio ** (-1 / (k + 1)), 0.05)
        self.damp |= not self.last_length  # a second rejection in a row: stiff modes ring
        self.length, self.last_length = length * _rounded(factor), 0.0

    def accepted(self, length: float, ratio: float, k: int) -> None:
        ratio = max(ratio, 1e-9)
        factor = SAFETY * ratio ** (-1 / (k + 1))
        self.damp = False
        if self.last_length and min(ratio, self.last_ratio) > 0.01:  # follow the error's trend
            trend = length / self.last_length * (self.last_ratio / ratio) ** (1 / (k + 1))
            # An error that a shorter slab did not lessen is that of stiff modes.
            self.damp = length < 0.9 * self.last_length and trend < 0.9
            factor *= min(max(trend, 0.6), 1.6) ** 0.7
        most = max(8.0 if self.rough else 3.0, self.length / length)
        if not (self.last_length or self.rough or math.isinf(most)):
            most = 1.0  # what a longer slab has just failed on is still ahead
        self.length = length * _rounded(min(max(factor, 0.25), most))
        self.last_length, self.last_ratio = length, ratio


def _rounded(factor: float) -> float:
    """Round-off, which differs with the number of ranks, then seldom changes the slabs."""
    return float(2 ** (round(math.log2(factor) * STEPS_PER_OCTAVE) / STEPS_PER_OCTAVE))


def interface_time(problem: Problem, space: Space, u: np.ndarray, D: float) -> float:
    """lambda / (D f''^2), in which an interface relaxes."""
    rate = D * curvature(problem, space, u) ** 2
    return problem.typical_lambda / rate if rate else math.inf


def caution(problem: Problem, space: Space, u: np.ndarray) -> float:
    """The share of the tolerance to use. Errors in an unstable mixture grow with its ripples."""
    wells, mean = problem.energy.wells, total(u[0] @ space.volumes) / space.volume
    if not wells or problem.energy(np.array([mean]), 2)[0] >= 0:
        return 1.0
    ripples = space.rms(u - mean * np.eye(len(u), 1))
    return min(max(ripples / (0.1 * (wells[1] - wells[0])), 1e-6), 1.0)
