"""The solver that a case asks for, on one grid."""

import numpy as np

from ..avs.solution import State
from ..case.rules import general_route
from ..fem.space import Space
from ..fem.walls import Walls
from ..linalg.sparse import release
from ..mesh.grid import Grid
from ..model.problem import Problem
from ..model.scales import Scales
from ..solve.fast import FastSolver, SlabSolver
from .size import wants_iterative


def make_walls(problem: Problem, grid: Grid) -> Walls:
    release(problem.ranks)
    return Walls(problem, Space(problem.ranks, grid, problem.case.order.space, problem.measure))


def make_solver(problem: Problem, grid: Grid) -> SlabSolver:
    case = problem.case
    walls = make_walls(problem, grid)
    iterative = wants_iterative(case, grid.entity_counts)
    if not general_route(case.method, case.time):
        return FastSolver(walls, case.method.scheme, iterative)
    from ..mixed.solver import MixedSolver

    return MixedSolver(walls, iterative)


def first_state(solver: SlabSolver) -> tuple[State, np.ndarray]:
    """That of time 0, and the RMS rate at which each evolving field then changes."""
    scales = Scales.of(solver.walls.problem)
    values, rates = solver.instant.consistent(solver.setting.projector.initial(), scales)
    return solver.begin(values, scales.including(*solver.space.extremes(values))), rates
