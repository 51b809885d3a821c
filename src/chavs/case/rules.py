"""Checks that span several keys. Each names the sections it needs by its arguments."""

from collections.abc import Iterator
from typing import Any

from ..formula.names import ANGLE
from ..formula.parser import Formula, suggestion
from .document import Key, Mistakes
from .schema import (
    Domain,
    Elasticity,
    Fit,
    Flow,
    Fluctuations,
    Method,
    Model,
    NamedField,
    Output,
    Refinement,
    Section,
    Stage,
    Time,
    Unknown,
    Wall,
)


def shape(domain: Domain) -> Mistakes:
    """Check that the domain is one box or one mesh, with cells that fit it."""
    given = [key for key in ("size", "bounds", "mesh") if getattr(domain, key) is not None]
    if len(given) != 1:
        found = f", not {' and '.join(given)}" if given else ""
        yield ("domain",), f"give exactly one of size, bounds and mesh{found}"
    elif domain.mesh:
        for key in ("cells", "spacing", "periodic"):
            if getattr(domain, key):
                yield ("domain", key), "only for boxes; remove it, or give size in place of mesh"
    elif not 1 <= (dimension := len(domain.box)) <= 3:
        yield ("domain", given[0]), f"give 1 to 3 directions, not {dimension}"
    else:
        if any(low >= high for low, high in domain.box):
            yield ("domain", "bounds"), "write each pair as [low, high], with low below high"
        elif not all(1e-30 < high - low < 1e30 for low, high in domain.box):
            yield ("domain", given[0]), "lengths must lie between 1e-30 and 1e30; change the units"
        if domain.cells is not None and len(domain.cells) != dimension:
            yield ("domain", "cells"), f"give one count for each direction: {[20] * dimension}"
        for axis in domain.periodic:
            if (index := "xyz".index(axis)) >= dimension:
                yield ("domain", "periodic"), f"this box has no {axis} direction; remove it"
            elif domain.cells and index < len(domain.cells) and domain.cells[index] < 3:
                yield ("domain", "cells"), f"give at least 3 cells in the periodic direction {axis}"


def coordinates(dimension: int, domain: Domain) -> Mistakes:
    """Check that curved coordinates suit the dimension."""
    key = ("domain", "coordinates")
    if domain.coordinates == "cartesian":
        return
    if domain.coordinates == "spherical" and dimension > 1:
        yield key, "spherical needs one dimension, the radius; in two, use axisymmetric"
    if dimension > 2:
        yield key, "x is the radius and y the axis; give one or two dimensions, or use cartesian"
    if "x" in domain.periodic:
        yield ("domain", "periodic"), "the radius x cannot be periodic; remove it"


def formulas(key: Key, value: Any) -> Iterator[tuple[Key, Formula]]:
    """Yield all formulas in a value, however deep, each with its key."""
    if isinstance(value, Formula):
        yield key, value
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from formulas((*key, index), item)
    elif isinstance(value, dict | Section):
        for name, item in dict(value).items():
            yield from formulas((*key, "lambda" if name == "lambda_" else name), item)


def variables(
    dimension: int,
    time: Time | None,
    model: Model,
    fields: dict[str, NamedField],
    initial: Any,
    exact: Formula | None,
    boundary: dict[str, Wall],
    solve_for: dict[str, Unknown],
    output: Output,
    elasticity: Elasticity | None,
    flow: Flow | None,
    fluctuations: Fluctuations | None,
) -> Mistakes:
    """Check that formulas use only the axes and the time that the case has."""
    sections: dict[str, Any] = {"model": model, "fields": fields, "boundary": boundary}
    sections |= {"initial": initial, "exact": exact, "solve_for": solve_for, "output": output}
    sections |= {"elasticity": elasticity, "flow": flow, "fluctuations": fluctuations}
    for key, formula in formulas((), sections):
        used = formula.expression.variables
        for axis in sorted(used & set("xyz"[dimension:])):
            yield key, f"uses {axis}, but the domain has {dimension} dimension(s); remove {axis}"
        if "t" in used and not time:
            yield key, "uses t, but the problem is stationary; add time.end, or remove t"
        for name, _, part in sorted(variable.partition(",") for variable in used):
            if part == "t" and not time:
                cure = "add time.end, or remove it"
                yield key, f"uses rate({name}), but the problem is stationary; {cure}"
            elif part[-1:] in list("xyz"[dimension:]) or (part == ANGLE and dimension != 2):
                cure = f"use normal_x({name}) and the like" if part == ANGLE else "remove it"
                what = f"{'grad_' * (len(part) == 1)}{part}({name})"
                yield key, f"uses {what}, but the domain has {dimension} dimension(s); {cure}"
    if model.velocity is not None and len(model.velocity) != dimension:
        yield ("model", "velocity"), f"give {dimension} component(s), one for each direction"


