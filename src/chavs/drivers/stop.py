"""`time.stop`: the moment within a slab at which a condition on the history comes true."""

import math
from collections.abc import Callable

import numpy as np

from .. import settings
from ..case.columns import margin, stop_condition
from ..model.problem import Problem
from .events import Columns


class Stop:
    def __init__(self, problem: Problem, text: str) -> None:
        case = problem.case
        given = [field.given for field in problem.material.fields]
        self.text = text
        self._condition = stop_condition(text, given, case.boundary, case.output, case.parameters)
        self._margin = margin(self._condition)
        self.at_rest = "rate" in self._condition.variables

    def _at(self, row: Columns) -> float:
        return float(self._margin(**{**row, "t": row["time"]}))

    def holds(self, row: Columns) -> bool:
        return bool(self._condition(**{**row, "t": row["time"]})) and self._at(row) >= 0

    def reached(
        self,
        low: Columns,
        high: Columns,
        sketch: Callable[[float], Columns],
        solve: Callable[[float], Columns],
    ) -> bool:
        """Whether it comes true between the rows of a slab's start and end.

        Both functions give the row of a time: `sketch` reads it off this slab, and `solve` takes a
        slab that ends there. The last such slab at whose end it holds is the one to keep.
        """
        for time in np.linspace(low["time"], high["time"], settings.STOP_LOOKS + 2)[1:-1].tolist():
            if self.holds(sketch(time)) and self.holds(row := solve(time)):
                high = row
                break
        if reached := self.holds(high):
            self._close_in(low, high, solve)
        return reached

    def _close_in(self, low: Columns, high: Columns, solve: Callable[[float], Columns]) -> None:
        """By the Illinois rule, which keeps one end at which the condition holds."""
        times = [low["time"], high["time"]]
        margins = [self._at(low), self._at(high)]
        close = settings.STOP_PRECISION * (times[1] - times[0])
        small = settings.STOP_PRECISION * (margins[1] - margins[0])
        beyond = margins[1]
        last = None
        for _ in range(settings.STOP_TRIES):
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
