"""The names that a case chooses for its unknowns and parameters, and the wall keys that follow."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..formula.expression import number, symbol
from ..formula.implicit import Undetermined, solve_pointwise
from ..formula.names import MECHANICS, Applied, Names, members
from ..formula.parser import EVERY_KIND, NAME, RESERVED, FormulaError, parse, suggestion
from .calphad import Unusable
from .data import read_data
from .document import Document, Mistake
from .families import clashes, read_counts
from .schema import MECHANICAL_KEYS, Case, Parameter, sections_in

WALL_KEYS = ("where", "contact_angle", "wall_energy", "outflow")  # those that name no field
# A field cannot share a name with a key of a wall, or with a column or an array of the results.
_TAKEN = {*WALL_KEYS, "flux", "time", "sigma", "model", "points", "cells", "parent"}
_TAKEN |= {"error_indicator"}


def plain_key(given: str) -> str:
    """Spell a key in lower case, with underscores for dashes and spaces."""
    return re.sub("[- ]", "_", given.lower())


def unknown_key(given: str, value: Any, known: Iterable[str]) -> str:
    """Return the message for an unknown key, with its likeliest cure."""
    if value is None and re.search("[:=]", given):
        return "unknown key; write 'key: value', with a colon and a space"
    if value is None and not given.isidentifier():
        return "a comma split a value; use a decimal point, and quote formulas that have commas"
    for name, field in Case.model_fields.items():
        if any(given in section.model_fields for section in sections_in(field.annotation)):
            if "did you" not in suggestion(given, known) and name != "boundary":
                return f"unknown key here; it belongs under '{name}', so check the indentation"
    return f"unknown key; {suggestion(given, known)}"


def read_names(data: dict[str, Any], document: Document, mistakes: list[Mistake]) -> Names:
    """Read the names of unknowns, and parameters in any order. A bad one counts as 1 meanwhile."""
    given = _section(data, "parameters")
    names = _unknown_names(data, mistakes)
    parameters = dict.fromkeys(given, number(1))
    for name in given:
        text = ""
        if name in RESERVED or not re.fullmatch(NAME, name):
            text = "reserved, or not one word"
        elif name in (*names.fields, *names.families):
            text = "this is the name of a field"
        elif name in _section(data, "solve_for"):
            text = "this is the name of an unknown under solve_for"
        elif name in names.chemical and data.get("fields"):
            text = f"this is the chemical potential of the field {name[2:]}"
        if text:
            mistakes.append((("parameters", name), f"{text}; choose another name"))
            del parameters[name]
    texts: dict[str, Applied] = {}
    names = replace(names, parameters=parameters, texts=texts)
    word = rf"(?<![\w.]){NAME}\b(?!\s*\()"
    uses = {
        name: set(re.findall(word, _formulas_of(given[name]))) & set(parameters)
        for name in parameters
    }
    try:
        for name in TopologicalSorter(uses).static_order():
            try:
                applied = _applied(given[name], data, document, names)
                arguments = [parse(text, EVERY_KIND, names) for text in applied.arguments]
                parameters[name], texts[name] = applied.function(arguments), applied
            except (FormulaError, ValidationError):
                continue  # the schema reports it
            except Unusable as error:
                mistakes.append((("parameters", name, error.args[0]), error.args[1]))
    except CycleError as error:
        circle = error.args[1]
        text = f"defined by itself ({' -> '.join(circle)}); give one of them a number"
        mistakes.append((("parameters", circle[0]), text))
    return _with_pointwise(names, _section(data, "solve_for"), mistakes)


def _formulas_of(given: Any) -> str:
    """Join the formulas in a parameter's entry."""
    if isinstance(given, dict):
        return " + ".join(_texts([given.get(key) for key in ("of", "fractions", "temperature")]))
    return str(given)


@cache
def _adapter() -> TypeAdapter[Any]:
    return TypeAdapter(Parameter)


