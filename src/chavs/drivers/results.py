"""Turning solutions into rows and frames, and adding up what a level's row needs."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..fem import Fields, Space
from ..measure.balance import Balances
from ..measure.errors import error_names, squared_errors
from ..measure.measures import Measures
from ..measure.tables import beyond_tables, table_arguments
from ..method import Discretisation, Solution, completed
from ..model import Problem
from ..roundoff import ROUND_OFF
from .events import Columns, Events, Frame, Notice, Row


@dataclass
class Tally:
    """Sums over the slabs of one level."""

    space: Space
    squares: np.ndarray  # of the indicators, where they steer the refinement
    sums: np.ndarray  # the squares of the estimate, of its norm and of the errors

    @staticmethod
    def no_sums(problem: Problem) -> np.ndarray:
        """Return the sums before any slab."""
        return np.zeros(2 + len(error_names(problem)))

    def add(self, problem: Problem, solution: Solution) -> None:
        """Add a slab's estimate, and its errors if the exact solution is known."""
        if problem.case.refinement.strategy == "adaptive":
            self.squares = self.squares + solution.squares
        errors = squared_errors(problem, solution) if problem.exact else 0 * self.sums[2:]
        self.sums = self.sums + np.array([solution.J, solution.norm or 0, *errors])

    def columns(self, problem: Problem) -> dict[str, float]:
        """Return the estimate and the errors, as columns of convergence.csv."""
        errors = dict(zip(error_names(problem), np.sqrt(self.sums[2:]).tolist(), strict=True))
        estimate = float(np.sqrt(self.sums[0] / (self.sums[1] or 1)))
        return {"estimate": estimate, **(errors if problem.exact else {})}


def within(times: Sequence[float], start: float, end: float) -> Sequence[float]:
    """Return those of the sorted times that a slab takes in: its end, but not its start."""
    first, last = (bisect_right(times, t * (1 + ROUND_OFF)) for t in (start, end))
    return times[first:last]


class Reporter:
    """The rows and frames of one mesh, on which a solve has so many `unknowns`."""

    def __init__(self, discretisation: Discretisation, unknowns: int) -> None:
        self._discretisation = discretisation
        self._margins = discretisation.margins
        self._shown = discretisation.projector.limiter.shown
        self._space = discretisation.space
        self._measures = Measures(discretisation.walls, discretisation.margins)
        self._unknowns = unknowns
        self._tables = list(table_arguments(discretisation.problem))
        self.of_stage: Columns = {}
        self.grains: Callable[[], Any] = lambda: None  # gives a frame's `grains`
        self.balances = Balances(discretisation.walls)

    def row(
        self,
        time: float,
        values: np.ndarray,
        changes: Columns,
        in_space: float = 0,
        in_time: float = 0.0,
        rates: Callable[[], np.ndarray] | None = None,
    ) -> Columns:
        """Make a row of history.csv. `changes` are the rate, and the amounts that have entered.

        `rates` gives the modes of the fields' rates, for the measures that have them.
        """
        row = {"time": time, **self._measures.built_in(values, time)}
        row["unknowns"] = self._unknowns
        row |= {"estimate_space": in_space, "estimate_time": in_time}
        measures = self._discretisation.problem.case.output.measures
        shown = self._shown(values, time) if measures else values
        return row | changes | self.of_stage | self._measures.columns(shown, rates, time)

    def first_row(self, values: np.ndarray, first: Solution | None) -> Columns:
        """Make the row of time 0. Only a slab tells the rates, as no start is quite smooth."""
        unknowns = first.residual.unknowns if first else None
        changes = {"rate": unknowns.rate(0) if unknowns else math.nan} | self.balances.before(0.0)
        row = self.row(0.0, values, changes, rates=partial(unknowns.rates, 0) if unknowns else None)
        numbers = self._discretisation.problem.case.names.numbers
        return row if first else row | dict.fromkeys(numbers, math.nan)

    def with_numbers(self, values: np.ndarray, first: Solution | None) -> np.ndarray:
        """Return the unknowns at time 0, with the numbers and the P of the first slab."""
        discretisation, problem = self._discretisation, self._discretisation.problem
        if not (first and (laws := [*problem.stated_numbers, *problem.of_flow[-1:]])):
            return values
        values = values.copy()
        values[laws] = first.residual.unknowns.within(0)[laws]
        return completed(discretisation, values, first.end.scales)

    def changes(self, solution: Solution, before: Columns, fraction: float = 1) -> Columns:
        """Return the rate and the amounts at a fraction of a slab, or per time if stationary."""
        duration = fraction * solution.length if solution.length < math.inf else 1
        amounts = self.balances.per_time(solution.residual)
        totals = {name: before[name] + duration * amount for name, amount in amounts.items()}
        return {"rate": solution.residual.unknowns.rate(fraction)} | totals

    def end_row(
        self, solution: Solution, end: float, before: Columns, in_time: float = 0.0
    ) -> Columns:
        """Make the row of a slab's end, from the row `before` it."""
        changes = self.changes(solution, before)
        rates = partial(solution.residual.unknowns.rates, 1)
        return self.row(end, solution.end.values, changes, solution.estimate, in_time, rates)

    def still(self, time: float, values: np.ndarray, probed: bool, last: bool) -> Frame:
        """Make a frame that has no slab behind it to give estimates."""
        space = self._space
        fields = partial(space.with_gradients, self._shown(values, time))
        indicator = partial(np.zeros, space.cells)
        return Frame(
            time,
            self._discretisation,
            fields,
            indicator,
            probed or last,
            last,
            grains=self.grains(),
        )

    def _fields(self, solution: Solution, time: float) -> Fields:
        fields = solution.at(time)
        if self._margins.soft:
            laws = self._margins.laws
            within = solution.residual.unknowns.within((time - solution.start) / solution.length)
            fields[laws] = self._space.as_fields(self._shown(within, time)[laws])
        return fields

    def beyond_tables(self, values: np.ndarray, time: float) -> Events:
        """Warn of each table that these modes leave."""
        found = beyond_tables(self._discretisation.problem, self._tables, self._space, values, time)
        return (Notice(f"table {name}", text) for name, text in found)

    def slab(
        self,
        solution: Solution,
        row: Columns,
        times: Sequence[float],
        last: bool = False,
        ends_stage: bool = False,
    ) -> Events:
        """Yield a slab's row, and its frames at output times and at the end of a run or stage."""
        end = row["time"]
        yield Row(row, False, solution)
        due = list(within(times, solution.start, end))
        if last:
            due = [time for time in due if time < end * (1 - ROUND_OFF)] + [end]
        extra = ends_stage and not (due and due[-1] > end * (1 - ROUND_OFF))
        for time in due + [end] * extra:
            fields = partial(self._fields, solution, time)
            final = last and time == end
            yield Frame(
                time,
                self._discretisation,
                fields,
                solution.indicator,
                True,
                final,
                extra and time == end,
                self.grains(),
            )
        yield from self.beyond_tables(solution.end.values, end)
        if solution.limited or self._margins.soft:
            yield Notice(
                "limited",
                f"From t = {end:.4g}, the solution comes nearer to an edge of the free energy's"
                " domain than this mesh can follow, and may overshoot it a little, as history.csv"
                " shows. Frames and measures have it pulled back inside, with the same mass.",
            )
