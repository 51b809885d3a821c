"""`time.stop`: the moment within a slab at which a condition on the history comes true."""

import math
from collections.abc import Callable

from ...case.columns import margin, stop_condition
from ...fem.timebasis import gauss
from ...method.step_norm import PRECISE
from ...model.problem import Problem
from ...runtime.budgets import MOST_ITERATIONS
from ..events import Columns


class Stop:
    def __init__(self, problem: Problem, text: str) -> None:
        case = problem.case
        specs = [field.spec for field in problem.material.fields]
        self.text = text
        self._condition = stop_condition(text, specs, case.boundary, case.output, case.parameters)
        self._margin = margin(self._condition)
        self._looks = gauss(case.order.time + 1)[0]  # for what comes true and goes again
        self.at_rest = "rate" in self._condition.variables

    def _at(self, row: Columns) -> float:
        return float(self._margin(**{**row, "t": row["time"]}))

    def holds(self, row: Columns) -> bool:
        return bool(self._condition(**{**row, "t": row["time"]})) and self._at(row) >= 0

    def reached(
        self,
        low: Columns,
        high: Columns,
        interpolate: Callable[[float], Columns],
        solve: Callable[[float], Columns],
    ) -> bool:
        """Whether it comes true between the rows of a slab's start and end.

        Both functions give the row of a time: `interpolate` reads it off this slab, and `solve` takes a
        slab that ends there. The last such slab at whose end it holds is the one to keep.
        """
        for time in (low["time"] + (high["time"] - low["time"]) * self._looks).tolist():
            if self.holds(interpolate(time)) and self.holds(row := solve(time)):
                high = row
                break
        if reached := self.holds(high):
            self._close_in(low, high, solve)
        return reached

    def _close_in(self, low: Columns, high: Columns, solve: Callable[[float], Columns]) -> None:
        """By the Illinois rule, which keeps one end at which the condition holds."""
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
