"""Flows against closed forms, conservation laws and published figures."""

import meshio
import numpy as np
import pytest
import yaml
from support import cli, order, prepare, rms, slow

import chavs
from chavs import CaseError

CHANNEL = """
domain: {size: [3, 1], cells: [3, 2]}
flow: {viscosity: 0.5}
boundary: {left: {velocity: [4 * y * (1 - y), 0]}, right: {pressure: 1}}
order: {space: 2}
output: {probes: [[0.3, 0.2], [3, 0.5], [1.7, 0.9]]}
"""
DROP = """
domain: {size: [1, 1], cells: [4, 4]}
model: {D: 0.02, lambda: 0.006}
flow: {viscosity: 0.3 + 0.1 * u, density: 2 + u}
initial: tanh((0.3 - hypot(0.8 * (x - 0.5), 1.25 * (y - 0.45))) / 0.11)
time: {end: 0.2, tolerance: 3e-4}
order: {space: 5}
output: {times: 1, probes: [[0.2, 0.35], [0.5, 0.7], [0.7, 0.6]], morphology: false}
"""
IN_TIME = {"time": {"end": 1, "slabs": 1}, "output.times": 1}


def last(result, column):
    probes = result.probes
    return probes[column][probes["time"] == probes["time"][-1]]


@pytest.mark.both_shapes
@pytest.mark.parametrize("inlet", ["velocity", "pressure"])
def test_poiseuilles_flow_is_exact_with_its_pressure_and_its_drag(solve, shape, inlet):
    changes = {"boundary.left": {"pressure": 13}, "flow.density": 2} if inlet == "pressure" else {}
    changes["output.measures.drag"] = {"integral": "traction_x", "wall": "bottom"}
    if shape == "boxes":
        changes |= IN_TIME | {"flow.initial": ["4 * y * (1 - y)", 0]}
    result = solve(CHANNEL, changes)
    x, y = last(result, "x"), last(result, "y")
    assert last(result, "velocity_x") == pytest.approx(4 * y * (1 - y), abs=1e-6)
    assert last(result, "velocity_y") == pytest.approx(0, abs=1e-6)
    assert last(result, "pressure") == pytest.approx(13 - 4 * x, abs=1e-5)
    assert result.history["drag"][-1] == pytest.approx(6)
    assert result.history["kinetic_energy"][-1] == pytest.approx(1.6 * (inlet == "pressure"))


def test_a_pipe_has_hagen_and_poiseuilles_flow(solve):
    changes = {"domain": {"size": [1, 2], "cells": [2, 2], "coordinates": "axisymmetric"}}
    changes["boundary"] = {"bottom": {"pressure": 4}, "top": {"pressure": 0}}
    result = solve(CHANNEL, changes | {"output.probes": [[0, 1], [0.6, 0.3]]})
    assert last(result, "velocity_y") == pytest.approx([1, 0.64], abs=1e-6)


@pytest.mark.both_shapes
def test_darcys_flow_slips_along_the_walls(solve, shape):
    changes = {"flow": {"viscosity": 0, "drag": "1 / (1 + y)"}, "boundary.left": {"pressure": 4}}
    result = solve(CHANNEL, changes | (IN_TIME if shape == "boxes" else {}) | {"order.space": 4})
    assert last(result, "velocity_x") == pytest.approx(1 + last(result, "y"), rel=1e-4)


