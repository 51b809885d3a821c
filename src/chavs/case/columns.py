"""The columns of history.csv that a case will have, and the condition on them that ends its run."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..formula.expression import Expression, apply
from ..formula.names import Names
from ..formula.parser import NAME, FormulaError, parse
from .fields import FieldSpec
from .schema import Output, Wall

OF_STAGES = ("stage", "cycle")
OF_MORPHOLOGY = ("phase_fraction", "interface_area", "droplets", "length", "volume", "radius")
UNNAMED = "elsewhere"  # the walls that no entry names, which `exact` holds


class Flow(NamedTuple):
    """What changes a conserved field's mass: a part of the walls, or else its source."""

    column: str
    field: str
    part: int | None


def flows(specs: list[FieldSpec], boundary: Mapping[str, Wall]) -> Iterator[Flow]:
    """Yield each way in which a conserved field's mass can change, with its column."""
    for field in specs:
        if not field.conserved:
            continue
        for part, (name, wall) in enumerate(boundary.items()):
            flux = wall.formula(field.suffixed("flux"))
            held = wall.formula(field.suffixed("q")) or field.projected and wall.formula(field.name)
            # A parameter that is 0 may be set otherwise by a stage.
            fed = (
                not flux.expression.zero or re.match(rf".*\b{NAME}", flux.text)
                if flux
                else field.entry.exact
            )
            if held or wall.outflow or fed:
                yield Flow(f"{field.suffixed('inflow')}_{name}", field.name, part)
        if field.entry.exact:
            yield Flow(f"{field.suffixed('inflow')}_{UNNAMED}", field.name, len(boundary))
        yield Flow(field.suffixed("produced"), field.name, None)


def built_in(specs: list[FieldSpec], boundary: Mapping[str, Wall]) -> list[str]:
    """List the columns that the case does not name itself."""
    of_fields = [c for f in specs for c in (f.suffixed("mass"), f"{f.name}_min", f"{f.name}_max")]
    of_solve = ["unknowns", "estimate_space", "estimate_time", "rate"]
    of_flows = [flow.column for flow in flows(specs, boundary)]
    return ["time", "free_energy", *of_fields, *of_solve, *of_flows]


def stop_condition(
    text: str, specs: list[FieldSpec], boundary: dict, output: Output, names: Names
) -> Expression:
    """Parse time.stop, in which a column hides a parameter of its name."""
    columns = [*built_in(specs, boundary), *names.numbers, *output.measures]
    columns += names.energies
    known = {name: value for name, value in names.parameters.items() if name not in columns}
    return parse(" ".join(text.split()), "tu", Names(columns, (), known))


def margin(condition: Expression) -> Expression:
    """Return a formula that passes through zero from below as the condition comes true."""
    match condition.op, condition.args:
        case ">" | ">=", (left, right):
            return left - right
        case "<" | "<=", (left, right):
            return right - left
        case "and" | "or", (left, right):
            return apply("min" if condition.op == "and" else "max", margin(left), margin(right))
        case "not", (inner,):
            return -margin(inner)
    raise FormulaError("compare a column with < or >, as in 'rate < 1e-6' or 'mass > 2 or t > 5'")
