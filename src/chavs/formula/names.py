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
MECHANICAL = "mechanical"  # marks the symbol of one of a solid's or a fluid's quantities
MEAN_PRESSURE = "pressure,mean"  # the symbol of what makes the pressure's mean zero
VOIGT = ("xx", "yy", "zz", "yz", "xz", "xy")
INDEX = "index"  # of a family's member
DISTANCE = "distance"  # from a nucleus's centre
GRAIN_ARRAYS = ("grain", "boundaries")  # which frames hold in place of the members
VECTORS = ("displacement", "velocity")


class Mechanics(NamedTuple):
    """The names that come with a solid or a fluid."""

    section: str  # of the case
    quantities: Sequence[str]  # which formulas may use
    arrays: Sequence[str]  # of frames
    energy: str  # the column of history.csv


def _each(words: Sequence[str], parts: Sequence[str]) -> list[str]:
    return [f"{word}_{part}" for word in words for part in parts]


MECHANICS = (
    Mechanics(
        "elasticity",
        [*_each(["displacement"], AXES), *_each(["strain", "stress"], VOIGT), "von_mises"],
        ("displacement", "stress", "von_mises"),
        "elastic_energy",
    ),
    Mechanics(
        "flow",
        [*_each(["velocity", "traction"], AXES), "pressure"],
        ("velocity", "pressure"),
        "kinetic_energy",
    ),
)


def components(dimension: int) -> list[str]:
    """List the components that a strain has in this dimension: no shear out of its plane."""
    return [name for name in VOIGT if name[0] == name[1] or name[1] in AXES[:dimension]]


def members(family: str, count: int) -> list[str]:
    """Name the members of a family."""
    return [f"{family}{index + 1}" for index in range(count)]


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
    rates, l for Laplacians, and d for the distance from a nucleus.
    """

    fields: Sequence[str] = ("u",)
    chemical: Sequence[str] = ("q",)  # the chemical potentials that the case has
    parameters: Mapping[str, Expression] = field(default_factory=dict)
    texts: Mapping[str, Applied] = field(default_factory=dict)  # of the parameters
    pointwise: Mapping[str, Expression] = field(default_factory=dict)  # each in the fields
    numbers: Sequence[str] = ()  # the unknowns that are one number at each time
    rateless: Sequence[str] = ()  # the fields that have no time derivative
    mechanics: Mechanics | None = None  # whose quantities may stand where p may
    families: Mapping[str, int] = field(default_factory=dict)  # whose members are among the fields
    grains: str = ""  # the family whose grains are followed
    has_nuclei: bool = False

    def variables(self, kinds: str) -> list[str]:
        """List the variables of these `kinds` that have a name of their own."""
        groups = {"u": [*self.families, *self.fields, *self.pointwise, *self.numbers]}
        groups["q"] = [*self._chemical_families, *self.chemical]
        groups["x"] = ["x", *[INDEX] * bool(self.families)]
        groups["d"] = [DISTANCE] * self.has_nuclei
        names = (name for kind in kinds for name in groups.get(kind, kind * (kind in "xyzt")))
        return [name for name in names if name not in self.parameters]

    @property
    def _chemical_families(self) -> list[str]:
        return [f"q_{family}" for family in self.families if f"q_{family}1" in self.chemical]

    def families_in(self, formula: Expression) -> list[str]:
        """List the families that a formula has by their own name, and so for any one member."""
        heads = {variable.partition(",")[0] for variable in formula.variables}
        return [name for name in self.families if not heads.isdisjoint((name, f"q_{name}"))]

    def of_member(self, formula: Expression, family: str, index: int) -> Expression:
        """Return a formula in a family as it is for the member with this number."""
        split = (variable.partition(",") for variable in formula.variables)
        parts = [(name, part) for name, _, part in split if name in (family, f"q_{family}")]
        own = {slot_name(n, part): symbol(slot_name(f"{n}{index}", part)) for n, part in parts}
        return formula.substitute(own | {INDEX: number(index)})

    @property
    def mechanical(self) -> Sequence[str]:
        """The quantities of the solid or the fluid, if there is one."""
        return self.mechanics.quantities if self.mechanics else ()

    @property
    def energies(self) -> list[str]:
        """The column of history.csv that it adds."""
        return [self.mechanics.energy] if self.mechanics else []

    @property
    def varying(self) -> list[str]:
        """The unknowns that vary from place to place."""
        families = [*self.families, *self._chemical_families]
        return [*self.fields, *self.chemical, *self.pointwise, *families]

    def kind(self, variable: str) -> str:
        """Return the letter of the symbol of a derivative."""
        name, _, part = variable.partition(",")
        if part in (RATE, LAPLACIAN):
            return "r" if part == RATE else "l"
        if part == MECHANICAL:
            return "p"
        of = self.meaning(name).variables
        return "g" if of.isdisjoint(self.chemical) else "p"

    def differentiated(self, formula: Expression) -> set[str]:
        """Return the variables on whose gradients a formula depends."""
        split = (variable.partition(",") for variable in formula.variables)
        of = (name for name, _, part in split if part not in ("", RATE, LAPLACIAN, MECHANICAL))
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
