"""A case's prediction of measured values, as a function of its parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...case.load import changed, resolved
from ...case.schema import Case
from ...method import PRECISE
from ...model import Problem, build_problem
from ...roundoff import ROUND_OFF, TINY
from ..events import Frame, Progress
from ..march.attempts import Step
from ..march.march import March
from ..study import first_grid, slab_count
from .measurements import Measurements

FIT_STOPS = 100  # with more distinct times in the data, slabs do not end on each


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