def slabs(time: Time | None) -> Mistakes:
    """Check that the keys which choose the slabs agree."""
    if not time:
        return
    if time.slabs and time.tolerance:
        cure = "keep one (--set time.tolerance=null removes a key)"
        yield ("time", "slabs"), f"slabs and tolerance exclude each other; {cure}"
    if time.mesh == "simplices" and time.coupling == "marching":
        if "coupling" in time.model_fields_set:
            yield ("time", "coupling"), "simplices cannot march; use coupling: global"
    if not time.slabs and (time.mesh == "simplices" or time.coupling == "global"):
        yield ("time", "slabs"), "global coupling needs a number of slabs; give it, not a tolerance"


def general_route(method: Method, time: Time | None) -> str:
    """Name the setting that sends a case to the mixed system, or nothing."""
    for key, value in method:
        if key != "scheme" and value != Method.model_fields[key].default:
            return f"method.{key}: {value}"
    if time and time.mesh == "simplices":
        return "time.mesh: simplices"
    return "time.coupling: global" if time and time.coupling == "global" else ""


def combinations(
    domain: Domain,
    model: Model,
    fields: dict[str, NamedField],
    boundary: dict[str, Wall],
    solve_for: dict[str, Unknown],
    time: Time | None,
    method: Method,
    refinement: Refinement,
) -> Mistakes:
    """Refuse by name the pairs of features that do not work together."""
    tracking = refinement.strategy == "tracking"
    if tracking and not time:
        yield ("refinement", "strategy"), "tracking needs time.end; use adaptive when stationary"
    if time and time.mesh == "simplices":
        for key, value in (("norm", "paper"), ("flux", "lagrange")):
            if (given := getattr(method, key)) != value:
                yield ("method", key), f"{given} is not supported on simplices; use {key}: {value}"
        if len(domain.box) == 3 or domain.mesh:
            yield ("time", "mesh"), "simplices need a box in 1 or 2 dimensions; use mesh: prisms"
    if method.norm == "paper":
        cure = "is not in the paper; use method.norm: balanced"
        if fields:
            yield ("fields",), f"a model with several fields {cure}"
        if model.D and not (isinstance(model.D, Formula) and model.D.expression.value > 0):
            yield ("model", "D"), f"a variable mobility, or none, {cure}"
        if solve_for:
            yield ("solve_for",), f"a further unknown {cure}"
        if model.drift:
            yield ("model", "drift"), f"a drift {cure}"
        for where, formula in formulas(("model",), model):
            used = formula.expression.variables
            if any("," in name for name in used) or ("velocity" in where and "u" in used):
                yield where, f"a gradient, a rate or a flow that depends on u {cure}"
        for where, lambda_ in formulas(("model", "lambda"), model.lambda_):
            if lambda_.expression.zero or "u" in lambda_.expression.variables:
                yield where, f"a lambda that is 0 or depends on u {cure}"
        if domain.coordinates != "cartesian":
            yield ("domain", "coordinates"), f"{domain.coordinates} {cure}"
    if route := general_route(method, time):
        nearest = "use the default norm, flux and system on marching prisms"
        if method.scheme == "galerkin":
            yield ("method", "scheme"), f"galerkin is not supported with '{route}'; {nearest}"
        if tracking:
            yield ("refinement", "strategy"), f"tracking is not supported with '{route}'; {nearest}"
    for key, value in (("norm", "paper"), ("flux", "lagrange")):
        default = Method.model_fields[key].default
        if getattr(method, key) == value:
            for place, what in _beyond_the_paper(domain, boundary):
                yield place, f"{what} is not supported with 'method.{key}: {value}'; use {default}"


