"""The laws div F = G on one slab, whatever the space: Galerkin's test of them, and its derivative.

R(X) holds (F, grad v) + (G, v) - <F . n, v> for each law, time mode and basis function v.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .. import settings
from ..model.laws import Slot
from ..model.problem import Problem
from .slab import Slab, Unknowns


def anchor(problem: Problem, law: int) -> float:
    """A floating potential's G has this times its mean in place of the constant that it loses."""
    return -settings.ANCHOR * problem.mean_coefficient[law] * problem.k1_squared[law]


def accumulate[Key](sums: dict[Key, np.ndarray], key: Key, term: np.ndarray) -> None:
    """`term` must be a new array, since later ones are added into it."""
    if key in sums:
        sums[key] += term
    else:
        sums[key] = term


class Residual(ABC):
    """The laws at one X."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        self.slab = unknowns.slab
        self.X = unknowns.X

    @abstractmethod
    def moments(self) -> np.ndarray:
        """Against every basis function."""

    @cached_property
    def galerkin(self) -> np.ndarray:
        """R(X): the moments against the functions that vanish where the unknown is held."""
        return self.slab.masked(self.moments())

    @abstractmethod
    def apply(self, step: np.ndarray) -> np.ndarray:
        """L step, where L is the Jacobian of R."""

    @abstractmethod
    def apply_transpose(self, tests: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def gain(self, law: int) -> np.ndarray:
        """For each time mode, the integral of G less what the walls let in: the test with v = 1."""

    def on(self, slab: Slab) -> "Residual":
        """At the same X, on the same slab with another rule in time."""
        return slab.residual(self.X)

    @cached_property
    def wall_entries(self) -> dict[int, dict[tuple[int, Slot], Any]]:
        """The derivatives of F . n at the nodes and quadrature points, for each active patch."""
        slab = self.slab
        return {
            patch: slab.evaluate(formulas.derivatives, self.unknowns, patch)
            for patch, formulas in slab.setting.natural.items()
        }

    def with_known_mass(self) -> np.ndarray:
        """X, shifted so that each field whose gain is known beforehand has exactly that mass."""
        slab = self.slab
        space = slab.space
        X = self.X.copy()
        for law in slab.problem.budgeted:
            field = slab.problem.laws[law].field
            shift = space.one * slab.walls.free[field]
            if room := space.ranks.dot(space.integrals, shift):
                X[field] -= np.outer(self.gain(law) * slab.length / room, shift)
        return X
