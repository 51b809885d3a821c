"""General materials, flow and walls against theory."""

import json
import re

import numpy as np
import pytest
from scipy.optimize import brentq
from support import SMALL, assert_inside, order, rms

import chavs

SCHEMES = pytest.mark.parametrize("scheme", ["avs", "galerkin"])
FLORY = "u * log(u) + (1 - u) * log(1 - u) + 3 * u * (1 - u)"


@pytest.mark.both_shapes
@SCHEMES
def test_rates_with_every_coefficient_variable(solve, scheme):
    case = """
    domain: {size: [1.2, 0.8], cells: [3, 2]}
    model:
      D: 0.7 + 0.3 * u^2 + 0.2 * x * (1 + t)
      lambda: 0.3 + 0.1 * sin(x + y)
      velocity: [1 + y * t, -0.5 * x * y]
    exact: 0.2 + 0.6 * sin(2 * x + 3 * t) * cos(3 * y - t)
    time: {end: 0.2, slabs: 1}
    order: {space: 2, time: 3}
    refinement: {strategy: uniform, levels: 2}
    """
    result = solve(case, {"method.scheme": scheme})
    assert order(result, "l2_u") > 2.8
    for name in ("l2_grad_u", "l2_r", "norm_U"):
        assert order(result, name) == pytest.approx(2, abs=0.2)


@pytest.mark.both_shapes
def test_rates_in_three_dimensions(solve):
    case = """
    domain: {size: [1, 0.8, 0.6], cells: [2, 2, 2]}
    model: {D: 0.7, lambda: 0.3}
    exact: 0.6 * sin(2 * x + t) * cos(2 * y) * cos(z - t)
    time: {end: 0.05, slabs: 1}
    order: {space: 2}
    solver: {tolerance: 1e-7}
    refinement: {strategy: uniform, levels: 2}
    """
    result = solve(case)
    assert order(result, "l2_u") > 2.8
    assert order(result, "l2_grad_u") == pytest.approx(2, abs=0.15)


@pytest.mark.both_shapes
@pytest.mark.parametrize("periodic", [["x"], ["x", "y"]])
def test_rates_in_a_periodic_box(solve, periodic):
    case = """
    domain: {size: [2, 1], cells: [6, 3]}
    model: {D: 0.7, lambda: 0.3}
    exact: 0.6 * sin(pi * x + t + 1) * cos(2 * pi * y - 0.3)
    time: {end: 0.05, slabs: 1}
    order: {space: 2}
    refinement: {strategy: uniform, levels: 2}
    """
    assert order(solve(case, {"domain.periodic": periodic}), "l2_u") > 2.8


@pytest.mark.both_shapes
@SCHEMES
@pytest.mark.parametrize("domain", [{"size": 1, "cells": 40}, {"size": [1, 0.1], "cells": [20, 2]}])
def test_a_step_with_a_logarithmic_energy_and_a_degenerate_mobility(solve, scheme, domain):
    case = f"""
    model: {{D: u * (1 - u), lambda: 2e-3, free_energy: {FLORY}}}
    initial: where(x < 0.43, 0.01, 0.99)
    time: {{end: 0.1}}
    """
    result = solve(case, {"method.scheme": scheme, "domain": domain})
    history = result.history
    assert_inside(result)
    assert np.ptp(history["mass"]) < 1e-12
    assert history["free_energy"][-1] == history["free_energy"].min()


@pytest.mark.both_shapes
def test_draining_u_out_of_a_logarithm_s_domain_ends_the_run(solve, tmp_path):
    case = """
    domain: {size: 1, cells: 4}
    model: {D: 1, lambda: 0.01, source: -1, free_energy: u * log(u)}
    initial: 0.35
    time: {end: 1}
    """
    with pytest.raises(chavs.SolverError, match="mean of u is -.*outside the domain"):
        solve(case, output=tmp_path / "out")
    assert chavs.Result(tmp_path / "out").history["u_min"].min() > 0


@pytest.mark.both_shapes
def test_a_mobility_that_vanishes_in_the_wells(solve):
    changes = {"model.D": "1 - u^2", "initial": "where(abs(x - 0.5) < 0.2, 1, -1)"}
    history = solve(SMALL, changes | {"domain.cells": [10, 2]}).history
    assert history["free_energy"][-1] == pytest.approx(1.6 * np.sqrt(8 * 0.008) / 3, rel=0.1)


@pytest.mark.both_shapes
@SCHEMES
def test_an_interface_relaxes_to_the_tanh_profile(solve, scheme):
    case = """
    domain: {bounds: [[-1, 1]], cells: 40}
    model: {D: 1, lambda: 0.005}
    initial: sign(x)
    time: {end: 5}
    order: {space: 4}
    """
    result = solve(case, {"method.scheme": scheme})
    fields, width = result.fields(), np.sqrt(2 * 0.005)
    profile = np.tanh(fields["points"][:, 0] / width)
    assert fields["u"] == pytest.approx(profile, abs=1e-4)
    assert fields["r"][:, 0] == pytest.approx((1 - profile**2) / width, abs=2e-3)
    assert result.history["free_energy"][-1] == pytest.approx(2 * width / 3, rel=1e-6)


@pytest.mark.both_shapes
@SCHEMES
def test_flory_huggins_separates_to_its_binodal(solve, scheme):
    case = f"""
    domain: {{size: 1, cells: 30}}
    model: {{D: u * (1 - u), lambda: 2e-3, free_energy: {FLORY}}}
    initial: 0.5 + 0.3 * cos(pi * x)
    time: {{end: 20}}
    output: {{times: 1, probes: [0, 1]}}
    """
    low = brentq(lambda u: np.log(u / (1 - u)) + 3 * (1 - 2 * u), 0.01, 0.3)
    u = solve(case, {"method.scheme": scheme}).probes["u"]
    assert u == pytest.approx([1 - low, low], abs=2e-4)


