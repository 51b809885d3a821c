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


def grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    """List the points [point, axis] of a rectilinear grid, with the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def lagrange(degree: int, weights: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Tabulate [place, point] the Lagrange polynomials of lattice points with integer `weights`.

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
        """The number of directions."""
        return len(self.low)

    @property
    def extent(self) -> np.ndarray:
        """The sides of the bounding box."""
        return self.high - self.low

    def centres(self, counts: Sequence[int]) -> list[np.ndarray]:
        """Return the centres of so many equal cells along each axis of the bounding box."""
        axes = zip(self.low, self.extent, counts, strict=True)
        return [low + size * (np.arange(n) + 0.5) / n for low, size, n in axes]


class Shape(Outline, ABC):
    degree: int

    @property
    @abstractmethod
    def spacing(self) -> np.ndarray:
        """The spacing of the points along each axis, where they are densest."""

    @abstractmethod
    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Return the coordinates [..., axis] of the points with these numbers."""

    @abstractmethod
    def at(self, values: np.ndarray, points: np.ndarray, reach: float = 0.0) -> np.ndarray:
        """Evaluate at points, or NaN if one lies over the share `reach` of a cell outside."""

    @abstractmethod
    def sampler(self, axes: Sequence[np.ndarray]) -> Sampler:
        """Prepare to sample on the rectilinear grid with these sorted coordinates."""

    @abstractmethod
    def integral(self, values: np.ndarray, measure: Expression) -> float:
        """Integrate a field under a volume element."""

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return the number of its point that is nearest to each of these."""
        from scipy.spatial import KDTree

        return KDTree(self.places(np.arange(self.size)), balanced_tree=False).query(points)[1]

    def volume(self, measure: Expression) -> float:
        """Integrate the volume element."""
        return self.integral(np.ones(self.size), measure)

    @abstractmethod
    def linear(self, factor: int = 1) -> "tuple[Shape, Callable[[np.ndarray], np.ndarray]]":
        """Return the shape of degree 1 with points `factor` times as dense, and a map to it."""
