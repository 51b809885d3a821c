"""The names that a case chooses for its fields and parameters, and the wall keys that follow."""

import re
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..formula.expression import number
from ..formula.parser import NAME, RESERVED, FormulaError, Names, parse, suggestion
from .document import Document, Mistake
from .schema import Case, sections_in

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


def read_names(data: dict[str, Any], mistakes: list[Mistake]) -> Names:
    """Read the names of fields, and parameters in any order. A bad one counts as 1 meanwhile."""
    given = _section(data, "parameters")
    names = _field_names(_section(data, "fields"), mistakes)
    parameters = dict.fromkeys(given, number(1))
    for name in given:
        text = ""
        if name in RESERVED or not re.fullmatch(NAME, name):
            text = "reserved, or not one word"
        elif name in names.fields:
            text = "this is the name of a field"
        elif name in names.chemical and data.get("fields"):
            text = f"this is the chemical potential of the field {name[2:]}"
        if text:
            mistakes.append((("parameters", name), f"{text}; choose another name"))
            del parameters[name]
    names = Names(names.fields, names.chemical, parameters)
    words = {name: re.findall(rf"(?<![\w.]){NAME}", str(given[name])) for name in parameters}
    uses = {name: set(found) & set(parameters) for name, found in words.items()}
    try:
        for name in TopologicalSorter(uses).static_order():
            try:
                parameters[name] = parse(str(given[name]), "xyztuq", names)
            except FormulaError:
                continue  # the schema reports it
    except CycleError as error:
        circle = error.args[1]
        text = f"defined by itself ({' -> '.join(circle)}); give one of them a number"
        mistakes.append((("parameters", circle[0]), text))
    return names


def _section(data: dict[str, Any], name: str) -> dict[str, Any]:
    return data[name] if isinstance(data.get(name), dict) else {}


def _field_names(fields: dict[str, Any], mistakes: list[Mistake]) -> Names:
    if not fields:
        return Names()
    for name in fields:
        text = ""
        if not re.fullmatch(NAME, name):
            text = "a name is one word that starts with a letter"
        elif name in RESERVED or name.lower() in _TAKEN or name.lower() in RESERVED - set("xyzt"):
            text = f"'{name}' has a meaning already"
        elif name.startswith("q_") and name[2:] in fields:
            text = f"this is the chemical potential of the field {name[2:]}"
        elif name.startswith("flux_"):
            text = "flux_NAME is the flux of a field through a wall"
        if text:
            mistakes.append((("fields", name), f"{text}; choose another name"))
    conserved = [name for name, field in fields.items() if isinstance(field, dict) and "D" in field]
    return Names(list(fields), [f"q_{name}" for name in conserved])


def match_walls(
    data: dict[str, Any], names: Names, document: Document, mistakes: list[Mistake]
) -> None:
    """Respell the keys of walls that name a field, and drop unknown ones."""
    known = [*names.fields, *names.chemical, *("flux" + name[1:] for name in names.chemical)]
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
