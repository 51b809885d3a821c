"""The AVS-FE functional of one slab in the balanced norm, with the fluxes minimised out.

    J_kappa = J + (kappa - 1) R . S^-1 R

J is the estimate, and R is Galerkin's residual. With L the Jacobian of R, the minimum has

    R(X) + S z / (kappa - 1) = 0,      L^T z = half the gradient of J,

where -z is the continuous part of the error representation. Values are those of a slab of unit
length. Each shape of cell has its own way to the minimum over the fluxes.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..fem import Fields, Function, gauss, mix, modes
from ..model import AXES, VALUE
from .norm import Weights
from .residual import Duals, Residual


class FluxMinimum(Protocol):
    """The minimum of one law's part of J over its flux s."""

    @property
    def J(self) -> float:
        """Its value, over all ranks."""

    def squares(self) -> np.ndarray:
        """Return the share of it on each of this rank's cells."""

    def gaps(self) -> list[Function]:
        """Return the tested time modes of each component of F - s."""

    def add_duals(self, duals: Duals, law: int) -> None:
        """Note half its derivatives by F, G and F . n."""


class Point(NamedTuple):
    """The functional at one X, with a minimum for each law that has a flux."""

    residual: Residual
    weights: Weights
    minima: Mapping[int, FluxMinimum]

    @property
    def J(self) -> float:
        """The squared estimate."""
        return sum(minimum.J for minimum in self.minima.values())

    def squares(self) -> np.ndarray:
        """Return the share of J on each cell."""
        nothing = np.zeros(self.residual.slab.space.cells)
        return sum((minimum.squares() for minimum in self.minima.values()), nothing)

    def gradient(self) -> np.ndarray:
        """Return half the gradient of J by X. J is stationary in a null space's constant."""
        duals = Duals({}, {})
        for law, minimum in self.minima.items():
            minimum.add_duals(duals, law)
        return self.residual.pull_back(duals)

    def fields(self, coefficients: np.ndarray, rows: np.ndarray) -> Fields:
        """Return the unknowns and their gradients, combined in time by rows[row, time mode]."""
        slab = self.residual.slab
        k = slab.basis.k
        values = np.zeros((k + 1, len(coefficients), *coefficients.shape[2:]))
        values[:-1] = coefficients.swapaxes(0, 1)
        nodes, shares = gauss(k + 1)
        for law in slab.problem.continuous:
            if slab.basis.rule != "steady":
                of_ramps = modes(k + 1, nodes) * shares @ modes(k, nodes, -1).T
                values[:, law] = mix(of_ramps, coefficients[law])
            values[0, law] += slab.start_modes[law]
        tested = self.residual.unknowns.tested
        gaps = {law: minimum.gaps() for law, minimum in self.minima.items()}
        values = mix(rows, values[: rows.shape[1]])
        return with_recovered_gradients(self.weights, rows, values, tested, gaps)


def with_recovered_gradients(
    weights: Weights, rows: np.ndarray, values: np.ndarray, tested: Iterable, gaps: Mapping
) -> Fields:
    """Return [row, component]: the unknowns, and then their gradients as the fluxes have them.

    `rows` have combined the time modes into values[row, law], and do so for the `tested` ones. In
    curved coordinates the gradients are the plain ones: near the axis, s / m is an order worse.
    """
    space, problem = weights.averages.space, weights.averages.problem
    components = [list(map(space.function, row)) for row in values]
    for law, unknown in enumerate(tested):
        c = weights.averages.signed(law)
        for row, found in zip(rows[:, : len(unknown)], components, strict=True):
            slopes = space.gradient_parts(space.function(mix(row, unknown)))[: problem.dimension]
            for axis, gap in enumerate(gaps.get(law, ()) if problem.measure.constant else ()):
                if np.ndim(c):
                    gap = space.combined(row, space.from_points(space.at_points(gap) / c))
                else:
                    gap = space.combined(row / c, gap)
                slopes[axis] = slopes[axis] - gap
            found += slopes
    every = space.stack(chain(*components))
    return every.reshape(len(rows), len(components[0]), *every.shape[1:])


class Functional(ABC):
    """Evaluates J on one space, for every slab."""

    weights: Weights

    def prepare(self, weights: Weights) -> None:
        """Take up the weights of the next slab."""
        self.weights = weights

    @abstractmethod
    def at(self, residual: Any, defect: np.ndarray, accuracy: float) -> Point:
        """Minimise over the fluxes, as if the `defect` of R + S z were zero.

        The defect of an iterate that is close to the solution can still dwarf the estimate.
        `accuracy` is the relative tolerance of iterative solvers.
        """

    def _norm(self, law: int, tests: np.ndarray, centred: bool) -> np.ndarray:
        """Return S v less the factor of w, perhaps without the constant in v that S v sums to."""
        averages = self.weights.averages
        space = averages.space
        profile = self.weights.profile(law)
        modes = space.modal(tests)
        parts = [space.function(modes), *space.gradient_parts(space.function(modes))]
        if np.ndim(profile):
            values = [profile * space.at_points(part) for part in parts]
            if centred:
                means = np.array(list(map(space.integral, values[0]))) / space.integral(profile)
                values[0] -= np.multiply.outer(means, profile)
            parts = list(map(space.from_points, values))
        parts[0] = averages.problem.gamma**-2 * parts[0]
        moments = space.moments(list(zip((VALUE, *AXES), parts, strict=False)))
        return space.without_constant(moments) if centred and not np.ndim(profile) else moments

    def load(self, residual: Residual, z: np.ndarray) -> np.ndarray:
        """Return S z / (kappa - 1).

        A constant test function has infinite weight if it states a known balance of mass, or the
        mean in a null space. A constant in z is then just its multiplier.
        """
        problem = residual.slab.problem
        weights = self.weights
        exact = [*problem.known_masses, *problem.null_space]
        result = np.zeros(z.shape)
        for law, factor in enumerate(weights.factors * weights.in_S / (weights.kappa - 1)):
            if problem.laws[law].has_flux:
                result[law] = self._norm(law, factor * z[law], law in exact)
        return residual.slab.masked(result)
