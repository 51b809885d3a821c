"""Mistakes with gradients, rates, diffusion and further unknowns, and what chavs says of each."""

import pytest
import yaml
from support import prepare

import chavs
from chavs.errors import SolverError

CASE = """
domain: {size: [8, 8], cells: [3, 3]}
parameters: {a: 1 + 0.05 * cos(4 * angle(eta))}
solve_for:
  p: {such_that: p^3 + p, equals: c}
  V: {such_that: {mean: rate(eta)}}
model: {free_energy: (eta^2 - 1)^2 / 4 + p^2}
fields:
  eta: {L: 1, lambda: a^2, source: V, initial: tanh(3 - x)}
  c: {D: 1, lambda: 0.1, initial: 0.3}
  T: {diffusivity: 1, source: rate(eta), initial: 1}
time: {end: 1}
"""
ENERGY = "model.free_energy"
CUBIC = "1 + 0.5 * (normal_x(eta)^4 + normal_y(eta)^4 + normal_z(eta)^4)"
MISTAKES = [
    ({"fields.T.source": "eta_t"}, r"fields.T.source: unknown name 'eta_t' .* write rate\(eta\)"),
    ({"fields.T.source": "dcdx"}, r"write grad_x\(c\)"),
    ({"fields.T.source": "grad(c)"}, "write grad_x, grad_y or grad_z"),
    ({"fields.T.source": "laplacian(c)"}, "only in model.free_energy"),
    ({"fields.T.source": "rate(q_c)"}, r"there is no rate\(q_c\)"),
    ({"fields.T.source": "grad_z(c)"}, r"uses grad_z\(c\), but the domain has 2"),
    ({"fields.T.source": "grad_x(grad_x(c))"}, "grad_x of a derivative"),
    ({"fields.T.source": "angle(c + T)"}, "angle takes one name"),
    ({"fields.T.source": "derivative(c)"}, "takes a formula and a name"),
    ({"fields.eta.L": "1 + rate(c)"}, "fields.eta.L: .* rates may stand in sources"),
    ({"fields.c.initial": "a"}, r"the parameter 'a' depends on angle\(eta\), which is not allowed"),
    ({"boundary.left.flux_T": "grad_y(T)"}, "boundary.left.flux_T: .* gradients may stand in"),
    ({ENERGY: "p + grad_x(q_c)^2"}, "those of chemical potentials may stand in"),
    ({"time": None}, r"uses rate\(eta\), but the problem is stationary"),
    ({"domain": {"size": 8, "cells": 3}}, r"uses angle\(eta\), .* use normal_x"),
    ({"parameters.a": "1 + 0.07 * cos(4 * angle(eta))"}, "ill-posed.* by 0.07 .* limit is 0.0667"),
    ({"parameters.a": "1 + 0.04 * cos(6 * angle(eta) - x)"}, "ill-posed.* limit is 0.0286"),
    ({"parameters.a": CUBIC, "domain": {"size": [8] * 3, "cells": [2] * 3}}, "ill-posed"),
    ({ENERGY: "p^2 - grad_norm(c)^2"}, "model.free_energy: the highest gradient term must be"),
    ({ENERGY: "p^2 - laplacian(c)^2"}, r"the factor of laplacian\(c\)\^2 is -1"),
    ({ENERGY: "p^2 + c * laplacian(c)"}, "the highest gradient term must be positive"),
    ({ENERGY: "(grad_x(c) + laplacian(c))^2"}, "keep them in separate terms"),
    ({ENERGY: "laplacian(T)^2"}, "only a field with D or L"),
    ({"fields.T.capacity": "eta"}, "fields.T.capacity: must be positive, but is -"),
    ({"fields.c.capacity": 2}, "fields.c.capacity: goes only with a diffusivity"),
    ({"fields.T.lambda": 1}, "fields.T.lambda: a field with a diffusivity has none"),
    ({"fields.T.diffusivity": {"xx": 1}}, "fields.T.diffusivity.yy: missing"),
    ({"fields.c.D": {"xx": 1, "xy": 2, "yy": 1}}, "fields.c.D: .* not positive semi-definite"),
    ({"fields.c.D": {"xx": 1, "xy": 0.1, "yx": 0.2, "yy": 1}}, "fields.c.D.yx: differs from xy"),
    ({"fields.c.drift": [1]}, "fields.c.drift: give 2 component"),
    ({"fields.c.D": 0}, "fields.c.D: must be positive, but is 0; .* or add a source"),
    ({"fields.c.D": 0, "fields.c.source": 1, "boundary.left.flux_c": 1}, "nothing can carry"),
    ({"fields.c.D": 0, "fields.c.source": 1, "boundary.left.c": 1}, "no wall can hold it"),
    ({"boundary.left": {"T": 0, "flux_T": 1}}, "T and flux_T exclude each other"),
    ({"solve_for.p.such_that": "eta"}, "solve_for.p: nothing determines p, since no equation"),
    ({"solve_for.p.such_that": "p^2 + 1"}, "solve_for.p: the equations do not determine p at x"),
    (
        {"solve_for.r": {"such_that": "p + r"}, "solve_for.p.such_that": "2 * (p + r)"},
        "do not determine",
    ),
    ({"solve_for.p.such_that": "grad_x(p)"}, "takes no rate, and no gradient of an unknown"),
    ({"solve_for.c": {"such_that": "c"}}, "solve_for.c: this is the name of a field"),
    ({"solve_for.rate": {"such_that": {"mean": "rate"}}}, "solve_for.rate: history.csv has such"),
    ({"fields.eta.source": None}, "solve_for.V: nothing determines V, since no law has it"),
    ({"solve_for.V.such_that": {"max": "eta"}}, "give one of integral and mean"),
    ({"solve_for.V.such_that": {"mean": "x"}}, "has no unknown in it"),
    ({"solve_for.V.equals": "c"}, "solve_for.V.equals: may depend only on t"),
    ({"solve_for.V.such_that": {"mean": "V", "wall": "rigth"}}, "wall: no such wall; did you mean"),
    ({"solve_for.V.such_that": {"mean": "V", "wall": "top"}, "boundary.all.T": 0}, "only a piece"),
]


