"""The stages of a run: their checks, and the case that holds during each."""

import re

from ..formula.names import Names
from ..formula.parser import NAME, Formula, FormulaError, suggestion
from . import columns
from .document import Mistakes
from .fields import FieldSpec
from .schema import Output, Stage, Time, Wall


def settings(stage: Stage, parameters: dict) -> dict[str, str]:
    """Return the texts of the parameters that a stage sets, in terms of none that it sets."""

    def before(found: re.Match) -> str:
        name = found[0]
        return f"({expanded(parameters[name].text)})" if name in stage.set else name

    def expanded(text: str) -> str:
        return re.sub(rf"(?<![\w.]){NAME}\b(?!\s*\()", before, text)

    return {name: expanded(formula.text) for name, formula in stage.set.items()}


def in_time(stages: list[Stage], time: Time | None) -> Mistakes:
    """Check that stages march by a tolerance, and that each but the last ends."""
    if time and time.cycles and not stages:
        yield ("time", "cycles"), "there are no stages to repeat; add 'stages', or remove this"
    if stages and not time:
        yield ("stages",), "a stationary problem has none; add time.end, or remove them"
    elif stages and time and time.slabs:
        yield ("time", "slabs"), "equal slabs and stages exclude each other; remove this"
    for index, stage in enumerate(stages):
        is_last = index == len(stages) - 1 and not (time and (time.cycles or 1) > 1)
        if not (stage.duration or stage.until or is_last):
            yield ("stages", index), "never ends, so no other can follow; give duration or until"


def named(
    stages: list[Stage],
    parameters: dict,
    names: Names,
    specs: list[FieldSpec],
    boundary: dict[str, Wall],
    output: Output,
) -> Mistakes:
    """Check the parameters that stages set, and the columns of their conditions."""
    for index, stage in enumerate(stages):
        for name in stage.set:
            key = ("stages", index, "set", name)
            if name not in parameters:
                hint = suggestion(name, parameters) if parameters else "add it to 'parameters'"
                yield key, f"there is no such parameter; {hint}"
            elif not isinstance(parameters[name], Formula):
                yield key, "comes from a file; set a factor or an argument of it instead"
        try:
            if stage.until:
                columns.margin(columns.stop_condition(stage.until, specs, boundary, output, names))
        except FormulaError as error:
            yield ("stages", index, "until"), str(error).replace("'parameters'", "output.measures")
    for name in columns.OF_STAGES if stages else ():
        if name in output.measures or name in names.numbers:
            yield ("stages",), f"they have the column '{name}', so give that measure another name"


RULES = (in_time, named)