def _beyond_the_paper(domain: Domain, boundary: dict[str, Wall]) -> Mistakes:
    """List the sides and walls that need the default norm and flux."""
    if domain.periodic:
        yield ("domain", "periodic"), "a periodic box"
    for name, wall in boundary.items():
        for key, value in wall:
            law = key in ("flux", "wall_energy") or key.startswith("flux_")
            if value and law and not value.expression.zero:
                yield ("boundary", name, key), f"a nonzero {key}"
        if wall.contact_angle and wall.contact_angle.expression.value != 90:
            yield ("boundary", name, "contact_angle"), "a contact angle"
        if wall.outflow:
            yield ("boundary", name, "outflow"), "an outflow"


def accuracy_alone(
    accuracy: float | None,
    domain: Domain,
    time: Time | None,
    method: Method,
    refinement: Refinement,
) -> Mistakes:
    """Refuse `accuracy` beside what fixes the slabs or the meshes."""
    if not accuracy and (domain.mesh or domain.cells is not None or not domain.box):
        return
    fixed: dict[Key, Any] = {
        ("time", "slabs"): time and time.slabs and "time.slabs",
        ("refinement", "strategy"): refinement.strategy in ("uniform", "adaptive")
        and f"'strategy: {refinement.strategy}'",
        ("method", "norm"): method.norm == "paper" and "'norm: paper'",
    }
    for key, what in fixed.items():
        if what and accuracy:
            yield key, f"{what} and accuracy exclude each other; remove one of them"
        elif what:
            yield ("domain", "cells"), f"missing; {what} needs them, as in {[20] * len(domain.box)}"


def fitted(
    fit: Fit,
    parameters: dict[str, Any],
    model: Model,
    refinement: Refinement,
    domain: Domain,
    accuracy: float | None,
    stages: list[Stage],
) -> Mistakes:
    """Check that a fit has one mesh, and constant parameters within their bounds."""
    one_mesh = "all runs of a fit share one mesh"
    if accuracy:
        yield ("accuracy",), f"{one_mesh}; remove this, and give the last rung of 'chavs run'"
    elif not (domain.mesh or domain.cells):
        yield ("domain", "cells"), f"missing, and {one_mesh}; give the last rung of 'chavs run'"
    if refinement.strategy in ("uniform", "adaptive"):
        yield ("refinement", "strategy"), "a fit needs one solution; use none or tracking"
    for index in (index for index, stage in enumerate(stages) if stage.until):
        yield ("stages", index, "until"), "all runs of a fit share their slabs; give a duration"
    of_model = {name: value for name, value in (("D", model.D), ("lambda", model.lambda_)) if value}
    if not fit.parameters or len(set(fit.parameters)) < len(fit.parameters):
        yield ("fit", "parameters"), "name at least one parameter, and each only once"
    for name in fit.parameters:
        formula = (of_model | parameters).get(name)
        if not formula:
            hint = suggestion(name, of_model | parameters)
            yield ("fit", "parameters"), f"unknown '{name}'; {hint}"
        elif not isinstance(formula, Formula) or not formula.expression.constant:
            cure = "name its factor under 'parameters', and fit that"
            yield ("fit", "parameters"), f"{name} is not a constant; {cure}"
        elif name in fit.bounds:
            low, high = fit.bounds[name]
            if not (low < high and low <= formula.expression.value <= high):
                yield ("fit", "bounds", name), "give [low, high] around the case's own value"
    for name in fit.bounds.keys() - set(fit.parameters):
        yield ("fit", "bounds", name), "not in fit.parameters; add it there, or remove this"


RULES = (shape, coordinates, variables, slabs, combinations, accuracy_alone)
