"""Problems that take one solve: stationary ones, all prisms at once, and space-time simplices.

All are on simplices, so this module loads DOLFINx.
"""

import math
from collections.abc import Generator
from contextlib import suppress
from typing import cast

import numpy as np

from ..case.load import output_times
from ..errors import NotConverged, SolverError
from ..mesh.grid import Grid, rectilinear
from ..mesh.lattice import subdivided
from ..mesh.locate import Located
from ..method import FastSolver, SlabSolver, Solution, State
from ..model import Problem, Scales
from ..runtime.budgets import FINE_POINTS
from ..simplices.discretisation import SimplexDiscretisation
from ..simplices.space import SimplexSpace
from ..simplices.walls import SimplexWalls
from .advice import reynolds_number
from .events import Event, Events, Frame, Notice, Row
from .march.forcing import unresolved
from .results import Reporter, Tally, within
from .size import unknowns
from .solvers import first_state, make_solver, mixed_solver

STEADY_ROUNDS = 12  # tries of a stationary solve, with ever longer relaxation between them
FLOW_ROUNDS = 4  # of those for a flow alone, which has no pattern to ripen


def solve_once(problem: Problem, grid: Grid, slabs: int | None) -> Generator[Event, None, Tally]:
    """Solve a problem that takes one solve, afresh: a coarser level may be on another branch."""
    case = problem.case
    solver = make_solver(problem, grid)
    discretisation = solver.discretisation
    count = unknowns(case, grid.entity_counts, slabs)
    reporter = Reporter(discretisation, count)
    space = discretisation.space
    tally = Tally(space, np.zeros(space.cells), Tally.no_sums(problem))
    if case.refinement.strategy == "none" and grid.dimension == problem.dimension:
        yield from unresolved(discretisation.walls)
    if case.time and case.time.mesh == "prisms" and slabs:
        state = first_state(solver)[0]
        times = output_times(case)
        ends = np.linspace(0, case.time.end, slabs + 1).tolist()
        solutions = mixed_solver(discretisation).solve_all(state, ends[:-1], ends[1], "exact")
        values = reporter.with_numbers(state.values, solutions[0])
        row = reporter.first_row(values, solutions[0])
        yield Row(row, first=True)
        yield reporter.still(0.0, values, 0 in times, False)
        for solution, end in zip(solutions, ends[1:], strict=True):
            tally.add(problem, solution)
            row = reporter.end_row(solution, end, row)
            yield from reporter.slab(solution, row, times)
        return tally

    if slabs:
        solution = solver.solve(_guess(solver), 0.0, math.inf, "steady")
        yield from _slices(problem, solution, slabs, count)
    else:
        solution = yield from solve_steady(solver, _guess(solver))
        yield Row(reporter.end_row(solution, 0.0, reporter.balances.before(0.0)), True, solution)
        yield Frame(0.0, discretisation, lambda: solution.fields[0], solution.indicator)
        yield from reporter.beyond_tables(solution.end.values, 0.0)
    tally.add(problem, solution)
    return tally


def _guess(solver: SlabSolver) -> State:
    """The initial fields at the nodes, with the values that walls hold."""
    walls = cast(SimplexWalls, solver.discretisation.walls)
    problem = walls.problem
    x = walls.nodes[: problem.dimension]
    layout = walls.space.layout
    cells = np.zeros(layout.dofs.max(initial=0) + 1, int)
    cells[layout.dofs] = walls.space.grid.ancestor
    cells = cells[: layout.size]
    dofs = np.zeros(walls.free.shape)
    for law, start in problem.initial.items():
        guess = problem.checked(start.key, start(cells, x), x)
        dofs[law] = np.where(walls.free[law], guess, walls.values(law, np.zeros(1))[0])
    for law in set(problem.vector) - set(problem.initial):
        dofs[law] = walls.values(law, np.zeros(1))[0]
    for law, equation in problem.numbers.items():
        dofs[law] = equation.guess
    return solver.begin(walls.space.modal(dofs), Scales.of(problem))


