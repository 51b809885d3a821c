"""Checks of what a run measures and writes. Each names the sections it needs by its arguments."""

import re
from dataclasses import replace

from ..formula.names import Names
from ..formula.parser import NAME, FormulaError, suggestion
from ..roundoff import ROUND_OFF
from . import columns, limits
from .document import Mistakes
from .fields import FieldSpec, frame_names, unknown_names
from .rules import formulas
from .schema import KINDS_OF_MEASURE, LogTimes, Morphology, Output, Time, Wall


def points(dimension: int, output: Output) -> Mistakes:
    """Check that probes and measures have a coordinate for each direction."""
    for index, point in enumerate(output.probes if isinstance(output.probes, list) else []):
        if len(point) != dimension:
            example = [[0.5] * dimension]
            yield ("output", "probes", index), f"give {dimension} coordinate(s), as in {example}"
    for name, measure in output.measures.items():
        if measure.at is not None and len(measure.at) != dimension:
            text = f"give {dimension} coordinate(s), as in {[0.5] * dimension}"
            yield ("output", "measures", name, "at"), text
        ends = measure.along
        if ends is not None and (list(map(len, ends)) != [dimension] * 2 or ends[0] == ends[1]):
            text = f"give two different points, as in {[[0] * dimension, [1] * dimension]}"
            yield ("output", "measures", name, "along"), text


def times(time: Time | None, output: Output) -> Mistakes:
    """Check that the output times lie within the run."""
    key = ("output", "times")
    if not time:
        if output.times is not None:
            yield key, "a stationary problem has no times; remove them, or add time.end"
    elif isinstance(output.times, LogTimes):
        if (output.times.from_ or 0) >= time.end:
            yield (*key, "from"), f"must be before time.end = {time.end:g}; change one of them"
    elif isinstance(output.times, list):
        if not 1 <= len(output.times) <= limits.OUTPUT_TIMES:
            yield key, f"give 1 to {limits.OUTPUT_TIMES:,} times"
        last = time.end * (1 + ROUND_OFF)
        if outside := [t for t in output.times if not 0 <= t <= last]:
            span = f"0 to time.end = {time.end:g}"
            yield key, f"{outside[0]:g} lies outside {span}; change one of them"


def frames(specs: list[FieldSpec], names: Names, output: Output) -> Mistakes:
    """Check the names of the arrays to write, and of the field of morphology."""
    taken = {
        *frame_names(specs, replace(names, mechanics=None)),
        *names.numbers,
        *"xyz",
        "time",
        "points",
        "cells",
        "parent",
    }
    for name in output.derived:
        if not re.fullmatch(NAME, name):
            yield ("output", "derived", name), "name it with letters, digits and _; or use labels"
        elif name in taken:
            yield ("output", "derived", name), "the results have this name already; choose another"
    known = frame_names(specs, names, output.derived)
    if output.fields == []:
        yield ("output", "fields"), f"name at least one of {', '.join(known)}"
    for name in output.fields or ():
        if name not in (*known, *names.families):
            yield ("output", "fields"), f"there is no '{name}'; {suggestion(name, known)}"
    if isinstance(output.morphology, Morphology) and (name := output.morphology.field or ""):
        if name not in (known := [*unknown_names(specs), *names.pointwise, *output.derived]):
            text = f"there is no '{name}'; {suggestion(name, known)}"
            yield ("output", "morphology", "field"), text
        elif name not in unknown_names(specs) and output.morphology.level is None:
            text = f"missing; {name} has no wells, so give the value that divides its phases"
            yield ("output", "morphology", "level"), text


def labels(
    specs: list[FieldSpec], names: Names, boundary: dict[str, Wall], output: Output
) -> Mistakes:
    """Refuse a label whose name is a near miss. Any other may be that of a swept key."""
    known = [*frame_names(specs, names, output.derived), *columns.built_in(specs, boundary)]
    known += [*output.measures, *names.numbers, *names.parameters, *columns.OF_MORPHOLOGY]
    known += [*names.mechanical, *names.energies, "grains", "mean_volume", "neighbours"]
    for name in output.labels:
        if name not in known and (hint := suggestion(name, known)).endswith("?"):
            if "." not in name and not name.startswith("error") and len(name) > 3:
                yield ("output", "labels", name), f"nothing has this name; {hint}"


def measures(
    specs: list[FieldSpec], names: Names, boundary: dict[str, Wall], output: Output
) -> Mistakes:
    """Check that each measure has a free name, one kind, and a point if it needs one."""
    taken = {"", "t", *columns.built_in(specs, boundary), *names.numbers}
    for name, measure in output.measures.items():
        key = ("output", "measures", name)
        if name in taken:
            yield key, "history.csv has such a column already; choose another name"
        if sum(getattr(measure, kind) is not None for kind in KINDS_OF_MEASURE) != 1:
            yield key, f"give exactly one of {', '.join(KINDS_OF_MEASURE)}, as in {{mean: u}}"
        elif measure.along is not None and (measure.value or measure.wall is not None):
            yield (*key, "along"), "goes with neither 'value' nor 'wall'; remove one of them"
        elif not measure.value:
            if measure.at is not None:
                yield (*key, "at"), "goes only with 'value'; remove it, or ask for a value"
        elif measure.wall is not None:
            yield (*key, "wall"), "a value is taken at a point; give 'at', or ask for a mean"
        elif measure.at is None and not measure.value.expression.variables <= {"t", *names.numbers}:
            yield (*key, "at"), "missing; give the point at which to take the value"


def rates(time: Time | None, output: Output) -> Mistakes:
    """Refuse rates in the measures of a run on space-time simplices."""
    for key, formula in formulas(("output", "measures"), output.measures):
        has_rate = any(name.endswith(",t") for name in formula.expression.variables)
        if has_rate and time and time.mesh == "simplices":
            yield key, "a rate is not supported with 'time.mesh: simplices'; use mesh: prisms"


def stop(
    time: Time | None,
    specs: list[FieldSpec],
    boundary: dict[str, Wall],
    output: Output,
    names: Names,
) -> Mistakes:
    """Check that time.stop is a condition on columns, in a run that marches."""
    if not time or time.stop is None:
        return
    key = ("time", "stop")
    if time.coupling == "global" or time.mesh == "simplices":
        yield key, "all slabs are solved at once, so the run cannot stop; remove it, or march"
    try:
        columns.margin(columns.stop_condition(time.stop, specs, boundary, output, names))
    except FormulaError as error:
        yield key, str(error).replace("to 'parameters'", "to output.measures")


RULES = (points, times, frames, labels, measures, rates, stop)
