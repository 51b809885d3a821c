"""What the evolving fields determine at one instant: the other unknowns, and their own rates."""

import math
from collections.abc import Mapping

import numpy as np

from ..case.load import output_times
from ..model import Problem, Scales
from ..roundoff import NEARLY
from ..runtime import timing
from .border import linearised
from .discretisation import Discretisation
from .nonlinear import NEWTON, Galerkin, converge
from .slab import Slab
from .step_norm import PRECISE, SOLVER_SHARE, StepNorm


def _at_rest(slab: Slab) -> np.ndarray:
    """Return the X of a stationary slab in which nothing changes."""
    X = slab.start_dofs[:, None].copy()
    X[slab.problem.continuous] = 0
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


def _precision(problem: Problem, norm: StepNorm) -> float:
    """Return the relative error to leave. A vector is costly, and as good as its fields."""
    time = problem.case.time
    if not (problem.vector and problem.fields and time and not time.slabs):
        return PRECISE
    allowed = (problem.slab_tolerances(norm.sizes) / norm.sizes)[problem.evolving].min()
    return max(PRECISE, SOLVER_SHARE * float(allowed))


def needs_settling(problem: Problem, time: float) -> bool:
    """Say whether a slab's end needs `settled`.

    No slab starts from a displacement or a creeping flow, so those need it only if they are shown.
    """
    case = problem.case
    if case.output.measures or case.may_stop or not (case.time and problem.vector):
        return True
    if problem.laplacians or any(map(problem.instantaneous.__contains__, problem.fields)):
        return True
    seen = np.isclose([case.time.end, *output_times(case)], time, rtol=NEARLY, atol=0).any()
    return bool(seen or case.time.slabs or case.fit or not problem.fields)


def settled(
    discretisation: Discretisation, values: np.ndarray, time: float, scales: Scales
) -> np.ndarray:
    """Solve for the Laplacians, potentials and displacement, from these modes of the others."""
    problem = discretisation.problem
    values = _with_explicit(discretisation, values, time, problem.laplacians)
    if not (laws := problem.instantaneous):
        return values
    if problem.material.fluid:  # which the chemical potentials drive
        values = _with_explicit(discretisation, values, time, problem.explicit)
    with timing.phase("potentials"):
        slab = discretisation.slab(values, time, math.inf, "steady")
        X = _at_rest(slab)
        X[laws] = np.where(slab.walls.free[:, None], X, slab.held_values())[laws]
        if moved := problem.vector:
            scales = scales.including(*slab.space.extremes(values[moved]), moved)
        norm = StepNorm(discretisation.averages(values, time), scales, adaptive=False)
        jacobian = linearised(discretisation, laws, norm, False)
        slack = _precision(problem, norm) * norm.whole * (not problem.case.solver.tolerance)
        X = converge(Galerkin(discretisation, slab, jacobian), X, NEWTON, jacobian, norm, slack)
    values = values.copy()
    values[laws] = slab.at_end(slab.space.modal(X))[laws]
    return values


def completed(
    discretisation: Discretisation, values: np.ndarray, scales: Scales, time: float = 0.0
) -> np.ndarray:
    """Solve for all that the fields and the numbers determine at one time."""
    values = settled(discretisation, values, time, scales)
    return _with_explicit(discretisation, values, time, discretisation.problem.explicit)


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
