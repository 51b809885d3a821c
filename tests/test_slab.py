"""One slab by itself: the derivative of the laws, its transpose, and the orders in time."""

import numpy as np
import pytest
import yaml
from support import SMALL, THREE_KINDS, prepare

import chavs
from chavs.avs.norm import Weights
from chavs.avs.residual import Pair, Residual, galerkin, galerkin_transpose
from chavs.drivers.solvers import first_state, make_solver
from chavs.linalg.options import petsc_options
from chavs.mixed.layers import Layers
from chavs.solve.stages import Stages

FLORY = "u * log(u) + (1 - u) * log(1 - u) + (3 + x * t) * u * (1 - u)"
MODELS = {
    "plain": (SMALL, {}),
    "general": (
        SMALL,
        {
            "model": {
                "free_energy": FLORY,
                "D": ["u * (1 - u)", "1 + x * u"],
                "lambda": "0.01 / (u * (1 - u))",
                "source": "sin(q) - u^2",
                "velocity": ["y", "t"],
            },
            "initial": "0.5 + 0.2 * cos(3 * x + y)",
            "boundary": {
                "left": {"flux": "sqrt(u) * sinh(1 - q)", "wall_energy": "y * u^3"},
                "right": {"outflow": True},
                "top": {"u": 0.5, "q": "t"},
            },
        },
    ),
    "wetting": (SMALL, {"boundary.bottom.contact_angle": "40 + 50 * x", "model.velocity": [1, 2]}),
    "fields": (THREE_KINDS, {}),
    "axisymmetric": (
        THREE_KINDS,
        {"domain.coordinates": "axisymmetric", "boundary.right.wall_energy": "phi * eta^2"},
    ),
}


def start(text, changes):
    problem = prepare(chavs.load(yaml.safe_load(text), changes))
    solver = make_solver(problem, problem.grid)
    return solver, first_state(solver)[0]


def flat(pairs):
    return np.concatenate([part.ravel() for pair in pairs for part in pair])


def taylor_order(function, derivative):
    """That at which the remainder of the linearisation falls."""
    sizes = np.array([1e-3, 1e-4])
    remainders = [np.linalg.norm(function(h) - function(0) - h * derivative) for h in sizes]
    return np.log10(remainders[0] / remainders[1])


@pytest.fixture(params=MODELS)
def residual(request):
    solver, state = start(*MODELS[request.param])
    slab = solver.setting.slab(state.values, 0.1, 0.02, "exact")
    X = np.random.default_rng(0).uniform(-0.03, 0.03, (len(state.values), 2, slab.begun.shape[1]))
    return Residual(slab, X)


def test_the_derivative_of_the_laws_is_exact(residual):
    step = np.random.default_rng(1).normal(size=residual.X.shape)
    order = taylor_order(
        lambda h: flat(Residual(residual.slab, residual.X + h * step).pairs),
        flat(residual.derivative(step)),
    )
    assert order == pytest.approx(2, abs=0.05)


def test_the_transposes_are_exact(residual):
    random, slab = np.random.default_rng(2), residual.slab
    step, tests = random.normal(size=(2, *residual.X.shape)) * slab.walls.free[:, None]
    image = residual.derivative(step)
    duals = [Pair(*(random.normal(size=part.shape) for part in pair)) for pair in image]
    back = residual.derivative_transpose(duals)
    assert np.vdot(back, step) == pytest.approx(flat(duals) @ flat(image), rel=1e-11)
    back = residual.derivative_transpose(galerkin_transpose(slab, tests))
    assert np.vdot(back, step) == pytest.approx(np.vdot(tests, galerkin(slab, image)), rel=1e-11)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("iterative", [False, True])
def test_the_preconditioner_and_its_transpose(model, iterative):
    """With one stage and one factorisation it is the inverse, but for its regularisation."""
    text, changes = MODELS[model]
    solver, state = start(text, changes | {"order.time": 1 + iterative})
    slab = solver.setting.slab(state.values, 0.1, 0.002, "radau")
    shape = (len(state.values), slab.basis.k, slab.begun.shape[1])
    a, b = np.random.default_rng(3).normal(size=(2, *shape)) * slab.walls.free[:, None]
    stages, residual = Stages(solver.setting, list(range(len(a))), iterative), Residual(slab, 0 * a)
    stages.couple()
    with petsc_options({"stage_pc_type": "lu"} if iterative else {}):  # in place of the cycles
        stages.factor(residual, solver.setting.typical(state.values, 0.1), False)
    assert np.vdot(a, stages.solve(b)) == pytest.approx(np.vdot(stages.solve(a, True), b), rel=1e-6)
    if not iterative and not solver.problem.floating:
        assert stages.solve(galerkin(slab, residual.derivative(a))) == pytest.approx(a, abs=1e-3)


@pytest.mark.parametrize("norm", ["balanced", "paper"])
def test_the_derivatives_of_the_mixed_system_are_exact(norm):
    solver, state = start(SMALL, {"method": {"system": "mixed", "norm": norm}, "order.space": 2})
    forms, random = solver._forms, np.random.default_rng(4)
    forms.use_weights(Weights(solver.setting.typical(state.values, 0.0), 0.02))
    layers = Layers(forms, [0.0], 0.02, "exact", np.zeros(0))
    X, step = random.normal(size=(2, 3, forms.layout.size))
    e = random.normal(size=layers.residual(X).shape)
    _, *chunks = zip(*layers.derivatives(X, e), strict=True)
    J, H = map(np.concatenate, chunks)
    by_cell = np.vstack(list(forms.layout.gather(step))).T
    change = np.einsum("cktj,cj->ckt", J, by_cell)
    assert taylor_order(lambda h: layers.residual(X + h * step), change) == pytest.approx(
        2, abs=0.05
    )
    assert np.vdot(layers.gradient(X, e), step) == pytest.approx(np.vdot(e, change), rel=1e-10)
    bent = np.einsum("cij,cj->ic", H, by_cell).reshape(3, -1, len(by_cell))
    order = taylor_order(lambda h: layers.gradient(X + h * step, e), forms.layout.scatter(bent))
    assert order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize(("rule", "loss"), [("exact", 0), ("radau", 1)])
def test_the_ends_of_slabs_converge_at_order_2k_or_one_less(k, rule, loss):
    """On one coarse cell no mode is stiff, so the orders show on few slabs."""
    changes = {"domain": {"size": 5, "cells": 1}, "initial": "0.1 * x", "output": None}
    changes |= {"model.lambda": 0.05, "model.source": "sin(6 * t + x)", "order.space": 2}
    changes |= {"solver.tolerance": 1e-13, "time.end": 1, "method.scheme": "galerkin"}

    def final(count, k, rule):
        solver, state = start(SMALL, changes | {"order.time": k})
        for index in range(count):
            state = solver.solve(state, index / count, 1 / count, rule).end
        return state.values[0]

    order, best = 2 * k - loss, final(16, 5, "exact")
    count = 64 if order == 1 else 20
    coarse, fine = (abs(final(n, k, rule) - best).max() for n in (count, 2 * count))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)
    assert coarse < (2 / count) ** order
