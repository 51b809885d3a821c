"""From a valid case to a job: its problem, its shape of cell, and the driver that solves it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..boxes.size import slow_on_boxes
from ..case.cells import on_boxes, why_simplices
from ..case.load import changed
from ..case.schema import Case
from ..drivers import advice, size
from ..drivers.accuracy.climb import Climb
from ..drivers.accuracy.planner import Planner
from ..drivers.capacity import refuse_large_start, refuse_overflow, shortage
from ..drivers.events import Event, Events, LevelStore, Notice, Progress
from ..drivers.study import first_grid, study
from ..model import Problem, base_grid, build_problem
from ..output import overview
from ..runtime.ranks import Ranks


def _refuse_size(
    case: Case, ranks: Ranks, counts: list[int], guard_memory: bool, chosen: bool = False
) -> None:
    if guard_memory and (lack := shortage(ranks, case, counts)):
        cure = "use fewer cells, a lower order or more machines, or pass --ignore-memory"
        if chosen:
            cure = "check the units, or use a smaller domain or more machines"
            raise case.error(("domain",), f"to resolve this case, the first {lack}; {cure}")
        raise case.error(case.domain.cells_key, f"this {lack}; {cure}")
    refuse_overflow(ranks, case, counts)


def prepare(case: Case, ranks: Ranks, guard_memory: bool = True) -> tuple[Problem, str]:
    """Build the problem, unless it cannot fit. Also says why `auto` takes simplices, if it does."""
    if not case.domain.mesh:  # a box is judged before its grid is built
        _refuse_size(case, ranks, size.box_counts(case), guard_memory)
    grid, warnings = base_grid(case, ranks)
    if case.domain.mesh:
        if guard_memory:
            refuse_large_start(ranks, case, grid.extent.tolist())
        _refuse_size(case, ranks, grid.entity_counts, guard_memory)
    problem = build_problem(case, grid, warnings=warnings)
    if case.domain.shape != "auto":
        return problem, ""
    if on_boxes(case) and (why := slow_on_boxes(problem, grid.size.least / case.order.space)):
        other = changed(case, {"domain.shape": "simplices"})
        if not shortage(ranks, other, grid.entity_counts):
            return replace(problem, case=other), why
    return problem, why_simplices(case)


class Job(NamedTuple):
    """A case that is ready to run."""

    case: Case
    problem: Problem  # with `accuracy`, on a mesh that serves only to check it
    description: str
    notices: list[Event]
    drive: Callable[[Progress, LevelStore], Events]


def make_job(case: Case, ranks: Ranks, guard_memory: bool) -> Job:
    """Build a case's problem and choose its driver, or refuse it if it cannot fit."""
    if guard_memory:
        refuse_large_start(ranks, case)
    if not case.seeks_accuracy:
        problem, why = prepare(case, ranks, guard_memory)
        advice.refuse_unresolved(problem)
        counts = first_grid(problem).entity_counts
        text = overview.size_of(problem.case, counts, ranks.size, problem.grid.extent.tolist(), why)
        drive = partial(study, problem, guard_memory=guard_memory)
        return Job(problem.case, problem, text, list(advice.before(problem)), drive)
    planner = Planner(case, ranks, guard_memory)
    first = planner.case_of(planner.first)
    counts = planner.counts(planner.first)
    _refuse_size(first, ranks, counts, guard_memory, chosen=not case.domain.cells)
    title = f"the first rung is {planner.first.describe()}: "
    extent = planner.pilot.grid.extent.tolist()
    text = overview.size_of(first, counts, ranks.size, extent, planner.why_simplices, title)
    text += f"\n{overview.accuracy_sought(planner)}"
    notices: list[Event] = [Notice(warning, warning) for warning in planner.pilot.warnings]
    return Job(planner.case, planner.pilot, text, notices, lambda *at: Climb(planner, *at).run())
