"""A case's coefficients as formulas: the free energy, the flow, and those of each field."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, combinations

from ..case.document import Key
from ..case.fields import FieldSpec, Stated, case_specs
from ..case.schema import Case
from ..case.unknown_rules import numbers
from ..formula.expression import Expression, apply, number, symbol
from .directions import at_rest
from .fluid import Fluid
from .solid import Solid

# One formula for each direction. A full symmetric tensor has its entries xy, xz and yz after those.
Axes = tuple[Expression, ...]
Row = dict[str, Axes]  # of a symmetric matrix, by the name of the other field
Change = Callable[[Expression], Expression]


def off_diagonal(tensor: Axes, dimension: int) -> Iterator[tuple[tuple[int, int], Expression]]:
    """Yield the entries above a tensor's diagonal, each with its two axes."""
    return zip(combinations(range(dimension), 2), tensor[dimension:], strict=False)


def times(tensor: Axes, vector: Axes) -> list[Expression]:
    """Multiply a tensor and a vector."""
    product = [entry * component for entry, component in zip(tensor, vector, strict=False)]
    for (i, j), entry in off_diagonal(tensor, len(vector)):
        product[i] += entry * vector[j]
        product[j] += entry * vector[i]
    return product


def not_negative(tensor: Axes, dimension: int) -> Axes:
    """Cut a mobility's diagonal off at zero, which an overshoot of the fields may take it below."""
    diagonal = (D if D.constant else apply("max", D, 0) for D in tensor[:dimension])
    return (*diagonal, *tensor[dimension:])


@dataclass(frozen=True)
class Field:
    """The coefficients of one field. Those that its kind lacks are empty."""

    spec: FieldSpec
    D: Row = field(default_factory=dict)  # both without their zeros
    lambda_: Row = field(default_factory=dict)
    L: Expression | None = None
    permittivity: Expression | None = None
    diffusivity: Axes = ()
    capacity: Expression = number(1)  # noqa: RUF009
    source: Expression = number(0)  # noqa: RUF009
    drift: Axes = ()
    weight: float = 1.0  # scales its Laplacian, or its law of diffusion; see weights.py
    level: float = 0.0  # its mean, if it is in a fluid that crosses no wall

    @property
    def carried(self) -> Expression:
        """What the flow carries of it. The divergence that v has left must stir no level."""
        return symbol(self.name) - self.level

    @property
    def name(self) -> str:
        """The name that the case gives it."""
        return self.spec.name

    @property
    def laplacian(self) -> str:
        """The name of the unknown that stands for its Laplacian, if the free energy has that."""
        return f"laplacian({self.name})"

    @property
    def kinetics(self) -> list[Expression]:
        """The coefficients that say how it moves, but for its source."""
        mobilities = [self.L or number(0), *chain(*self.D.values()), *self.diffusivity]
        return [*mobilities, self.capacity, *self.drift]

    def changed(self, change: Change, of_energy: Change) -> "Field":
        """Return a copy with each formula changed. Those in the free energy have their own way."""
        return replace(
            self,
            D={other: tuple(map(change, axes)) for other, axes in self.D.items()},
            lambda_={other: tuple(map(of_energy, axes)) for other, axes in self.lambda_.items()},
            L=self.L and change(self.L),
            permittivity=self.permittivity and of_energy(self.permittivity),
            diffusivity=tuple(map(change, self.diffusivity)),
            capacity=change(self.capacity),
            source=change(self.source),
            drift=tuple(map(change, self.drift)),
        )


@dataclass(frozen=True)
class Equation:
    """That of an unknown number: the integral or the mean of a formula equals another."""

    name: str
    formula: Expression
    equals: Expression
    mean: bool
    wall: str | None
    guess: float
    restricts: bool  # whether it has no unknown but evolving fields, so that the start must meet it
    size: float = 1.0  # of its terms, per volume; see weights.py
    scale: float = 1.0  # of the number, until a solve shows more

    @property
    def key(self) -> Key:
        """Where the case gives it."""
        return ("solve_for", self.name, "such_that")

    @property
    def integrand(self) -> Expression:
        """The formula, less what its mean is to equal."""
        return self.formula - self.equals if self.mean else self.formula


