"""One slab by itself: the derivative of the laws, its transpose, and the orders in time."""

from itertools import product

import numpy as np
import pytest
import yaml
from support import SMALL, THREE_KINDS, prepare

import chavs
from chavs.drivers.solvers import discretise, first_state, make_solver
from chavs.linalg.options import petsc_options
from chavs.method.norm import Weights
from chavs.method.step_norm import StepNorm
from chavs.mixed.layers import Layers
from chavs.model import Scales
from chavs.simplices.stages import Stages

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
    "floating": (THREE_KINDS, {"boundary.right": {"wall_energy": "phi * eta^2", "flux_a": "q_a"}}),
    "fields": (THREE_KINDS, {}),
    "axisymmetric": (
        THREE_KINDS,
        {"domain.coordinates": "axisymmetric", "boundary.right.wall_energy": "phi * eta^2"},
    ),
}


ON_BOXES = [name for name in MODELS if name != "axisymmetric"]


def start(text, changes, shape="simplices"):
    changes = changes | {"domain.shape": shape}
    problem = prepare(chavs.load(yaml.safe_load(text), changes))
    solver = make_solver(problem, problem.grid)
    return solver, first_state(solver)[0]


def taylor_order(function, derivative):
    """That at which the remainder of the linearisation falls."""
    sizes = np.array([1e-3, 1e-4])
    remainders = [np.linalg.norm(function(h) - function(0) - h * derivative) for h in sizes]
    return np.log10(remainders[0] / remainders[1])


@pytest.fixture(params=[*product(MODELS, ["simplices"]), *product(ON_BOXES, ["boxes"])], ids=str)
def residual(request):
    solver, state = start(*MODELS[request.param[0]], request.param[1])
    slab = solver.discretisation.slab(state.values, 0.1, 0.02, "exact")
    random = np.random.default_rng(0)
    X = scattered(slab, random, (len(state.values), 2)) * 0.01
    for law in slab.problem.null_space:  # every solution has the mean zero
        X[law] -= np.outer(X[law] @ slab.space.integrals / slab.space.volume, slab.space.one)
    return solver.discretisation.residual(slab, X)


def scattered(slab, random, shape):
    """Dofs of fields whose values are about one."""
    samples = slab.space.sampled(slab.start_dofs[0]).shape
    return slab.masked(slab.space.from_samples(random.normal(size=(*shape, *samples))))


def test_the_derivative_of_the_laws_is_exact(residual):
    slab = residual.slab
    discretisation = discretise(slab.problem, slab.problem.grid)
    step = scattered(slab, np.random.default_rng(1), residual.X.shape[:2])
    order = taylor_order(
        lambda h: discretisation.residual(slab, residual.X + h * step).galerkin,
        residual.apply(step),
    )
    assert order == pytest.approx(2, abs=0.05)


def test_the_transpose_is_exact(residual):
    random = np.random.default_rng(2)
    step, tests = (scattered(residual.slab, random, residual.X.shape[:2]) for _ in range(2))
    back = residual.apply_transpose(tests)
    assert np.vdot(back, step) == pytest.approx(np.vdot(tests, residual.apply(step)), rel=1e-11)


def test_the_gradient_of_J_is_exact(residual):
    slab = residual.slab
    solver = make_solver(slab.problem, slab.problem.grid)
    functional, slab = (
        solver._functional,
        solver.discretisation.slab(slab.start_modes, 0.1, 0.02, "exact"),
    )
    functional.prepare(
        Weights(
            solver.discretisation.averages(slab.start_modes, 0.1), 0.02, Scales.of(solver.problem)
        )
    )
    step = scattered(slab, np.random.default_rng(5), residual.X.shape[:2])

    def point(h):
        return functional.at(
            solver.discretisation.residual(slab, residual.X + h * step), 0 * step, 0
        )

    scale = slab.space.volume if slab.problem.case.domain.shape == "boxes" else 1
    slope = (point(1e-6).J - point(-1e-6).J) / 2e-6
    assert 2 * scale * np.vdot(point(0).gradient(), step) == pytest.approx(slope, rel=1e-6)
    assert point(0).squares().sum() == pytest.approx(point(0).J, rel=1e-9)


