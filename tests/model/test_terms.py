"""Gradients, rates, Laplacians, drifts and diffusion in the laws, against mathematics."""

import numpy as np
import pytest
import yaml
from support import cli, order, rms, slow
from terms import MODELS, model

import chavs

# Each shape takes every other model, and leaves the rest to the long tests.
PAIRS = [
    (pytest.param if (i + j) % 2 else slow)(name, shape)
    for i, name in enumerate(MODELS)
    for j, shape in enumerate(("simplices", "boxes"))
]


@pytest.mark.parametrize(("name", "shape"), PAIRS)
def test_each_term_converges_at_the_full_order(solve, name, shape):
    result = solve(model(name, True), {"refinement": {"strategy": "uniform", "levels": 2}})
    for field in {"u", "n"} & yaml.safe_load(model(name))["fields"].keys():
        assert order(result, f"l2_{field}") == pytest.approx(3, abs=0.1)
        assert order(result, f"l2_grad_{field}") == pytest.approx(2, abs=0.05)
    assert order(result, "estimate") == pytest.approx(2, abs=0.1)


def assert_same(first, second, within):
    for name, values in first.probes.items():
        assert second.probes[name] == pytest.approx(values, abs=within), name
    for name in {"free_energy", "estimate_space", "V", "W"} & first.history.keys():
        assert second.history[name] == pytest.approx(first.history[name], rel=1e-5, abs=within)


@pytest.mark.parametrize(("name", "shape"), PAIRS)
def test_the_mixed_system_has_the_same_solution(solve, name, shape):
    tight = {"solver.tolerance": 1e-11}
    assert_same(
        solve(model(name), tight), solve(model(name), tight | {"method.system": "mixed"}), 1e-8
    )


def test_numbers_work_in_all_slabs_at_once(solve):
    history = solve(model("current", True), {"time.coupling": "global", "order.space": 3}).history
    assert history["V"][1:] == pytest.approx(0.3, abs=5e-3)
    assert history["W"][1:] == pytest.approx(0.1, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("current", "domain.shape=boxes"),
        ("current", "method.system=mixed"),
        ("kks", "domain.shape=boxes"),
        *(
            slow(name, f"domain.shape={shape}")
            for name in MODELS
            for shape in ("simplices", "boxes")
        ),
    ],
)
def test_three_ranks_agree_with_one(solve, folder, name, setting):
    (folder / "case.yaml").write_text(model(name))
    cli("run", "--set", setting, "--set", "solver.tolerance=1e-11", ranks=3)
    alone = solve(model(name), dict([setting.split("=")]) | {"solver.tolerance": 1e-11})
    shared = chavs.Result("results/case")
    assert_same(alone, shared, 1e-8)
    for key in {"u", "ca"} & alone.probes.keys():
        assert shared.fields()[key] == pytest.approx(alone.fields()[key], abs=1e-8)


@pytest.mark.parametrize("name", ["crystal", "heat", "current", "reaction"])
def test_iterative_solvers_agree_with_direct_ones(solve, name):
    solvers = ({"linear": kind, "tolerance": 1e-10} for kind in ("direct", "iterative"))
    assert_same(*(solve(model(name), {"solver": solver}) for solver in solvers), 1e-6)


@pytest.mark.both_shapes
@pytest.mark.parametrize("name", ["crystal", "current", "kks"])
def test_a_resumed_run_goes_on_as_one_that_never_stopped(solve, tmp_path, name, shape):
    text, tight = model(name), {"solver.tolerance": 1e-11}
    solve(text, tight | {"time": {"end": 0.1, "slabs": 1}}, output=tmp_path / "run")
    resumed = solve(text, tight | {"output.times": 2}, output=tmp_path / "run", resume=True)
    assert_same(solve(text, tight | {"output.times": 2}), resumed, 1e-8)


CLOSED = {"fields.u.initial": "0.4 + 0.2 * cos(pi * x) + 0.05 * cos(pi * y)"}  # suits closed walls


