"""Checks of the fields and their walls. Each names what it needs by its arguments."""

from itertools import combinations_with_replacement

import numpy as np

from ..formula.names import Names
from ..formula.parser import Formula, suggestion
from .document import Key, Mistakes
from .fields import KIND_KEYS, FieldSpec, Stated, StatedStart, formulas_in
from .schema import Flow, Model, NamedField, Time, Wall

_OF_PLACE_AND_TIME = frozenset("xyzt")


def one_form(
    model: Model,
    fields: dict[str, NamedField],
    initial: StatedStart,
    exact: Formula | None,
    names: Names,
) -> Mistakes:
    """Check that a case gives either the single field u or `fields`."""
    required = {("model", "D"): model.D, ("model", "lambda"): model.lambda_}
    if not fields:
        lacking = (key for key, value in required.items() if value is None)
        yield from ((key, "missing; add it") for key in lacking if names.fields or initial or exact)
        return
    source = None if model.source.expression.zero else model.source
    others: dict[Key, object] = {
        ("model", "source"): source,
        ("initial",): initial,
        ("exact",): exact,
    }
    others["model", "drift"] = model.drift
    for key, value in [*required.items(), *others.items()]:
        if value is not None:
            yield key, f"'fields' replaces this; move it to fields.NAME.{key[-1]}"


def kinds(fields: dict[str, NamedField]) -> Mistakes:
    """Check that each field is of one kind, and has the keys of that kind."""
    for name, field in fields.items():
        key = ("fields", name)
        given = [word for word in KIND_KEYS if getattr(field, word) is not None]
        if len(given) != 1:
            found = f"has both {' and '.join(given[:2])}" if given else "is of no kind"
            cure = (
                "give D if it is conserved, L if it is not, diffusivity if it only diffuses, or"
                " permittivity for a potential"
            )
            yield key, f"{found}; {cure}"
        elif field.capacity and field.diffusivity is None:
            yield (*key, "capacity"), "goes only with a diffusivity; remove it"
        elif field.diffusivity is not None:
            if field.lambda_ is not None:
                yield (*key, "lambda"), "a field with a diffusivity has none; remove it, or give D"
        elif field.permittivity is None:
            if field.lambda_ is None:
                yield (*key, "lambda"), "missing; add it, or give 0 for none"
        elif field.lambda_ is not None or field.drift:
            word = "drift" if field.drift else "lambda"
            yield (*key, word), "a potential has only a permittivity; remove this"
        elif field.source is not None:
            cure = f"add its density times {name} to model.free_energy"
            yield (*key, "source"), f"a potential has no source; for a charge, {cure}"
    if fields and all(field.permittivity is not None for field in fields.values()):
        yield ("fields",), "there are only potentials; add a field with D or L"


def rows(coefficients: list[FieldSpec]) -> Mistakes:
    """Check the names and the diagonal in the rows of D and lambda."""
    for word in ("D", "lambda", "diffusivity"):
        peers = [f.name for f in coefficients if (f.conserved if word == "D" else f.variational)]
        for field in coefficients:
            entries = list(field.row(word))
            for key, other, value in entries:
                if other == field.name:
                    yield from _diagonal(field, word, key, value)
                elif other not in peers and not field.potential:
                    yield key, f"'{other}' is no field with a {word}; {suggestion(other, peers)}"
                elif word == "D" and any(
                    f.lacks("D") for f in coefficients if f.name in (other, key[1])
                ):
                    yield key, "a field with D: 0 has no cross terms; remove this"
            stated = field.entry.D if word == "D" else field.entry.lambda_
            if word != "diffusivity" and stated is not None:
                if field.name not in [other for _, other, _ in entries]:
                    cure = f"add '{field.name}: VALUE'"
                    yield field.key(word), f"the row lacks its own entry; {cure}"


def _diagonal(field: FieldSpec, word: str, key: Key, value: Stated) -> Mistakes:
    """Check the signs of a field's own entry, where it is a number."""
    if isinstance(value, dict):
        value = [formula for name, formula in value.items() if len(set(name.lower())) == 1]
    least = np.fmin.reduce([f.expression.value for f in formulas_in(value)], initial=np.inf)
    entry = field.entry
    if word == "lambda":
        if least < 0 and not field.laplacian:
            yield key, f"must be positive, or 0, but is {least:g}; change its sign"
    elif word == "D" and field.lacks("D"):
        if not (entry.drift or (entry.source and not entry.source.expression.zero)):
            yield key, "must be positive, but is 0; give a value above zero, or add a source"
    elif least <= 0:
        yield key, f"must be positive, but is {least:g}; give a value above zero"


def laplacians(coefficients: list[FieldSpec]) -> Mistakes:
    """Check that the free energy has the Laplacian only of fields that run down it."""
    for field in coefficients:
        if field.laplacian and not field.variational:
            text = f"has laplacian({field.name}), which only a field with D or L takes; remove it"
            yield ("model", "free_energy"), text


