"""A case's prediction of measured values, as a function of its parameters."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...case.load import changed, resolved
from ...case.schema import Case
from ...case.tables import read_table
from ...errors import CaseError
from ...measure.probes import table_points
from ...method import PRECISE
from ...model import Problem, Scales, build_problem
from ...roundoff import NEARLY, ROUND_OFF, TINY
from ...starts.read import is_fitted
from ..events import Frame, Progress
from ..march.attempts import Step
from ..march.march import March
from ..study import first_grid, slab_count

FIT_STOPS = 100  # with more distinct times in the data, slabs do not end on each


def _first_frame(problem: Problem) -> float | None:
    """The time in the data from which the run starts, if it starts from them."""
    starts = [s for s in problem.initial.values() if s.start and is_fitted(s.start, problem.case)]
    if len(times := {s.stored.time for s in starts if s.stored}) > 1:
        raise problem.case.error(starts[0].key, "all fields must start from the data at one time")
    return next(iter(times), None)


class Measurements:
    """One value for each row of the table, and each field that has one in that row."""

    def __init__(self, problem: Problem, path: Path) -> None:
        time = problem.case.time
        d = problem.dimension
        names = [field.name for field in problem.fields.values()]
        required = ["time"] * bool(time) + [*"xyz"[:d]]
        optional = ["sigma", *"xyz"[d:], *names[len(names) == 1 :]]
        table = read_table(path, required + names * (len(names) == 1), optional, [*names, "sigma"])
        if not (given := [name for name in names if name in table.columns]):
            raise CaseError(f"{path}: no column names a field; add one of {', '.join(names)}")
        table = table.only(np.isfinite([table.columns[name] for name in given]).any(axis=0))
        if not len(table.lines):
            raise CaseError(f"{path}: every value is missing; add some")
        if time and (origin := _first_frame(problem)) is not None:
            table = table.only(later := table.columns["time"] > origin)
            table.columns["time"] -= origin
            if not later.any():
                text = "no rows after the frame that the run starts from; add some"
                raise CaseError(f"{path}: {text}")
        times = table.columns.get("time", np.zeros(len(table.lines)))
        if time:
            cure = "remove it, or raise the end"
            text = f"the time lies outside 0 to time.end = {time.end:g}; {cure}"
            table.refuse((times < 0) | (times > time.end * (1 + NEARLY)), text)
            times = np.minimum(times, time.end)
        values = np.array([table.columns[name] for name in given])
        fields, rows = np.nonzero(np.isfinite(values))
        self.sigma = table.columns.get("sigma")
        if self.sigma is not None:
            table.refuse(~(self.sigma > 0), "sigma must be positive; give the standard deviation")
            self.sigma = self.sigma[rows]
        self.values = values[fields, rows]
        self.laws = np.array([problem.names.index(name) for name in given])[fields]
        self.times = times[rows]
        self.points = table_points(table, problem)[rows]
        # Without sigma, each field counts in proportion to its own scale.
        sizes = Scales.of(problem).sizes
        for name in given:
            law = problem.names.index(name)
            sizes[law] = max(sizes[law], np.ptp(self.values[self.laws == law]))
        self.sizes = sizes[self.laws]


class Forward:
    def __init__(self, problem: Problem, data: Measurements, names: Sequence[str]) -> None:
        self.problem = problem
        self.case = problem.case
        self.data = data
        self.runs = 0
        self.keys = [f"{'parameters' if n in self.case.parameters else 'model'}.{n}" for n in names]
        model = self.case.model
        formulas: dict[str, Any] = {"D": model.D, "lambda": model.lambda_, **self.case.parameters}
        self.first = np.array([formulas[name].expression.value for name in names])
        self._probes, self._place = np.unique(data.points, axis=0, return_inverse=True)
        moved = resolved(self.fitted(self.first * (1 + ROUND_OFF) + TINY))
        same = resolved(self.case)
        for section in ("domain", "time"):
            if moved.get(section) != same.get(section):
                cure = "write a number there"
                text = f"one of them changes '{section}', which must stay fixed; {cure}"
                raise self.case.error(("fit", "parameters"), text)

    def fitted(self, values: np.ndarray) -> Case:
        """Return the case with these values of the parameters."""
        return changed(self.case, dict(zip(self.keys, values.tolist(), strict=True)))

    def __call__(
        self, values: np.ndarray, plan: list[Step] | None = None
    ) -> tuple[np.ndarray, list[Step]]:
        """Predict the data. Also returns the slabs and meshes taken: those of `plan`, if given."""
        self.runs += 1
        case = self.fitted(values)
        data = self.data
        steps = list[Step]()
        case.solver.tolerance = case.solver.tolerance or PRECISE * data.sizes.min()
        times = np.unique(data.times).tolist()
        if case.time:
            case.output.times = times
            case.time.stop = None
        case.output.measures = {}
        problem = build_problem(case, self.problem.grid)
        if case.time and case.time.coupling == "marching":
            origin = Progress(0, problem.grid, [])
            march = March(problem, origin, case.time.slabs, plan, steps.append)
            march.lengths.stops = times if len(times) <= FIT_STOPS else times[-1:]
            events = march.run()
        else:
            from ..single import solve_once

            events = solve_once(problem, first_grid(problem), slab_count(problem, 0))
        u = np.full(len(data.values), math.nan)
        for event in events:
            if isinstance(event, Frame) and (rows := data.times == event.time).any():
                sampled = event.space.probe(event.fields()[: len(problem.laws)], self._probes)
                u[rows] = sampled[data.laws[rows], self._place[rows]]
                if event.time == times[-1] > 0:
                    break
        return u, steps
