"""Checks of `elasticity` and of the walls' mechanics. Each names what it needs by its arguments."""

import re
from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement

from ..formula.names import AXES, MECHANICAL, components
from ..formula.parser import Formula, suggestion
from .document import Key, Mistakes
from .fields import FieldSpec
from .rules import formulas
from .schema import (
    Domain,
    Elasticity,
    Flow,
    Method,
    Model,
    NamedField,
    Output,
    Unknown,
    Wall,
)

KEY = ("elasticity",)
_MODULI = "give E and nu; or C11, C12 and C44 of a cubic crystal; or Voigt's C11 to C66"


def spelt(name: str) -> str:
    """Spell a modulus or a tensor's component in one way, since both tensors are symmetric."""
    name = name.lower()
    if re.fullmatch("c[1-6]{2}", name):
        return "C" + "".join(sorted(name[1:]))
    return {"e": "E", "\u03bd": "nu"}.get(name, "".join(sorted(name)) if name != "nu" else name)


def by_name(given: Mapping[str, Formula]) -> dict[str, Formula]:
    """Return the entries of the moduli or of a tensor, under their usual spelling."""
    return {spelt(name): formula for name, formula in given.items()}


def _entries(key: Key, given: Mapping[str, Formula], known: Iterable[str], why: str) -> Mistakes:
    for name, formula in given.items():
        if spelt(name) not in known:
            yield (*key, name), why
        elif by_name(given)[spelt(name)].expression is not formula.expression:
            yield (*key, name), f"{spelt(name)} is given twice, with two values; keep one"


def moduli(elasticity: Elasticity | None) -> Mistakes:
    """Check that the moduli are E and nu, or some of Voigt's."""
    if not elasticity:
        return
    key = (*KEY, "moduli")
    voigt = [f"C{i}{j}" for i, j in combinations_with_replacement(range(1, 7), 2)]
    names = set(by_name(elasticity.moduli))
    yield from _entries(key, elasticity.moduli, ["E", "nu", *voigt], f"no such modulus; {_MODULI}")
    if names <= {"E", "nu", *voigt} and (not names or {"E", "nu"} & names and names != {"E", "nu"}):
        yield key, _MODULI


def held_components(wall: Wall) -> list[int]:
    """List the components of the displacement that a wall gives."""
    return [axis for axis, value in enumerate(wall.displacement or ()) if value]


def mean_strains(domain: Domain, boundary: Mapping[str, Wall]) -> list[str]:
    """List the components of the mean strain: along periodic axes that no wall holds."""
    held = {AXES[axis] for wall in boundary.values() for axis in held_components(wall)[:3]}
    return [a + b for a, b in combinations_with_replacement(sorted({*domain.periodic} - held), 2)]


def means(elasticity: Elasticity | None, domain: Domain, boundary: dict[str, Wall]) -> Mistakes:
    """Check that each mean strain or stress is along periodic axes, and that no wall fixes it."""
    if not elasticity:
        return
    periodic = mean_strains(domain, {})
    known = f"it may have {', '.join(periodic)}" if periodic else "add domain.periodic"
    for word, on_wall in (("strain", "displacement"), ("stress", "traction")):
        given = getattr(elasticity, word)
        why = f"is a mean along periodic axes alone; {known}, or give the walls a {on_wall}"
        yield from _entries((*KEY, word), given, periodic, why)
        for name, formula in given.items():
            fixed = spelt(name) in periodic and spelt(name) not in mean_strains(domain, boundary)
            if fixed and not (word == "strain" and formula.expression.zero):
                text = (
                    "a wall holds the displacement along this axis, which makes the mean strain 0"
                )
                yield (*KEY, word, name), f"{text}; remove this, or put a misfit in the eigenstrain"
    for name in by_name(elasticity.strain).keys() & by_name(elasticity.stress).keys():
        yield (*KEY, "stress"), f"{name} has a mean strain too; give one of the two"


def walls(elasticity: Elasticity | None, flow: Flow | None, boundary: dict[str, Wall]) -> Mistakes:
    """Check that no wall gives both a displacement and a traction in one direction."""
    for name, wall in boundary.items():
        given = [word for word in ("displacement", "traction", "slip") if getattr(wall, word)]
        if given and not elasticity and not (flow and given == ["slip"]):
            yield (
                ("boundary", name, given[0]),
                "needs a section 'elasticity'; add it, or remove this",
            )
        elif wall.slip and len(given) > 1:
            other = next(word for word in given if word != "slip")
            yield ("boundary", name), f"slip and {other} exclude each other; keep one"
        for axis, held, load in zip(
            AXES, wall.displacement or (), wall.traction or (), strict=False
        ):
            if held and load and not load.expression.zero:
                text = f"gives both a displacement and a traction along {axis}; put null for one"
                yield ("boundary", name), text


def dimensions(
    dimension: int,
    elasticity: Elasticity | None,
    domain: Domain,
    boundary: dict[str, Wall],
    model: Model,
    fields: dict[str, NamedField],
    solve_for: dict[str, Unknown],
    output: Output,
) -> Mistakes:
    """Check that vectors, tensors and formulas have only the components of this dimension."""
    if not elasticity:
        return
    vectors: dict[Key, list | None] = {(*KEY, "exact"): elasticity.exact}
    for name, wall in boundary.items():
        vectors |= {("boundary", name, w): getattr(wall, w) for w in ("displacement", "traction")}
    for key, vector in vectors.items():
        if vector is not None and len(vector) != dimension:
            yield key, f"give {dimension} component(s), one for each direction"
    known = components(dimension)
    lacks = f"a body in {dimension} dimension(s) has no such component; use {', '.join(known)}"
    if isinstance(eigenstrain := elasticity.eigenstrain, dict):
        yield from _entries((*KEY, "eigenstrain"), eigenstrain, known, lacks)
        hoops = [by_name(eigenstrain).get(name) for name in ("yy", "zz")]
        if domain.coordinates == "spherical" and len({f and f.expression for f in hoops}) > 1:
            yield (
                (*KEY, "eigenstrain"),
                "on a sphere, yy and zz are both hoop strains; make them equal",
            )
    if elasticity.plane == "stress" and (dimension != 2 or domain.coordinates != "cartesian"):
        yield (*KEY, "plane"), "plane stress needs two Cartesian dimensions; remove it"
    have = [f"displacement_{axis}" for axis in AXES[:dimension]] + ["von_mises"]
    have += [f"{word}_{name}" for word in ("strain", "stress") for name in known]
    sections = {"model": model, "fields": fields, "solve_for": solve_for, "output": output}
    for key, formula in formulas((), sections):
        for name, _, part in sorted(v.partition(",") for v in formula.expression.variables):
            if part == MECHANICAL and name not in have:
                text = f"uses {name}, but the domain has {dimension} dimension(s)"
                yield key, f"{text}; {suggestion('', have)}"


def routes(elasticity: Elasticity | None, method: Method) -> Mistakes:
    """Refuse the variants of the method that take no tractions."""
    for key, value in (("norm", "paper"), ("flux", "lagrange")):
        if elasticity and getattr(method, key) == value:
            default = Method.model_fields[key].default
            yield KEY, f"is not supported with 'method.{key}: {value}'; use {default}"


def manufactured(elasticity: Elasticity | None, specs: list[FieldSpec]) -> Mistakes:
    """Check that an exact solution has both the fields and the displacement."""
    if elasticity and specs and bool(elasticity.exact) != any(f.entry.exact for f in specs):
        yield (
            (*KEY, "exact"),
            "give 'exact' for the fields and for the displacement, or for neither",
        )


RULES = (moduli, means, walls, dimensions, routes, manufactured)
