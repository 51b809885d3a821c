"""A whole run: one level, or a sequence of uniformly or adaptively refined meshes."""

import math

import numpy as np

from ..case.spacing import cell_edges
from ..errors import NotConverged, SolverError
from ..measure.errors import error_names
from ..mesh.grid import Grid, rectilinear
from ..mesh.lattice import subdivided
from ..mesh.refine import dorfler, refine
from ..model import Problem
from ..roundoff import TINY
from .capacity import shortage
from .comparison import Comparison, Record, error_bound, rate_of
from .events import Columns, Events, Level, LevelStore, Notice, Progress, Resumable, relayed
from .march.march import March
from .results import Tally
from .size import unknowns


def first_grid(problem: Problem, halvings: int = 0) -> Grid:
    """Return the case's grid, with time if that is meshed too; or its box with halved cells."""
    case = problem.case
    lines = cell_edges(case.domain)
    if case.time and case.time.slabs and case.time.mesh == "simplices":
        lines.append(np.linspace(0, case.time.end, case.time.slabs + 1))
    elif not halvings:
        return problem.grid
    lines = [subdivided(line, 2**halvings) for line in lines]
    return rectilinear(problem.ranks, lines, problem.grid.periodic)


def slab_count(problem: Problem, level: int) -> int | None:
    """Return the number of equal slabs on a level, or None if a tolerance chooses them."""
    time = problem.case.time
    uniform = problem.case.refinement.strategy == "uniform"
    return time.slabs * 2 ** (level * uniform) if time and time.slabs else None


def study(problem: Problem, progress: Progress, store: LevelStore, guard_memory: bool) -> Events:
    """Yield the events of every level, until a tolerance or a limit ends the refinement."""
    case = problem.case
    refinement = problem.case.refinement
    studying = refinement.strategy in ("uniform", "adaptive")
    while True:
        level = progress.level
        slabs = slab_count(problem, progress.level)
        if not progress.march:
            yield Resumable(lambda origin=progress: origin, True)  # type: ignore[misc]
            store.drop_frames(level - 1)
        comparison = Comparison(problem, store, progress, level - 1) if studying else None
        try:
            if case.time and case.time.coupling == "marching":
                events = March(problem, progress, slabs, guard_memory=guard_memory).run()
            else:
                from .single import solve_once  # always on simplices, which load DOLFINx

                events = solve_once(problem, progress.grid, slabs)
            tally = yield from relayed(events, comparison.watch) if comparison else events
        except SolverError as error:
            other = "more time.slabs" if case.time else "another first guess in 'initial'"
            cure = f"; try a finer mesh, or {other}"
            text = f"level {level}: " * studying + str(error)
            text += cure * isinstance(error, NotConverged)
            raise SolverError(text) from None
        row = level_row(problem, progress, tally, slabs)
        if comparison:
            row |= comparison.columns(_error(store, level, comparison.record()))
        yield Level(row)
        if not studying or row["estimate"] < (refinement.tolerance or 0):
            return
        limit = f"refinement.levels = {refinement.levels}"
        if level < (refinement.levels or 0):
            grid = _next_grid(problem, level, tally)
            counts = grid.entity_counts
            slabs = slab_count(problem, level + 1)
            limit = f"refinement.max_unknowns = {refinement.max_unknowns}"
            if unknowns(case, counts, slabs) <= (refinement.max_unknowns or math.inf):
                if guard_memory and (lack := shortage(problem.ranks, case, counts, slabs)):
                    yield Notice("memory", f"Refinement ends at level {level}: the next {lack}.")
                    return
                progress = Progress(level + 1, grid, [*progress.rows, row])
                del tally
                continue
        if refinement.tolerance:
            yield Notice(
                "refinement",
                f"Refinement stopped at {limit}, with the estimate {row['estimate']:.3g} still"
                f" above refinement.tolerance = {refinement.tolerance:g}. Raise"
                " that limit or order.space.",
            )
        return


def _next_grid(problem: Problem, level: int, tally: Tally) -> Grid:
    grid = tally.space.grid
    refinement = problem.case.refinement
    if refinement.strategy == "adaptive":
        return refine(grid, dorfler(grid, tally.squares, refinement.fraction))
    if problem.case.domain.mesh:
        return refine(grid, np.ones(len(grid.ids), bool))
    return first_grid(problem, level + 1)


def _error(store: LevelStore, level: int, record: Record) -> float | None:
    """Estimate a level's worst error, from its gap to the level before and how that has fallen."""
    if not record.frames.size or np.isnan(gap := record.gaps.max()):
        return None
    store.put(level, "gap", {"gap": np.array(gap)})
    if not (before := store.get(level - 1, "gap")):
        return float(gap)
    return float(error_bound(gap, rate_of(gap / max(before["gap"], TINY), 1, 1), 1))


def level_row(
    problem: Problem, progress: Progress, tally: Tally, slabs: int | None
) -> dict[str, float]:
    """Make a level's row of convergence.csv, with its rates."""
    grid = tally.space.grid
    count = unknowns(problem.case, grid.entity_counts, slabs)
    row: Columns = {"level": progress.level, "cells": tally.space.cell_count, "unknowns": count}
    row |= tally.columns(problem)
    if progress.rows:
        before = progress.rows[-1]
        shrinkage = math.log(2)
        if problem.case.refinement.strategy == "adaptive":
            shrinkage = math.log(count / before["unknowns"]) / grid.dimension
        for name in ("estimate", *error_names(problem)):
            if row.get(name) and before[name]:
                row[f"rate_{name}"] = math.log(before[name] / row[name]) / shrinkage
    return row
