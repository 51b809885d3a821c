"""`chavs run`: solves a case, and hands its events to the writers."""

import time
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path

from ..case.cells import on_boxes
from ..case.load import changed
from ..case.schema import Case
from ..drivers import advice
from ..drivers.accuracy.climb import stored_times
from ..drivers.events import Events, Notice, Progress, Remark
from ..drivers.march.stages import check_stages
from ..drivers.study import first_grid
from ..errors import ChavsError, OutputError, Stopped
from ..kernels import build
from ..linalg.options import user_options
from ..measure.level import why_no_morphology
from ..measure.measures import check_measures
from ..measure.probes import case_probes
from ..output import checkpoint, overview
from ..output.archive import LevelFiles
from ..output.directory import make_room, output_directory
from ..output.log import Log
from ..output.notebook import Result
from ..output.writer import Writer
from ..runtime import launcher, process, signals, timing
from ..runtime.ranks import Ranks, world
from .job import make_job
from .report import write_report


def run(
    case: Case,
    output: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    ignore_memory: bool = False,
    quiet: bool = False,
) -> Result:
    """Solve a case and write its output directory. Under MPI, every rank calls this.

    Args:
        case: What `load` returned.
        output: The directory, in place of the case's output.directory.
        resume: Go on from the directory's checkpoint, if it has one.
        overwrite: Delete earlier results, in place of moving them to previous-N.
        ignore_memory: Start even if the estimate of memory says that it will not fit.
        quiet: Print nothing.

    Returns:
        The results, which are read from the directory when they are asked for.

    Raises:
        CaseError: The case makes no sense on its mesh, or the directory cannot be used.
        SolverError: The solver failed. What it had finished is on disk.
        ChavsError: The results could not be written, or a signal stopped the run.
    """
    if output is not None:
        case = changed(case, {"output.directory": str(output)})
    return run_on(world(), case, resume, overwrite, ignore_memory, quiet)


def run_on(
    ranks: Ranks, case: Case, resume: bool, overwrite: bool, ignore_memory: bool, quiet: bool
) -> Result:
    """Do what `run` does, on these ranks."""
    began = time.monotonic()
    timing.reset()
    build.start()
    path = Path(case.output.directory or ".").expanduser()
    studying = case.refinement.strategy in ("uniform", "adaptive")
    manufactured = bool(case.exact) or any(field.exact for field in case.fields.values())
    rungs = case.seeks_accuracy
    end = case.time.end if case.time else None
    log = Log(ranks, quiet, end, (studying or manufactured) and not rungs, rungs)
    with ranks.all_or_none(), signals.deferred(), ExitStack() as stack:
        stack.enter_context(process.without_library_warnings())
        unused_options = stack.enter_context(user_options(case, ranks))
        if resume and case.domain.shape == "auto" and (rungs or on_boxes(case)):
            if shape := ranks.on_root(lambda: checkpoint.stored_shape(path)):
                log.say(f"The cells are {shape}, as those of the checkpoint are.")
                case = changed(case, {"domain.shape": shape})
        job = make_job(case, ranks, not ignore_memory)
        case = job.case
        problem = job.problem
        probes = case_probes(problem)
        check_measures(problem)
        check_stages(problem)
        progress = Progress(0, first_grid(problem), [])
        directory = stack.enter_context(output_directory(ranks, path))
        saved = checkpoint.read(path, case, problem) if resume else None
        make_room(ranks, directory, log, bool(saved), overwrite, *problem.inputs)
        log.say(job.description)
        if build.start().failure:
            log.say(f"The run is slower than it could be, as it uses {build.describe()}.")
        if cause := launcher.unjoined(world().size):
            log.take(Notice("launcher", f"{cause}."))
        if saved:
            progress = saved[1]
            log.say(f"Resuming from t = {progress.march.get('time', 0):g}, level {progress.level}.")
            before = progress.ladder.get("times", [])
            now = stored_times(case)
            if saved[0]["run"].get("kept") and before != now and not _only_adds(before, now):
                copy = ranks.on_root(lambda: directory.copy_aside())
                log.say(f"The results at the earlier times were copied to {copy}.")
        elif resume:
            log.say(f"There is no checkpoint in {path}, so the run starts from the beginning.")
        writer = Writer(directory, case, problem, probes, began)
        stack.callback(writer.series.close)
        writer.start(saved[0] if saved else None)
        why, unclear = why_no_morphology(problem)
        notices = [
            *job.notices,
            *[Notice("morphology", why) if unclear else Remark(why)] * bool(why),
        ]
        events = chain(notices, job.drive(progress, LevelFiles(directory, ranks)))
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
            try:
                with signals.anew():
                    writer.measure_frames()
                    writer.summary(status, str(failure or ""))
                    write_report(ranks, path, directory)
            except Stopped as stop:
                failure = failure or stop
                writer.summary("failed" if status == "failed" else "stopped", str(failure))
                log.say("The tables of morphology or the report were left unwritten.")
        if failure:
            if isinstance(failure, Stopped):
                time_reached = writer.series.marks["time"]
                log.say(overview.stop_of(time_reached, writer.levels * rungs, writer.accuracy))
            raise failure
        log.say(f"Done in {writer.seconds:.1f} s. See {path / 'report.html'}")
        return ranks.on_root(lambda: Result(path))


def _only_adds(before: list[float | str], now: list[float | str]) -> bool:
    """Say whether a search with these stored times has a frame wherever the one before had."""
    return not isinstance(now[-1], str) and set(before) <= set(now)


def _follow(events: Events, writer: Writer, log: Log) -> ChavsError | None:
    try:
        for event in events:
            writer.take(event)
            log.take(event)
    except ChavsError as error:
        return error
    return None
