"""The length and the direction of a gradient, as formulas that are smooth where it vanishes.

A part Phi of a formula that depends on the direction of g alone becomes s Phi + (1 - s) mean(Phi),
with s = |g|^2 / (|g|^2 + epsilon^2) and the mean taken over all directions.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..formula.expression import Expression, apply, number
from ..formula.names import ANGLE, AXES, NORM, NORMALS, Names, slot_name, total_derivative

SMOOTHING = 1e-3  # of a field's size over the domain's: a gradient that has no direction yet
SHIFT = 1e-20  # of that: keeps the derivatives of a direction finite at zero


def unit_vectors(dimension: int) -> np.ndarray:
    """Return directions [axis, direction] that are spread evenly, and have a cube's symmetries."""
    if dimension < 3:
        angles = np.linspace(0, 2 * np.pi, 2 if dimension == 1 else 720, endpoint=False)
        return np.array([np.cos(angles), np.sin(angles)])[:dimension]
    from scipy.integrate import lebedev_rule

    return lebedev_rule(131)[0]


def _mean(formula: Expression, name: str, dimension: int) -> float:
    """Average a formula in the direction of one gradient over all directions."""
    n, weights = unit_vectors(dimension), None
    if dimension == 3:
        from scipy.integrate import lebedev_rule

        weights = lebedev_rule(131)[1]
    parts = dict(zip(NORMALS, n, strict=False)) | {ANGLE: np.arctan2(n[1 % dimension], n[0])}
    values = formula(**{slot_name(name, part): value for part, value in parts.items()})
    finite = np.ma.masked_invalid(values)
    return float(np.ma.average(finite, weights=weights).round(14)) if finite.count() else np.nan


def _blended(
    formula: Expression,
    name: str,
    dimension: int,
    blend: Callable[[Expression, Expression], Expression],
) -> Expression:
    """Put blend(part, its mean) in place of each part that depends on one direction."""
    angle = slot_name(name, ANGLE)
    symbols = {angle, *(slot_name(name, part) for part in NORMALS)}

    def rule(old: Expression, new: Expression) -> Expression:
        if old.variables and old.variables <= symbols:
            return blend(old, number(_mean(old, name, dimension)))
        if old.op in ("sin", "cos") and angle in old.variables:  # as in cos(4 (angle - theta))
            if old.args[0].derivative(angle).variables.isdisjoint(symbols):
                return blend(old, number(0))
        return new

    return formula if formula.variables.isdisjoint(symbols) else formula.rewrite(rule)


def _directed(formula: Expression) -> list[str]:
    """List the names whose gradient's length or direction a formula has."""
    split = (variable.partition(",") for variable in formula.variables)
    return sorted({name for name, _, part in split if part in (NORM, ANGLE, *NORMALS)})


def at_rest(formula: Expression, dimension: int) -> Expression:
    """Return a formula as it is where all fields are uniform."""
    for name in _directed(formula):
        formula = _blended(formula, name, dimension, lambda part, mean: mean)
    return formula.substitute({name: 0 for name in formula.variables if "," in name})


@dataclass(frozen=True)
class Directions:
    """Writes lengths and directions of gradients, and stresses, in the unknowns' slopes."""

    names: Names
    dimension: int
    steepness: Callable[[str], float]  # a name's size over the domain's
    mechanical: Mapping[str, Expression] = field(default_factory=dict)  # stresses and the like

    def __call__(self, formula: Expression, in_energy: bool = False) -> Expression:
        """Rewrite a formula. In the free energy, the kink of a length is rounded too."""
        for name in _directed(formula):
            formula = self._of_one(formula, name, in_energy)
        return formula.substitute(self.mechanical)

    def _of_one(self, formula: Expression, name: str, in_energy: bool) -> Expression:
        value = self.names.meaning(name)
        g = [total_derivative(value, axis, self.names.varying) for axis in AXES[: self.dimension]]
        epsilon = SMOOTHING * self.steepness(name)
        shifted = [g[0] + SHIFT * epsilon, *g[1:]]
        square, off_zero = (sum((a * a for a in v), number(0)) for v in (g, shifted))
        length = apply("sqrt", off_zero)
        parts = {part: a / length for part, a in zip(NORMALS, shifted, strict=False)}
        parts[ANGLE] = apply("atan2", shifted[-1], shifted[0])
        exact = {slot_name(name, part): a for part, a in parts.items()}
        share = off_zero / (off_zero + epsilon**2)

        def blend(part: Expression, mean: Expression) -> Expression:
            return mean + share * (part.substitute(exact) - mean)

        def lengths(old: Expression, new: Expression) -> Expression:
            if old.op == "^" and old.args[0].name == norm and old.args[1].value % 2 == 0:
                return square ** (old.args[1].value / 2)
            if old.name == norm:
                return apply("sqrt", square + epsilon**2) if in_energy else length
            return new

        norm = slot_name(name, NORM)
        return _blended(formula, name, self.dimension, blend).rewrite(lengths)
