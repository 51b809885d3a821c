"""Blocks of unknowns: the laws that belong together, and how the solvers are to treat them.

There is one kind of block for each kind of field; see kinds.py. Other packages loop over the
blocks and their laws, and never ask for the kind.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import ClassVar, NamedTuple

import numpy as np

from ..formula.expression import Expression
from .laws import Law
from .material import Field, Material


@dataclass(frozen=True)
class Coefficients:
    """The constant-coefficient operator that stands for the laws. Arrays are [law].

    Law i is taken as  -coefficient lap(u) + curvature u + inertia u_t.
    """

    coefficient: np.ndarray
    curvature: np.ndarray
    inertia: np.ndarray
    k1_squared: np.ndarray  # the first nonzero eigenvalue of the Laplacian, with that law's walls

    def response(self, law: int, k_squared: float) -> float:
        """Return the law's response to a ripple of unit height in its unknown."""
        return float(self.coefficient[law] * k_squared + self.curvature[law])

    @cached_property
    def stiffness(self) -> np.ndarray:
        """Each law's response to its smoothest ripple, which is that ripple's energy per volume."""
        return self.coefficient * self.k1_squared + self.curvature


class Scaling(NamedTuple):
    """Factors for a block's equations and for its unknowns."""

    rows: list[float]
    columns: list[float]


@dataclass(frozen=True)
class Block(ABC):
    """A field and the laws that determine it. The defaults are those of a single law.

    Lists that its methods return have an entry for each of its laws.
    """

    field: Field
    first: int  # the index of its first law, whose unknown is the field itself

    instantaneous: ClassVar[bool] = False  # whether the other fields fix it at every instant
    constraint: ClassVar[bool] = False  # whether the minimum must meet its Galerkin equations

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its unknowns."""
        return (self.field.name,)

    @cached_property
    def indices(self) -> list[int]:
        """The places of its laws among all laws."""
        return list(range(self.first, self.first + len(self.names)))

    @property
    def balance(self) -> int:
        """The law that has the field's rate."""
        return self.first

    @property
    def groups(self) -> list[list[int]]:
        """The laws that an iterative preconditioner takes together."""
        return [self.indices]

    @property
    def multigrid(self) -> bool:
        """Whether cycles of multigrid for Helmholtz's equation can precondition it."""
        return True

    @property
    def explicit(self) -> dict[int, int]:
        """The unknowns that another law gives explicitly, each with that law.

        That law's G has the term -m times the unknown. A later one may depend on an earlier.
        """
        return {}

    @abstractmethod
    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write its laws, from the free energy density psi and the volume element m."""

    @property
    def guess(self) -> float:
        """The first guess of an unknown that the case gives no start."""
        return 0.0

    def least_range(self, material: Material, length: float) -> float:
        """Return the scale of such an unknown until a solve shows more, in a domain that long."""
        return 0.0

    def null_space(self, laws: Sequence[Law], natural: Sequence[Sequence[Expression]]) -> list[int]:
        """Return the laws whose unknown is free by a constant, unless a wall holds it.

        natural[wall][law] is F . n.
        """
        return []

    def decay_time(self, c: Coefficients, k_squared: float) -> float:
        """Return the time in which a ripple of that wave number decays."""
        stiffness = c.response(self.first, k_squared)
        return float(c.inertia[self.first] / stiffness) if stiffness else math.inf

    def steady_time(self, c: Coefficients) -> float:
        """Return the time that stands for a slab's length when a stationary system is scaled."""
        return math.inf

    def norm_weights(self, c: Coefficients, length: float) -> list[float]:
        """Return the weights w that give its terms of the functional the units of free energy."""
        return list(c.coefficient[self.indices])

    def step_units(self, c: Coefficients, k_squared: float) -> list[float]:
        """Return the steps in its unknowns that count as much as a unit step in the field.

        `k_squared` belongs to the finest ripple on the mesh.
        """
        return [1.0]

    def energy_scaling(self, c: Coefficients, length: float) -> Scaling:
        """Return the units of its residuals and unknowns in which smooth ripples weigh alike."""
        column = float(c.stiffness[self.first] or 1) ** -0.5
        return Scaling([1 / column + c.inertia[self.first] / length * column], [column])

    def symmetric_scaling(self, c: Coefficients, step: float) -> Scaling:
        """Return the factors that make an implicit Euler step symmetric and free of units."""
        factor = float(c.stiffness[self.first] + c.inertia[self.first] / step or 1) ** -0.5
        return Scaling([factor], [factor])


def explicit_rounds(blocks: Sequence[Block]) -> tuple[dict[int, int], dict[int, int]]:
    """Return the Laplacians and then the chemical potentials, each with the law that gives it."""
    pairs = [list(block.explicit.items()) for block in blocks]
    return dict(chain(*(of[:-1] for of in pairs))), dict(chain(*(of[-1:] for of in pairs)))