def contact_angle(fields, level):
    """That of the circle about the y axis that fits the interface."""
    ends, u = fields["cells"][:, :2].T, fields["u"] - level
    a, b = ends[:, u[ends[0]] * u[ends[1]] < 0]
    x, y = (fields["points"][a].T * u[b] - fields["points"][b].T * u[a]) / (u[b] - u[a])
    centre, rest = np.linalg.lstsq(np.column_stack([2 * y, 1 + 0 * y]), x**2 + y**2)[0]
    return np.degrees(np.arccos(-centre / np.sqrt(rest + centre**2)))


@pytest.mark.both_shapes
@pytest.mark.parametrize(
    ("angle", "scheme", "wells"),
    [(60, "avs", (-1, 1)), (120, "avs", (0.3, 0.7)), (120, "galerkin", (-1, 1))],
)
def test_a_drop_settles_at_its_contact_angle(solve, angle, scheme, wells):
    case = """
    domain: {size: [1, 1], cells: [12, 12]}
    parameters: {eps: 0.04, mid: (a + b) / 2, half: (b - a) / 2}
    model:
      D: half^2
      lambda: (eps / half)^2
      free_energy: (((u - mid) / half)^2 - 1)^2 / 4 + 0.3 * u
    initial: mid + half * tanh((0.55 - hypot(x, y)) / (sqrt(2) * eps))
    time: {end: 5}
    order: {space: 4}
    output: {times: 1}
    """
    changes = {"parameters.a": wells[0], "parameters.b": wells[1], "method.scheme": scheme}
    result = solve(case, changes | {"boundary.bottom.contact_angle": angle})
    assert contact_angle(result.fields(), np.mean(wells)) == pytest.approx(angle, abs=2)
    # The energy falls only if it has the wall's share. Its linear term follows the mass alone.
    energy = result.history["free_energy"] - 0.3 * result.history["mass"]
    assert np.diff(energy).max() < 1e-9


@pytest.mark.simplices
def test_a_drop_that_settles_at_the_wrong_angle_is_warned_of_and_the_advice_holds(solve):
    case = """
    domain: {size: [1, 0.7], cells: [16, 11]}
    model: {D: 1, lambda: 6e-4}
    initial: tanh((0.42 - hypot(x, y)) / 0.035)
    boundary: {bottom: {contact_angle: 60}}
    time: {end: 30}
    output: {times: 1}
    """
    coarse = solve(case)
    (warning,) = coarse.summary["warnings"]
    assert "estimate_space is about" in warning and coarse.summary["slabs"] < 60
    advised = solve(case, {"domain.cells": json.loads(re.search(r"\[.*\]", warning)[0])})
    assert not advised.summary["warnings"]
    assert contact_angle(advised.fields(), 0) == pytest.approx(60, abs=1.5)


@pytest.mark.both_shapes
@SCHEMES
def test_a_pattern_carried_round_a_periodic_box_matches_one_at_rest(solve, scheme):
    case = """
    domain: {size: [1, 1], cells: [8, 8], periodic: [x, y]}
    model: {D: 0.3, lambda: 0.006}
    initial: 0.5 * sin(2 * pi * x) * cos(2 * pi * y) + 0.3 * cos(2 * pi * x)
    time: {end: 0.1, tolerance: 2e-4}
    order: {space: 4}
    output: {times: 1}
    """
    rest, carried = (
        solve(case, {"method.scheme": scheme, "model.velocity": [v, -v]}) for v in (0, 10)
    )
    assert rms(rest.fields()["u"] - rest.fields(0)["u"]) > 0.1
    assert rms(carried.fields()["u"] - rest.fields()["u"]) < 3e-3


@SCHEMES
def test_mass_changes_by_what_flux_and_source_let_in(solve, scheme):
    changes = {"boundary.inlet": {"where": "x == 0 and y > 0.4", "flux": "y + 20 * t"}}
    changes |= {"model.source": "2 * x", "model.velocity": [0.5, 0], "method.scheme": scheme}
    history = solve(SMALL, changes | {"domain.cells": [10, 8]}).history
    t = history["time"]
    assert history["mass"] - history["mass"][0] == pytest.approx(1.04 * t + 4 * t**2, abs=1e-13)


@pytest.mark.both_shapes
@pytest.mark.parametrize("walls", [{}, {"left": {"u": 1}}])
def test_noise_has_its_mean_and_follows_its_seed(solve, walls):
    changes = {"boundary": walls, "time.end": 1e-5, "output": None}
    runs = [
        solve(SMALL, changes | {"initial": {"mean": 0.3, "noise": 0.1, "seed": s}})
        for s in (1, 1, 2)
    ]
    first, again, other = (run.fields(0)["u"] for run in runs)
    assert runs[0].history["mass"][0] == pytest.approx(0.3 * 0.8, abs=1e-14)
    assert (first == again).all() and rms(first - other) > 0.02


@pytest.mark.both_shapes
def test_a_node_between_two_walls_takes_their_mean(solve):
    walls = {"all": {"u": 0}, "left": {"u": 1}, "bottom": {"u": 0.5}}
    probes = solve(SMALL, {"boundary": walls, "output.probes": [[0, 0], [0, 0.8], [0, 0.4]]}).probes
    assert probes["u"][-3:] == pytest.approx([0.75, 0.5, 1])
