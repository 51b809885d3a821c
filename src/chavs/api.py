"""Runs a valid case, and hands its events to the writers."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from . import process, stopping, timing
from .case.cells import on_boxes
from .case.load import changed
from .case.rules import general_route
from .case.schema import Case
from .drivers import advice, size
from .drivers.capacity import shortage
from .drivers.contrast import slow_on_boxes
from .drivers.events import Events, Notice, Progress
from .drivers.study import first_grid, study
from .errors import CaseError, ChavsError, OutputError, Stopped
from .linalg.options import user_options
from .measure.probes import case_probes
from .model.problem import Problem, base_grid
from .output import checkpoint
from .output.directory import Directory
from .output.log import Log
from .output.result import Result
from .output.writer import Writer
from .parallel import Ranks, world


def prepare(case: Case, ranks: Ranks, guard_memory: bool = True) -> Problem:
    """The problem, unless it cannot fit. A box is judged before its grid is built."""

    def guard(counts: list[int]) -> None:
        if guard_memory and (lack := shortage(ranks, case, counts)):
            key = ("domain", "mesh" if case.domain.mesh else "cells")
            cure = "use fewer cells, a lower order or more machines, or pass --ignore-memory"
            raise case.error(key, f"this {lack}; {cure}")

    if not case.domain.mesh:
        guard(size.box_counts(case))
    grid, warnings = base_grid(case)
    if case.domain.mesh:
        guard(grid.entity_counts)
    problem = Problem(case, grid, ranks)
    problem.warnings += warnings
    if case.domain.shape == "auto" and on_boxes(case) and (why := slow_on_boxes(problem)):
        other = changed(case, {"domain.shape": "simplices"})
        if not shortage(ranks, other, grid.entity_counts):
            problem.case = other
            problem.why_simplices = why
    return problem


def describe(ranks: Ranks, case: Case, counts: list[int], why: str = "") -> str:
    """`why` the cells are simplices, if that was chosen."""
    method = case.method
    route = f"{method.norm} norm, {method.system} system"
    if on_boxes(case):
        route = "boxes"
    elif not general_route(method, case.time):
        route = f"{'iterative' if size.wants_iterative(case, counts) else 'direct'} solvers"
    text = (
        f"{case.document.name}: {size.cell_count(case, counts):,} cells,"
        f" {size.unknowns(case, counts):,} unknowns in a solve ({method.scheme}, {route}), about"
        f" {size.memory(case, counts, ranks.size) / 1e9:,.1f} GB of memory on {ranks.size} rank(s)"
    )
    return text + f"\nThe cells are simplices: {why}." * bool(why and not case.domain.mesh)


def check(case: Case) -> None:
    """Make every check that needs no solve, and print the size of the problem."""
    ranks = world()
    log = Log(ranks, quiet=False)
    with ranks.all_or_none():
        if not case.domain.mesh and (
            lack := shortage(ranks, case, counts := size.box_counts(case))
        ):
            log.say(describe(ranks, case, counts))
            log.take(Notice("memory", f"This {lack}, so 'chavs run' will refuse it."))
            return
        problem = prepare(case, ranks, guard_memory=False)
        case_probes(problem)
        counts = first_grid(problem).entity_counts
        log.say(describe(ranks, problem.case, counts, problem.why_simplices))
        for notice in advice.before(problem):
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
    log = Log(ranks, quiet, case.time.end if case.time else None, studying or manufactured)
    with ranks.all_or_none(), stopping.deferred(), ExitStack() as stack:
        if resume and case.domain.shape == "auto" and on_boxes(case):
            if shape := ranks.on_root(lambda: checkpoint.stored_shape(path)):
                log.say(f"The cells are {shape}, as those of the checkpoint are.")
                case = changed(case, {"domain.shape": shape})
        problem = prepare(case, ranks, not ignore_memory)
        case = problem.case
        probes = case_probes(problem)
        progress = Progress(0, first_grid(problem), [])
        unused_options = stack.enter_context(user_options(case))
        directory = stack.enter_context(output_directory(ranks, path))
        saved = ranks.on_root(lambda: checkpoint.read(path, case, problem.grid)) if resume else None
        make_room(ranks, directory, log, bool(saved), overwrite, case.output.probes)
        log.say(describe(ranks, case, progress.grid.entity_counts, problem.why_simplices))
        if saved:
            progress = checkpoint.restore(*saved, progress.grid)
            log.say(f"Resuming from t = {progress.march.get('time', 0):g}, level {progress.level}.")
        elif resume:
            log.say(f"There is no checkpoint in {path}, so the run starts from the beginning.")
        writer = Writer(directory, problem, probes, began)
        stack.callback(writer.close)
        writer.start(saved[0] if saved else None)
        events = chain(advice.before(problem), study(problem, progress, not ignore_memory))
        failure = _follow(chain(events, (Notice(t, t) for t in unused_options())), writer, log)
        log.close(writer.levels)
        status = "stopped" if isinstance(failure, Stopped) else "failed" if failure else "done"
        with suppress(*[OutputError] * bool(failure)):
            writer.checkpoint()
            _follow(advice.after(problem, ranks.on_root(lambda: Result(path).history)), writer, log)
            writer.summary(status, str(failure or ""))
            process.release_memory()
            ranks.on_root(lambda: _write_report(directory))
        if failure:
            if isinstance(failure, Stopped):
                log.say(f"Stopped at t = {writer.marks['time']:g}. Add --resume to go on.")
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


def _write_report(directory: Directory) -> None:
    from .output import fit_report, report

    path = directory.path
    of_fit = (path / "fit.json").exists()
    directory.write(
        "report.html", fit_report.render(path) if of_fit else report.render(Result(path))
    )


def report(path: Path) -> None:
    """Draw the report of a finished or stopped run again."""
    ranks = world()
    with ranks.all_or_none():
        ranks.on_root(lambda: (path / "fit.json").exists() or Result(path))
        with output_directory(ranks, path) as directory:

            def draw() -> None:
                directory.guard("report.html")
                try:
                    _write_report(directory)
                except (ValueError, LookupError, OSError) as error:
                    if getattr(error, "filename", None):
                        raise
                    raise CaseError(
                        f"{path}: the results are damaged ({error}); run again"
                    ) from None

            ranks.on_root(draw)
        Log(ranks, quiet=False).say(f"Wrote {path / 'report.html'}")
