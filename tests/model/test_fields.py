"""Several fields, reactions, wall laws and curved coordinates against theory."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from support import BULK, CONFIGS, SMALL, THREE_KINDS, order, rms, slow

import chavs

SCHEMES = pytest.mark.parametrize("scheme", ["avs", "galerkin"])
# Even in x, as a smooth field must be about an axis. Y is y, or 0.3 in one dimension.
MANUFACTURED = """
parameters: {Y: y}
model:
  free_energy: >
    (0.6 + 0.1 * t * x^2) * a^2 + 0.3 * a * b + 0.8 * b^2 + 0.2 * a^4 + (eta^2 - 1)^2 / 5
    + 0.4 * a * eta^2 + 0.3 * (a - eta) * phi
fields:
  a:
    D: {a: 0.7, b: -0.2}
    lambda: {a: 0.2 * (1 + a^2), eta: 0.05}
    exact: 0.2 + 0.5 * cos(2 * x) * cos(2 * Y - t)
  b:
    D: {b: 0.5 + 0.1 * b^2}
    lambda: 0.3
    source: 0.3 * (a - b) - 0.1 * q_b
    exact: 0.4 * sin(x^2 + Y + 2 * t)
  eta: {L: 1.5 + 0.3 * eta^2, lambda: 0.4, exact: 0.6 * cos(1.5 * x) * sin(2 * Y + t + 1)}
  phi: {permittivity: 0.6 + 0.2 * x^2, exact: exp(-x^2) * cos(Y + t)}
boundary:
  right:
    wall_energy: 0.1 * a^3 + 0.2 * eta * a - 0.1 * phi^2
    flux_a: 0.4 * sinh(0.3 - q_a) - 0.1 * b
