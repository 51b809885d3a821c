"""The general route: both norms, both systems, stationary problems and space-time meshes."""

import numpy as np
import pytest
import yaml
from support import BULK, CONFIGS, SMALL, order, prepare

import chavs
from chavs.errors import NotConverged
from chavs.mesh.refine import dorfler

STEADY = """
domain: {bounds: [[-0.3, 0.9], [0.2, 1.0]], cells: [3, 2]}
model: {D: 0.7, lambda: 0.3}
exact: 0.2 + 0.6 * sin(2 * x + 1) * cos(3 * y)
order: {space: 2}
"""
PAPER, LAGRANGE = {"method.norm": "paper"}, {"method.flux": "lagrange"}
MIXED, PRISMS = {"method.system": "mixed"}, {"time.end": 0.3, "time.slabs": 2}
GLOBAL = PRISMS | {"time.coupling": "global"}
SIMPLICES = PRISMS | PAPER | LAGRANGE | {"time.mesh": "simplices"}
LINE = {"domain": {"size": 1.3, "cells": 3}}
CUBE = {"domain": {"size": [1, 0.8, 0.6], "cells": [2, 1, 1]}}
ROUTES = {
    "fast": {},
    "galerkin": {"method.scheme": "galerkin"},
    "paper": PAPER,
    "mixed": MIXED,
    "lagrange": LAGRANGE,
    "paper-3d": PAPER | CUBE,
    "fast-prisms": PRISMS,
    "fast-prisms-1d": PRISMS | LINE,
    "fast-prisms-3d": PRISMS | CUBE,
    "paper-prisms": PRISMS | PAPER,
    "paper-quintic": GLOBAL | PAPER | {"order.time": 5},
    "paper-global": GLOBAL | PAPER | LAGRANGE | MIXED,
    "balanced-global": GLOBAL,
    "simplices": SIMPLICES,
    "simplices-1d": SIMPLICES | LINE,
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_polynomials_are_reproduced_with_a_zero_estimate(solve, route):
    exact = "0.3 + x^2" + " - 0.4 * x * y" * (route.get("domain") != LINE["domain"])
    exact += " + 0.5 * t * x" * ("time.end" in route)
    table = solve(STEADY, route | {"exact": exact, "model.free_energy": "0.4 * u^2"}).convergence
    assert table["estimate"][0] < 1e-7
    assert table["norm_U"][0] < 1e-6


MOVING = {"exact": "0.2 + 0.6 * sin(2 * x + 3 * t) * cos(3 * y)"}
VARIED = {"model.lambda": "0.3 + 0.1 * x", "model.velocity": ["y", 1]}


@pytest.mark.parametrize(
    ("changes", "released"),
    [
        ({}, [0.33925982, 0.0091409691, 0.020434966, 0.061673096, 1.4616102]),
        (VARIED, [0.38528883, 0.011918165, 0.022674145, 0.064112943, 1.5165709]),
        (MOVING | PRISMS, [0.19594992, 0.0075075736, 0.013384312, 0.042162132, 0.88035141]),
        (
            MOVING | GLOBAL | LAGRANGE,
            [0.18176186, 0.0045035464, 0.012060435, 0.027158339, 0.8113986],
        ),
        (MOVING | SIMPLICES, [0.2811615, 0.01084603, 0.023594703, 0.048303744, 1.119189]),
    ],
    ids=["stationary", "varied", "marching", "global", "simplices"],
)
def test_the_paper_s_norm_keeps_its_numbers(solve, changes, released):
    table = solve(STEADY, PAPER | changes).convergence
    found = [table[name][0] for name in ("estimate", "l2_u", "l2_q", "l2_r", "norm_U")]
    assert found == pytest.approx(released, rel=1e-6)


@pytest.mark.parametrize("norm", ["balanced", "paper"])
@pytest.mark.parametrize(
    "changes",
    [
        {
            "time": None,
            "output.times": None,
            "boundary.left": {"u": 0.5, "q": 0.1},
            "model.lambda": 1,
        },
        {"time.slabs": 3, "boundary.top": {"u": "10 * t * x"}, "model.velocity": ["y", 0]},
        {"time.slabs": 2, "time.coupling": "global", "method.flux": "lagrange"},
        {"time.slabs": 2, "time.end": 0.6, "model.lambda": 0.3, "model.source": "t * x"},
    ],
    ids=["stationary", "marching", "global", "long-slabs"],
)
@pytest.mark.simplices
def test_mixed_and_condensed_agree(solve, norm, changes):
    changes = {"model.lambda": 0.03, "order.space": 2, "method.norm": norm} | changes
    changes["solver.tolerance"] = 1e-10
    condensed, mixed = solve(SMALL, changes), solve(SMALL, changes | MIXED)
    for name in ("u", "q", "r", "t", "error_indicator"):
        assert mixed.fields()[name] == pytest.approx(condensed.fields()[name], abs=1e-7)
    for name in ("free_energy", "mass", "estimate_space"):
        assert mixed.history[name] == pytest.approx(condensed.history[name], rel=1e-6)
    assert mixed.convergence["estimate"] == pytest.approx(condensed.convergence["estimate"], 1e-6)


@pytest.mark.parametrize("route", [{}, MIXED, LAGRANGE, {"time.coupling": "global"}])
def test_long_slabs_keep_the_balance_of_mass(solve, route):
    changes = {"time.slabs": 2, "time.end": 2, "model.lambda": 0.3, "model.source": "t * x"}
    history = solve(SMALL, changes | {"order.space": 2, "boundary.top.u": "t"} | route).history
    assert history["mass"] - history["mass"][0] == pytest.approx([0, 0.2, 0.8], abs=1e-10)


@pytest.mark.simplices
def test_the_general_route_chooses_its_slabs_too(solve):
    fast, mixed = (solve(SMALL, {"order.space": 2} | system) for system in ({}, MIXED))
    assert mixed.probes["u"] == pytest.approx(fast.probes["u"], abs=2e-3)


@pytest.mark.parametrize("route", [{}, PAPER, LAGRANGE, PAPER | LAGRANGE], ids=str)
@pytest.mark.parametrize("p", [1, 2])
def test_rates_and_a_steady_effectivity(solve, route, p):
    changes = {"order.space": p, "refinement": {"strategy": "uniform", "levels": 5 - p}}
    result = solve(STEADY, route | changes)
    assert order(result, "l2_grad_u") == pytest.approx(p, abs=0.15)
    assert order(result, "estimate") == pytest.approx(p, abs=0.1)
    table = result.convergence
    effectivity = (
        table["estimate"] / table["norm_U" if PAPER.items() <= route.items() else "l2_grad_u"]
    )[1:]
    assert 0.2 < effectivity.min() and effectivity.max() < min(3, 1.6 * effectivity.min())


def test_rates_on_simplices(solve):
    changes = {"exact": "sin(2 * x + 3 * t)", "refinement": {"strategy": "uniform", "levels": 3}}
    result = solve(
        STEADY, SIMPLICES | LINE | changes | {"output.probes": [0.4], "output.times": [0.1]}
    )
    assert order(result, "estimate") == pytest.approx(2, abs=0.1)
    assert order(result, "norm_U") > 1.7
    assert result.probes["u"] == pytest.approx([np.sin(1.1)], abs=1e-4)


def test_adaptivity_beats_uniform_refinement_on_the_front(solve):
    front, limit = (CONFIGS / "paper-front.yaml").read_text(), {"refinement.max_unknowns": 8000}
    adaptive, uniform = (
        solve(front, limit | {"refinement.strategy": way}).convergence
        for way in ("adaptive", "uniform")
    )
    assert adaptive["unknowns"].max() <= 8000
    assert adaptive["estimate"][-1] < uniform["estimate"][-1] / 4


def test_dorfler_marks_the_fewest_cells():
    grid = prepare(chavs.load(yaml.safe_load(BULK), {"domain.cells": 4})).grid
    squares = np.array([1.0, 5, 2, 2 + 1e-12])[grid.ids]
    assert sorted(grid.ids[dorfler(grid, squares, 0.5)]) == [1]
    assert sorted(grid.ids[dorfler(grid, squares, 0.6)]) == [1, 2]


def test_refinement_stops_at_its_tolerance_or_warns(solve):
    met = solve(STEADY, {"refinement": {"strategy": "adaptive", "tolerance": 0.01}})
    assert met.convergence["estimate"][-1] < 0.01 < met.convergence["estimate"][-2]
    short = solve(STEADY, {"refinement": {"strategy": "adaptive", "tolerance": 1e-5, "levels": 1}})
    assert not met.summary["warnings"] and "refinement.levels" in short.summary["warnings"][0]
    assert "has no effect" in solve(STEADY, {"refinement.levels": 2}).summary["warnings"][0]


@pytest.mark.parametrize("route", [{}, {"method.scheme": "galerkin"}, MIXED])
def test_a_stationary_interface_is_found_from_a_poor_guess(solve, route):
    case = """
    domain: {size: 1, cells: 24}
    model: {D: 1, lambda: 2e-3}
    boundary: {left: {u: -1, q: 0}, right: {u: 1, q: 0}}
    initial: 2 * x - 1
    """
    energy = solve(case, route).history["free_energy"]
    assert energy == pytest.approx(np.sqrt(8 * 2e-3) / 3, rel=1e-3)


def test_a_newton_failure_names_the_level_and_keeps_the_rows(solve, tmp_path, monkeypatch):
    from chavs.mixed.solver import MixedSolver

    whole = MixedSolver.solve_all

    def failing(self, *args):
        if self.space.grid.count > 100:
            raise NotConverged("Newton's method did not converge")
        return whole(self, *args)

    changes, out = PAPER | {"refinement": {"strategy": "uniform", "levels": 2}}, tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(chavs.SolverError, match="level 2: Newton"):
        patch.setattr(MixedSolver, "solve_all", failing)
        solve(STEADY, changes, output=out)
    assert chavs.Result(out).convergence["level"].tolist() == [0, 1]
    assert solve(STEADY, changes, output=out, resume=True).convergence["level"].tolist() == [
        0,
        1,
        2,
    ]
