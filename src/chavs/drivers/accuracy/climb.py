"""Solving rung after rung, until the accuracy is shown or proves out of reach."""

import math
from collections.abc import Callable, Generator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...case.load import output_times
from ...case.schema import Case
from ...errors import SolverError
from ...model import Problem
from ..comparison import Comparison, Record
from ..events import (
    Event,
    Events,
    Judged,
    Level,
    LevelStore,
    Notice,
    Progress,
    Remark,
    Resumable,
    relayed,
)
from ..march.control import Controller
from ..march.march import March
from ..results import Tally
from ..study import level_row
from .choice import forecast, next_rung, not_worth_it
from .planner import Planner
from .rung import LEAST_STEP, STEP_RATE, Rung
from .verdict import Finished, Verdict

MOST_RUNGS = 12  # after the first, by default; each costs two to ten times the one before
MOST_FAILURES = 2  # rungs in a row; one alone may be too coarse


def stored_times(case: Case) -> list[float | str]:
    """List the end, the output times and any condition to stop, which all rungs must share."""
    if not case.time:
        return []
    ends = [case.time.stop, f"{case.time.cycles or 1} cycles" * bool(case.stages)]
    return [case.time.end, *output_times(case), *filter(None, ends)]


def _shorter_than(record: Record, steps: float, may_stop: bool) -> Callable[[float], float]:
    """Return a cap on slabs from an earlier rung's, since like slabs would share their error."""
    ends = record.slabs[:, 0]
    lengths = np.diff(ends) * LEAST_STEP**-steps
    if may_stop and len(lengths) > 1:  # the last was cut short
        lengths[-1] = lengths[-2:].max()

    def longest(now: float) -> float:
        if now >= ends[-1]:
            return math.inf
        return float(lengths[np.searchsorted(ends[1:-1], now, "right")])

    return longest


