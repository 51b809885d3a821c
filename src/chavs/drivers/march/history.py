"""The rows of history.csv as a march makes them, and the condition on them that ends it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...case.columns import margin, stop_condition
from ...case.load import output_times
from ...fem import gauss
from ...method import PRECISE, Discretisation, Solution
from ...model import Problem
from ...runtime import timing
from ...runtime.budgets import MOST_ITERATIONS
from ..events import Columns, Events, Notice, Row
from ..results import Reporter
from ..size import unknowns
from .stages import Stages

RowAt = Callable[[float], Columns]


class Stop:
    def __init__(self, problem: Problem, text: str) -> None:
        case = problem.case
        specs = [field.spec for field in problem.material.fields]
        self.text = text
        self._condition = stop_condition(text, specs, case.boundary, case.output, case.names)
        self._margin = margin(self._condition)
        self._looks = gauss(case.order.time + 1)[0]  # for what comes true and goes again
        self.at_rest = "rate" in self._condition.variables

    def _at(self, row: Columns) -> float:
        return float(self._margin(**{**row, "t": row["time"]}))

    def holds(self, row: Columns) -> bool:
        """Say whether the condition holds in a row."""
        return bool(self._condition(**{**row, "t": row["time"]})) and self._at(row) >= 0

    def reached(self, low: Columns, high: Columns, interpolate: RowAt, solve: RowAt) -> bool:
        """Say whether the condition comes true between the rows of a slab's start and end.

        Both functions give the row of a time: `interpolate` reads it off this slab, and `solve`
        takes a slab that ends there. The last such slab at whose end it holds is the one to
        keep.
        """
        for time in (low["time"] + (high["time"] - low["time"]) * self._looks).tolist():
            if self.holds(interpolate(time)) and self.holds(row := solve(time)):
                high = row
                break
        if reached := self.holds(high):
            self._close_in(low, high, solve)
        return reached

    def _close_in(self, low: Columns, high: Columns, solve: RowAt) -> None:
        """Find the time by the Illinois rule, which keeps one end at which the condition holds."""
        times = [low["time"], high["time"]]
        margins = [self._at(low), self._at(high)]
        close = PRECISE * (times[1] - times[0])
        small = PRECISE * (margins[1] - margins[0])
        beyond = margins[1]
        last = None
        for _ in range(MOST_ITERATIONS):
            if times[1] - times[0] <= 2 * close or 0 <= beyond <= small < math.inf:
                break
            share = (small / 2 - margins[0]) / ((margins[1] - margins[0]) or math.nan)
            time = times[0] + (share if 0 < share < 1 else 0.5) * (times[1] - times[0])
            row = solve(min(max(time, times[0] + close), times[1] - close))
            side = self.holds(row)
            times[side] = row["time"]
            margins[side] = self._at(row)
            beyond = margins[1] if side else beyond
            if side == last:
                margins[not side] /= 2
            last = side


class History:
    """Keeps the last row, from which the next one's totals go on."""

    def __init__(self, problem: Problem, stopped: bool) -> None:
        self.stopped = stopped
        self.times = output_times(problem.case)
        self.row: Columns = {}

    def enter(self, stages: Stages) -> None:
        """Take up the conditions of a stage."""
        problem = stages.problem
        texts = [problem.case.time and problem.case.time.stop, stages.until]
        self.stop, self._until = (Stop(problem, text) if text else None for text in texts)
        either = " or ".join(f"({text})" for text in texts if text)
        self.either = Stop(problem, either) if either else None
        self._stages = stages

    def use(self, discretisation: Discretisation) -> None:
        """Take up a new mesh."""
        count = unknowns(discretisation.problem.case, discretisation.space.grid.entity_counts)
        self.reporter = Reporter(discretisation, count)
        self.reporter.of_stage = self._stages.columns

    @property
    def changes(self) -> Columns:
        """The columns of the last row that its fields do not show, for a checkpoint."""
        return {name: self.row[name] for name in ("rate", *self.reporter.balances.before(0.0))}

    def restore(self, now: float, values: np.ndarray, changes: Columns) -> None:
        """Make the last row again. The first checkpoints do not say what has entered."""
        unknown = {"rate": math.nan} | self.reporter.balances.before(math.nan)
        self.row = self.reporter.row(now, values, unknown | changes)

    def add_produced(self, amounts: Columns) -> None:
        """Count mass that has appeared since the last row, by its columns."""
        self.row = self.row | {name: self.row[name] + amount for name, amount in amounts.items()}

    def check_stop(self) -> bool:
        """Note whether time.stop holds in the last row, and say whether that is new."""
        before = self.stopped
        self.stopped = bool(self.stop and self.row and self.stop.holds(self.row))
        self.stopped |= self._stages.finished
        return self.stopped and not before

    def opening(self, values: np.ndarray, first: Solution | None) -> Events:
        """Yield the row and the frame of time 0. The `first` slab tells the rate."""
        values = self.reporter.with_numbers(values, first)
        self.row = self.reporter.first_row(values, first)
        self.check_stop()
        yield Row(self.row, first=True)
        yield self.reporter.still(0.0, values, 0 in self.times, self.stopped)
        if self.stopped:
            yield Notice("stop", "time.stop holds at time 0 already, so the run ends there.")

    def _within(self, whole: Solution, time: float) -> Columns:
        """Read the row of a time off a slab."""
        fraction = (time - whole.start) / whole.length
        unknowns = whole.residual.unknowns
        before = self.row or self.reporter.balances.before(0.0)
        changes = self.reporter.changes(whole, before, fraction)
        rates = partial(unknowns.rates, fraction)
        return self.reporter.row(time, unknowns.within(fraction), changes, whole.estimate, 0, rates)

    def ends_at_once(self, first: Solution) -> bool:
        """Say whether a stage's condition holds from the start of its first slab."""
        times = first.start + first.length * np.array([0, 0.1])
        until = self._until
        return until is not None and all(until.holds(self._within(first, t)) for t in times)

    @property
    def ends_stage(self) -> bool:
        """Whether the stage ends with the last row."""
        holds = bool(self._until and self._until.holds(self.row))
        return holds or self._stages.is_over(self.row["time"])

    def extend(
        self, whole: Solution, end: float, field: int, solve: Callable[[float], Solution]
    ) -> Solution:
        """Add the row of a slab, or of a shorter one that ends where a condition comes true.

        `solve` takes a slab to another end. The row has the error in time of that evolving field.
        Returns the slab that is kept.
        """
        reporter = self.reporter
        stop = self.either

        @timing.phase("output")
        def row_of(solution: Solution, time: float) -> Columns:
            return reporter.end_row(solution, time, self.row, float(solution.time_errors[field]))

        kept, last = whole, row_of(whole, end)

        def solved(time: float) -> Columns:
            nonlocal kept, last
            row = row_of(solution := solve(time), time)
            if stop and stop.holds(row):
                kept, last = solution, row
            return row

        if stop:  # the last row of another stage has that one's parameters
            begins = whole.start == self._stages.at.began > 0
            low = self._within(whole, whole.start) if begins else self.row
            stop.reached(low, last, partial(self._within, whole), solved)
        self.row = last
        self.check_stop()
        return kept
