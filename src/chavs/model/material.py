"""A case's coefficients as formulas: the free energy, the flow, and those of each field."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..case.document import Key
from ..case.fields import FieldSpec, case_specs
from ..case.schema import Case
from ..formula.expression import Expression, number
from ..formula.parser import Formula

Axes = tuple[Expression, ...]  # one formula for each direction
Row = dict[str, Axes]  # of a symmetric matrix, by the name of the other field


@dataclass(frozen=True)
class Field:
    spec: FieldSpec
    D: Row  # empty unless the field is conserved
    lambda_: Row  # without its zeros
    L: Expression | None
    permittivity: Expression | None
    source: Expression

    @property
    def name(self) -> str:
        """The name that the case gives it."""
        return self.spec.name


@dataclass(frozen=True)
class Material:
    fields: list[Field]
    f: Expression
    velocity: Axes

    def with_coefficients(self, change: Callable[[Expression], Expression]) -> "Material":
        """Return a copy with `change` applied to every formula but f."""

        def row(entries: Row) -> Row:
            return {other: tuple(map(change, axes)) for other, axes in entries.items()}

        fields = [
            replace(
                field,
                D=row(field.D),
                lambda_=row(field.lambda_),
                L=field.L and change(field.L),
                source=change(field.source),
            )
            for field in self.fields
        ]
        return replace(self, fields=fields)


def _axes(value: Formula | list[Formula], dimension: int) -> Axes:
    formulas = value if isinstance(value, list) else [value] * dimension
    return tuple(formula.expression for formula in formulas)


def stated_entries(
    specs: list[FieldSpec], word: str, dimension: int
) -> dict[tuple[str, str], tuple[Key, Axes]]:
    """Return the entries of the matrix `D` or `lambda` that the case gives, by row and column."""
    entries = ((field.name, *entry) for field in specs for entry in field.row(word))
    return {(name, other): (key, _axes(value, dimension)) for name, key, other, value in entries}


def _matrix(specs: list[FieldSpec], word: str, dimension: int) -> dict[str, Row]:
    rows: dict[str, Row] = {field.name: {} for field in specs}
    for (first, second), (_, axes) in stated_entries(specs, word, dimension).items():
        if not all(value.zero for value in axes):
            rows[first][second] = rows[second][first] = axes
    return rows


def read_material(case: Case, dimension: int) -> Material:
    """Collect a case's coefficients, with one formula for each direction."""
    specs = case_specs(case)
    D = _matrix(specs, "D", dimension)
    lambda_ = _matrix(specs, "lambda", dimension)
    fields = []
    for field in specs:
        entry = field.entry
        given = (entry.L, entry.permittivity, entry.source)
        L, permittivity, source = (formula.expression if formula else None for formula in given)
        name = field.name
        fields.append(Field(field, D[name], lambda_[name], L, permittivity, source or number(0)))
    flow = case.model.velocity
    velocity = _axes(flow, dimension) if flow else (number(0),) * dimension
    return Material(fields, case.model.free_energy.expression, velocity)
