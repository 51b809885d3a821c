"""What the method asks of a finite element space, whatever the shape of its cells.

A field is held in three ways. Its *dofs* are a flat array, which the solvers work on. Its *modes*
are what the space evaluates, and what a state holds. Its *values* are at the quadrature points.
Each rank has its share of each. Leading axes, such as the law, pass through.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..formula.expression import Expression
from ..mesh.grid import Grid
from ..runtime.exchange import Stored, ToStore
from ..runtime.ranks import Ranks

Points = Any  # x[axis] are arrays that broadcast against each other
# [component, ...]: functions that need not be continuous, in the space's own form. They can be
# combined along leading axes by `mix`.
Fields = np.ndarray
# One such function, which may have leading axes. Functions can be scaled by a number.
Function = Any


class Region(NamedTuple):
    """This rank's quadrature points in the cells or on some walls."""

    x: Points
    weights: np.ndarray  # with the volume element
    values: Callable[[Function], np.ndarray]  # of a Function there; collective
    normal: Sequence[Any] = ()  # on a wall, each component of the outward one


class Space(ABC):
    ranks: Ranks
    grid: Grid
    dimension: int
    degree: int
    measure: Expression  # that of the coordinates, m. Means, masses and RMS values carry it
    size: int  # dofs on this rank
    cells: int  # on this rank
    cell_count: int  # on all ranks
    smallest_cell: float
    volume: float
    density: Any  # m at the points
    x: Points  # the quadrature points
    centres: Points  # of the cells
    one: Any  # the dofs of the constant 1
    integrals: Any  # the mass of each basis function
    shares: Any  # weights that make sums of squared dofs close to mean squares
    lumped: Any  # about the diagonal of the mass matrix, as residuals are scaled
    varying_weights = True  # whether the weights of the test norm may vary in space
    moment_unit = 1.0  # turns the moments of a residual into integrals

    @abstractmethod
    def modal(self, dofs: np.ndarray) -> np.ndarray:
        """Return the modes of the fields with these dofs."""

    @abstractmethod
    def nodal(self, modes: np.ndarray) -> np.ndarray:
        """Return the dofs of continuous fields that are given by their modes."""

    def values(self, modes: np.ndarray) -> np.ndarray:
        """Evaluate fields at the quadrature points."""
        return self.at_points(self.function(modes))

    def slopes(self, modes: np.ndarray, axis: int) -> np.ndarray:
        """Evaluate the slopes of fields along an axis at the quadrature points."""
        return self.at_points(self.gradient_parts(self.function(modes))[axis])

    @abstractmethod
    def sampled(self, dofs: np.ndarray) -> np.ndarray:
        """Evaluate fields at points that determine them, chosen for being cheap."""

    @abstractmethod
    def from_samples(self, samples: np.ndarray) -> np.ndarray:
        """Return the dofs of the fields that `sampled` gave these values of."""

    @abstractmethod
    def function(self, modes: np.ndarray) -> Function:
        """Return the continuous field with these modes as a Function."""

    @abstractmethod
    def gradient_parts(self, function: Function) -> list[Function]:
        """Return the slope of a Function along each axis."""

    @abstractmethod
    def from_points(self, values: np.ndarray) -> Function:
        """Project values at the quadrature points onto polynomials, cell by cell."""

    @abstractmethod
    def at_points(self, function: Function) -> np.ndarray:
        """Evaluate a Function at the quadrature points."""

    @abstractmethod
    def combined(self, matrix: np.ndarray, function: Function) -> Function:
        """Apply a matrix along the first axis of a Function."""

    @abstractmethod
    def moments(self, terms: Sequence[tuple[str, Function]]) -> np.ndarray:
        """Test a sum of terms against every basis function. Returns [first axis, dof].

        Each term says what it multiplies: the basis function's VALUE, or its slope along an axis.
        """

    @abstractmethod
    def stack(self, functions: Iterable[Function]) -> Fields:
        """Make the components of Fields from Functions that have no leading axes."""

    @abstractmethod
    def project(self, values: np.ndarray) -> np.ndarray:
        """Return the modes of a continuous field from its values at the quadrature points."""

    def without_constant(self, moments: np.ndarray) -> np.ndarray:
        """Subtract from moments[..., dof] those of the constant that makes their sum zero."""
        sums = self.ranks.totals(moments @ self.one)
        return moments - np.multiply.outer(sums, self.integrals / self.volume)

    @abstractmethod
    def squares(self, X: np.ndarray) -> np.ndarray:
        """Return for each law of X[law, time mode, dof] the sum of its squares, by `shares`."""

    @abstractmethod
    def integral(self, values: np.ndarray | float) -> float:
        """Integrate values at the points that have the volume element in them already."""

    def mean(self, values: np.ndarray | float) -> float:
        """Average values at the points over the domain, under the volume element."""
        if not np.ndim(values):
            return float(values)
        weighted = values if self.measure.constant else values * self.density
        return self.integral(weighted) / self.volume

    @abstractmethod
    def slope_product(self, a: np.ndarray, b: np.ndarray, axis: int) -> float:
        """Integrate the product of two fields' slopes, without the volume element."""

    @abstractmethod
    def mean_square_slope(self, modes: np.ndarray) -> float:
        """Return the mean square of the gradient, summed over any leading axes."""

    @abstractmethod
    def masses(self, modes: np.ndarray) -> np.ndarray:
        """Integrate each field along the first axis."""

    @abstractmethod
    def rms(self, modes: np.ndarray) -> float:
        """Return the RMS over the domain, with the squares summed over any leading axes."""

    @abstractmethod
    def extremes(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and largest value of each field, at a frame's points at the least."""

    @abstractmethod
    def cell_means(self, function: Function) -> np.ndarray:
        """Average a Function over each of this rank's cells."""

    def as_fields(self, modes: np.ndarray) -> Fields:
        """Turn the modes [field, ...] into Fields."""
        return self.stack(map(self.function, modes))

    def with_gradients(self, modes: np.ndarray) -> Fields:
        """Return the fields, and then the components of each one's gradient."""
        functions = list(map(self.function, modes))
        return self.stack(chain(functions, *map(self.gradient_parts, functions)))

    @abstractmethod
    def fine_rules(self) -> Iterable[Region]:
        """Give a rule of higher degree than the solver's, for errors, on some cells at a time."""

    @abstractmethod
    def probe(self, fields: Fields, points: np.ndarray) -> np.ndarray:
        """Evaluate fields at points[point, axis]. Returns [component, point] on every rank."""

    @abstractmethod
    def snapshot(self, fields: Fields) -> ToStore:
        """Return arrays that any space with this shape of cell can measure `distances` from."""

    @abstractmethod
    def distances(self, fields: Fields, snapshot: Stored) -> np.ndarray:
        """Return the RMS of each field's difference from its snapshot on a coarser space."""

    @abstractmethod
    def store(self, modes: np.ndarray) -> ToStore:
        """Return arrays from which any number of ranks can `restore` these modes."""

    @abstractmethod
    def restore(self, stored: Stored) -> np.ndarray:
        """Return this rank's share of the modes that `store` gave."""
