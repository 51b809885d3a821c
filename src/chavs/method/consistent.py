"""What the evolving fields determine at one instant: the other unknowns, and their own rates."""

import math

import numpy as np

from ..model import Scales
from ..runtime import timing
from .discretisation import Discretisation
from .nonlinear import NEWTON, Galerkin, converge
from .slab import Slab
from .step_norm import PRECISE, StepNorm


def _at_rest(slab: Slab) -> np.ndarray:
    """Return the X of a stationary slab in which nothing changes."""
    X = slab.start_dofs[:, None].copy()
    X[slab.problem.evolving] = 0
    return X


def settled(
    discretisation: Discretisation, values: np.ndarray, time: float, scales: Scales
) -> np.ndarray:
    """Solve the instantaneous blocks, such as potentials, for these modes of the other fields."""
    problem = discretisation.problem
    if not (laws := [i for block in problem.blocks if block.instantaneous for i in block.indices]):
        return values
    with timing.phase("potentials"):
        slab = discretisation.slab(values, time, math.inf, "steady")
        X = _at_rest(slab)
        X[laws] = np.where(slab.walls.free[:, None], X, slab.held_values())[laws]
        norm = StepNorm(discretisation.averages(values, time), scales, adaptive=False)
        jacobian = discretisation.linearise(tuple(laws), norm, False)
        slack = PRECISE * norm.whole * (not problem.case.solver.tolerance)
        X = converge(Galerkin(discretisation, slab, jacobian), X, NEWTON, jacobian, norm, slack)
    values = values.copy()
    values[laws] = slab.space.modal(X[laws, 0])
    return values


@timing.phase("projection")
def consistent_start(
    discretisation: Discretisation, values: np.ndarray, scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    """Complete the initial fields with all other unknowns. Also returns each field's RMS rate."""
    problem, space = discretisation.problem, discretisation.space
    values = settled(discretisation, values, 0.0, scales).copy()
    slab = discretisation.slab(values, 0.0, math.inf, "steady")
    inertia = discretisation.averages(values, 0.0).inertia
    X = _at_rest(slab)
    X[list(problem.explicit)] = 0
    moments = discretisation.residual(slab, X).moments()[:, 0]
    for unknown, law in problem.explicit.items():
        X[unknown, 0] = discretisation.projector.from_moments(unknown, moments[law], 0.0)
        values[unknown] = space.modal(X[unknown, 0])
    forces = discretisation.residual(slab, X).galerkin[:, 0] / space.lumped
    for law, field in problem.conserved.items():
        forces[field] = forces[law]
    rates = np.sqrt(space.squares(forces[:, None]))
    return values, (rates / np.where(inertia > 0, inertia, 1))[problem.evolving]
