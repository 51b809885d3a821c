"""The terms that make a given set of fields an exact solution of the laws."""

from collections.abc import Sequence

from ..formula.expression import Expression
from .blocks import Block, explicit_rounds
from .laws import LOWER, RATE, VALUE, ZERO, Law, slot_name, total
from .places import AXES


class Manufactured:
    def __init__(
        self, blocks: list[Block], laws: list[Law], m: Expression, fields: dict[str, Expression]
    ) -> None:
        self._values: dict[str, Expression] = {}
        dimension = len(laws[0].F)
        for name, formula in fields.items():
            self._set(name, formula, dimension)
        explicit = {laws[i].name: law for of in explicit_rounds(blocks) for i, law in of.items()}
        for name, law in explicit.items():
            self._values[name] = ZERO
            self._set(name, self._remainder(laws[law]) / m, dimension)
        self.solution = [self._values[law.name] for law in laws]
        # What is to be taken from each G.
        solved = explicit.values()
        self.remainders = [ZERO if i in solved else self._remainder(a) for i, a in enumerate(laws)]

    def _set(self, name: str, formula: Expression, dimension: int) -> None:
        self._values[slot_name(name, VALUE)] = formula
        self._values[slot_name(name, LOWER)] = formula
        for part in (RATE, *AXES[:dimension]):
            self._values[slot_name(name, part)] = formula.derivative(part)

    def at_solution(self, formula: Expression) -> Expression:
        """Put the exact solution in place of a formula's unknowns."""
        return formula.substitute(self._values)

    def _remainder(self, law: Law) -> Expression:
        return self.at_solution(law.G) - divergence([self.at_solution(flux) for flux in law.F])


def gradient(field: Expression, dimension: int) -> list[Expression]:
    """Differentiate a formula along each axis."""
    return [field.derivative(axis) for axis in AXES[:dimension]]


def divergence(field: Sequence[Expression]) -> Expression:
    """Return the divergence of a vector of formulas."""
    return total([part.derivative(axis) for part, axis in zip(field, AXES, strict=False)])
