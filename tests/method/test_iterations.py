"""The work of the linear solvers, which must not grow with the mesh."""

import pytest

SPINODAL = """
domain: {size: [1, 1]}
model: {D: 1, lambda: 4e-3}
initial: 0.5 * cos(2 * pi * x) * cos(pi * y) + 0.2 * cos(3 * pi * y)
time: {end: 4e-3, slabs: 2}
order: {space: 3}
output: {times: 1, morphology: false}
"""
ROUTES = {
    "boxes": ({"domain.shape": "boxes"}, 3),
    "boxes with a mobility": ({"domain.shape": "boxes", "model.D": "1 - u^2"}, 4),
    "boxes with a held side": ({"domain.shape": "boxes", "boundary.left.q": 0}, 4),
    "factors": ({"domain.shape": "simplices"}, 3),
    "multigrid": ({"solver.linear": "iterative"}, 6),
}


@pytest.mark.parametrize("route", ROUTES)
def test_krylov_iterations_are_few_on_every_mesh(solve, route):
    settings, most = ROUTES[route]
    runs = [solve(SPINODAL, settings | {"domain.cells": [n, n]}).summary for n in (6, 24)]
    coarse, fine = (run["linear_iterations"] / run["linear_solves"] for run in runs)
    assert fine <= min(most, 1.3 * coarse + 0.5)
    assert runs[1]["newton_iterations"] <= runs[0]["newton_iterations"] + 2
    if route == "multigrid":
        assert runs[1]["flux_iterations"] / runs[1]["flux_solves"] <= 8
        assert runs[1]["norm_iterations"] / runs[1]["norm_solves"] <= 8
