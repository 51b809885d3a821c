"""What is asked of a mesh whose polynomials are given by their values at equally spaced points."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..formula.expression import Expression


class Sampler(NamedTuple):
    """For the points of a rectilinear grid. Arrays are [x, y, z], and NaN outside the domain."""

    values: Callable[[np.ndarray], np.ndarray]  # from those at the shape's points
    cells: Callable[[], np.ndarray]  # the number of the cell of each, or -1


def lagrange(degree: int, weights: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[place, point]: the Lagrange polynomials of the lattice points with these integer `weights`.

    `places` are barycentric coordinates. This is Silvester's product formula.
    """
    factors = np.ones((degree + 1, *places.T.shape))
    for power in range(degree):
        factors[power + 1] = factors[power] * (degree * places.T - power) / (power + 1)
    table = factors[weights[:, 0], 0]
    for vertex in range(1, weights.shape[1]):
        table *= factors[weights[:, vertex], vertex]
    return table.T


@dataclass(eq=False)
class Outline:
    low: np.ndarray
    high: np.ndarray
    cell_count: int
    size: int  # the number of its points

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def extent(self) -> np.ndarray:
        return self.high - self.low

    def centres(self, counts: Sequence[int]) -> list[np.ndarray]:
        """Those of so many equal cells along each axis of the bounding box."""
        axes = zip(self.low, self.extent, counts, strict=True)
        return [low + size * (np.arange(n) + 0.5) / n for low, size, n in axes]


class Shape(Outline, ABC):
    degree: int

    @property
    @abstractmethod
    def spacing(self) -> np.ndarray:
        """That of the points along each axis, where they are densest."""

    @abstractmethod
    def places(self, numbers: np.ndarray) -> np.ndarray:
        """[..., axis]: where the points with these numbers are."""

    @abstractmethod
    def at(self, values: np.ndarray, points: np.ndarray, reach: float = 0.0) -> np.ndarray:
        """NaN outside. Facets that stand for a curve `reach` that share of a cell further."""

    @abstractmethod
    def sampler(self, axes: Sequence[np.ndarray]) -> Sampler:
        """The coordinates along each axis are sorted."""

    @abstractmethod
    def integral(self, values: np.ndarray, measure: Expression) -> float: ...

    @abstractmethod
    def linear(self, factor: int = 1) -> "tuple[Shape, Callable[[np.ndarray], np.ndarray]]":
        """The shape of degree 1 with points so many times as dense, and the way to its values."""