def test_a_flow_follows_a_channel_that_slopes(solve, folder):
    along, across = axes = np.array([[0.8, 0.6], [-0.6, 0.8]])
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.4, 0.6]]) @ axes
    cells = [("triangle", [[i, (i + 1) % 4, 4] for i in range(4)])]
    meshio.write(folder / "channel.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), cells))
    s, n = "(0.8 * x + 0.6 * y)", "(0.8 * y - 0.6 * x)"
    walls = {"ends": {"where": f"abs({s} - 0.5) > 0.49", "pressure": f"1 - {s}"}}
    walls["middle"] = {"where": f"{n} > 0.99", "slip": True}
    changes = {"domain": {"mesh": "channel.vtu"}, "boundary": walls}
    result = solve(CHANNEL, changes | {"output.probes": [0.3 * along + 0.5 * across]})
    found = [last(result, f"velocity_{axis}")[0] for axis in "xy"]
    assert found == pytest.approx(0.75 * along, rel=1e-4)


@pytest.mark.both_shapes
def test_taylor_and_greens_vortex_decays_to_the_accuracy_asked(solve):
    changes = {"domain": {"size": [np.pi] * 2}, "boundary": {"all": {"slip": True}}, "order": None}
    changes["flow"] = {"viscosity": 0.2, "density": 2}
    changes["flow.initial"] = ["sin(x) * cos(y)", "-cos(x) * sin(y)"]
    result = solve(CHANNEL, changes | {"time.end": 1, "accuracy": 1e-3, "output": {"times": 1}})
    x, y = np.meshgrid(*[(np.arange(30) + 0.5) * np.pi / 30] * 2, indexing="ij")
    found, decay = result.grid(30), np.exp(-0.2)
    error = rms(found["velocity_x"] - decay * np.sin(x) * np.cos(y))
    assert error < result.accuracy["error_velocity_x"][-1] < 1e-3
    assert rms(found["pressure"] - decay**2 * (np.cos(2 * x) + np.cos(2 * y)) / 2) < 0.01


def test_the_cavity_has_botella_and_peyrets_velocities(solve):
    spacing = [f"0.04 + 0.4 * min({a}, 1 - {a})" for a in "xy"]
    changes = {"domain": {"size": [1, 1], "spacing": spacing}, "order.space": 4}
    changes |= {
        "flow": {"viscosity": 0.01, "density": 1},
        "boundary": {"top": {"velocity": [1, 0]}},
    }
    across, up = [[0, 0.5], [1, 0.5]], [[0.5, 0], [0.5, 1]]
    measures = {
        "a": {"min": "velocity_x", "along": up},
        "b": {"max": "velocity_y", "along": across},
    }
    measures["c"] = {"min": "velocity_y", "along": across}
    history = solve(CHANNEL, changes | {"output": {"measures": measures}}).history
    found = [history[name][-1] for name in measures]
    assert found == pytest.approx([-0.2140424, 0.1795728, -0.2538030], rel=2e-3)


@pytest.mark.both_shapes
def test_a_manufactured_solution_converges_at_the_full_order(solve):
    changes = {"initial": None, "exact": "sin(2 * x + y) * (1 + t) / 2", "order.space": 3}
    changes["flow.exact"] = ["sin(2 * x) * cos(2 * y)", "-cos(2 * x) * sin(2 * y)", "cos(pi * x)"]
    changes |= {"time": {"end": 0.01, "slabs": 1}, "domain.cells": [2, 2]}
    result = solve(DROP, changes | {"refinement": {"strategy": "uniform", "levels": 2}})
    for name in ("u", "velocity_x", "velocity_y"):
        assert order(result, f"l2_{name}") > 3.7
    assert order(result, "l2_P") > 2.7


KINDS = {
    "inertia": {},
    "creeping": {"flow.density": None, "boundary.bottom": {"contact_angle": 60, "slip": True}},
    "not conserved": {
        "model": {"free_energy": "(u^2 - 1)^2 / 4"},
        "initial": None,
        "flow.density": 1,
        "fields.u": {"L": 1, "lambda": 0.006, "initial": yaml.safe_load(DROP)["initial"]},
    },
}


@pytest.mark.parametrize("name", KINDS)
def test_both_shapes_agree_keep_the_mass_and_lose_energy(solve, name):
    both = [solve(DROP, KINDS[name] | {"domain.shape": s}) for s in ("boxes", "simplices")]
    speed = abs(last(both[0], "velocity_x")).max()
    for column, size in {"u": 1, "velocity_x": 10 * speed, "pressure": 1}.items():
        assert rms(last(both[0], column) - last(both[1], column)) < 5e-3 * size
    for history in (result.history for result in both):
        assert (np.diff(history["free_energy"] + history["kinetic_energy"]) < 0).all()
        assert name == "not conserved" or np.ptp(history["mass"]) < 1e-14
    assert speed > 1e-3


@pytest.mark.parametrize(
    ("name", "shape"),
    [("inertia", "boxes"), slow("creeping", "simplices"), slow("inertia", "simplices")],
)
def test_the_mixed_system_gives_the_same(solve, name, shape):
    changes = KINDS[name] | {"time": {"end": 0.02, "slabs": 1}, "order": {"space": 2, "time": 1}}
    changes |= {"domain.cells": [3, 3], "solver.tolerance": 1e-10, "model.lambda": 0.03}
    fast, mixed = (solve(DROP, changes | {"method.system": s}) for s in ("condensed", "mixed"))
    for column in ("u", "velocity_x", "velocity_y", "pressure"):
        assert last(fast, column) == pytest.approx(last(mixed, column), abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_mixed_system_reaches_its_minimum_around_an_axis(solve, folder, ranks):
    """Its matrix is then so ill-conditioned that the factors alone give steps that climb."""
    (folder / "case.yaml").write_text(
        text := """
        domain: {size: [12, 10], cells: [4, 3], coordinates: axisymmetric}
        model: {D: 1, lambda: 4}
        flow: {viscosity: 1}
        initial: 0.1 + 0.6 * cos(pi * x / 6) * cos(pi * y / 5)
        time: {end: 0.2, slabs: 2}
        solver: {tolerance: 1e-10}
        order: {space: 2}
        output: {times: 1, probes: [[1.3, 2.2], [9.1, 7.3]]}
        """
    )
    cli("run", "--set", "method.system=mixed", ranks=ranks)
    fast, mixed = solve(text), chavs.Result("results/case")
    assert mixed.summary["newton_iterations"] + mixed.summary["gauss_newton_iterations"] < 30
    assert mixed.history["estimate_space"] == pytest.approx(fast.history["estimate_space"], 1e-4)
    assert last(mixed, "u") == pytest.approx(last(fast, "u"), abs=1e-6)


def test_a_drop_at_rest_has_laplaces_pressure_and_stirs_no_flow(solve):
    changes = {"initial": "tanh((0.6 - hypot(x, y)) / 0.045)", "model": {"D": 1, "lambda": 0.001}}
    changes |= {"boundary.all.slip": True, "flow.density": None, "domain.cells": [8, 8]}
    changes |= {"time": {"end": 100}, "order.space": 7, "output.probes": [[0, 0], [1, 1]]}
    measures = {"area": {"integral": "u > 0"}, "level": {"mean": "pressure"}}
    result = solve(DROP, changes | {"output.measures": measures})
    radius = np.sqrt(4 * result.history["area"][-1] / np.pi)
    tension = np.sqrt(8 * 0.001) / 3
    assert -np.diff(last(result, "pressure")) == pytest.approx(tension / radius, rel=0.01)
    assert abs(result.fields()["velocity"]).max() < 1e-5 * tension / 0.3
    assert result.history["level"] == pytest.approx(0, abs=1e-12)


@pytest.mark.both_shapes
def test_a_lid_leaves_a_uniform_field_uniform_and_leaks_nothing(solve):
    changes = {"initial": 0.8, "boundary.top.velocity": [1, 0], "order.space": 2}
    changes["method.scheme"] = "galerkin"  # the minimum bends u to lessen J at the lid's corners
    changes["output.measures.leak"] = {"max": "abs(velocity_x)", "wall": "left"}
    history = solve(DROP, changes).history
    assert [history["u_min"], history["u_max"]] == pytest.approx(
        np.full((2, len(history["time"])), 0.8)
    )
    assert history["leak"] == pytest.approx(0, abs=1e-12)
    assert history["kinetic_energy"][-1] > 0.03


def test_tracking_on_two_ranks_resumes_and_the_flow_is_drawn(solve, folder):
    (folder / "case.yaml").write_text(DROP + "refinement: {strategy: tracking, levels: 1}\n")
    cli("run", "--set", "order.space=3", "--set", "time.end=0.1")
    cli("run", "--set", "order.space=3", "--resume", ranks=2)
    result = chavs.Result("results/case")
    assert last(result, "u") == pytest.approx(last(solve(DROP), "u"), abs=0.02)
    assert 'alt="velocity_x at t = ' in (folder / "results/case/report.html").read_text()
    assert chavs.plot(result, "pressure", arrows="velocity").axes[0].collections


def test_a_flow_too_fast_for_its_mesh_is_said_to_be(folder):
    case = {"domain": {"size": [1, 1], "cells": [4, 4]}, "flow": {"viscosity": 1, "density": 1e5}}
    case |= {"boundary": {"top": {"velocity": [1, 0]}}, "order": {"space": 3}}
    (folder / "case.yaml").write_text(yaml.safe_dump(case))
    done = cli("run", status=1)
    assert "does not resolve the Reynolds number, about 1e+05" in done.stdout + done.stderr
    assert "no stationary flow was found" in done.stderr


@pytest.mark.long
def test_backflow_at_an_outlet_brings_no_energy_in(solve):
    changes = {"flow": {"viscosity": 1e-3, "density": 1}, "time.end": 10, "order.space": 4}
    changes["domain"] = {"size": [1, 1], "cells": [8, 8], "shape": "simplices"}
    changes["boundary.left.velocity"] = ["min(t, 1) * max(0, 1 - (5 * y - 1.5)^2)", 0]
    changes["output"] = {"measures": {"back": {"min": "velocity_x", "wall": "right"}}, "times": 1}
    history = solve(CHANNEL, changes).history
    assert history["back"].min() < -0.05 and history["kinetic_energy"].max() < 0.2


PERIODIC = {"domain.periodic": ["x", "y"], "flow.density": None}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundary.left.velocity": [1, 0]}, "do not balance: 1 flows in and 0 out"),
        ({"flow.density": "1 + u"}, "flow.density: must be positive over the range of u"),
        ({"flow.viscosity": "0.5 - u"}, "flow.viscosity: must be positive over the range of u"),
        ({"flow.viscosity": 0}, "give a value above zero, or a drag"),
        ({"flow.drag": -1}, "flow.drag: must be positive"),
        ({"flow.density": None, "flow.gravity": [0, -1]}, "gravity: acts on the density"),
        (PERIODIC | {"flow.force": [0, 1]}, "nothing holds the flow back along y"),
        ({"model.velocity": [1, 0]}, "'flow' carries the fields already"),
        ({"elasticity.moduli": {"E": 1, "nu": 0}}, "flow and elasticity exclude each other"),
        ({"boundary.top": {"slip": True, "pressure": 0}}, "pressure and slip exclude each other"),
        ({"boundary.top.velocity": [1]}, "boundary.top.velocity: give 2 components"),
        ({"output.measures.a": {"mean": "traction_x"}}, "only a measure with a 'wall'"),
        ({"model.source": "pressure"}, "whose level no wall fixes"),
        ({"model.source": "velocity_z"}, "uses velocity_z, but the domain has 2"),
        ({"flow": None, "boundary.top.pressure": 0}, "pressure: needs a section 'flow'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, words):
    with pytest.raises(CaseError, match=words):
        prepare(chavs.load(yaml.safe_load(DROP), changes))
