"""Checks of the unknown numbers under solve_for. Each names what it needs by its arguments."""

from collections.abc import Iterator

from ..formula.names import Names
from . import columns
from .document import Mistakes
from .fields import FieldSpec
from .rules import formulas
from .schema import KINDS_OF_MEASURE, Elasticity, Flow, Measure, Model, NamedField, Unknown, Wall


def numbers(solve_for: dict[str, Unknown]) -> Iterator[tuple[str, Unknown, Measure]]:
    """Yield the unknowns that are one number, each with its name and its measure."""
    for name, unknown in solve_for.items():
        if isinstance(unknown.such_that, Measure):
            yield name, unknown, unknown.such_that


def equations(
    solve_for: dict[str, Unknown], names: Names, specs: list[FieldSpec], boundary: dict[str, Wall]
) -> Mistakes:
    """Check that each number has a free name, and an integral or a mean that equals a number."""
    for name, unknown, measure in numbers(solve_for):
        key = ("solve_for", name)
        if name in columns.built_in(specs, boundary):
            yield key, "history.csv has such a column already; choose another name"
        kinds = [kind for kind in (*KINDS_OF_MEASURE, "at") if getattr(measure, kind) is not None]
        if kinds not in (["integral"], ["mean"]):
            yield (*key, "such_that"), "give one of integral and mean, as in {mean: u}"
        elif measure.along is not None:
            yield (
                (*key, "such_that", "along"),
                "no line can fix an unknown; use a wall or a weight",
            )
        elif measure.wall and any("," in v for v in measure.stated[1].expression.variables):
            text = "on a wall it takes no gradient or rate; use the formula of the wall's flux"
            yield (*key, "such_that", kinds[0]), text
        if not unknown.equals.expression.variables <= {"t", *names.numbers}:
            text = "may depend only on t and on unknown numbers; move the rest into such_that"
            yield (*key, "equals"), text
        if not unknown.initial.expression.constant:
            yield (*key, "initial"), "the first guess of one number is a number; give a constant"


def determined(
    solve_for: dict[str, Unknown],
    names: Names,
    model: Model,
    fields: dict[str, NamedField],
    boundary: dict[str, Wall],
    elasticity: Elasticity | None,
    flow: Flow | None,
) -> Mistakes:
    """Check that each number stands in a law or an equation, and each equation has an unknown."""
    sides = {
        name: {v for _, f in formulas((), [u.such_that, u.equals]) for v in f.expression.variables}
        for name, u, _ in numbers(solve_for)
    }
    laws = (
        formula.expression.variables
        for _, formula in formulas((), [model, fields, boundary, elasticity, flow])
    )
    used = set[str]().union(*laws, *sides.values())
    for name, variables in sides.items():
        if name not in used:
            cure = "put it in a source, a flux or its own equation"
            yield ("solve_for", name), f"nothing determines {name}, since no law has it; {cure}"
        elif variables <= set("xyzt"):
            text = f"has no unknown in it, so it cannot determine {name}; give it one"
            yield ("solve_for", name, "such_that"), text


RULES = (equations, determined)
