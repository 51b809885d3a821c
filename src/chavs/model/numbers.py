"""Unknown numbers. Each is held as a uniform field, and its law is tested with 1 alone."""

from dataclasses import dataclass

import numpy as np

from ..case.fields import FieldSpec
from ..case.schema import Case, NamedField
from ..formula.expression import Expression, nodes
from ..formula.names import RATE, total_derivative
from ..mesh.boundary import named_facets
from ..mesh.grid import Grid
from .blocks import Block, Coefficients, Scaling
from .laws import ZERO, Law
from .material import Equation, Field, Material
from .places import JUMPS


@dataclass(frozen=True)
class Number(Block):
    """The equation of an unknown number: the integral of G, less that of F . n, is zero."""

    equation: Equation

    @classmethod
    def of(cls, equation: Equation, first: int) -> "Number":
        """Make the block of an equation, with a field that has no coefficients."""
        spec = FieldSpec(equation.name, NamedField.model_construct(), named=True)
        return cls(Field(spec), first, equation)

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write the part of the equation that lies in the body.

        One that restricts the evolving fields themselves is differentiated in time. The start meets
        it, and so the number need not make up for round-off within an instant.
        """
        equation = self.equation
        G = ZERO if equation.wall else equation.integrand
        G = G if equation.mean else G - equation.equals / material.volume
        jumps = any(node.op in JUMPS and not node.variables <= set("xyz") for node in nodes([G]))
        if equation.restricts and not (equation.wall or jumps):
            G = total_derivative(G, RATE, [field.name for field in material.fields])
        F = (ZERO,) * material.dimension
        return [Law(equation.name, equation.key, F, m * G, ZERO, on_wall="measure")]

    def least_range(self, material: Material, length: float) -> float:
        return self.equation.scale

    @property
    def guess(self) -> float:
        return self.equation.guess

    def energy_scaling(self, c: Coefficients, length: float) -> Scaling:
        """Leave it as it is, since no preconditioner has it."""
        return Scaling([1.0], [1.0])


def volume_of(grid: Grid, m: Expression) -> float:
    """Integrate the volume element, which is at most quadratic in x."""
    x = grid.corners[..., 0]
    variance = x.var(axis=1) / (x.shape[1] + 1)
    means = m(x=x.mean(axis=1)) + m.derivative("x").derivative("x").value * variance / 2
    return grid.ranks.dot(means, grid.volumes)


def measured_facets(case: Case, grid: Grid, equation: Equation) -> np.ndarray:
    """Mark the exterior facets on which an equation is measured."""
    key = (*equation.key, "wall")
    facets = named_facets(case, grid, grid.dimension, equation.wall or "all", key)
    if not grid.ranks.anywhere(facets.any()):
        raise case.error(key, "the domain has no such facets; remove it, or name another")
    return facets


def measured_parts(case: Case, grid: Grid, equation: Equation, parts: np.ndarray) -> list[int]:
    """Return the parts of the walls that make up an equation's wall, without the axis."""
    facets = measured_facets(case, grid, equation)
    count = len(case.boundary) + 2
    on, off = (grid.ranks.totals(np.bincount(parts[f], minlength=count)) for f in (facets, ~facets))
    if (on * off)[:-1].any() or not on[:-1].any():
        text = (
            "is only a piece of a wall under 'boundary', or is the axis; name a wall that has an"
            " entry of its own there, after the others"
        )
        raise case.error((*equation.key, "wall"), text)
    return np.flatnonzero(on[:-1]).tolist()