@dataclass(frozen=True)
class Material:
    """All that a case says of its physics, but for the walls and the start."""

    fields: list[Field]
    energy: Expression  # model.free_energy
    f: Expression  # and what is left of it where all is uniform
    velocity: Axes
    equations: Sequence[Equation]
    volume: float  # of the domain
    solid: Solid | None = None
    fluid: Fluid | None = None

    @property
    def body(self) -> Solid | Fluid | None:
        """Whichever of the two there is."""
        return self.solid or self.fluid

    @property
    def dimension(self) -> int:
        """The number of directions in space."""
        return len(self.velocity)

    def changed(self, change: Change, of_energy: Change | None = None) -> "Material":
        """Return a copy with every formula changed, but for model.free_energy."""
        return replace(
            self,
            fields=[item.changed(change, of_energy or change) for item in self.fields],
            velocity=tuple(map(change, self.velocity)),
            equations=[replace(item, formula=change(item.formula)) for item in self.equations],
            fluid=self.fluid and self.fluid.changed(change),
            solid=self.solid and self.solid.changed(of_energy or change),
        )


def _axes(value: Stated, dimension: int) -> Axes:
    if isinstance(value, dict):
        entries = {"".join(sorted(key.lower())): item.expression for key, item in value.items()}
        axes = "xyz"[:dimension]
        crossed = [entries.get(a + b, number(0)) for a, b in combinations(axes, 2)]
        return (*(entries[a + a] for a in axes), *crossed * (not all(c.zero for c in crossed)))
    formulas = value if isinstance(value, list) else [value] * dimension
    return tuple(formula.expression for formula in formulas)


def stated_entries(
    specs: list[FieldSpec], word: str, dimension: int
) -> dict[tuple[str, str], tuple[Key, Axes]]:
    """Return the entries of a matrix, such as `D`, that the case gives, by row and column."""
    entries = ((spec.name, *entry) for spec in specs for entry in spec.row(word))
    return {(name, other): (key, _axes(value, dimension)) for name, key, other, value in entries}


def _matrix(specs: list[FieldSpec], word: str, dimension: int) -> dict[str, Row]:
    rows: dict[str, Row] = {spec.name: {} for spec in specs}
    for (first, second), (_, axes) in stated_entries(specs, word, dimension).items():
        if not all(value.zero for value in axes):
            rows[first][second] = rows[second][first] = axes
    return rows


def _equations(case: Case, specs: list[FieldSpec]) -> Iterator[Equation]:
    known = {*"xyzt", *(spec.name for spec in specs if not spec.potential)}
    for name, unknown, measure in numbers(case.solve_for):
        kind, formula = measure.stated
        sides = (formula.expression, unknown.equals.expression)
        restricts = bool(case.time) and all(side.variables <= known for side in sides)
        guess = unknown.initial.expression.value
        yield Equation(name, *sides, kind == "mean", measure.wall, guess, restricts)


def read_material(case: Case, dimension: int, volume: float) -> Material:
    """Collect a case's coefficients, with one formula for each direction."""
    specs = case_specs(case)
    D, lambda_, diffusivity = (_matrix(specs, w, dimension) for w in ("D", "lambda", "diffusivity"))
    still = (number(0),) * dimension
    fields = []
    for spec in specs:
        entry, name = spec.entry, spec.name
        words = ("L", "permittivity", "capacity", "source")
        given = {word: getattr(entry, word).expression for word in words if getattr(entry, word)}
        given["drift"] = _axes(entry.drift, dimension) if entry.drift else still
        given["diffusivity"] = diffusivity[name].get(name, ())
        fields.append(Field(spec, D[name], lambda_[name], **given))
    velocity = _axes(case.model.velocity, dimension) if case.model.velocity else still
    energy = case.model.free_energy.expression
    equations = list(_equations(case, specs))
    return Material(fields, energy, at_rest(energy, dimension), velocity, equations, volume)
