"""The solver that a case asks for, on one grid."""

from typing import TYPE_CHECKING

import numpy as np

from ..avs.solution import State
from ..case.cells import on_boxes
from ..case.rules import general_route
from ..mesh.grid import Grid
from ..model.problem import Problem
from ..model.scales import Scales
from ..solve.fast import SlabSolver
from .capacity import refuse_overflow
from .size import wants_iterative

if TYPE_CHECKING:
    from ..fem.simplices.walls import SimplexWalls


def simplex_walls(problem: Problem, grid: Grid) -> "SimplexWalls":
    from ..fem.simplices.space import SimplexSpace
    from ..fem.simplices.walls import SimplexWalls
    from ..linalg.sparse import release

    refuse_overflow(problem.ranks, problem.case, grid.entity_counts)
    release(problem.ranks)
    space = SimplexSpace(problem.ranks, grid, problem.case.order.space, problem.measure)
    return SimplexWalls(problem, space)


def make_solver(problem: Problem, grid: Grid) -> SlabSolver:
    """Each route is imported when it is taken: boxes need neither DOLFINx nor PETSc."""
    case = problem.case
    if on_boxes(case):
        from ..fem.boxes.walls import BoxWalls
        from ..solve.boxes.solver import BoxSolver

        return BoxSolver(BoxWalls(problem, grid), case.method.scheme)
    walls = simplex_walls(problem, grid)
    iterative = wants_iterative(case, grid.entity_counts)
    if general_route(case.method, case.time):
        from ..mixed.solver import MixedSolver

        return MixedSolver(walls, iterative)
    from ..solve.simplices.solver import SimplexSolver

    return SimplexSolver(walls, case.method.scheme, iterative)


def first_state(solver: SlabSolver) -> tuple[State, np.ndarray]:
    """That of time 0, and the RMS rate at which each evolving field then changes."""
    scales = Scales.of(solver.walls.problem)
    values, rates = solver.instant.consistent(solver.setting.projector.initial(), scales)
    solver.setting.projector.forget()
    return solver.begin(values, scales.including(*solver.space.extremes(values))), rates
