"""Checks of `flow` and of the walls' velocities. Each names what it needs by its arguments."""

from ..formula.names import AXES, MECHANICAL
from .document import Key, Mistakes
from .fields import FieldSpec
from .rules import formulas
from .schema import Domain, Elasticity, Flow, Method, Model, NamedField, Output, Unknown, Wall

KEY = ("flow",)


def pairs(
    flow: Flow | None, elasticity: Elasticity | None, model: Model, method: Method
) -> Mistakes:
    """Refuse what does not go with a flow that is solved for."""
    if not flow:
        return
    if elasticity:
        yield KEY, "flow and elasticity exclude each other; keep one"
    if model.velocity:
        yield ("model", "velocity"), "'flow' carries the fields already; remove one of them"
    for key, value in (("norm", "paper"), ("flux", "lagrange")):
        if getattr(method, key) == value:
            default = Method.model_fields[key].default
            yield KEY, f"is not supported with 'method.{key}: {value}'; use {default}"


def coefficients(flow: Flow | None, specs: list[FieldSpec]) -> Mistakes:
    """Check that each key has the others that it needs."""
    if not flow:
        return
    if flow.gravity and not flow.density:
        yield (*KEY, "gravity"), "acts on the density; add flow.density, or give flow.force instead"
    if flow.inviscid and flow.drag.expression.zero:
        yield (*KEY, "viscosity"), "must be positive, but is 0; give a value above zero, or a drag"
    if specs and bool(flow.exact) != any(field.entry.exact for field in specs):
        yield (*KEY, "exact"), "give 'exact' for the fields and for the flow, or for neither"
    if flow.exact and flow.initial:
        yield (*KEY, "initial"), "'exact' already gives the initial flow; remove one of them"


def walls(flow: Flow | None, boundary: dict[str, Wall]) -> Mistakes:
    """Check that each wall has one condition for the flow."""
    for name, wall in boundary.items():
        given = [word for word in ("velocity", "pressure", "slip") if getattr(wall, word)]
        if len(given) > 1:
            yield ("boundary", name), f"{given[0]} and {given[1]} exclude each other; keep one"
        elif given and not (flow or wall.slip):
            yield ("boundary", name, given[0]), "needs a section 'flow'; add it, or remove this"


def dimensions(
    dimension: int,
    flow: Flow | None,
    domain: Domain,
    boundary: dict[str, Wall],
    model: Model,
    fields: dict[str, NamedField],
    solve_for: dict[str, Unknown],
    output: Output,
) -> Mistakes:
    """Check the components of vectors and formulas, and where a traction stands."""
    if not flow:
        return
    if dimension == 1:
        yield KEY, "an incompressible flow needs two or three dimensions; give model.velocity"
        return
    vectors: dict[Key, list | None] = {
        ("boundary", k, "velocity"): w.velocity for k, w in boundary.items()
    }
    vectors |= {(*KEY, word): getattr(flow, word) for word in ("gravity", "force", "initial")}
    for key, vector in vectors.items():
        if vector is not None and len(vector) != dimension:
            yield key, f"give {dimension} components, one for each direction"
    if flow.exact and len(flow.exact) != dimension + 1:
        yield (*KEY, "exact"), f"give the {dimension} components of the velocity, and then P"
    sections = {"model": model, "fields": fields, "solve_for": solve_for, "output": output}
    is_open = any(wall.pressure for wall in boundary.values())
    for key, formula in formulas((), sections | {"flow": flow}):
        on_wall = key[1] == "measures" and output.measures[str(key[2])].wall is not None
        for name, _, part in sorted(v.partition(",") for v in formula.expression.variables):
            if part != MECHANICAL:
                continue
            if name[-2:] in [f"_{axis}" for axis in AXES[dimension:]]:
                yield key, f"uses {name}, but the domain has {dimension} dimensions; remove it"
            elif name.startswith("traction") and not on_wall:
                yield key, f"uses {name}, which only a measure with a 'wall' may; remove it"
            elif name == "pressure" and key[0] != "output" and not is_open:
                text = "uses the pressure, whose level no wall fixes"
                yield key, f"{text}; give a wall a pressure, or use it in the output alone"


RULES = (pairs, coefficients, walls, dimensions)
