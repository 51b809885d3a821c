"""Noticing that the fields have left the range of a table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..case.data import lookups, spline_of
from ..case.schema import Tabulated
from ..fem import Space, unknowns_in
from ..formula.expression import Expression
from ..model import TIME_TOLERANCE, Problem, evaluate, output_slots, place


class Argument(NamedTuple):
    """An argument of a parameter's table, and the values of it that the table has."""

    parameter: str
    text: str
    formula: Expression
    known: np.ndarray


def table_arguments(problem: Problem) -> Iterator[Argument]:
    """Yield the arguments of the tables that a problem uses, and all that are constant."""
    case = problem.case
    tables = {k: given for k, given in case.parameters.items() if isinstance(given, Tabulated)}
    if not tables:
        return
    terms = [
        *output_slots(problem.laws).values(),
        *(g for c in problem.conditions for g in c.natural),
    ]
    terms += [measure.stated[1].expression for measure in case.output.measures.values()]
    used = {lookup.spline.name for lookup, _ in lookups(terms)}
    for name, given in tables.items():
        spline = spline_of(given)
        for formula, x in zip(given.of, spline.axes, strict=True):
            argument = problem.directions(formula.expression)
            if spline.name in used or argument.constant:
                yield Argument(name, formula.text, argument, x)


def beyond_tables(
    problem: Problem, arguments: list[Argument], space: Space, values: np.ndarray, time: float
) -> Iterator[tuple[str, str]]:
    """Yield the name of each table that these modes take beyond its ends, with a warning."""
    for name, text, formula, x in arguments:
        known = unknowns_in(
            [formula], problem, space, space.at_points, lambda i: space.function(values[i])
        )
        found = evaluate(formula, place(space.x, time) | known)
        low, high = space.ranks.smallest(found), space.ranks.largest(found)
        if max(x[0] - low, high - x[-1]) > TIME_TOLERANCE * np.ptp(x):
            reached = low if x[0] - low > high - x[-1] else high
            warning = (
                f"parameters.{name}: by t = {time:.4g}, {text} has reached {reached:.4g}, but the"
                f" table goes from {x[0]:g} to {x[-1]:g}. Beyond, it is continued as a parabola;"
                " extend the table."
            )
            yield name, warning
