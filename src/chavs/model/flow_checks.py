"""The way from a case's `flow` to a Fluid that is sound, and the refusal of flows that are not."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..case.flow_rules import KEY
from ..case.schema import Case
from ..formula.expression import Expression, apply
from ..formula.names import AXES
from ..mesh.boundary import normals
from ..mesh.grid import POINT_SLACK, Grid
from .fluid import Fluid
from .guards import guarded, range_states
from .laws import MEASURES, ZERO, total
from .material import Material
from .places import Values, evaluate, place
from .problem import Problem
from .rigid import NEGLECTED, UNBALANCED, wall_rule
from .samples import Samples


def read_fluid(case: Case, grid: Grid) -> Fluid:
    """Collect what a case says of its fluid."""
    given = case.flow
    assert given
    taken = [*case.names.fields, *case.solve_for]
    names = (f"velocity_{axis}" for axis in AXES[: grid.dimension])
    gravity, force = (
        tuple(formula.expression for formula in vector) if vector else (ZERO,) * grid.dimension
        for vector in (given.gravity, given.force)
    )
    return Fluid(
        names=tuple(f"({name})" if name in taken else name for name in names),
        P="(P)",
        viscosity=given.viscosity.expression,
        density=given.density.expression if given.density else ZERO,
        drag=given.drag.expression,
        gravity=gravity,
        force=force,
        curved=case.domain.coordinates != "cartesian",
        on_axis=POINT_SLACK * float(grid.extent[0]),
        closed=not any(wall.pressure for wall in case.boundary.values()),
    )


def _largest(formula: Expression, values: Values) -> float:
    if not formula.variables <= values.keys():
        return 0.0
    return float(abs(np.nan_to_num(evaluate(formula, values), posinf=0, neginf=0)).max())


def _given_speed(case: Case, likely: Values) -> float:
    assert case.flow
    given = [*(case.flow.initial or (case.flow.exact or [])[:-1])]
    given += [formula for wall in case.boundary.values() for formula in wall.velocity or ()]
    return max((_largest(formula.expression, likely) for formula in given), default=0.0)


def _speed(material: Material, samples: Samples, likely: Values, eta: float, rho: float) -> float:
    """Guess the speed from what the case gives, and from the forces, pressures and interfaces."""
    case, fluid = samples.case, material.fluid
    assert fluid
    length = float(samples.grid.extent.min())
    walls = [(word, f.expression) for wall in case.boundary.values() for word, f in wall.formulas()]
    loads = [f * length for f in (*fluid.force, *(fluid.density * g for g in fluid.gravity))]
    stresses = [_largest(f, likely) for f in (*loads, *(f for w, f in walls if w == "pressure"))]
    excess = float(np.ptp(np.nan_to_num(evaluate(material.f, likely), posinf=0, neginf=0)))
    for field in material.fields:
        lambda_ = _largest(field.lambda_.get(field.name, [ZERO])[0], likely)
        stresses.append(math.sqrt(lambda_ * excess) * float(np.ptp(likely[field.name])) / length)
    drag = _largest(fluid.drag, likely) * length**2
    driven = max(stresses) * length / (eta + drag + math.sqrt(max(stresses) * rho) * length)
    return max(driven, _given_speed(case, likely))


def sound_fluid(
    material: Material, samples: Samples, likely: Values, ends: Mapping[str, np.ndarray]
) -> Fluid:
    """Check a fluid over the ranges of the fields, guard its coefficients, and find its sizes."""
    fluid, case, grid = material.fluid, samples.case, samples.grid
    assert fluid and case.flow
    safe, typical = {}, {}
    for word in ("viscosity", "density", "drag"):
        formula, found = getattr(fluid, word), []
        may_vanish = formula.zero or (word == "drag" and not case.flow.inviscid)
        if word == "density" and case.flow.density:
            may_vanish = False
        for state in range_states(samples, ends):
            found.append(values := samples.finite((*KEY, word), formula, state))
            names = sorted(formula.variables & ends.keys())
            over = f" over the range of {' and '.join(names)}" * bool(names)
            text = f"must be positive{over}, but is {{:g}} at {{}}; change the formula"
            samples.refuse(
                (*KEY, word), values < 0 if may_vanish else values <= 0, values, state.x, text
            )
        values = np.concatenate(list(map(np.ravel, found)))
        safe[word] = guarded(formula, values)
        safe[word] = apply("max", formula, 0) if may_vanish and names else safe[word]
        typical[word] = math.sqrt(values.min() * values.max()) or float(values.mean())
    for word in ("gravity", "force"):
        for formula in getattr(fluid, word):
            if formula.variables <= samples.bulk.values.keys():
                samples.finite((*KEY, word), formula, samples.bulk)
    friction = typical["viscosity"] + typical["drag"] * (grid.size.median / case.order.space) ** 2
    m = MEASURES[case.domain.coordinates](x=(grid.low[0] + grid.high[0]) / 2)
    return replace(
        fluid,
        viscosity=safe["viscosity"],
        density=safe["density"],
        drag=safe["drag"],
        damping=float(m / friction),
        friction=friction,
        speed=_speed(material, samples, likely, typical["viscosity"], typical["density"]),
        given_speed=_given_speed(case, likely),
        typical_density=typical["density"],
        guarded=any(safe[word] is not getattr(fluid, word) for word in ("viscosity", "density")),
    )


def inflows(samples: Samples) -> np.ndarray:
    """Return what given velocities carry into the body and out of it: [in or out, time]."""
    case, grid = samples.case, samples.grid
    corners, outward = grid.of_facets(grid.corners, grid.exterior), normals(grid)
    sums = np.zeros((2, len(samples.times)))
    for index, wall in enumerate(case.boundary.values()):
        x, areas = wall_rule(case, corners[here := samples.parts == index])
        known = place(np.moveaxis(x, -1, 0), samples.times[..., None])
        parts = zip(wall.velocity or (), outward[:, here, None], strict=False)
        across = sum(evaluate(v.expression, known) * n for v, n in parts) * areas
        sums += [np.sum(np.maximum(sign * across, 0), (-2, -1)) + 0 * sums[0] for sign in (-1, 1)]
    return grid.ranks.totals(sums)


def check_inflows(samples: Samples, amounts: np.ndarray) -> Iterator[str]:
    """Refuse inflows that a closed body cannot take. Yields a warning if they are slight."""
    shares = abs(amounts[0] - amounts[1]) / np.where(amounts.any(axis=0), amounts.max(axis=0), 1)
    when = int(np.argmax(shares >= min(shares.max(), UNBALANCED)))
    if shares[when] > NEGLECTED:
        at = f" at t = {samples.times[when, 0]:g}" * bool(when)
        text = "the velocities do not balance: {:.4g} flows in and {:.4g} out".format(
            *amounts[:, when]
        )
        if shares[when] >= UNBALANCED:
            cure = "make them equal, or open a wall with 'pressure: 0'"
            raise samples.case.error(("boundary",), f"{text}{at}, and the body is closed; {cure}")
        yield f"boundary: {text}{at}. The difference is taken up evenly by the whole body."


def check_held_back(problem: Problem) -> None:
    """Refuse a flow along an axis that no wall, drag or inertia resists, if anything drives it."""
    fluid, case, samples = problem.material.fluid, problem.case, problem.samples
    assert fluid
    if not fluid.drag.zero or (case.time and not fluid.density.zero):
        return
    walls = [problem.conditions[part] for part in problem.present]
    for axis, law in enumerate(problem.vector):
        sloping = any(
            case.boundary[str(w.key[1])].slip for w in walls if w.prescribes(law) and w.key[1:]
        )
        if sloping or any(wall.held[law] is not None for wall in walls):
            continue
        push = total([fluid.force[axis], fluid.density * fluid.gravity[axis]])
        values = (
            np.nan_to_num(
                evaluate(push, {**problem.magnitudes.likely_values, **samples.bulk.values})
            )
            if push.variables <= samples.bulk.values.keys()
            else np.zeros(1)
        )
        weights = np.broadcast_to(
            samples.volumes, np.broadcast_shapes(values.shape, samples.volumes.shape)
        )
        mean, size = (np.average(a + 0 * weights, -1, weights) for a in (values, abs(values)))
        if (abs(mean) > 2 * UNBALANCED * size).any() or not (fluid.closed and fluid.density.zero):
            cure = "add a wall without slip, a drag, or a density and time.end"
            raise case.error(KEY, f"nothing holds the flow back along {AXES[axis]}; {cure}")