@pytest.mark.parametrize(
    "boundary",
    [
        {},
        {"all": {"u": 0, "q": 0}},
        {"left": {"u": 0, "q": 0}},
        {"left": {"u": 0}, "right": {"u": 0}},
        {"top": {"q": 0}},
    ],
    ids=str,
)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_preconditioner_of_boxes_inverts_constant_coefficients(boundary, k):
    model = {"D": [0.7, 0.2], "lambda": 0.01, "free_energy": "u^2", "source": "-u - 0.3 * q"}
    solver, state = start(SMALL, {"model": model, "boundary": boundary, "order.time": k}, "boxes")
    slab = solver.discretisation.slab(state.values, 0.1, 0.02, "exact")
    a = scattered(slab, np.random.default_rng(3), (2, k))
    residual = solver.discretisation.residual(slab, 0 * a)
    step_norm = StepNorm(solver.discretisation.averages(state.values, 0.1), state.scales, False)
    jacobian = solver.discretisation.linearise((0, 1), step_norm, False)
    jacobian.refresh(residual)
    assert jacobian.precondition(residual.apply(a)) == pytest.approx(a, abs=1e-3)
    assert jacobian.precondition(residual.apply_transpose(a), True) == pytest.approx(a, abs=1e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("iterative", [False, True])
def test_the_preconditioner_and_its_transpose(model, iterative):
    """With one stage and one factorisation it is the inverse, but for its regularisation."""
    text, changes = MODELS[model]
    solver, state = start(text, changes | {"order.time": 1 + iterative})
    slab = solver.discretisation.slab(state.values, 0.1, 0.002, "radau")
    shape = (len(state.values), slab.basis.k, slab.start_dofs.shape[1])
    a, b = np.random.default_rng(3).normal(size=(2, *shape)) * slab.walls.free[:, None]
    residual = solver.discretisation.residual(slab, 0 * a)
    with petsc_options({"stage_pc_type": "lu"} if iterative else {}):  # in place of the cycles
        stages = Stages(slab.walls, slab.kernel, list(range(len(a))), iterative)
        stages.couple()
        stages.factor(residual, solver.discretisation.averages(state.values, 0.1), False)
    assert np.vdot(a, stages.solve(b)) == pytest.approx(np.vdot(stages.solve(a, True), b), rel=1e-6)
    if not iterative and not solver.problem.null_space:
        assert stages.solve(residual.apply(a)) == pytest.approx(a, abs=1e-3)


@pytest.mark.parametrize("norm", ["balanced", "paper"])
def test_the_derivatives_of_the_mixed_system_are_exact(norm):
    solver, state = start(SMALL, {"method": {"system": "mixed", "norm": norm}, "order.space": 2})
    forms, random = solver.forms, np.random.default_rng(4)
    forms.use_weights(
        Weights(solver.discretisation.averages(state.values, 0.0), 0.02, state.scales)
    )
    layers = Layers(forms, [0.0], 0.02, "exact", {})
    X, step = random.normal(size=(2, 3, forms.spaces.layout.size))
    e = random.normal(size=layers.residual(X).shape)
    _, *chunks = zip(*layers.derivatives(X, e), strict=True)
    J, H = map(np.concatenate, chunks)
    by_cell = np.vstack(list(forms.spaces.layout.gather(step))).T
    change = np.einsum("cktj,cj->ckt", J, by_cell)
    assert taylor_order(lambda h: layers.residual(X + h * step), change) == pytest.approx(
        2, abs=0.05
    )
    assert np.vdot(layers.gradient(X, e), step) == pytest.approx(np.vdot(e, change), rel=1e-10)
    bent = np.einsum("cij,cj->ic", H, by_cell).reshape(3, -1, len(by_cell))
    order = taylor_order(
        lambda h: layers.gradient(X + h * step, e), forms.spaces.layout.scatter(bent)
    )
    assert order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("shape", ["simplices", "boxes"])
@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize(("rule", "loss"), [("exact", 0), ("radau", 1)])
def test_the_ends_of_slabs_converge_at_order_2k_or_one_less(k, rule, loss, shape):
    """On one coarse cell no mode is stiff, so the orders show on few slabs."""
    changes = {"domain": {"size": 5, "cells": 1}, "initial": "0.1 * x", "output": None}
    changes |= {"model.lambda": 0.05, "model.source": "sin(6 * t + x)", "order.space": 2}
    changes |= {"solver.tolerance": 1e-13, "time.end": 1, "method.scheme": "galerkin"}

    def final(count, k, rule):
        solver, state = start(SMALL, changes | {"order.time": k}, shape)
        for index in range(count):
            state = solver.solve(state, index / count, 1 / count, rule).end
        return state.values[0]

    order, best = 2 * k - loss, final(16, 5, "exact")
    count = 64 if order == 1 else 20
    coarse, fine = (abs(final(n, k, rule) - best).max() for n in (count, 2 * count))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)
    assert coarse < (2 / count) ** order