time: {end: 0.1, slabs: 1}
order: {space: 2, time: 3}
refinement: {strategy: uniform, levels: 2}
"""
PLANE = {"size": [1.2, 0.8], "cells": [4, 3]}
LINE = {"size": 1.2, "cells": 6}


@pytest.mark.parametrize(
    ("domain", "coordinates", "scheme"),
    [
        (PLANE, "cartesian", "avs"),
        (PLANE, "axisymmetric", "galerkin"),
        (LINE, "axisymmetric", "avs"),
        (LINE, "spherical", "avs"),
    ],
)
def test_three_kinds_of_field_converge_at_full_rate(solve, domain, coordinates, scheme):
    changes = {"domain": domain | {"coordinates": coordinates}, "method.scheme": scheme}
    result = solve(MANUFACTURED, changes | {"parameters.Y": "y" if domain is PLANE else 0.3})
    for name in ("a", "b", "eta", "phi"):
        assert order(result, f"l2_{name}") == pytest.approx(3, abs=0.15)
        assert order(result, f"l2_grad_{name}") == pytest.approx(2, abs=0.1)
        assert order(result, f"l2_r_{name}") > 1.9
        assert result.convergence[f"l2_{name}"][-1] < 2e-5
    assert min(order(result, "l2_q_a"), order(result, "l2_q_b")) > 2.85
    assert 1.9 < order(result, "estimate") < 2.3
    assert order(result, "norm_U") > 1.9


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"domain.coordinates": "axisymmetric", "boundary.top": {"phi": "x", "q_a": 0.1, "eta": 0}},
        {"fields.b.lambda": 0, "fields.a.lambda": [0.05, 0.02], "model.velocity": ["y", 0]},
    ],
    ids=["floating", "axisymmetric", "projection"],
)
@pytest.mark.simplices
def test_the_fast_path_agrees_with_the_mixed_system(solve, changes):
    changes = changes | {"time.slabs": 2, "solver.tolerance": 1e-11}
    fast, mixed, galerkin = (
        solve(THREE_KINDS, changes | {"method": method})
        for method in ({}, {"system": "mixed"}, {"scheme": "galerkin"})
    )
    for name in ("a", "q_a", "b", "q_b", "eta", "phi", "error_indicator"):
        assert mixed.fields()[name] == pytest.approx(fast.fields()[name], abs=3e-9)
    assert mixed.history["estimate_space"] == pytest.approx(fast.history["estimate_space"], 1e-7)
    assert abs(galerkin.fields()["a"] - fast.fields()["a"]).max() > 1e-7


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_coupled_modes_decay_as_linear_theory_says(solve, linear):
    case = """
    domain: {size: [1, 0.5], cells: [4, 2]}
    model: {free_energy: 0.6 * a^2 + 0.3 * a * b + b^2 + 0.5 * e^2 + 0.4 * a * e + (a - e) * phi}
    fields:
      a: {D: {a: [0.7, 0.1], b: -0.2}, lambda: {a: 0.05, e: 0.01}, initial: M}
      b: {D: {a: -0.2, b: 0.5}, lambda: 0, initial: 0, source: 2 * a - 0.5 * q_b}
      e: {L: 3, lambda: [0.04, 0.02], initial: -M}
      phi: {permittivity: 0.6}
    parameters: {M: cos(pi * x) * cos(2 * pi * y)}
    time: {end: 0.03, tolerance: 1e-5}
    order: {space: 5}
    output: {times: 1, probes: [[0, 0]]}
    """
    x2, y2 = np.pi**2, 4 * np.pi**2
    k2, charge = x2 + y2, np.array([1, 0, -1])
    energy = np.array([[1.2, 0.3, 0.4], [0.3, 2, 0], [0.4, 0, 1]]) + np.outer(charge, charge) / (
        0.6 * k2
    )
    energy += [[0.05 * k2, 0, 0.01 * k2], [0, 0, 0], [0.01 * k2, 0, 0.04 * x2 + 0.02 * y2]]
    mobility = np.array(
        [[0.7 * x2 + 0.1 * y2, -0.2 * k2, 0], [-0.2 * k2, 0.5 * k2 + 0.5, 0], [0, 0, 3]]
    )
    a, b, e = expm(0.03 * (np.outer([0, 2, 0], [1, 0, 0]) - mobility @ energy)) @ charge
    probes = solve(case, {"solver.linear": linear}).probes
    found = [probes[name][0] for name in ("a", "b", "e", "phi")]
    assert found == pytest.approx([a, b, e, (a - e) / (0.6 * k2)], abs=5e-5)


@pytest.mark.both_shapes
def test_the_single_field_is_one_of_several(solve):
    listed = {"model": {}, "initial": None, "boundary.left": {"u": 0.1, "flux_u": "1 - q_u"}}
    listed["fields.u"] = {"D": 0.7, "lambda": 0.008, "initial": "0.4 * cos(pi * x)"}
    plain = solve(
        SMALL, {"initial": "0.4 * cos(pi * x)", "boundary.left": {"u": 0.1, "flux": "1 - q"}}
    )
    result = solve(SMALL, listed)
    assert np.array_equal(result.probes["q_u"], plain.probes["q"])
    assert np.array_equal(result.history["mass_u"], plain.history["mass"])


@pytest.mark.both_shapes
@SCHEMES
def test_closed_fields_keep_their_masses_and_lose_energy(solve, scheme):
    changes = {
        "fields.b.source": None,
        "time.end": 20,
        "boundary.top.wall_energy": "0.05 * eta * a",
    }
    history = solve(THREE_KINDS, changes | {"method.scheme": scheme}).history
    assert np.diff(history["free_energy"]).max() < 1e-10
    assert max(np.ptp(history["mass_a"]), np.ptp(history["mass_b"])) < 1e-13
    assert abs(history["mass_phi"]).max() < 1e-9


@pytest.mark.parametrize(("coordinates", "curvatures"), [("axisymmetric", 1), ("spherical", 2)])
def test_a_grain_shrinks_by_its_curvature(solve, coordinates, curvatures):
    case = """
    domain: {size: 1, cells: 50}
    model: {free_energy: (eta^2 - 1)^2 / 4}
    fields:
      eta: {L: 2, lambda: 2e-4, initial: tanh((0.8 - x) / 0.02)}
    time: {end: 100, tolerance: 1e-4}
    order: {space: 4}
    """
    mass = solve(case, {"domain.coordinates": coordinates}).history["mass_eta"][[0, -1]]
    whole = 4 * np.pi / 3 if curvatures == 2 else np.pi
    first, last = ((mass / whole + 1) / 2) ** (2 / (curvatures + 1))
    assert first - last == pytest.approx(2 * curvatures * 2 * 2e-4 * 100, rel=0.005)


@pytest.mark.parametrize("wall", [{"u": 1}, {"q": 2}], ids=["u", "q"])
def test_a_sphere_without_gradient_energy_fills_as_fourier_s_series_says(solve, wall):
    changes = {"domain.coordinates": "spherical", "model": {"D": 0.35, "lambda": 0}, "initial": 0}
    changes |= {"model.free_energy": "u^2", "time": {"end": 0.1, "tolerance": 1e-5}}
    result = solve(BULK, changes | {"boundary.all": wall, "domain.cells": 40})
    n2 = (np.pi * np.arange(1, 50)) ** 2
    filled = 1 - np.sum(6 / n2 * np.exp(-0.7 * n2 * 0.1))
    assert result.history["mass"][-1] == pytest.approx(4 * np.pi / 3 * filled, rel=1e-4)


@pytest.mark.both_shapes
def test_a_wall_reaction_lets_in_what_linear_theory_says(solve):
    changes = {"model": {"D": 0.7, "lambda": 0, "free_energy": "u^2 / 2"}, "initial": 0}
    changes |= {"boundary.right.flux": "1.4 * (1 - q)", "time": {"end": 1, "tolerance": 1e-5}}
    roots = np.array(
        [brentq(lambda k: k * np.tan(k) - 2, n * np.pi, n * np.pi + 1.57) for n in range(9)]
    )
    left = np.sum(8 * np.exp(-0.7 * roots**2) / (roots**2 * (roots**2 + 6)))
    assert solve(BULK, changes).history["mass"][-1] == pytest.approx(1 - left, abs=2e-5)


def test_a_preferential_wall_draws_the_profile_of_cahn_s_theory(solve):
    """With a wall energy -h u, sqrt(2 lambda f) = h at the wall, and the profile is a tanh."""
    changes = {"time": None, "output": None, "initial": -1, "domain.cells": 30}
    result = solve(
        BULK, changes | {"boundary": {"left": {"wall_energy": "-0.04 * u"}, "right": {"q": 0}}}
    )
    wall = -np.sqrt(1 - 0.04 * np.sqrt(2 / 0.01))
    fields = result.fields()
    profile = np.tanh(np.arctanh(wall) - fields["points"][:, 0] / np.sqrt(0.02))
    assert fields["u"] == pytest.approx(profile, abs=1e-5)
    bulk = np.sqrt(0.01 / 2) * (wall - wall**3 / 3 + 2 / 3)
    assert result.history["free_energy"] == pytest.approx(bulk - 0.04 * wall, rel=1e-6)


@pytest.mark.both_shapes
@pytest.mark.parametrize("lambda_", ["0.008", "0.008 * (1 + x)"])
def test_a_varying_contact_angle_is_a_wall_energy(solve, lambda_):
    v = "min(max(u, -1), 1)"
    energy = f"-cos(1 + x) * sqrt(({lambda_}) / 2) * ({v} - {v}^3 / 3 + 2 / 3)"
    angle, same = (
        solve(SMALL, {"boundary.bottom": wall, "model.lambda": lambda_})
        for wall in ({"contact_angle": "(1 + x) * 180 / pi"}, {"wall_energy": energy})
    )
    assert angle.fields()["u"] == pytest.approx(same.fields()["u"], abs=1e-8)
    assert angle.history["free_energy"] == pytest.approx(same.history["free_energy"], abs=1e-9)


@pytest.mark.both_shapes
def test_a_flow_carries_the_field_out_through_an_outflow(solve):
    changes = {"model": {"D": 0.05, "lambda": 1e-3, "velocity": 2, "free_energy": "u^2 / 2"}}
    changes |= {"boundary": {"left": {"flux": 0.6}, "right": {"outflow": True}}, "time.end": 3}
    assert solve(BULK, changes).fields()["u"] == pytest.approx(0.3, abs=1e-4)


def test_a_stationary_double_layer_is_that_of_gouy_and_chapman(solve):
    case = """
    domain: {size: 1, cells: 40}
    model: {free_energy: p * (log(p) - 1) + n * (log(n) - 1) + (p - n) * phi}
    fields:
      p: {D: p, lambda: 0, initial: 1}
      n: {D: 2 * n, lambda: 0, initial: 1}
      phi: {permittivity: 0.01}
    boundary:
      left: {phi: 2}
      right: {phi: 0, p: 1, n: 1}
    order: {space: 4}
    """
    result = solve(case)
    assert result.summary["newton_iterations"] < 15 and not result.summary["warnings"]
    fields = result.fields()
    phi = 4 * np.arctanh(np.tanh(0.5) * np.exp(-fields["points"][:, 0] * np.sqrt(200)))
    assert fields["phi"] == pytest.approx(phi, abs=1e-4)
    assert fields["n"] == pytest.approx(np.exp(phi), rel=2e-3)


TERNARY = """
domain: {size: 20, cells: 40}
parameters: {rest: 1 - a - b, chi: 3.4}
model:
  free_energy: a * log(a) + b * log(b) + rest * log(rest) + chi * (a * b + a * rest + b * rest)