@pytest.mark.parametrize(("changes", "hint"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named_before_the_run(changes, hint):
    with pytest.raises(chavs.CaseError, match=hint):
        prepare(chavs.load(yaml.safe_load(CASE), changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters.a": "1 + 0.066 * cos(4 * angle(eta))"},
        {"parameters.a": "1 + 0.1 * cos(4 * angle(eta))", ENERGY: "p^2 + laplacian(eta)^2 / 100"},
        {
            "parameters.rate": 2,
            "parameters.angle": 3,
            "fields.T.source": "angle * rate * rate(eta)",
        },
    ],
)
def test_what_the_messages_advise_runs(solve, changes):
    assert solve(CASE, changes | {"time.end": 0.05}).summary["status"] == "done"


def test_a_run_that_escapes_down_an_energy_says_so(solve):
    text = """
    domain: {size: 20, cells: 10}
    model: {D: 1, lambda: 0, free_energy: (u + laplacian(u))^2 / 2 - u^2 - u^4}
    initial: 0.3 * cos(0.3 * pi * x)
    time: {end: 100}
    """
    with pytest.raises(SolverError, match="u has run away .* bounded below"):
        solve(text)


def test_a_capacity_that_the_run_takes_to_zero_is_named(solve):
    text = """
    domain: {size: 1, cells: 4}
    model: {}
    fields: {T: {diffusivity: 0.01, capacity: 1 - T, source: 1 + x, initial: 0}}
    time: {end: 1}
    """
    with pytest.raises(SolverError, match="fields.T.capacity"):
        solve(text)