class Climb:
    """Solves rung after rung. Its state is the rungs that were tried, and the one under way."""

    def __init__(self, planner: Planner, progress: Progress, store: LevelStore) -> None:
        self._planner = planner
        self._progress = progress
        self._store = store
        self._times = stored_times(planner.case)
        state = progress.ladder
        self._tried: list[dict[str, Any]] = state.get("tried", [])
        self._rung = Rung(**state["rung"]) if state.get("rung") else None
        self._notices: dict[str, str] = state.get("notices", {})  # of that one
        self._finished: list[Finished] = []
        for entry in self._tried:
            if not entry["failure"] and (arrays := store.get(entry["level"], "record")):
                rung = Rung(**entry["rung"])
                marks = entry.get("unstable", math.inf), entry.get("erratic", False)
                self._finished.append(Finished(entry["level"], rung, Record(**arrays), *marks))
        self._restarted = bool(state) and state["times"] != self._times
        if not state or self._restarted:
            self._rung = self._finished[-3:][0].rung if self._finished else planner.first
            self._tried = []
            self._finished = []
            self._progress = replace(progress, march={}, arrays={})

    def _state(self) -> dict[str, Any]:
        rung = self._rung and asdict(self._rung)
        tried = list(self._tried)
        return {"times": self._times, "tried": tried, "rung": rung, "notices": self._notices}

    def run(self) -> Events:
        """Yield the events of every rung, and the verdict after each."""
        if self._restarted:
            yield Remark("The times have changed, so the last rungs are solved again.")
        while True:
            if self._rung:
                yield from self._attempt(self._rung)
            self._rung = None
            verdict = Verdict(self._planner, self._finished) if self._finished else None
            if verdict:
                yield self._judged(verdict)
            choice = self._choose(verdict)
            if verdict and len(self._finished) > 1 and not verdict.met.all():
                if not isinstance(choice, str) or choice == not_worth_it(self._planner, verdict):
                    seconds = self._progress.rows[-1]["seconds"]
                    yield Remark(forecast(self._planner, verdict, seconds))
            if isinstance(choice, str):
                break
            self._rung = choice
        if not verdict:
            raise SolverError(self._tried[-1]["failure"])
        kept = next(entry for entry in self._tried if entry["level"] == verdict.last.level)
        yield from (Notice(*pair) for pair in kept["notices"].items() if pair[0] != "limit")
        if not verdict.met.all():
            doubt = f"{verdict.doubt}, and " * bool(verdict.doubt)
            yield Notice("accuracy", f"The accuracy is not met: {doubt}{choice}.")

    def _choose(self, verdict: Verdict | None) -> Rung | str:
        last = self._tried[-1]
        failures = [entry["failure"] for entry in self._tried[-MOST_FAILURES:]]
        if "limit" in last["notices"]:
            return str(last["notices"]["limit"])
        if len(failures) == MOST_FAILURES and all(failures):
            return f"finer rungs failed: {last['failure']}"
        choice = next_rung(self._planner, verdict, Rung(**last["rung"]))
        levels = self._planner.case.refinement.levels
        most = MOST_RUNGS if levels is None else levels
        if choice and len(self._tried) > most and not isinstance(choice, str):
            return f"refinement.levels = {most} allows no further rung; raise it"
        return choice

    def _judged(self, verdict: Verdict) -> Judged:
        summary = {
            "accuracy": float(verdict.targets.max()),
            "error": verdict.error,
            "accuracy_met": bool(verdict.met.all()),
            "accurate_until": verdict.until,
        }
        progress = replace(self._progress, march={}, arrays={}, ladder=self._state())
        return Judged(verdict.table(), summary, progress, not self._tried[-1]["failure"])

    def _attempt(self, rung: Rung) -> Events:
        """Solve one rung. A failure is only noted, since the mesh may just be too coarse."""
        planner = self._planner
        origin = self._progress
        level = origin.level
        before = self._finished[-1] if self._finished else None
        entry = {"level": level, "rung": asdict(rung), "failure": "", "notices": self._notices}
        rows = origin.rows
        try:
            grid = planner.grid(rung)
            regrows = max((tried.get("regrows", 0.0) for tried in self._tried), default=0.0)
            problem = planner.problem(rung, grid, level > 0, regrows)
            if origin.march:
                grid = origin.grid if origin.grid.counts else origin.grid.on(grid.base)
            origin = replace(origin, grid=grid, ladder=self._state())
            if not origin.march:
                yield Resumable(lambda: origin, True)
                self._store.drop_frames(before.level if before else -1)
            other, marks = (before.level, before.record.marks) if before else (None, None)
            comparison = Comparison(
                problem, self._store, origin, other, planner.pilot.few_points, marks
            )
            events = relayed(self._solve(problem, origin, before), self._sift)
            tally, control = yield from relayed(events, comparison.watch)
            entry |= {"unstable": control.unstable, "regrows": control.regrew}
            entry["erratic"] = control.erratic
        except SolverError as failure:
            entry["failure"] = str(failure)
        except MemoryError:
            if planner.ranks.size > 1 or not before:  # the other ranks know nothing of it
                raise
            entry["failure"] = self._notices["limit"] = "the next rung ran out of memory"
        self._tried.append(entry)
        self._notices = {}
        title = f"Rung {level}: {rung.describe()}"
        if entry["failure"]:
            yield Remark(f"{title}: failed, as {entry['failure']}")
        else:
            record = comparison.record()
            self._store.put(level, "record", vars(record))
            self._finished.append(Finished(level, rung, record, control.unstable, control.erratic))
            error = Verdict(planner, self._finished).error
            row = level_row(problem, replace(origin, rows=[]), tally, None)
            row |= comparison.columns(error)
            rows = [*rows, row]
            yield Level(row)
            slabs = f", {len(record.slabs) - 1} slabs" * bool(problem.case.time)
            found = "not yet known" if error is None else f"{error:.2g}"
            yield Remark(f"{title}{slabs}: error {found} ({row['seconds']:.1f} s)")
        self._progress = Progress(level + 1, planner.pilot.grid, rows)

    def _solve(
        self, problem: Problem, origin: Progress, before: Finished | None
    ) -> Generator[Event, None, tuple[Tally, Controller]]:
        """Solve a rung's problem. Also returns its controller, which knows what has grown."""
        if not problem.case.time:
            from ..single import solve_once

            return (yield from solve_once(problem, origin.grid, None)), Controller()
        march = March(problem, origin, None, guard_memory=self._planner.guard_memory)
        if before and self._rung:
            steps = math.log(before.rung.share / self._rung.share, 1 / STEP_RATE)
            march.lengths.longest = _shorter_than(before.record, steps, problem.case.may_stop)
        return (yield from march.run()), march.control

    def _sift(self, event: Event) -> Event | None:
        """Drop warnings of a coarse mesh, since the error is measured, and hold back the others.

        Those wait to see if the rung is the one that is kept.
        """
        if not isinstance(event, Notice):
            return event
        if event.topic.split()[0] in ("limited", "relaxed", "stop", "table", "stage", "crowded"):
            self._notices.setdefault(event.topic, event.text)
        elif "memory" in event.topic or "max_unknowns" in event.topic:
            self._notices["limit"] = f"{event.topic} keeps the meshes from following the interface"
        return None