def _applied(given: Any, data: dict[str, Any], document: Document, names: Names) -> Applied:
    """Return a parameter's function. A field of place has an argument for each direction."""
    if not isinstance(given, dict):
        return Applied.plain(str(given))
    stated = _adapter().validate_python(given, context={"names": names, "folder": document.folder})
    domain = _section(data, "domain")
    sides = domain.get("size", domain.get("bounds"))
    dimension = len(sides) if isinstance(sides, list) else document.dimension
    return read_data(stated, (sides, domain.get("mesh")), min(dimension, 3) or 1)


def _with_pointwise(names: Names, solve_for: dict[str, Any], mistakes: list[Mistake]) -> Names:
    """Solve the equations of the pointwise unknowns for their formulas in the fields."""
    equations, guesses = {}, {}
    for name in names.pointwise:
        texts = (str(solve_for[name].get(key, 0)) for key in ("such_that", "equals", "initial"))
        try:
            left, right, guesses[name] = (parse(text, EVERY_KIND, names) for text in texts)
        except FormulaError:
            return names  # the schema reports it
        equations[name] = left - right
        rates = (v for v in equations[name].variables if "," in v and names.kind(v) == "r")
        if any(rates) or names.differentiated(equations[name]) & set(names.pointwise):
            text = "takes no rate, and no gradient of an unknown under solve_for; make it a field"
            mistakes.append((("solve_for", name, "such_that"), text))
            return names
        if guesses[name].variables & set(names.pointwise):
            text = "may depend on the fields, but not on unknowns under solve_for; remove them"
            mistakes.append((("solve_for", name, "initial"), text))
            return names
    try:
        return replace(names, pointwise=solve_pointwise(equations, guesses)) if equations else names
    except Undetermined as error:
        mistakes.append((("solve_for", error.name), str(error)))
        return names


def _section(data: dict[str, Any], name: str) -> dict[str, Any]:
    return data[name] if isinstance(data.get(name), dict) else {}


def _having(data: dict[str, Any], section: str, key: str) -> list[str]:
    """List the names in a section whose entries have a key."""
    entries = _section(data, section).items()
    return [name for name, entry in entries if isinstance(entry, dict) and key in entry]


def without_fields(data: dict[str, Any]) -> bool:
    """Say whether a case is one of a solid or a fluid alone."""
    return any(kind.section in data for kind in MECHANICS) and not any(
        map(data.get, ("model", "fields"))
    )


def needs_no_energy(data: dict[str, Any]) -> bool:
    """Say whether a case has no fields but those with a diffusivity."""
    diffusing = 0 < len(_section(data, "fields")) == len(_having(data, "fields", "diffusivity"))
    return diffusing or without_fields(data)


