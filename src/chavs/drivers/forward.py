"""A case's prediction of measured values, as a function of its parameters."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..case.load import changed, resolved
from ..case.schema import Case
from ..case.tables import read_table
from ..model.problem import Problem
from .events import Frame, Progress
from .marching import March, Step
from .probes import Probes, table_points
from .single import solve_once
from .study import first_grid

MOST_STOPS = 100  # with more distinct times in the data, slabs do not end on each


class Measurements:
    def __init__(self, problem: Problem, path: Path) -> None:
        time, d = problem.case.time, problem.dimension
        required = ["time"] * bool(time) + [*"xyz"[:d], "u"]
        table = read_table(path, required, ["sigma", *"xyz"[d:]])
        self.u, self.sigma = table.columns["u"], table.columns.get("sigma")
        self.times = table.columns.get("time", 0 * self.u)
        if time:
            text = (
                f"the time lies outside 0 to time.end = {time.end:g}; remove it, or raise the end"
            )
            table.refuse((self.times < 0) | (self.times > time.end * (1 + 1e-9)), text)
            self.times = np.minimum(self.times, time.end)
        if self.sigma is not None:
            table.refuse(
                self.sigma <= 0, "sigma must be positive; give the standard deviation of u"
            )
        self.points = table_points(table, problem.grid)


class Forward:
    def __init__(self, problem: Problem, data: Measurements, names: Sequence[str]) -> None:
        self.problem, self.case, self.data, self.runs = problem, problem.case, data, 0
        self.keys = [
            f"parameters.{n}" if n in self.case.parameters else f"model.{n}" for n in names
        ]
        formulas = {
            "D": self.case.model.D,
            "lambda": self.case.model.lambda_,
            **self.case.parameters,
        }
        self.first = np.array([formulas[name].expression.value for name in names])
        places, self._place = np.unique(data.points, axis=0, return_inverse=True)
        self._probes = Probes(places)
        moved, same = resolved(self.fitted(self.first * (1 + 1e-12) + 1e-300)), resolved(self.case)
        for section in ("domain", "time"):
            if moved.get(section) != same.get(section):
                text = (
                    f"one of them changes '{section}', which must stay fixed; write a number there"
                )
                raise self.case._error(("fit", "parameters"), text)

    def fitted(self, values: np.ndarray) -> Case:
        return changed(self.case, dict(zip(self.keys, values.tolist(), strict=True)))

    def __call__(
        self, values: np.ndarray, plan: list[Step] | None = None
    ) -> tuple[np.ndarray, list[Step]]:
        """u at the measurements, and the slabs and meshes taken: those of `plan`, if given."""
        self.runs += 1
        case, data, steps = self.fitted(values), self.data, list[Step]()
        # Far below the changes that derivatives are taken from.
        case.solver.tolerance = case.solver.tolerance or 1e-7 * self.problem.u_scale
        times = np.unique(data.times).tolist()
        if case.time:
            case.output.times = times
        problem = Problem(case, self.problem.grid)
        if case.time and case.time.coupling == "marching":
            march = March(
                problem, Progress(0, problem.grid, []), case.time.slabs, plan, steps.append
            )
            march.stops = times if len(times) <= MOST_STOPS else times[-1:]
            events = march.run()
        else:
            events = solve_once(
                problem, first_grid(problem), case.time.slabs if case.time else None
            )
        u = np.full(len(data.u), math.nan)
        for event in events:
            if isinstance(event, Frame) and (rows := data.times == event.time).any():
                u[rows] = self._probes.sample(event.space, event.fields[:1])[0, self._place[rows]]
                if event.time == times[-1] > 0:
                    break
        return u, steps
