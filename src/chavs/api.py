"""Runs a valid case, and hands its events to the writers."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from . import process, settings, stopping, timing
from .case.cells import on_boxes
from .case.load import changed
from .case.schema import Case
from .drivers import advice, size
from .drivers.capacity import refuse_overflow, shortage
from .drivers.contrast import slow_on_boxes
from .drivers.events import Event, Events, Notice, Progress, Shelf
from .drivers.ladder.climb import Climb
from .drivers.ladder.planner import Planner
from .drivers.study import first_grid, study
from .errors import CaseError, ChavsError, OutputError, Stopped
from .frames.views import Views
from .linalg.options import user_options
from .measure.measures import check_measures
from .measure.probes import case_probes
from .model.problem import Problem, base_grid
from .output import checkpoint, overview
from .output.directory import Directory
from .output.log import Log
from .output.result import Result
from .output.shelf import FileShelf
from .output.writer import Writer
from .output.xdmf import relist
from .parallel import Ranks, world


def _refuse_size(
    case: Case, ranks: Ranks, counts: list[int], guard_memory: bool, chosen: bool = False
) -> None:
    if guard_memory and (lack := shortage(ranks, case, counts)):
        key = ("domain", "mesh" if case.domain.mesh else "cells")
        cure = "use fewer cells, a lower order or more machines, or pass --ignore-memory"
        if chosen:
            cure = "check the units, or use a smaller domain or more machines"
            raise case.error(("domain",), f"to resolve this case, the first {lack}; {cure}")
        raise case.error(key, f"this {lack}; {cure}")
    refuse_overflow(ranks, case, counts)


def prepare(case: Case, ranks: Ranks, guard_memory: bool = True) -> Problem:
    """The problem, unless it cannot fit. A box is judged before its grid is built."""
    if not case.domain.mesh:
        _refuse_size(case, ranks, size.box_counts(case), guard_memory)
    grid, warnings = base_grid(case, ranks)
    if case.domain.mesh:
        _refuse_size(case, ranks, grid.entity_counts, guard_memory)
    problem = Problem(case, grid, ranks)
    problem.warnings += warnings
    spacing = grid.size.least / case.order.space
    if case.domain.shape == "auto" and on_boxes(case) and (why := slow_on_boxes(problem, spacing)):
        other = changed(case, {"domain.shape": "simplices"})
        if not shortage(ranks, other, grid.entity_counts):
            problem.case = other
            problem.why_simplices = why
    return problem


class Job(NamedTuple):
    """A case that is ready to run."""

    case: Case
    problem: Problem  # with `accuracy`, on a mesh that serves only to check it
    description: str
    notices: list[Event]
    drive: Callable[[Progress, Shelf], Events]


def _job(case: Case, ranks: Ranks, guard_memory: bool) -> Job:
    if not case.seeks_accuracy:
        problem = prepare(case, ranks, guard_memory)
        counts = first_grid(problem).entity_counts
        return Job(
            problem.case,
            problem,
            overview.size_of(problem.case, counts, ranks.size, problem.why_simplices),
            list(advice.before(problem)),
            lambda progress, shelf: study(problem, progress, shelf, guard_memory),
        )
    planner = Planner(case, ranks, guard_memory)
    first = planner.case_of(planner.first)
    counts = planner.counts(planner.first)
    _refuse_size(first, ranks, counts, guard_memory, chosen=not case.domain.cells)
    title = f"the first rung is {planner.first.describe()}: "
    return Job(
        planner.case,
        planner.pilot,
        overview.size_of(first, counts, ranks.size, planner.why_simplices, title),
        [Notice(text, text) for text in planner.pilot.warnings],
        lambda progress, shelf: Climb(planner, progress, shelf).run(),
    )


def check(case: Case) -> None:
    """Make every check that needs no solve, and print the size and the scales of the problem."""
    ranks = world()
    log = Log(ranks, quiet=False)
    with ranks.all_or_none(), user_options(case):
        if case.domain.cells and (lack := shortage(ranks, case, counts := size.box_counts(case))):
            log.say(overview.size_of(case, counts, ranks.size))
            log.take(Notice("memory", f"This {lack}, so 'chavs run' will refuse it."))
            small = {"domain.cells": [settings.PILOT_CELLS] * len(case.domain.cells)}
            problem = prepare(changed(case, small), ranks, guard_memory=False)
            log.say("\n".join(overview.physics(problem)))
            return
        job = _job(case, ranks, guard_memory=False)
        case_probes(job.problem)
        check_measures(job.problem)
        log.say("\n".join([job.description, *overview.physics(job.problem)]))
        for notice in job.notices:
            log.take(notice)
        log.say("The case is valid.")


@contextmanager
def output_directory(ranks: Ranks, path: Path) -> Iterator[Any]:
    """The locked directory on rank 0, and None elsewhere."""
    opened: list[Directory] = []
    ranks.on_root(lambda: opened.append(Directory(path)))
    try:
        yield opened[0] if ranks.root else None
    finally:
        for directory in opened:
            directory.close()


def make_room(
    ranks: Ranks, directory: Directory, log: Log, keep: bool, overwrite: bool, *inputs: object
) -> None:
    files = [path.resolve() for path in inputs if isinstance(path, Path)]
    if moved := ranks.on_root(lambda: directory.prepare(keep, overwrite, files)):
        log.say(f"Earlier results were moved to {moved} (--overwrite would have replaced them).")


def run(
    case: Case,
    output: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    ignore_memory: bool = False,
    quiet: bool = False,
) -> Result:
    """Solve a case and write its output directory. Under MPI, every rank calls this."""
    if output is not None:
        case = changed(case, {"output.directory": str(output)})
    return run_on(world(), case, resume, overwrite, ignore_memory, quiet)


def run_on(
    ranks: Ranks, case: Case, resume: bool, overwrite: bool, ignore_memory: bool, quiet: bool
) -> Result:
    began = time.monotonic()
    timing.reset()
    path = Path(case.output.directory or ".").expanduser()
    studying = case.refinement.strategy in ("uniform", "adaptive")
    manufactured = bool(case.exact) or any(field.exact for field in case.fields.values())
    rungs = case.seeks_accuracy
    end = case.time.end if case.time else None
    log = Log(ranks, quiet, end, (studying or manufactured) and not rungs, rungs)
    with ranks.all_or_none(), stopping.deferred(), ExitStack() as stack:
        unused_options = stack.enter_context(user_options(case))
        if resume and case.domain.shape == "auto" and (rungs or on_boxes(case)):
            if shape := ranks.on_root(lambda: checkpoint.stored_shape(path)):
                log.say(f"The cells are {shape}, as those of the checkpoint are.")
                case = changed(case, {"domain.shape": shape})
        job = _job(case, ranks, not ignore_memory)
        case = job.case
        problem = job.problem
        probes = case_probes(problem)
        check_measures(problem)
        progress = Progress(0, first_grid(problem), [])
        directory = stack.enter_context(output_directory(ranks, path))
        saved = checkpoint.read(path, case, problem) if resume else None
        make_room(ranks, directory, log, bool(saved), overwrite, *problem.inputs)
        log.say(job.description)
        if saved:
            progress = saved[1]
            log.say(f"Resuming from t = {progress.march.get('time', 0):g}, level {progress.level}.")
        elif resume:
            log.say(f"There is no checkpoint in {path}, so the run starts from the beginning.")
        writer = Writer(directory, case, problem, probes, began)
        stack.callback(writer.series.close)
        writer.start(saved[0] if saved else None)
        events = chain(job.notices, job.drive(progress, FileShelf(directory, ranks)))
        failure = _follow(chain(events, (Notice(t, t) for t in unused_options())), writer, log)
        log.close(writer.levels)
        status = "stopped" if isinstance(failure, Stopped) else "failed" if failure else "done"
        with suppress(*[OutputError] * bool(failure)):
            writer.series.flush()
            writer.checkpoint()
            history = ranks.on_root(lambda: Result(path).history)
            _follow(advice.gaps_in(case, history), writer, log)
            if not rungs:
                _follow(advice.after(problem, history), writer, log)
            elif not failure:
                writer.series.tidy()
                log.say(overview.accuracy_of(writer.accuracy, bool(case.time)))
            process.release_memory()
            writer.measure_frames()
            writer.summary(status, str(failure or ""))
            _write_report(ranks, path, directory)
        if failure:
            if isinstance(failure, Stopped):
                log.say(f"Stopped at t = {writer.series.marks['time']:g}. Add --resume to go on.")
            raise failure
        log.say(f"Done in {writer.seconds:.1f} s. See {path / 'report.html'}")
        return ranks.on_root(lambda: Result(path))


def _follow(events: Events, writer: Writer, log: Log) -> ChavsError | None:
    try:
        for event in events:
            writer.take(event)
            log.take(event)
    except ChavsError as error:
        return error
    return None


def _write_report(ranks: Ranks, path: Path, directory: Directory, old: bool = False) -> None:
    """Rank 0 draws it, from samples that all ranks take. `old` results may be damaged."""

    def write(views: Views) -> None:
        from .output import fit_report, report, sweep_report

        try:
            if (path / "fit.json").exists():
                text = fit_report.render(path)
            elif (path / "summary.json").exists():
                text = report.render(Result(path), views)
            else:
                text = sweep_report.render(path, {}, views)
        except (ValueError, LookupError, OSError) as error:
            if not old:
                raise
            raise CaseError(f"{path}: the results are damaged ({error}); run again") from None
        directory.write("report.html", text)

    ranks.served(Views(ranks), write)


def report(path: Path) -> None:
    """Draw the report of a run, a fit or a sweep again."""
    ranks = world()
    with ranks.all_or_none():
        ranks.on_root(
            lambda: (
                any((path / name).exists() for name in ("fit.json", "sweep.csv")) or Result(path)
            )
        )
        with output_directory(ranks, path) as directory:
            ranks.on_root(lambda: directory.guard("report.html"))
            ranks.on_root(lambda: relist(directory))
            _write_report(ranks, path, directory, True)
        Log(ranks, quiet=False).say(f"Wrote {path / 'report.html'}")
