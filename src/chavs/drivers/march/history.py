"""The rows of history.csv as a march makes them, and the condition on them that ends it."""

import math
from collections.abc import Callable

import numpy as np

from ...case.load import output_times
from ...method.discretisation import Discretisation
from ...method.solution import Solution
from ...model.problem import Problem
from ...runtime import timing
from ..events import Columns, Events, Notice, Row
from ..results import Reporter
from ..size import unknowns
from .stop import Stop


class History:
    """Keeps the last row, from which the next one's totals go on."""

    def __init__(self, problem: Problem, stopped: bool) -> None:
        time = problem.case.time
        self.stop = Stop(problem, time.stop) if time and time.stop else None
        self.stopped = stopped
        self.times = output_times(problem.case)
        self.row: Columns = {}

    def use(self, discretisation: Discretisation) -> None:
        """Take up a new mesh."""
        count = unknowns(discretisation.problem.case, discretisation.space.grid.entity_counts)
        self.reporter = Reporter(discretisation, count)

    @property
    def changes(self) -> Columns:
        """The columns of the last row that its fields do not show, for a checkpoint."""
        return {name: self.row[name] for name in ("rate", *self.reporter.balances.before(0.0))}

    def restore(self, now: float, values: np.ndarray, changes: Columns) -> None:
        """Make the last row again. The first checkpoints do not say what has entered."""
        unknown = {"rate": math.nan} | self.reporter.balances.before(math.nan)
        self.row = self.reporter.row(now, values, unknown | changes)

    def check_stop(self) -> bool:
        """Note whether time.stop holds in the last row, and say whether that is new."""
        before = self.stopped
        self.stopped = bool(self.stop and self.row and self.stop.holds(self.row))
        return self.stopped and not before

    def opening(self, values: np.ndarray, first: Solution | None) -> Events:
        """Yield the row and the frame of time 0. The `first` slab tells the rate."""
        self.row = self.reporter.row(0.0, values, self.reporter.first_changes(first))
        self.check_stop()
        yield Row(self.row, first=True)
        yield self.reporter.still(0.0, values, 0 in self.times, self.stopped)
        if self.stopped:
            yield Notice("stop", "time.stop holds at time 0 already, so the run ends there.")

    def extend(
        self, whole: Solution, end: float, field: int, solve: Callable[[float], Solution]
    ) -> Solution:
        """Add the row of a slab, or of a shorter one that ends where time.stop comes true.

        `solve` takes a slab to another end. The row has the error in time of that evolving field.
        Returns the slab that is kept.
        """
        reporter = self.reporter
        stop = self.stop

        @timing.phase("output")
        def row_of(solution: Solution, time: float) -> Columns:
            return reporter.end_row(solution, time, self.row, float(solution.time_errors[field]))

        kept, last = whole, row_of(whole, end)

        def interpolated(time: float) -> Columns:
            fraction = (time - whole.start) / whole.length
            values = whole.residual.unknowns.within(fraction)
            changes = reporter.changes(whole, self.row, fraction)
            return reporter.row(time, values, changes, whole.estimate)

        def solved(time: float) -> Columns:
            nonlocal kept, last
            row = row_of(solution := solve(time), time)
            if stop and stop.holds(row):
                kept, last = solution, row
            return row

        self.stopped = bool(stop and stop.reached(self.row, last, interpolated, solved))
        self.row = last
        return kept
