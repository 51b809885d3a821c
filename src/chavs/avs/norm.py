"""The balanced test norm: the weight w of each law, and S = w (K + M / gamma^2)."""

import math

import numpy as np

from .. import settings
from ..case.document import dotted
from ..errors import SolverError
from ..fem.space import Space
from ..model.laws import Role
from ..model.places import AXES
from ..model.problem import Problem
from ..model.scales import Scales


class Typical:
    """The sizes of the laws' coefficients at the start of a slab. Arrays have one for each law."""

    def __init__(
        self, problem: Problem, space: Space, fields: np.ndarray, time: float, least: np.ndarray
    ) -> None:
        self.problem = problem
        self.space = space
        values = problem.place(lambda: space.x, time * (1 + 2 * settings.INNER_SHIFT))
        values |= problem.bounds.floors(least)
        values |= {field.name: space.values(fields[i]) for i, field in problem.fields.items()}
        self.coefficient = problem.mean_coefficient.copy()
        self.curvature = np.zeros(len(problem.laws))  # the RMS of f''
        self.inertia = np.zeros(len(problem.laws))
        self.pointwise: list[np.ndarray | float] = []  # the coefficient, kept above zero
        for index, law in enumerate(problem.laws):
            own = law.coefficient(**values)
            if law.role is Role.BALANCE and not law.coefficient.constant:
                own = np.maximum(own, settings.WEIGHT_FLOOR * problem.largest_coefficient[index])
            if law.role is Role.BALANCE or not law.coefficient.variables <= set(AXES):
                self.coefficient[index] = space.mean(own)
            self.pointwise.append(own)
            curvature = law.curvature(**values)
            inertia = law.inertia(**values)
            self.curvature[index] = math.sqrt(space.mean(curvature**2))
            self.inertia[index] = space.mean(inertia)
            if law.role is Role.FIELD:
                self._require_positive(index, "lambda", own, time)
                self._require_positive(index, "L", inertia, time)
                if problem.fields[index].D and not law.has_flux:
                    self._require_positive(index, "lambda", curvature, time, "it is 0, and f''")
        # The energy per volume of the smoothest ripple of unit height.
        self.stiffness = self.coefficient * problem.k1_squared + self.curvature
        self.mobility = np.zeros(len(problem.laws))  # of a conserved field
        for index in problem.balances:
            self.mobility[problem.laws[index].field] = self.coefficient[index]

    def _require_positive(
        self, law: int, word: str, values: np.ndarray | float, time: float, what: str = "it"
    ) -> None:
        """The problem is ill-posed otherwise. Means over cells let an overshoot pass."""
        if np.ndim(values):
            means = self.space.cell_means_of(np.asarray(values))
            ranks = self.space.ranks
            if ranks.smallest(means) < -settings.ILL_POSED * ranks.largest(abs(means)):
                key = dotted(self.problem.fields[law].given.key(word))
                raise SolverError(
                    f"{self.problem.case.document.name}: {key}: by t = {time:.6g} {what} is"
                    " negative at the values that the fields have reached; change the formula,"
                    " or end the run earlier"
                )

    def signed(self, law: int) -> np.ndarray | float:
        """F over the gradient of the unknown, at the quadrature points."""
        return -self.pointwise[law] if law in self.problem.potentials else self.pointwise[law]

    def decay_time(self, field: int, wavenumber_squared: float) -> float:
        """That of a ripple in a field."""
        stiffness = self.coefficient[field] * wavenumber_squared + self.curvature[field]
        if self.mobility[field]:
            rate = self.mobility[field] * wavenumber_squared * stiffness
        else:
            rate = stiffness / self.inertia[field]
        return 1 / rate if rate else math.inf

    def relaxation_time(self, law: int) -> float:
        """The longest time in which anything relaxes in the field that a law belongs to."""
        return self.decay_time(self.problem.laws[law].field, self.problem.k1_squared[law])

    @property
    def reaction_time(self) -> float:
        """That in which the finest ripple on the mesh decays."""
        sharpest = (self.space.degree / self.space.smallest_cell) ** 2
        return min(self.decay_time(field, sharpest) for field in self.problem.evolving)

    def interface_time(self, field: int) -> float:
        """That in which an interface relaxes: lambda / (D f''^2), or 1 / (L f'')."""
        if not self.coefficient[field]:
            return self.relaxation_time(field)
        return 2 * self.decay_time(field, self.curvature[field] / self.coefficient[field])

    def energy_sizes(self, scales: Scales) -> np.ndarray:
        """The height at which each field's smoothest ripple has the strongest one's energy."""
        evolving = self.problem.evolving
        energy = (self.stiffness * scales.sizes**2)[evolving].max()
        return np.sqrt(energy / np.where(self.stiffness > 0, self.stiffness, np.inf))

    def sizes(self, scales: Scales) -> np.ndarray:
        """Each field's scale, or the level below which its share of the energy is round-off."""
        return np.maximum(scales.sizes, settings.FLAT * self.energy_sizes(scales))


class Weights:
    """w, as a factor times a profile. It gives each law's term of J the units of free energy."""

    def __init__(self, typical: Typical, length: float) -> None:
        self.typical = typical
        problem = typical.problem
        self.factors = typical.coefficient.copy()
        for law in problem.balances:
            self.factors[law] /= min(length, typical.relaxation_time(law))
        # What the test function of each law is worth, those of projections too.
        inertia = typical.inertia / min(length, 1 / settings.TINY)
        bulk = (typical.curvature + inertia) / problem.k1_squared
        self.energies = np.where(self.factors > 0, self.factors, bulk)

    def profile(self, law: int) -> np.ndarray | float:
        """On simplices. On boxes it is 1."""
        typical = self.typical
        if law not in typical.problem.balances:
            return typical.space.density
        return typical.space.density * typical.pointwise[law] / typical.coefficient[law]

    def energy_norm(self, squares: np.ndarray, scales: Scales) -> float:
        """The sum of |F|^2 / w on a slab of unit length, kept above 0.

        `squares` are the mean squares of the unknowns' plain gradients.
        """
        typical = self.typical
        problem = self.typical.problem
        space = self.typical.space
        flat = (settings.FLAT * scales.sizes / problem.gamma) ** 2
        floor = (flat * self.energies)[problem.evolving].sum()
        shares = typical.coefficient**2 / np.where(self.factors > 0, self.factors, np.inf)
        return float(shares @ squares + floor) * space.volume