@pytest.mark.parametrize("name", ["heat", *map(slow, ("current", "crystal", "kks"))])
@pytest.mark.parametrize("way", ["accuracy", "tracking"])
def test_meshes_that_chavs_chooses_reach_the_same_solution(solve, name, way):
    fine = solve(model(name), CLOSED | {"order.space": 8, "time": {"end": 0.2, "tolerance": 1e-6}})
    chosen = {"accuracy": 3e-4, "domain.cells": None, "order": None, "time.slabs": None}
    if way == "tracking":
        chosen = {"refinement": {"strategy": "tracking", "tolerance": 3e-3}, "time.slabs": None}
    result = solve(model(name), CLOSED | chosen)
    assert result.probes["u"] == pytest.approx(fine.probes["u"], abs=6e-4)
    assert way == "tracking" or result.summary["accuracy_met"]


def test_a_slow_field_that_a_fast_ones_rate_drives_gets_past_a_start_unlike_its_walls(solve):
    changes = CLOSED | {"order.space": 8}
    summary = solve(model("kks"), changes | {"time": {"end": 1e-6, "tolerance": 1e-6}}).summary
    assert summary["slabs"] + summary["rejected_slabs"] < 20


WULFF = """
domain: {size: [20, 20], cells: [6, 6]}
parameters: {a: 1 + 0.04 * cos(4 * angle(u))}
solve_for: {pressure: {such_that: {mean: rate(u)}}}
fields: {u: {L: 1, lambda: a^2 / 2, source: pressure, initial: "tanh(12 - hypot(x, y))"}}
model: {}
time: {end: 600}
order: {space: 8}
"""


def test_an_anisotropic_particle_comes_to_rest_in_wulffs_shape(solve):
    normals = np.linspace(0, np.pi / 2, 13)
    gamma, slope = 1 + 0.04 * np.cos(4 * normals), -0.16 * np.sin(4 * normals)
    wulff = (gamma + 1j * slope) * np.exp(1j * normals)
    sizes = np.linspace(10, 14, 81)
    rays = np.outer(wulff, sizes).ravel()
    points = np.column_stack([rays.real, rays.imag]).clip(0).tolist()
    result = solve(WULFF, {"output": {"times": 1, "probes": points}})
    found = [np.interp(0, -u, sizes) for u in result.probes["u"].reshape(len(normals), -1)]
    assert np.ptp(found) < 0.003 * np.mean(found)  # a circle would have 0.08
    assert result.history["pressure"][-1] == pytest.approx(2 / 3 / (2 * np.mean(found)), rel=0.01)