def _texts(value: Any) -> Iterator[str]:
    """Yield the texts in a section, however deep, but for the names of files."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in ("directory", "probes", "file")]
    for item in value if isinstance(value, list) else ():
        yield from _texts(item)
    if isinstance(value, str):
        yield value


def _unknown_names(data: dict[str, Any], mistakes: list[Mistake]) -> Names:
    fields, further = _section(data, "fields"), _section(data, "solve_for")
    for section in ("fields", "solve_for"):
        for name in _section(data, section):
            text = ""
            if not re.fullmatch(NAME, name):
                text = "a name is one word that starts with a letter"
            elif name in RESERVED or name.lower() in _TAKEN | RESERVED - set("xyzt"):
                text = f"'{name}' has a meaning already"
            elif name.startswith("q_") and name[2:] in fields:
                text = f"this is the chemical potential of the field {name[2:]}"
            elif name.startswith("flux_"):
                text = "flux_NAME is the flux of a field through a wall"
            elif section == "solve_for" and name in (fields or ("u", "q", "r")):
                text = "this is the name of a field"
            if text:
                mistakes.append(((section, name), f"{text}; choose another name"))
    stated = _having(data, "solve_for", "such_that")
    numbers = [name for name in stated if isinstance(further[name]["such_that"], dict)]
    pointwise = {name: symbol(name) for name in stated if name not in numbers}
    mechanics = next((kind for kind in MECHANICS if kind.section in data), None)
    names = Names(pointwise=pointwise, numbers=numbers, mechanics=mechanics)
    if not fields:
        return replace(names, fields=(), chemical=()) if without_fields(data) else names
    sections = ("parameters", "model", "fields", "solve_for", "boundary", "output")
    words = set(re.findall(NAME, " ".join(_texts([data.get(name) for name in sections]))))
    words -= set(_section(data, "parameters"))
    parameters = _section(data, "parameters")
    names = replace(names, families=read_counts(fields, parameters))
    asked = [
        name
        for name in _having(data, "fields", "L")
        if "flow" in data or any(f"q_{n}" in words for n in (name, *_expanded(names, [name])))
    ]
    with_q = [name for name in fields if name in (*_having(data, "fields", "D"), *asked)]
    names = replace(
        names,
        fields=_expanded(names, fields),
        chemical=[f"q_{name}" for name in _expanded(names, with_q)],
        rateless=_having(data, "fields", "permittivity"),
        grains=_grain_family(data, names),
        has_nuclei=bool(_having(data, "fields", "nuclei")),
    )
    mistakes += clashes(names, fields, parameters | further)
    return names


def _expanded(names: Names, entries: Iterable[str]) -> list[str]:
    """List the fields of some entries, with each family's members in its place."""
    return [n for name in entries for n in members(name, names.families.get(name, 0)) or [name]]


def _grain_family(data: dict[str, Any], names: Names) -> str:
    """Name the family with L whose grains are followed: one that starts so, or the first."""
    time = _section(data, "time")
    settings = [str(time.get(key)).lower() for key in ("coupling", "mesh")]
    if not time or "global" in settings or "simplices" in settings:
        return ""
    able = [name for name in _having(data, "fields", "L") if name in names.families]
    starts = [name for name in able if "grains" in _section(data["fields"][name], "initial")]
    return next(iter([*starts, *able]), "")


def add_measured_walls(data: dict[str, Any]) -> None:
    """Give the wall of an unknown number's measure an entry, which sets its facets apart."""
    for name in _having(data, "solve_for", "such_that"):
        wall = _section(data["solve_for"][name], "such_that").get("wall")
        walls = data.get("boundary", {})
        if isinstance(wall, str) and isinstance(walls, dict):
            if wall.lower() not in ("all", *map(str.lower, walls)):
                data["boundary"] = {wall: {}} | walls


def match_walls(
    data: dict[str, Any], names: Names, document: Document, mistakes: list[Mistake]
) -> None:
    """Respell the keys of walls that name a field, and drop unknown ones."""

    def having(key: str) -> list[str]:
        entries = _having(data, "fields", key)
        return list(dict.fromkeys([*entries, *_expanded(names, entries)]))

    conserved = [f"_{name}" for name in having("D")]
    conserved = conserved if _section(data, "fields") else [""] * len(names.fields)
    known = [*names.families, *names.fields]
    known += [word + name for word in ("q", "flux") for name in conserved]
    known += [f"flux_{name}" for name in having("diffusivity")]
    known += [key for key in MECHANICAL_KEYS if key not in map(str.lower, known)]
    for wall, entry in _section(data, "boundary").items():
        if not isinstance(entry, dict):
            continue
        found = {key: entry.pop(key) for key in list(entry) if key not in WALL_KEYS}
        for given, value in found.items():
            key = ("boundary", wall, given)
            spelt = plain_key(given)
            alike = [given] if given in known else [n for n in known if n.lower() == spelt]
            if len(alike) != 1:
                mistakes.append((key, unknown_key(given, value, [*known, *WALL_KEYS])))
            elif alike[0] in entry:
                mistakes.append((key, f"duplicate of the key '{alike[0]}'; keep one"))
            elif value is not None:
                document.respell(key, alike[0])
                entry[alike[0]] = value
