"""Each field's own scale, which every default tolerance is relative to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..roundoff import FLAT
from .problem import Problem
from .wells import LEAST_RANGE

VISIBLE = 0.02  # of a field's scale: a difference that shows in a picture


@dataclass(frozen=True)
class Scales:
    """The ranges of the unknowns. Arrays have an entry for each law."""

    low: np.ndarray  # the least value that the case gives, or that the run has reached
    high: np.ndarray
    gaps: np.ndarray  # between the wells, or zero
    vector: Sequence[int] = ()  # the components of a displacement or a velocity: one scale for all

    @classmethod
    def of(cls, problem: Problem) -> "Scales":
        """Return the scales that a problem starts with."""
        gaps = np.array([wells.gap if wells else 0.0 for wells in problem.wells])
        return cls(
            problem.magnitudes.ranges[:, 0],
            problem.magnitudes.ranges[:, 1],
            gaps,
            problem.vector,
        )

    def including(
        self, low: np.ndarray, high: np.ndarray, laws: list[int] | None = None
    ) -> "Scales":
        """Return the scales widened to take in these ranges of some laws, or of all."""
        result = replace(self, low=self.low.copy(), high=self.high.copy())
        which = slice(None) if laws is None else laws
        result.low[which] = np.minimum(self.low[which], low)
        result.high[which] = np.maximum(self.high[which], high)
        return result

    @cached_property
    def sizes(self) -> np.ndarray:
        """The range so far or the gap between the wells, kept above round-off."""
        magnitudes = np.maximum(abs(self.low), abs(self.high))
        least = np.maximum(FLAT * magnitudes, LEAST_RANGE)
        sizes = self.shared(np.maximum(np.maximum(self.high - self.low, self.gaps), least))
        sizes.flags.writeable = False
        return sizes

    def shared(self, sizes: np.ndarray) -> np.ndarray:
        """Give each component of the vector the size of the largest, in place."""
        if vector := list(self.vector):
            sizes[vector] = sizes[vector].max()
        return sizes