@pytest.mark.both_shapes
def test_no_result_depends_on_the_direction_of_a_gradient_that_vanishes(solve, shape):
    text = """
    domain: {size: [1, 1], cells: [2, 2]}
    model: {free_energy: u^2 / 2}
    fields:
      u:
        L: 2 + sin(angle(u) - x) + cos(3 * angle(u))
        lambda: 1
        source: normal_x(u) + normal_y(u)^2
        initial: 1
    time: {end: 1, tolerance: 1e-7}
    output: {measures: {turned: {mean: cos(angle(u))}}}
    """
    history = solve(text).history
    assert history["u_max"] == pytest.approx(0.25 + 0.75 * np.exp(-2 * history["time"]), abs=1e-6)
    assert history["turned"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("size", [[7], [7, 3], [7, 3, 2]])
@pytest.mark.both_shapes
def test_a_ripple_in_a_crystal_grows_as_the_dispersion_relation_says(solve, size, shape):
    text = """
    domain: {}
    model: {D: 1, lambda: 0, free_energy: (u + laplacian(u))^2 / 2 - u^2 / 8}
    initial: 0.1 * cos(2 * pi * x / 7)
    time: {end: 3, tolerance: 1e-7}
    order: {space: 4}
    output: {morphology: false}
    """
    history = solve(text, {"domain": {"size": size, "cells": [8, 1, 1][: len(size)]}}).history
    k2 = (2 * np.pi / 7) ** 2
    stiffness = (1 - k2) ** 2 - 0.25
    height = 0.1 * np.exp(-k2 * stiffness * history["time"])
    assert history["u_max"] == pytest.approx(height, rel=2e-3)
    assert history["free_energy"] == pytest.approx(
        np.prod(size) * stiffness * height**2 / 4, rel=1e-4
    )


HEAT = """
domain: {size: [1, 1], cells: [4, 4], periodic: [x, y]}
model: {}
fields:
  T:
    diffusivity: {xx: 0.03, yx: -0.01, yy: 0.02}
    capacity: 2
    initial: sin(2 * pi * (x + y))
time: {end: 1, tolerance: 1e-6}
order: {space: 6}
output: {times: 1, probes: [[0.1, 0.2], [0.7, 0.4]]}
"""


@pytest.mark.both_shapes
def test_heat_diffuses_by_a_tensor_and_is_carried(solve, shape):
    probes = solve(HEAT, {"model.velocity": [0.3, 0]}).probes
    wave = np.sin(2 * np.pi * (probes["x"] + probes["y"] - 0.3))
    assert probes["T"] == pytest.approx(wave * np.exp(-4 * np.pi**2 * 0.03 / 2), abs=2e-5)


def test_a_stationary_sphere_has_the_temperature_that_its_cooling_gives(solve):
    text = """
    domain: {size: 2, cells: 4, coordinates: spherical}
    model: {}
    fields: {T: {diffusivity: 0.5, source: 3}}
    boundary: {right: {flux_T: 4 * (1 - T)}}
    output: {probes: [0, 1, 2], measures: {slope: {value: grad_x(T), at: 2}}}
    """
    result = solve(text)
    assert result.probes["T"] == pytest.approx([5.5, 4.5, 1.5], abs=1e-8)
    assert result.history["slope"] == pytest.approx([-4])
    with pytest.raises(chavs.CaseError, match="nothing fixes T; hold it on a wall"):
        solve(text, {"boundary.right.flux_T": -2})


@pytest.mark.both_shapes
def test_a_drift_keeps_the_mass_and_ends_in_boltzmanns_distribution(solve, shape):
    text = """
    domain: {size: [1, 0.5], cells: [4, 1]}
    model: {D: u, lambda: 0, free_energy: u * log(u), drift: [2 * u, 0]}
    initial: 1
    time: {end: 10}
    order: {space: 6}
    output: {times: 1, probes: [[0, 0], [0.6, 0.1]], measures: {moves: {max: abs(rate(u))}}}
    """
    result = solve(text)
    assert result.history["mass"] == pytest.approx(0.5, abs=1e-12)
    assert result.probes["u"] == pytest.approx(2 * np.exp([0, 1.2]) / np.expm1(2), abs=1e-5)
    assert result.history["moves"][0] > 1 > 1e4 * result.history["moves"][-1]


@pytest.mark.both_shapes
def test_asking_for_the_chemical_potential_of_an_allen_cahn_field_changes_nothing(solve, shape):
    text = """
    domain: {size: [2, 1], cells: [6, 3]}
    model: {}
    fields: {u: {L: 3, lambda: 0.05, initial: 0.5 * cos(pi * x) * cos(pi * y) + 0.1}}
    time: {end: 0.5, slabs: 10}
    order: {space: 5, time: 3}
    output: {times: 1, probes: [[0.3, 0.2], [1.1, 0.9]]}
    """
    measures = {"loss": {"integral": "3 * q_u^2"}, "speed": {"integral": "rate(u)^2 / 3"}}
    plain, asked = solve(text), solve(text, {"output.measures": measures})
    assert "q_u" in asked.probes and "q_u" not in plain.probes
    assert asked.probes["u"] == pytest.approx(plain.probes["u"], abs=1e-6)
    history = asked.history
    assert history["loss"][2:] == pytest.approx(history["speed"][2:], rel=1e-6)
    fall = -np.diff(history["free_energy"])
    assert rms(fall / (0.025 * (history["loss"][1:] + history["loss"][:-1])) - 1) < 0.05


def test_a_source_with_the_fields_own_rate_counts_in_its_balance(solve):
    text = """
    domain: {size: 1, cells: 4}
    model: {D: 1, lambda: 0.1, source: 1 - 3 * rate(u)}
    initial: 0.1 * cos(pi * x)
    time: {end: 2}
    """
    history = solve(text).history
    assert history["mass"] == pytest.approx(history["time"] / 4, abs=2e-5)
    assert history["produced"] == pytest.approx(history["mass"], abs=1e-4)