fields:
  a:
    D: {a: a * (1 - a), b: -a * b}
    lambda: {a: 2, b: 1}
    initial: where(x < 7.1, 0.9, 0.05)
  b:
    D: {b: b * (1 - b)}
    lambda: {b: 2}
    initial: where(x > 13.3, 0.9, 0.05)
time: {end: 1e6}
order: {space: 4}
output: {times: 2, probes: [0, 10, 20]}
"""


@pytest.mark.both_shapes
@pytest.mark.parametrize("chi", [4, slow(7)])
def test_three_liquids_stay_in_their_triangle_and_find_their_phases(solve, chi):
    result = solve(TERNARY, {"parameters.chi": chi})
    for time in result.times:
        a, b = result.fields(time)["a"], result.fields(time)["b"]
        assert min(a.min(), b.min(), (1 - a - b).min()) > 0
    minor = brentq(lambda m: np.log((1 - 2 * m) / m) - chi * (1 - 3 * m), 1e-9, 0.15)
    assert [result.probes["b"][-3], result.probes["a"][-1]] == pytest.approx([minor] * 2, rel=0.02)
    assert np.ptp(result.history["mass_a"]) < 1e-11


@pytest.mark.both_shapes
def test_a_field_may_go_far_nearer_an_edge_than_the_case_or_the_wells(solve):
    changes = {"model": {"D": "u", "lambda": 0, "free_energy": "u * log(u)", "source": "-12 * u"}}
    result = solve(BULK, changes | {"time": {"end": 1, "slabs": 50}})
    assert result.fields()["q"] == pytest.approx(1 - 12, abs=0.02)
    assert not result.summary["warnings"]


@pytest.mark.simplices
def test_fields_that_are_coupled_strongly_are_factored_together(solve, monkeypatch):
    monkeypatch.setattr("chavs.simplices.stages.LARGE_STAGE", 0)
    fields = {
        name: {"D": 1, "lambda": 0.01, "initial": f"0.3 * cos({n} * pi * x) * cos(pi * y / 0.8)"}
        for n, name in enumerate("abc")
    }
    changes = {"fields": fields, "initial": None, "output": {"times": 1}}
    changes["model"] = {"free_energy": "1e4 * (a + b + c)^2 + a^2 + b^2 + c^2"}
    result = solve(SMALL, changes)
    assert rms(sum(result.fields()[name] for name in "abc")) < 1e-4
    assert result.summary["slabs"] < 40 and result.summary["preconditioner_applications"] < 1500


def test_several_fields_on_a_mesh_file_that_follows_them(solve):
    changes = {"domain": {"mesh": CONFIGS / "t-shape.msh"}, "output": {"times": 1}, "time.end": 3}
    changes |= {"fields.eta": {"L": 1, "lambda": 2, "initial": "tanh((y - 50) / 2)"}}
    changes |= {"fields.a": {"D": 1, "lambda": 0, "initial": 0}, "fields.b.initial": 0}
    changes |= {"fields.phi.permittivity": 1e4, "refinement": {"strategy": "tracking"}}
    result = solve(THREE_KINDS, changes)
    assert result.history["estimate_space"].max() <= 0.03 and not result.summary["warnings"]
    assert np.ptp(result.history["mass_a"]) < 1e-10
    centres = result.fields()["points"][:, 1]
    assert np.count_nonzero(abs(centres - 50) < 4) > 2 * np.count_nonzero(abs(centres - 20) < 4)


@pytest.mark.both_shapes
@pytest.mark.parametrize(
    ("field", "f", "hint"),
    [
        ({"D": 1, "lambda": "0.01 * (1.5 - u)"}, "u^2", "lambda: by t = 0.5.* it is negative"),
        ({"L": "1.55 - u", "lambda": 0.01}, "u^2 / 100", "L: by t = 0.5.* it is negative"),
        ({"D": 1, "lambda": 0}, "1.55 * u^2 - u^3 / 3", "lambda: by t = 0.5.* f'' is negative"),
    ],
)
def test_a_model_that_turns_ill_posed_ends_the_run(solve, field, f, hint):
    changes = {"initial": None, "model": {"free_energy": f}, "time.slabs": 100}
    with pytest.raises(chavs.SolverError, match=f"fields.u.{hint}"):
        solve(BULK, changes | {"fields.u": field | {"initial": 1, "source": 1}})


def test_noises_of_one_seed_differ_from_field_to_field(solve):
    noise = {"mean": 0.1, "noise": 0.1}
    changes = {"fields.a.initial": noise, "fields.b.initial": noise, "time.end": 1e-6}
    result = solve(THREE_KINDS, changes | {"domain.coordinates": "axisymmetric"})
    assert rms(result.fields(0)["a"] - result.fields(0)["b"]) > 0.02
    assert result.history["mass_b"][0] == pytest.approx(0.1 * np.pi * 0.8, abs=1e-14)
