"""A problem's wall conditions on one rank's share of a space, whatever the shape of its cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, Protocol

import numpy as np

from ..formula.expression import Expression
from ..model import Datum, Problem, evaluate, place
from ..runtime.budgets import FINE_POINTS
from .space import Function, Points, Region, Space

MOST_PIECES = 32  # of a cell's edge in a finer rule, which places a jump to a few thousandths of it


class Patch(Protocol):
    """Some of the boundary, with quadrature points on it. Its methods are collective."""

    @property
    def x(self) -> Points:
        """The quadrature points."""

    @property
    def weights(self) -> np.ndarray:
        """Their weights, without the volume element."""

    def place(self, t: np.ndarray | float) -> dict[str, Any]:
        """Return the variables of formulas at the points."""

    def trace(self, modes: np.ndarray) -> np.ndarray:
        """Evaluate fields at the points."""

    def slope(self, modes: np.ndarray, axis: int) -> np.ndarray:
        """Evaluate the slopes of fields along an axis at the points."""

    def layer(self, values: np.ndarray) -> Function:
        """Return the function whose integrals over the cells are those of these values here."""


class Sampling(Enum):
    SMOOTH = auto()  # the solver's own rule
    FINE = auto()  # that rule on pieces of each cell, for a formula that jumps
    CLOSED = auto()  # even steps that take in the cells' edges, for extremes

    def pieces(self, points: float, dimension: int) -> int:
        """Count the pieces of a cell's edge, if the plain rule has so many points in all."""
        affordable = (FINE_POINTS / points) ** (1 / max(dimension, 1))
        return 1 if self is Sampling.SMOOTH else int(np.clip(affordable, 1, MOST_PIECES))


# From times and floors, a term with no unknown at the quadrature points. Where it is not smooth,
# they are those of its projection by a finer rule.
Load = Callable[[Any, dict[str, float]], np.ndarray]


class Walls(ABC):
    """A problem's conditions on a space. Lists and first axes have an entry for each law."""

    problem: Problem
    space: Space
    patches: Sequence[Patch]  # the same list on every rank
    patch_parts: list[int]  # the index of each patch's condition
    free: np.ndarray  # [law, dof]

    @property
    def active(self) -> list[int]:
        """The patches on which some F . n is not zero."""
        naturals = (self.problem.conditions[part].natural for part in self.patch_parts)
        return [patch for patch, laws in enumerate(naturals) if not all(g.zero for g in laws)]

    def on_part(self, part: int) -> list[Any]:
        """Return the patches of one part of the walls, which has several if it slips."""
        conditions = (self.problem.conditions[index] for index in self.patch_parts)
        return [patch for patch, c in zip(self.patches, conditions, strict=True) if c.part == part]

    @property
    def moving(self) -> bool:
        """Whether a held value changes in time."""
        held = [value for condition in self.problem.conditions for value in condition.held]
        return any(value and value.variables - set("xyz") for value in held)

    @abstractmethod
    def values(self, law: int, times: np.ndarray, instead: Sequence[Expression] = ()) -> np.ndarray:
        """Return [time, dof]: the dofs that walls hold of a law's unknown, and 0 for the rest.

        `instead` has other values for them, with an entry for each part.
        """

    @abstractmethod
    def regions(self, facets: np.ndarray | None, sampling: Sampling) -> list[Region]:
        """Return quadrature rules on the cells, or on the marked exterior facets of the grid."""

    @abstractmethod
    def misfit(self, formula: Expression, part: int | None) -> float:
        """Return the relative error in L2 of a formula's polynomials, in cells or on that part."""

    @abstractmethod
    def load(self, formula: Expression) -> Load:
        """Return what evaluates a term with no unknown, by a finer rule where it is not smooth."""

    def blame(self, t: np.ndarray | float) -> None:
        """Raise an error that names the formula of the case that is not finite, if there is one."""
        problem = self.problem
        data = problem.data()
        for law, remainder in enumerate(problem.exact.remainders if problem.exact else ()):
            data.append(Datum(problem.field_of(law).spec.key("exact"), remainder))
        for key, formula, part in data:
            for x in [self.space.x] if part is None else [patch.x for patch in self.on_part(part)]:
                problem.checked(key, evaluate(formula, place(x, t)), x)
