"""The physics, written once: a list of laws div F = G, each of which belongs to one unknown.

F and G are formulas in the unknowns, their slopes and their rates. Everything else in chavs
evaluates or differentiates these formulas.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ..case.expression import Expression, apply, number, symbol
from .material import Axes, Field, Material
from .places import AXES

VALUE = ""
RATE = "t"
ZERO = number(0)
MEASURES = {
    "cartesian": number(1),
    "axisymmetric": 2 * math.pi * symbol("x"),
    "spherical": 4 * math.pi * symbol("x") ** 2,
}


class Slot(NamedTuple):
    """Of an unknown: its VALUE, its RATE, or its slope along an axis.

    Of a law, it is what that part of the test function multiplies: G for VALUE, F for an axis.
    """

    law: int
    part: str

    @property
    def in_space(self) -> "Slot":
        """In space, a rate is a value."""
        return Slot(self.law, VALUE) if self.part == RATE else self


def slot_name(unknown: str, part: str) -> str:
    """The comma keeps it apart from any name in a case."""
    return f"{unknown},{part}" if part else unknown


class Role(Enum):
    FIELD = auto()  # its unknown has a time derivative, and so is continuous in time
    BALANCE = auto()  # it conserves a field, and its unknown is that field's chemical potential
    POTENTIAL = auto()


@dataclass(frozen=True)
class Law:
    """The formulas after G give typical sizes, for norms and preconditioners. They lack m."""

    name: str  # of its unknown
    role: Role
    field: int  # the index of the law of the field that this one belongs to
    F: Axes
    G: Expression
    coefficient: Expression  # the size of F over the gradient of the unknown
    curvature: Expression = ZERO  # of f in the unknown
    inertia: Expression = ZERO  # 1 / L

    @property
    def has_flux(self) -> bool:
        """A law without one is a projection."""
        return not self.coefficient.zero


def total(terms: Sequence[Expression]) -> Expression:
    return sum(terms, ZERO)


def slopes(unknown: str, dimension: int) -> Axes:
    return tuple(symbol(slot_name(unknown, axis)) for axis in AXES[:dimension])


def energy_density(material: Material) -> Expression:
    """psi = f + 1/2 sum lambda_ij grad u_i . grad u_j - 1/2 sum permittivity |grad phi|^2"""
    d = len(material.velocity)
    psi = material.f
    for field in material.fields:
        own = slopes(field.name, d)
        for other, lambda_ in field.lambda_.items():
            products = zip(lambda_, own, slopes(other, d), strict=True)
            psi += total([c / 2 * (a * b) for c, a, b in products])
        if field.permittivity:
            psi -= total([field.permittivity / 2 * (a * a) for a in own])
    return psi


def make_laws(material: Material, m: Expression) -> list[Law]:
    """`m` is the measure of the coordinates, which multiplies every F and G."""
    psi = energy_density(material)
    laws: list[Law] = []
    for field in material.fields:
        laws.append(_descent(field, len(laws), material, psi, m))
        if field.D:
            laws.append(_balance(field, len(laws) - 1, material, m))
    return laws


def _descent(field: Field, index: int, material: Material, psi: Expression, m: Expression) -> Law:
    """The variation of the free energy is q, or -(u_t + v . grad u - source) / L, or zero."""
    name = field.name
    gradient = slopes(name, len(material.velocity))
    F = tuple(m * _collected(psi.derivative(slope.name)) for slope in gradient)
    G = m * psi.derivative(name)
    curvature = material.f.derivative(name).derivative(name)
    if field.permittivity:
        return Law(name, Role.POTENTIAL, index, F, G, field.permittivity, curvature)
    stiffness = _mean(field.lambda_.get(name, (ZERO,)))
    if not field.L:
        G -= m * symbol(field.given.suffixed("q"))
        return Law(name, Role.FIELD, index, F, G, stiffness, curvature)
    carried = total([v * slope for v, slope in zip(material.velocity, gradient, strict=True)])
    G += m * (symbol(slot_name(name, RATE)) + carried) / field.L - m * field.source / field.L
    return Law(name, Role.FIELD, index, F, G, stiffness, curvature, 1 / field.L)


def _balance(field: Field, index: int, material: Material, m: Expression) -> Law:
    """u_t = div(sum D_ij grad q_j - v u) + source"""
    d = len(material.velocity)
    F = [-v * symbol(field.name) for v in material.velocity]
    own = tuple(D if D.constant else apply("max", D, 0) for D in field.D[field.name])
    for other in material.fields:
        if D := own if other is field else field.D.get(other.name):
            gradient = slopes(other.given.suffixed("q"), d)
            F = [flux + c * slope for flux, c, slope in zip(F, D, gradient, strict=True)]
    G = m * symbol(slot_name(field.name, RATE)) - m * field.source
    name = field.given.suffixed("q")
    return Law(name, Role.BALANCE, index, tuple(m * flux for flux in F), G, _mean(own))


def _mean(axes: Axes) -> Expression:
    return axes[0] if len(set(axes)) == 1 else total(axes) / len(axes)


def _collected(formula: Expression) -> Expression:
    """With like terms added up, which halves the work of evaluating a derivative of psi."""
    factors: dict[Expression, float] = {}
    for factor, node in formula.terms(formula.variables):
        factors[node] = factors.get(node, 0) + factor
    return total([factor * node for node, factor in factors.items()])


def input_slots(laws: Sequence[Law]) -> dict[str, Slot]:
    """The symbols through which formulas see the unknowns."""
    parts = (VALUE, RATE, *AXES[: len(laws[0].F)])
    return {slot_name(law.name, p): Slot(i, p) for i, law in enumerate(laws) for p in parts}


def output_slots(laws: Sequence[Law]) -> dict[Slot, Expression]:
    """G and the components of F, for every law."""
    return {
        Slot(index, part): formula
        for index, law in enumerate(laws)
        for part, formula in zip((VALUE, *AXES), (law.G, *law.F), strict=False)
    }
