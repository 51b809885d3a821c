"""Meshes that follow the interface."""

import numpy as np
import pytest
from support import prepare, slow

import chavs
from chavs.drivers import capacity
from chavs.drivers.solvers import make_solver
from chavs.mesh.refine import refine

DROP = """
domain: {size: [5, 1], cells: [10, 3], periodic: [x, y]}
model: {D: 0.01, lambda: 0.03^2, velocity: [1, 0]}
initial: tanh((0.25 - hypot(x - 4.2, y - 0.5)) / (sqrt(2) * 0.03))
time: {end: 3.2, tolerance: 3e-3}
refinement: {strategy: tracking, levels: 3, tolerance: 0.06}
output: {times: 2, probes: [[2.4, 0.5], [4.2, 0.5]]}
"""
FRONT = """
domain: {size: 1, cells: 4}
model: {D: 0.7, lambda: 0.05}
exact: tanh((x - 0.3 - t) / 0.04)
time: {end: 0.2, slabs: 40}
order: {space: 2, time: 3}
refinement: {strategy: tracking, levels: 8}
output: {times: 1}
"""


def vertices_near(fields, x):
    return np.count_nonzero(abs(fields["points"][:, 0] - x) < 0.25)


def test_a_drop_carried_across_the_seam_leaves_a_coarse_mesh_behind(solve):
    result = solve(DROP, {"method.scheme": "galerkin"})
    start, end = result.fields(0), result.fields()
    assert result.probes["u"][-2:] == pytest.approx([1, -1], abs=0.08)
    assert vertices_near(end, 4.2) < vertices_near(start, 4.2) / 5
    assert vertices_near(end, 2.4) > 5 * vertices_near(start, 2.4)
    assert np.ptp(result.history["mass"]) < 1e-10 * abs(result.history["mass"][0])
    assert 1 < result.summary["mesh_changes"] < result.summary["slabs"] / 3
    assert result.history["estimate_space"].max() <= 0.06


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("walls", [{}, {"left": {"u": 0.3}}])
def test_a_change_of_mesh_keeps_the_mass(dimension, walls):
    case = {
        "domain": {"size": [1] * dimension, "cells": [2] * dimension, "shape": "simplices"},
        "boundary": walls,
    }
    case |= {"model": {"D": 1, "lambda": 1}, "initial": "tanh(20 * x - 7)", "time": {"end": 1}}
    problem = prepare(chavs.load(case))
    old, new = (
        make_solver(problem, refine(problem.grid, side * (problem.grid.centres[:, 0] - 0.5) > 0))
        for side in (-1, 1)
    )
    u = old.discretisation.projector.initial()
    moved = new.discretisation.projector.transfer(old.space, u, 0.0, problem.bounds.known)
    assert new.space.masses(moved) == pytest.approx(old.space.masses(u), rel=1e-12)


@pytest.mark.parametrize("scheme", ["avs", slow("galerkin")])
def test_tighter_tolerances_give_smaller_errors(solve, scheme):
    errors = []
    for tolerance in (0.03, 0.01, 0.003):
        result = solve(FRONT, {"refinement.tolerance": tolerance, "method.scheme": scheme})
        assert result.history["estimate_space"].max() <= tolerance
        errors.append(result.convergence["l2_grad_u"][0])
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]


def test_a_speck_in_a_single_cell_is_found(solve):
    changes = {"domain": {"size": [1, 1], "cells": [1, 1]}, "model": {"D": 1, "lambda": 2.5e-5}}
    changes |= {"initial": "tanh((0.03 - hypot(x - 0.71, y - 0.23)) / 0.007)", "output": None}
    changes |= {"refinement": {"strategy": "tracking"}, "time.end": 1e-6, "output.times": 1}
    area = (solve(DROP, changes).history["mass"][0] + 1) / 2
    assert area == pytest.approx(np.pi * (0.03**2 + (np.pi * 0.007) ** 2 / 12), rel=0.01)


@pytest.mark.parametrize(("key", "limit", "most"), [("levels", 1, 204), ("max_unknowns", 170, 170)])
def test_a_limit_in_the_way_is_a_warning(solve, key, limit, most):
    """The base mesh has 108 unknowns, and one halving everywhere gives 204."""
    result = solve(FRONT, {"refinement.tolerance": 0.003, f"refinement.{key}": limit})
    assert result.summary["status"] == "done"
    assert f"refinement.{key} = {limit}" in result.summary["warnings"][0]
    assert 108 < result.history["unknowns"].max() <= most


def test_the_mesh_stays_within_the_memory(solve, monkeypatch):
    monkeypatch.setattr(capacity, "memory", lambda case, counts, *_: counts[-1])
    monkeypatch.setattr(capacity, "_available", lambda: 9)
    result = solve(FRONT, {"refinement.tolerance": 0.003})
    assert "memory kept estimate_space" in result.summary["warnings"][0]
    assert result.fields()["parent"].max() < 9
