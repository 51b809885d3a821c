"""The AVS-FE functional of one slab in the balanced norm, with the fluxes minimised out.

    J_kappa = J + (kappa - 1) R . S^-1 R

J is the estimate, and R is Galerkin's residual. With L the Jacobian of R, the minimum has

    R(X) + S z / (kappa - 1) = 0,      L^T z = half the gradient of J,

where -z is the continuous part of the error representation. Values are those of a slab of unit
length. Each shape of cell has its own way to the minimum over the fluxes.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..fem.space import Fields
from ..fem.timebasis import gauss, mix, modes
from ..model.laws import VALUE
from ..model.places import AXES
from .norm import Weights
from .residual import Duals, Residual


class Point(ABC):
    """The minimum over the fluxes at one X."""

    residual: Residual
    weights: Weights
    J: float

    @abstractmethod
    def squares(self) -> np.ndarray:
        """The share of J on each cell."""

    @abstractmethod
    def _duals(self) -> Duals:
        """Return half the derivatives of J by F, G and F . n."""

    def gradient(self) -> np.ndarray:
        """Return half the gradient of J by X, scaled as residuals are.

        J is stationary in the constant that a law with a null space loses.
        """
        return self.residual.pull_back(self._duals())

    @abstractmethod
    def _recovered(self) -> Iterable[Fields]:
        """[time mode, component]: the gradients, as the fluxes have them; some laws at a time."""

    def fields(self, coefficients: np.ndarray, weights: np.ndarray) -> Fields:
        """The unknowns that have these coefficients, and their gradients.

        weights[row, mode] combine their modes in time.
        """
        slab = self.residual.slab
        k = slab.basis.k
        steady = slab.basis.rule == "steady"
        values = np.zeros((k + 1, len(coefficients), *coefficients.shape[2:]))
        nodes, shares = gauss(k + 1)
        of_ramps = modes(k + 1, nodes) * shares @ modes(k, nodes, -1).T
        for law, own in enumerate(coefficients):
            if slab.evolves(law) and not steady:
                values[:, law] = mix(of_ramps, own)
            else:
                values[:-1, law] = own
            values[0, law] += slab.start_modes[law] * slab.evolves(law)
        values = mix(weights, values[: weights.shape[1]])
        slopes = np.hstack([mix(weights[:, :k], own) for own in self._recovered()])
        return np.hstack([np.array(list(map(slab.space.as_fields, values))), slopes])


class Functional(ABC):
    """It serves every slab on one space."""

    weights: Weights

    def prepare(self, weights: Weights) -> None:
        """Take up the weights of the next slab."""
        self.weights = weights

    @abstractmethod
    def at(self, residual: Any, defect: np.ndarray, accuracy: float) -> Point:
        """The minimum over the fluxes, as it would be if the defect of R + S z were zero.

        The defect of an iterate that is close to the solution can still dwarf the estimate.
        `accuracy` is the relative tolerance of iterative solvers.
        """

    def _norm(self, law: int, tests: np.ndarray, centred: bool) -> np.ndarray:
        """Return S v less the factor of w, perhaps without the constant in v that S v sums to."""
        averages = self.weights.averages
        space = averages.space
        profile = self.weights.profile(law)
        modes = space.modal(tests)
        parts = [space.function(modes), *space.gradient_parts(modes)]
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
        """S z / (kappa - 1).

        A constant test function that states a known balance of mass, or the mean of a floating
        potential, has infinite weight. A constant in z is then just its multiplier.
        """
        problem = residual.slab.problem
        exact = [*problem.known_masses, *problem.null_space]
        result = np.zeros(z.shape)
        for law, factor in enumerate(self.weights.factors / (self.weights.kappa - 1)):
            if problem.laws[law].has_flux:
                result[law] = self._norm(law, factor * z[law], law in exact)
        return residual.slab.masked(result)
