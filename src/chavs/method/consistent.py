"""What the evolving fields determine at one instant: the other unknowns, and their own rates."""

import math
from collections.abc import Mapping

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


def _with_explicit(
    discretisation: Discretisation, values: np.ndarray, time: float, laws: Mapping[int, int]
) -> np.ndarray:
    """Return the modes with some unknowns taken from the laws that give them explicitly."""
    if not laws:
        return values
    slab = discretisation.slab(values, time, math.inf, "steady")
    X = _at_rest(slab)
    X[list(laws)] = 0
    moments = discretisation.residual(slab, X).moments()[:, 0]
    values = values.copy()
    for unknown, law in laws.items():
        dofs = discretisation.projector.from_moments(unknown, moments[law], time)
        values[unknown] = slab.space.modal(dofs)
    return values


def settled(
    discretisation: Discretisation, values: np.ndarray, time: float, scales: Scales
) -> np.ndarray:
    """Solve for the Laplacians and the potentials, from these modes of the other fields."""
    problem = discretisation.problem
    values = _with_explicit(discretisation, values, time, problem.laplacians)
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


def completed(discretisation: Discretisation, values: np.ndarray, scales: Scales) -> np.ndarray:
    """Solve for all that the fields and the numbers determine at time 0."""
    values = settled(discretisation, values, 0.0, scales)
    return _with_explicit(discretisation, values, 0.0, discretisation.problem.explicit)


@timing.phase("projection")
def consistent_start(
    discretisation: Discretisation, values: np.ndarray, scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    """Complete the initial fields with all other unknowns. Also returns each field's RMS rate.

    Unknown numbers keep their guesses, since only a slab tells them.
    """
    problem, space = discretisation.problem, discretisation.space
    values = values.copy()
    for law, equation in problem.numbers.items():
        values[law] = space.modal(equation.guess * space.one)
    values = completed(discretisation, values, scales)
    inertia = discretisation.averages(values, 0.0).inertia
    slab = discretisation.slab(values, 0.0, math.inf, "steady")
    forces = discretisation.residual(slab, _at_rest(slab)).galerkin[:, 0] / space.lumped
    forces = forces[[problem.block_of(field).balance for field in problem.evolving]]
    rates = np.sqrt(space.squares(forces[:, None]))
    return values, rates / np.where(inertia > 0, inertia, 1)[problem.evolving]