def axes(dimension: int, coefficients: list[FieldSpec]) -> Mistakes:
    """Check that lists and tensors have an entry for each direction."""
    known = [a + b for a, b in combinations_with_replacement("xyz"[:dimension], 2)]
    for field in coefficients:
        for key, _, value in (*field.row("D"), *field.row("lambda"), *field.row("diffusivity")):
            if isinstance(value, list) and len(value) != dimension:
                yield key, f"give one value, or one for each of the {dimension} direction(s)"
            elif isinstance(value, dict):
                yield from _tensor(key, value, known)
        if field.entry.drift is not None and len(field.entry.drift) != dimension:
            yield field.key("drift"), f"give {dimension} component(s), one for each direction"


def _tensor(key: Key, value: dict[str, Formula], known: list[str]) -> Mistakes:
    found: dict[str, Formula] = {}
    for name, formula in value.items():
        if (pair := "".join(sorted(name.lower()))) not in known:
            yield (*key, name), f"a tensor has no such entry here; use {', '.join(known)}"
        elif found.setdefault(pair, formula).expression is not formula.expression:
            yield (*key, name), f"differs from {pair}, but the tensor is symmetric; give it once"
    for pair in known:
        if pair[0] == pair[1] and pair not in found:
            yield (*key, pair), "missing; add it"


def start(specs: list[FieldSpec], time: Time | None) -> Mistakes:
    """Check that each field has one start: `initial` or `exact`."""
    manufactured = any(field.entry.exact for field in specs)
    for field in specs:
        entry = field.entry
        if manufactured and not entry.exact:
            yield field.key("exact"), "missing; give 'exact' for every field, or for none"
        if time and not manufactured and entry.initial is None and not field.potential:
            cure = "give a formula, or {mean: 0, noise: 0.02, seed: 1}"
            yield field.key("initial"), f"missing; {cure}"
        if time and entry.exact and entry.initial is not None:
            text = "'exact' already gives the initial field; remove one of them"
            yield field.key("initial"), text
        source = entry.source.expression if entry.source else None
        if entry.exact and source and not source.zero and source.variables <= _OF_PLACE_AND_TIME:
            yield field.key("source"), "'exact' already gives the source; remove one of them"


def walls(
    specs: list[FieldSpec], model: Model, boundary: dict[str, Wall], flow: Flow | None
) -> Mistakes:
    """Check that no wall has conditions that exclude each other."""
    for name, wall in boundary.items():
        present = {key for key, _ in wall.formulas()} | ({"outflow"} if wall.outflow else set())
        exclusive = [("contact_angle", "wall_energy")]
        for field in specs:
            q = field.suffixed("q")
            flux = field.suffixed("flux")
            exclusive += [(q, flux), (q, "outflow"), (flux, "outflow")]
            energy = wall.wall_energy.expression.variables if wall.wall_energy else ()
            if field.name in energy or not field.named:
                exclusive.append((field.name, "wall_energy"))
            if not field.named:
                exclusive.append((field.name, "contact_angle"))
            if field.entry.diffusivity is not None:
                exclusive += [(field.name, flux), (field.name, "outflow")]
            if field.conserved and field.lacks("D") and wall.formula(q):
                yield ("boundary", name, q), "with D: 0 no wall can hold this; remove it, or give D"
            for key in (field.name, q):
                held = wall.formula(key)
                if held and not held.expression.variables <= _OF_PLACE_AND_TIME:
                    cure = "for a law, give a flux or a wall_energy"
                    yield ("boundary", name, key), f"may depend on x, y, z, t only; {cure}"
        for first, second in exclusive:
            if {first, second} <= present:
                yield ("boundary", name), f"{first} and {second} exclude each other; keep one"
        if wall.outflow and not (model.velocity or flow):
            text = "there is no flow; add model.velocity or flow, or remove it"
            yield ("boundary", name, "outflow"), text
        elif wall.outflow and any(
            "," in n for v in model.velocity or () for n in v.expression.variables
        ):
            text = "does not work with a gradient in model.velocity; give the wall a flux instead"
            yield ("boundary", name, "outflow"), text


def not_unique(field: FieldSpec) -> str:
    """Return the message for a stationary field whose amount nothing fixes."""
    q = field.suffixed("q")
    return (
        f"this stationary problem has no unique solution: with {q} held on no wall, nothing fixes"
        f" the amount of {field.name}; hold {q} on a wall, as in 'all: {{{q}: 0}}', or add time.end"
    )


def uniqueness(specs: list[FieldSpec], time: Time | None, boundary: dict[str, Wall]) -> Mistakes:
    """Refuse a stationary conserved field with no walls. Other such cases show later."""
    for field in specs:
        source = field.entry.source
        reacts = source and not source.expression.variables <= _OF_PLACE_AND_TIME
        if field.conserved and not (time or field.entry.exact or reacts or boundary):
            yield ("boundary",), not_unique(field)


RULES = (one_form, kinds, rows, laplacians, axes, start, walls, uniqueness)
