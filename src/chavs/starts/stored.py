"""An initial field that a file holds, as a function of place."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

CURVE_REACH = 0.25  # of a cell: how far two meshes of one curved wall may differ


class Unfit(ValueError):
    """The file cannot serve. The arguments are the key below `initial`, and the text."""


class Support(Protocol):
    """The points at which a file has values, and how those are interpolated."""

    low: np.ndarray
    high: np.ndarray

    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Return the coordinates of the points with these numbers."""

    def at(self, values: np.ndarray, points: np.ndarray, reach: float = 0.0) -> np.ndarray:
        """Interpolate values at other points, with NaN where the file has nothing."""


@dataclass
class Stored:
    support: Support
    values: np.ndarray
    time: float | None = None  # in the file
    warnings: tuple[str, ...] = ()

    def __call__(self, x: Any) -> np.ndarray:
        """Evaluate at x[axis, ...], with NaN where the file has nothing."""
        x = np.array(np.broadcast_arrays(*x))
        points = x.reshape(len(x), -1).T
        return self.support.at(self.values, points, CURVE_REACH).reshape(x.shape[1:])

    @cached_property
    def extremes(self) -> np.ndarray:
        """The numbers of its least and its largest value."""
        return np.array([self.values.argmin(), self.values.argmax()])

    @cached_property
    def digest(self) -> str:
        """A hash of the values. Checkpoints hold it, so that the file may move but not change."""
        return hashlib.sha256(np.ascontiguousarray(self.values, float).data).hexdigest()
