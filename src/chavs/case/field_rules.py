"""Checks of the fields and their walls. Each names what it needs by its arguments."""

from ..formula.parser import Formula, suggestion
from .document import Mistakes
from .fields import KIND_KEYS, FieldSpec, StatedStart
from .schema import Model, NamedField, Time, Wall

_OF_PLACE_AND_TIME = frozenset("xyzt")


def one_form(
    model: Model, fields: dict[str, NamedField], initial: StatedStart, exact: Formula | None
) -> Mistakes:
    """Check that a case gives either the single field u or `fields`."""
    required = {("model", "D"): model.D, ("model", "lambda"): model.lambda_}
    if not fields:
        yield from ((key, "missing; add it") for key, value in required.items() if value is None)
        return
    source = None if model.source.expression.zero else model.source
    others = {("model", "source"): source, ("initial",): initial, ("exact",): exact}
    for key, value in [*required.items(), *others.items()]:
        if value is not None:
            yield key, f"'fields' replaces this; move it to fields.NAME.{key[-1]}"


def kinds(fields: dict[str, NamedField]) -> Mistakes:
    """Check that each field is of one kind, and has the keys of that kind."""
    for name, field in fields.items():
        given = [key for key in KIND_KEYS if getattr(field, key) is not None]
        if len(given) != 1:
            found = f"has both {' and '.join(given[:2])}" if given else "is of no kind"
            cure = "give D if it is conserved, L if it is not, or permittivity for a potential"
            yield ("fields", name), f"{found}; {cure}"
        elif field.permittivity is None:
            if field.lambda_ is None:
                yield ("fields", name, "lambda"), "missing; add it, or give 0 for none"
        elif field.lambda_ is not None:
            yield ("fields", name, "lambda"), "a potential has only a permittivity; remove this"
        elif field.source is not None:
            cure = f"add its density times {name} to model.free_energy"
            yield ("fields", name, "source"), f"a potential has no source; for a charge, {cure}"
    if fields and all(field.permittivity is not None for field in fields.values()):
        yield ("fields",), "there are only potentials; add a field with D or L"


def rows(specs: list[FieldSpec]) -> Mistakes:
    """Check the names and the diagonal in the rows of D and lambda."""
    for word in ("D", "lambda"):
        peers = [f.name for f in specs if (f.conserved if word == "D" else not f.potential)]
        for field in specs:
            entries = list(field.row(word))
            for key, other, value in entries:
                formulas = value if isinstance(value, list) else [value]
                values = [formula.expression.value for formula in formulas]
                if other not in peers and not field.potential:
                    yield key, f"'{other}' is no field with a {word}; {suggestion(other, peers)}"
                elif other == field.name and any(v < 0 or (v == 0 and word == "D") for v in values):
                    zero = ", or 0" * (word == "lambda")
                    yield key, f"must be positive{zero}, as it stands on the diagonal; change it"
            stated = field.entry.D if word == "D" else field.entry.lambda_
            if stated is not None and field.name not in [other for _, other, _ in entries]:
                yield field.key(word), f"the row lacks its own entry; add '{field.name}: VALUE'"


def axes(dimension: int, specs: list[FieldSpec]) -> Mistakes:
    """Check that lists in D and lambda have an entry for each direction."""
    for field in specs:
        for key, _, value in (*field.row("D"), *field.row("lambda")):
            if isinstance(value, list) and len(value) != dimension:
                yield key, f"give one value, or one for each of the {dimension} direction(s)"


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


def walls(specs: list[FieldSpec], model: Model, boundary: dict[str, Wall]) -> Mistakes:
    """Check that no wall has conditions that exclude each other."""
    for name, wall in boundary.items():
        present = {key for key, value in wall if value}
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
            for key in (field.name, q):
                held = wall.formula(key)
                if held and not held.expression.variables <= _OF_PLACE_AND_TIME:
                    cure = "for a law, give a flux or a wall_energy"
                    yield ("boundary", name, key), f"may depend on x, y, z, t only; {cure}"
        for first, second in exclusive:
            if {first, second} <= present:
                yield ("boundary", name), f"{first} and {second} exclude each other; keep one"
        if wall.outflow and not model.velocity:
            text = "there is no flow; add model.velocity, or remove it"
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


RULES = (one_form, kinds, rows, axes, start, walls, uniqueness)
