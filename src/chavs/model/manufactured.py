"""The terms that make a given set of fields an exact solution of the laws."""

from collections.abc import Mapping, Sequence

from ..case.expression import Expression
from .laws import RATE, VALUE, ZERO, Law, Role, slot_name, total
from .places import AXES


class Manufactured:
    def __init__(
        self, laws: Sequence[Law], m: Expression, fields: Mapping[str, Expression]
    ) -> None:
        self._values: dict[str, Expression] = {}
        dimension = len(laws[0].F)
        for name, formula in fields.items():
            self._set(name, formula, dimension)
        # A chemical potential enters its field's law as -m q, so that law defines it.
        balances = [law for law in laws if law.role is Role.BALANCE]
        self._values |= {law.name: ZERO for law in balances}
        potentials = [self._remainder(laws[law.field]) / m for law in balances]
        for law, formula in zip(balances, potentials, strict=True):
            self._set(law.name, formula, dimension)
        self.solution = [self._values[law.name] for law in laws]
        defined = {law.field for law in balances}
        # What is to be taken from each G.
        self.remainders = [
            ZERO if index in defined else self._remainder(law) for index, law in enumerate(laws)
        ]

    def _set(self, name: str, formula: Expression, dimension: int) -> None:
        self._values[slot_name(name, VALUE)] = formula
        for part in (RATE, *AXES[:dimension]):
            self._values[slot_name(name, part)] = formula.derivative(part)

    def at_solution(self, formula: Expression) -> Expression:
        return formula.substitute(self._values)

    def _remainder(self, law: Law) -> Expression:
        return self.at_solution(law.G) - divergence([self.at_solution(flux) for flux in law.F])


def gradient(field: Expression, dimension: int) -> list[Expression]:
    return [field.derivative(axis) for axis in AXES[:dimension]]


def divergence(field: Sequence[Expression]) -> Expression:
    return total([part.derivative(axis) for part, axis in zip(field, AXES, strict=False)])
