"""Problems that take one solve: stationary ones, all prisms at once, and space-time simplices."""

import math
from collections.abc import Generator

import numpy as np

from ..case.load import output_times
from ..mesh.grid import Grid, box
from ..mesh.locate import locate
from ..method.size import unknowns
from ..method.solution import Solution
from ..method.space import Space
from ..method.walls import Walls
from ..model.problem import Problem
from .events import Event, Events, Frame, Row
from .marching import make_solver
from .results import Tally, history_row, opening, slab_events, within
from .steady import solve_steady


def solve_once(problem: Problem, grid: Grid, slabs: int | None) -> Generator[Event, None, Tally]:
    """Each solve starts afresh: a coarser level's solution can lead to another branch."""
    case, solver = problem.case, make_solver(problem, grid)
    space, walls, count = solver.space, solver.walls, unknowns(case, grid.entity_counts, slabs)
    tally, times = Tally.empty(space), output_times(case)
    if case.time and case.time.mesh == "prisms" and slabs:
        u = solver.projector.initial()
        q, ends = solver.projector.potential(u, 0.0)[0], np.linspace(0, case.time.end, slabs + 1)
        solutions = solver.solve_all(solver.begin(u, q), ends[:-1].tolist(), ends[1], "exact")
        yield from opening(walls, u, q, count, 0 in times)
        for solution, end in zip(solutions, ends[1:].tolist(), strict=True):
            tally.add(problem, solution)
            yield from slab_events(walls, solution, end, count, times)
        return tally

    x = walls.nodes[: problem.dimension]
    guess = problem.initial(problem.grid, locate(problem.grid, x.T)[0], x)
    u = np.where(
        walls.free[0], problem.checked(("initial",), guess, x), walls.values(0, np.zeros(1))[0]
    )
    u = space.modal(u)
    if slabs:
        solution = solver.solve(solver.begin(u, 0 * u), 0.0, math.inf, "steady")
        yield from _slices(problem, solution, slabs, count)
    else:
        solution = yield from solve_steady(solver, u)
        yield Row(
            history_row(walls, 0.0, solution.carry[0], count, solution.estimate), True, solution
        )
        yield Frame(0.0, space, solution.fields[0], np.sqrt(solution.relative_squares))
    tally.add(problem, solution)
    return tally


def _slices(problem: Problem, solution: Solution, slabs: int, count: int) -> Events:
    """Rows and frames of a space-time mesh, sampled on a spatial mesh of like fineness."""
    case, whole, base = problem.case, solution.space, problem.grid
    spare = math.log2(max(50_000 / len(base), 1)) / base.dimension
    halvings = math.ceil(
        min(math.log2(whole.grid.base.sizes[0] / whole.smallest_cell) - 1e-6, spare)
    )
    grid = box(case.domain.box, [n * 2**halvings for n in case.domain.cells or []])
    walls = Walls(problem, space := Space(grid, case.order.space))
    fields = whole.collect(solution.fields[0], everywhere=True)
    squares = whole.collect(solution.squares, everywhere=True)
    x = space.coordinates(space.element.points).reshape(grid.dimension, -1).T

    def frame(time: float) -> Frame:
        cells, reference = locate(whole.grid, np.column_stack([x, np.full(len(x), time)]))
        values = np.einsum("nm,fmn->fn", whole.element.tabulate(reference), fields[..., cells])
        shape = (len(space.element.points), space.cells)
        indicator = np.sqrt(squares[cells].reshape(shape).max(axis=0))
        modes = space.project(values.reshape(len(fields), *shape))
        return Frame(time, space, modes, indicator, time in output_times(case))

    first, ends = frame(0.0), np.linspace(0, whole.grid.high[-1], slabs + 1).tolist()
    yield Row(history_row(walls, 0.0, first.fields[0], count), first=True)
    yield first
    layers = np.bincount(np.searchsorted(ends, whole.grid.centres[:, -1]), squares, slabs + 1)
    for start, end, square in zip(ends, ends[1:], layers[1:], strict=False):
        yield Row(history_row(walls, end, frame(end).fields[0], count, math.sqrt(square)))
        yield from map(frame, within(output_times(case), start, end))
