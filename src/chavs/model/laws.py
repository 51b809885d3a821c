"""The physics, written once: a list of laws div F = G, each of which belongs to one unknown.

F and G are formulas in the unknowns, their slopes and their rates. Everything else in chavs
evaluates or differentiates these formulas.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..case.document import Key
from ..formula.expression import Expression, number, paired, symbol
from ..formula.names import AXES, LAPLACIAN, RATE, slot_name
from .material import Axes, Material

VALUE = ""
LOWER = "lower"  # the part of an unknown that is of one degree less on each cell
NORMAL = tuple(f"normal,{axis}" for axis in AXES)  # of a wall
ZERO = number(0)
# The volume element m of each system of coordinates. It multiplies every F, G and F . n.
MEASURES = {
    "cartesian": number(1),
    "axisymmetric": 2 * math.pi * symbol("x"),
    "spherical": 4 * math.pi * symbol("x") ** 2,
}


class Slot(NamedTuple):
    """A part of an unknown (its VALUE, its RATE, or its slope along an axis), or of a law.

    Of a law, it is what that part of the test function multiplies: G for VALUE, F for an axis.
    """

    law: int
    part: str

    @property
    def in_space(self) -> "Slot":
        """The slot as operators in space see it, to which a rate is a value."""
        return Slot(self.law, VALUE) if self.part == RATE else self


class Positive(NamedTuple):
    """A coefficient of a law that must stay positive, or the problem is ill-posed."""

    attribute: str  # of the Law
    key: Key  # where the case gives it
    subject: str = "it"  # of the message


@dataclass(frozen=True)
class Law:
    """One equation div F = G, and what the solvers must know of it and of its unknown.

    `coefficient`, `curvature` and `inertia` lack the volume element. They give the sizes of the
    terms, for norms and preconditioners.
    """

    name: str  # of its unknown
    key: Key  # where the case gives `coefficient`
    F: Axes
    G: Expression
    coefficient: Expression  # the size of F over the gradient of the unknown
    curvature: Expression = ZERO  # the size of G over the unknown
    inertia: Expression = ZERO  # the size of G over the unknown's rate
    sign: int = 1  # that of F along the gradient
    evolves: bool = False  # whether the unknown has a time derivative, and so is continuous in time
    degenerate: bool = False  # whether `coefficient` may vanish in places, as a mobility may
    conserves: int | None = None  # the unknown whose balance of mass this law is
    positive: tuple[Positive, ...] = ()
    # What gives F . n: a wall's "energy", "flux", "traction" or "stress", or a number's "measure".
    on_wall: str = ""
    stabilised: bool = False  # whether G has the LOWER part of the unknown

    @property
    def has_flux(self) -> bool:
        """Whether F depends on the gradient. A law without a flux is a projection."""
        return not self.coefficient.zero


def total(terms: Sequence[Expression]) -> Expression:
    """Add up formulas."""
    return sum(terms, ZERO)


def slopes(unknown: str, dimension: int) -> Axes:
    """Return the symbols of an unknown's gradient."""
    return tuple(symbol(slot_name(unknown, axis)) for axis in AXES[:dimension])


def carried(unknown: str, velocity: Axes) -> Expression:
    """Return an unknown's rate of change along the flow."""
    pairs = zip(velocity, slopes(unknown, len(velocity)), strict=True)
    return symbol(slot_name(unknown, RATE)) + total([v * slope for v, slope in pairs])


def without_rates(formula: Expression) -> Expression:
    """Return a formula as it is where nothing changes in time."""
    return formula.substitute({name: 0 for name in formula.variables if name.endswith("," + RATE)})


def energy_density(material: Material) -> Expression:
    """Return psi = f + (sum lambda_ij grad u_i . grad u_j - sum permittivity |grad phi|^2) / 2."""
    d = material.dimension
    laplacians = {
        slot_name(f.name, LAPLACIAN): symbol(f.laplacian) * (-1 / f.weight) for f in material.fields
    }
    psi = material.energy.substitute(laplacians)
    terms = []
    for field in material.fields:
        gradient = slopes(field.name, d)
        for other, lambda_ in field.lambda_.items():
            products = zip(lambda_, gradient, slopes(other, d), strict=True)
            terms.append(total([c / 2 * (a * b) for c, a, b in products]))
        if field.permittivity:
            terms.append(-total([field.permittivity / 2 * (a * a) for a in gradient]))
    psi = paired([psi, *terms])
    return psi + material.solid.psi if material.solid else psi


def input_slots(laws: Sequence[Law]) -> dict[str, Slot]:
    """Map each symbol through which formulas see the unknowns to its slot."""
    parts = (VALUE, RATE, *AXES[: len(laws[0].F)])
    each = ((i, law, (*parts, *[LOWER] * law.stabilised)) for i, law in enumerate(laws))
    return {slot_name(law.name, part): Slot(i, part) for i, law, own in each for part in own}


def zero_derivatives(laws: Sequence[Law]) -> dict[str, int]:
    """Return the substitution that sets every derivative of the unknowns, in x and t, to zero."""
    return {name: 0 for name, slot in input_slots(laws).items() if slot.part}


def output_slots(laws: Sequence[Law]) -> dict[Slot, Expression]:
    """Return G and the components of F of every law, by slot."""
    rows = (zip((VALUE, *AXES), (law.G, *law.F), strict=False) for law in laws)
    return {Slot(law, part): formula for law, row in enumerate(rows) for part, formula in row}