def _slices(problem: Problem, solution: Solution, slabs: int, count: int) -> Events:
    """Rows and frames of a space-time mesh, sampled on a spatial mesh of like fineness."""
    case = problem.case
    whole = cast(SimplexSpace, solution.space)
    base = problem.grid
    spare = math.log2(max(FINE_POINTS / base.count, 1)) / base.dimension
    assert case.time and case.time.slabs
    coarsest = (base.size.least**base.dimension * case.time.end / case.time.slabs) ** (
        1 / whole.dimension
    )
    finest = round(math.log2(coarsest / whole.smallest_cell), 6)
    halvings = math.ceil(min(finest, spare))
    lines = [subdivided(line, 2**halvings) for line in base.lines]
    section = SimplexDiscretisation(problem, rectilinear(problem.ranks, lines))
    space = section.walls.space
    reporter = Reporter(section, count)
    fields = solution.fields[0]
    squares = solution.squares
    x = space.x.reshape(space.dimension, -1).T

    def frame(time: float) -> Frame:
        located = Located(whole.grid, np.column_stack([x, np.full(len(x), time)]))
        values = whole.element.at(fields, located)
        shape = (len(space.element.points), space.cells)
        indicator = np.sqrt(located.back(squares[located.cells]).reshape(shape).max(axis=0))
        modes = space.project(values.reshape(len(fields), *shape))
        return Frame(time, section, lambda: modes, lambda: indicator, time in output_times(case))

    first = frame(0.0)
    ends = np.linspace(0, whole.grid.high[-1], slabs + 1).tolist()
    yield Row(reporter.row(0.0, first.fields(), {}), first=True)
    yield first
    layers = np.bincount(np.searchsorted(ends, whole.grid.centres[:, -1]), squares, slabs + 1)
    layers = problem.ranks.totals(layers)
    for start, end, square in zip(ends, ends[1:], layers[1:], strict=False):
        yield Row(reporter.row(end, frame(end).fields(), {}, math.sqrt(square)))
        yield from map(frame, within(output_times(case), start, end))


def solve_steady(solver: SlabSolver, state: State) -> Generator[Event, None, Solution]:
    """Solve a stationary problem. All routes start from Galerkin's solution, to find one branch."""
    pilot = FastSolver(solver.discretisation, "galerkin")
    if not isinstance(solver, FastSolver) and pilot.problem.case.method.norm == "balanced":
        with suppress(NotConverged):  # the minimum exists even where Galerkin's solution does not
            state = (yield from _persevere(pilot, pilot, state)).end
    return (yield from _persevere(solver, pilot, state))


def _refuse_unsteady_flow(problem: Problem) -> None:
    if (fluid := problem.material.fluid) and fluid.typical_density:
        raise SolverError(
            "no stationary flow was found, at a Reynolds number of about"
            f" {reynolds_number(problem, fluid.speed):.2g}. The flow may be unsteady, or the mesh"
            " too coarse; add time.end to follow it in time, or use smaller cells"
        )


def _persevere(
    solver: SlabSolver, pilot: FastSolver, state: State
) -> Generator[Event, None, Solution]:
    """Where Newton's method fails, let the fields relax by ever longer steps, and try again."""
    averages = pilot.discretisation.averages(state.values, 0.0)
    times = (averages.interface_time, averages.relaxation_time)
    length = min(time(law) for time in times for law in pilot.problem.continuous)
    rounds = FLOW_ROUNDS if pilot.problem.of_flow and not pilot.problem.fields else STEADY_ROUNDS
    for tries in range(rounds + 1):
        try:
            guess = solver.begin(state.values, state.scales)
            solution = solver.solve(guess, 0.0, math.inf, "steady")
            break
        except NotConverged:
            if tries == rounds or length == math.inf:
                _refuse_unsteady_flow(pilot.problem)
                raise
        for _ in range((tries + 2) ** 2):  # a pattern may have to ripen first
            try:
                guess = pilot.begin(state.values, state.scales)
                state = pilot.solve(guess, 0.0, length, "radau").end
                length *= 2
            except NotConverged:
                length /= 4
    if tries:
        yield Notice(
            "relaxed",
            "Newton's method failed from 'initial', which was therefore left to relax in time"
            " first. The problem may have other solutions than this one.",
        )
    return solution
