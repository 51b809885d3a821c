"""Families of like fields: their members' names and entries, and the checks on them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from ..formula.expression import Expression
from ..formula.names import GRAIN_ARRAYS, INDEX, Names, members
from ..formula.parser import NAME, Formula, FormulaError, parse
from . import limits
from .document import Key, Mistake, Mistakes
from .rules import formulas
from .schema import Case, Grains, NamedField, Wall

_PHYSICS = ("model", "fields", "solve_for", "boundary", "elasticity", "flow", "fluctuations")


def read_counts(fields: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, int]:
    """Return the size of each family, from the case as it was typed. A bad one counts as 1."""
    stated = {k: e["count"] for k, e in fields.items() if isinstance(e, dict) and "count" in e}
    known: dict[str, Expression] = {}
    for name, text in [*parameters.items()] * 3 if stated else ():
        with suppress(FormulaError):
            known[name] = parse(str(text), "", Names(parameters=known))
    counts = dict.fromkeys(stated, 1)
    for name, text in stated.items():
        with suppress(FormulaError):
            count = round(parse(str(text), "", Names(parameters=known)).value)
            counts[name] = count if 1 <= count <= limits.MEMBERS else 1
    return counts


def clashes(
    names: Names, fields: Mapping[str, Any], others: Mapping[str, Any]
) -> Iterator[Mistake]:
    """Refuse names that a family needs. `others` are the parameters and further unknowns."""
    taken = {*fields, *others}
    for family, count in names.families.items():
        if both := [name for name in members(family, count) if name in taken]:
            text = f"its member {both[0]} has a name that is in use; rename one of them"
            yield ("fields", family), text
        taken.update(members(family, count))
    for name in (INDEX, *GRAIN_ARRAYS * bool(names.grains)) if names.families else ():
        if name in fields:
            yield ("fields", name), f"with a family, '{name}' has a meaning; choose another name"


def of_member(value: Any, names: Names, family: str, index: int) -> Any:
    """Return a family's entry, or a part of it, as it is for the member with this number."""
    if isinstance(value, Formula):
        return Formula(value.text, names.of_member(value.expression, family, index))
    if isinstance(value, list):
        return [of_member(item, names, family, index) for item in value]
    if isinstance(value, dict):  # a row of D or lambda
        own = {family: f"{family}{index}"}
        return {own.get(k, k): of_member(v, names, family, index) for k, v in value.items()}
    if isinstance(value, BaseModel):
        return value.model_copy(update={k: of_member(v, names, family, index) for k, v in value})
    return value


def _family_of(key: str, names: Names) -> str:
    """Return the family of a wall's key, such as eta or flux_eta, or nothing."""
    return next((f for f in names.families if key in (f, f"q_{f}", f"flux_{f}")), "")


def share_out(wall: Wall, names: Names) -> None:
    """Give each member what a wall says of its family."""
    for key, value in wall:
        if family := _family_of(key, names):
            numbers = range(1, names.families[family] + 1)
            wall.of_members[key] = {
                f"{key}{i}": of_member(value, names, family, i) for i in numbers
            }


def alike(case: Case, family: str) -> bool:
    """Say whether nothing but their start tells a family's members apart."""
    sections = {name: getattr(case, name) for name in _PHYSICS} | {"stages": case.stages}
    texts = [
        f.text for key, f in formulas((), sections) if key[:3] != ("fields", family, "initial")
    ]
    texts += [key for wall in case.boundary.values() for key, _ in wall]
    texts += [str(key[3]) for key, _ in formulas((), {"fields": case.fields}) if key[3:]]
    texts += case.fluctuations.fields or [] if case.fluctuations else []
    words = set(re.findall(NAME, " ".join(texts)))
    for _ in case.parameters:
        used = [given for name, given in case.parameters.items() if name in words]
        words.update(*(re.findall(NAME, f.text) for _, f in formulas((), used)))
    own = members(family, case.names.families[family])
    telling = {prefix + name for name in own for prefix in ("", "q_", "flux_")}
    return words.isdisjoint({*telling, "argmax", *{INDEX} - case.parameters.keys()})


def strays(names: Names, sections: Mapping[str, Any]) -> Mistakes:
    """Refuse a family's name or `index` where no member is meant."""
    chosen = {k: v for k, v in sections.items() if k in (*_PHYSICS, "output", "domain")}
    for key, formula in formulas((), chosen) if names.families else ():
        own = {"fields": key[1], "boundary": _family_of(str(key[2:][:1] and key[2]), names)}
        family = own.get(str(key[0]), "")
        for other in names.families_in(formula.expression):
            if other != family:
                cure = f"put it inside sum(...), or name a member, such as {other}1"
                yield key, f"uses the family {other} as one field; {cure}"
        if INDEX in formula.expression.variables and family not in names.families:
            yield key, "'index' stands only inside sum(...) and in a family's own keys; move it"


def starts(fields: dict[str, NamedField], initial: Any, names: Names) -> Mistakes:
    """Check that only the family whose grains are followed starts from grains."""
    given: dict[Key, Any] = {("fields", k, "initial"): f.initial for k, f in fields.items()}
    for key, start in (given | {("initial",): initial}).items():
        if isinstance(start, Grains) and key[1:2] != (names.grains,):
            cure = "give them to one field under 'fields' that has a count and L, and march in time"
            yield (*key, "grains"), f"this field cannot hold grains; {cure}"
    for name, field in fields.items():
        if field.count and field.permittivity is not None:
            yield ("fields", name, "count"), "a potential makes no family; list each by itself"


RULES = (strays, starts)
