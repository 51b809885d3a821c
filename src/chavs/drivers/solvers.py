"""The solver that a case asks for, on one grid, and the state that it starts from."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..case.rules import general_route
from ..measure.restrictions import check_restrictions
from ..mesh.grid import Grid
from ..method import INSTANT, Discretisation, FastSolver, SlabSolver, State, consistent_start
from ..model import Problem, Scales
from .capacity import refuse_overflow
from .size import shape_module

if TYPE_CHECKING:
    from ..mixed.solver import MixedSolver


def discretise(problem: Problem, grid: Grid) -> Discretisation:
    """Put a problem on a grid, with the case's shape of cell."""
    refuse_overflow(problem.ranks, problem.case, grid.entity_counts)
    return shape_module(problem.case, "discretisation").discretise(problem, grid)


def mixed_solver(discretisation: Discretisation) -> "MixedSolver":
    """Return the solver of the mixed system, which loads UFL and the form compiler."""
    from ..mixed.solver import MixedSolver

    return MixedSolver(discretisation)


def make_solver(problem: Problem, grid: Grid) -> SlabSolver:
    """Return the fast solver, or that of the mixed system if the case asks for it."""
    case = problem.case
    if general_route(case.method, case.time):
        return mixed_solver(discretise(problem, grid))
    return FastSolver(discretise(problem, grid), case.method.scheme)


def _solenoidal(discretisation: Discretisation, values: np.ndarray, scales: Scales) -> np.ndarray:
    """Return the unknowns an instant later, when the pressure has taken out v's divergence."""
    problem = discretisation.problem
    if problem.exact or not problem.case.time:
        return values
    averages = discretisation.averages(values, 0.0)
    sharpest = (discretisation.space.degree / discretisation.space.smallest_cell) ** 2
    viscous = problem.block_of(problem.vector[0]).decay_time(averages, sharpest)
    solver = FastSolver(discretisation, "galerkin")
    state = solver.begin(values, scales.including(*discretisation.space.extremes(values)))
    return solver.solve(
        state, 0.0, INSTANT * min(viscous, problem.case.time.end), "radau"
    ).end.values


def first_state(
    solver: SlabSolver, change: Callable[[np.ndarray], np.ndarray] | None = None
) -> tuple[State, np.ndarray]:
    """Return the state at time 0, and the RMS rate at which each evolving field then changes.

    `change` may alter the modes of the initial fields first, as nuclei do.
    """
    discretisation = solver.discretisation
    scales = Scales.of(discretisation.problem)
    values = discretisation.projector.initial()
    values = change(values) if change else values
    check_restrictions(discretisation.walls, values)
    values, rates = consistent_start(discretisation, values, scales)
    if not set(velocity := discretisation.problem.of_flow[:-1]) <= set(
        discretisation.problem.instantaneous
    ):
        values[velocity] = _solenoidal(discretisation, values, scales)[velocity]
    discretisation.projector.forget()
    return solver.begin(values, scales.including(*discretisation.space.extremes(values))), rates
