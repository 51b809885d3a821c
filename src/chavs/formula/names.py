"""What a case's formulas can refer to, and the symbols of its unknowns' derivatives."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .expression import Expression, number, symbol

AXES = "xyz"
RATE = "t"
LAPLACIAN = "laplacian"
NORM, ANGLE = "norm", "angle"
NORMALS = tuple(f"normal_{axis}" for axis in AXES)


def slot_name(unknown: str, part: str) -> str:
    """Name the symbol of an unknown's value, rate or slope. No name in a case has a comma."""
    return f"{unknown},{part}" if part else unknown


def parts_of(variables: Collection[str], unknown: str) -> set[str]:
    """Return the parts of an unknown that are among these variables, with "" for its value."""
    split = (variable.partition(",") for variable in variables)
    return {part for name, _, part in split if name == unknown}


def total_derivative(formula: Expression, part: str, unknowns: Collection[str]) -> Expression:
    """Differentiate along an axis or in time, by the chain rule through these unknowns."""
    through = (name for name in sorted(formula.variables) if name in unknowns)
    terms = (formula.derivative(name) * symbol(slot_name(name, part)) for name in through)
    return sum(terms, formula.derivative(part) if part in formula.variables else number(0))


class Applied(NamedTuple):
    """A parameter as a function of some texts: that of a file, or the first text itself."""

    function: Callable[[Sequence[Expression]], Expression]
    arguments: Sequence[str]

    @classmethod
    def plain(cls, text: str) -> "Applied":
        """Return that of a formula."""
        return cls(lambda values: values[0], [text])


@dataclass(frozen=True)
class Names:
    """What a case's formulas can refer to, besides x, y, z and t.

    Each kind of variable has a letter: x, y, z and t are their own, u is for the fields and the
    further unknowns, q for chemical potentials, g and p for the gradients of these two, r for
    rates, and l for Laplacians.
    """

    fields: Sequence[str] = ("u",)
    chemical: Sequence[str] = ("q",)  # the chemical potentials that the case has
    parameters: Mapping[str, Expression] = field(default_factory=dict)
    texts: Mapping[str, Applied] = field(default_factory=dict)  # of the parameters
    pointwise: Mapping[str, Expression] = field(default_factory=dict)  # each in the fields
    numbers: Sequence[str] = ()  # the unknowns that are one number at each time
    rateless: Sequence[str] = ()  # the fields that have no time derivative

    def variables(self, kinds: str) -> list[str]:
        """List the variables of these `kinds` that have a name of their own."""
        groups = {"u": [*self.fields, *self.pointwise, *self.numbers], "q": self.chemical}
        names = (name for kind in kinds for name in groups.get(kind, kind * (kind in "xyzt")))
        return [name for name in names if name not in self.parameters]

    @property
    def varying(self) -> list[str]:
        """The unknowns that vary from place to place."""
        return [*self.fields, *self.chemical, *self.pointwise]

    def kind(self, variable: str) -> str:
        """Return the letter of the symbol of a derivative."""
        name, _, part = variable.partition(",")
        if part in (RATE, LAPLACIAN):
            return "r" if part == RATE else "l"
        of = self.meaning(name).variables
        return "g" if of.isdisjoint(self.chemical) else "p"

    def differentiated(self, formula: Expression) -> set[str]:
        """Return the variables on whose gradients a formula depends."""
        split = (variable.partition(",") for variable in formula.variables)
        of = (name for name, _, part in split if part not in ("", RATE, LAPLACIAN))
        return {variable for name in of for variable in self.meaning(name).variables}

    def meaning(self, name: str) -> Expression:
        """Return a name's formula in the fields."""
        return self.resolved(self.parameters.get(name, symbol(name)))

    def resolved(self, formula: Expression) -> Expression:
        """Write the pointwise unknowns in a formula, and their slopes and rates, in the fields."""
        values = {}
        for name, value in self.pointwise.items():
            for part in parts_of(formula.variables, name) & {"", RATE, *AXES}:
                through = [*self.varying, *(self.numbers if part == RATE else ())]
                values[slot_name(name, part)] = (
                    total_derivative(value, part, through) if part else value
                )
        return formula.substitute(values)
