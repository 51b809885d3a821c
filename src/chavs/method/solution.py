"""What a slab starts from, and what every solver hands back for it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..fem import Fields, Space, modes
from ..model import Scales
from ..roundoff import NEARLY
from .discretisation import Discretisation
from .residual import Residual


@dataclass(frozen=True)
class State:
    """The fields at one time. Arrays hold the modes of each component."""

    values: np.ndarray  # of each law's unknown
    memory: np.ndarray  # what the solver keeps of the last slab: its trend, or its fluxes
    scales: Scales

    def packed(self) -> np.ndarray:
        """Return the values and the memory as one array, as checkpoints hold them."""
        return np.concatenate([self.values, self.memory])

    @classmethod
    def unpacked(cls, arrays: np.ndarray, scales: Scales) -> "State":
        """Return the state that `packed` gave these arrays of."""
        return cls(arrays[: len(scales.low)], arrays[len(scales.low) :], scales)


@dataclass
class Solution:
    """One solved slab. Its fields are each law's unknown, and then each one's gradient."""

    discretisation: Discretisation
    start: float
    length: float  # infinite where time is absent, or is a direction of the mesh
    make_fields: Callable[[np.ndarray], Fields]  # combinations [row, mode] of those in time
    time_modes: int
    make_squares: Callable[[], np.ndarray]
    make_residual: Callable[[], Residual]
    J: float  # the squared estimate
    norm: float | None  # the squared norm that the estimate is relative to, if it is relative
    end: State
    # For each evolving field, if they were estimated:
    time_errors: np.ndarray = field(default_factory=lambda: np.zeros(1))
    sizes: np.ndarray = field(default_factory=lambda: np.ones(1))  # what errors are relative to
    limited: bool = False  # whether the fields were pulled back into the free energy's domain
    ringing: bool = False  # whether stiff modes were left undamped
    number_error: float = 0.0  # in time, of the unknown numbers, relative to their sizes

    @property
    def space(self) -> Space:
        """The space that the fields are in."""
        return self.discretisation.space

    @cached_property
    def fields(self) -> Fields:
        """The Legendre modes in time of the fields."""
        return self.make_fields(np.eye(self.time_modes))

    @cached_property
    def squares(self) -> np.ndarray:
        """The squared error indicator of each cell. They add up to J."""
        return self.make_squares()

    @cached_property
    def residual(self) -> Residual:
        """The laws at this solution. Space-time simplices have none."""
        return self.make_residual()

    def at(self, time: float) -> Fields:
        """Return the fields at a time within the slab."""
        fraction = (time - self.start) / self.length
        (fields,) = self.make_fields(modes(self.time_modes, np.array([fraction])).T)
        if fraction > 1 - NEARLY:
            fields[: len(self.end.values)] = self.space.as_fields(self.end.values)
        return fields

    def values_at(self, time: float) -> Fields:
        """Return the unknowns at a time, without the gradients, which cost far more."""
        modes = self.residual.unknowns.within((time - self.start) / self.length)
        return self.space.as_fields(modes)

    @property
    def relative_squares(self) -> np.ndarray:
        """Each cell's share of the squared relative estimate."""
        return self.squares / (self.norm or 1)

    def indicator(self) -> np.ndarray:
        """Return each cell's relative error indicator."""
        return np.sqrt(self.relative_squares)

    @property
    def estimate(self) -> float:
        """The estimate of the error in space, relative to the norm if there is one."""
        return (self.J / (self.norm or 1)) ** 0.5
