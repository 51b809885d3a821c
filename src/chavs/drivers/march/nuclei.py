"""Finding the nuclei that are due, and putting them into the fields."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...case import limits
from ...case.document import dotted
from ...errors import SolverError
from ...fem import SAFE_MARGIN, modes
from ...formula.names import DISTANCE
from ...method import Discretisation, Solution, State, completed
from ...model import AXES, evaluate, one_sided, place
from ...model.colouring import Metric
from ...model.nuclei import PLACE, THRESHOLD, TIME, Due, Nucleation
from ...roundoff import NEARLY, ROUND_OFF
from ...runtime import timing
from ..events import Listed

RATE_MARGIN = 4  # over the largest rate at the samples, up to which candidates are looked at
AT_ONCE = 2000  # candidates that are drawn, in the expectation that one of them appears


class Nuclei:
    """A problem's nuclei on one mesh."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._problem = discretisation.problem
        self._space = discretisation.space
        self._metric = Metric(self._problem.grid, float(self._problem.grid.extent.max()))

    @cached_property
    def _x(self) -> np.ndarray:
        return self._discretisation.samples().x

    @cached_property
    def _tree(self) -> KDTree:
        return self._metric.tree(self._metric.places(self._x))

    def _fields_in(self, formulas: list[Any]) -> dict[str, int]:
        used = set[str]().union(*(formula.variables for formula in formulas))
        return {name: law for law, name in enumerate(self._problem.names) if name in used}

    def _largest_rate(
        self, item: Nucleation, solution: Solution, start: float, end: float
    ) -> float:
        space, largest = self._space, 0.0
        for time in np.linspace(start, end, 5)[1:].tolist() + [start + ROUND_OFF**0.5 * end]:
            values = solution.residual.unknowns.within((time - solution.start) / solution.length)
            known = {k: space.values(values[law]) for k, law in self._fields_in(item.rates).items()}
            for rate in dict.fromkeys(item.rates):
                found = evaluate(rate, known | place(space.x, time))
                largest = max(largest, space.ranks.largest(np.nan_to_num(found)))
        return largest

    def _appear(self, item: Nucleation, solution: Solution, table: np.ndarray) -> np.ndarray:
        """Mark the candidates whose threshold the rate exceeds."""
        x, times = table[:, PLACE].copy(), table[:, TIME]
        known = place(x.T, times)
        in_time = modes(solution.time_modes, (times - solution.start) / solution.length)
        for name, law in self._fields_in(item.rates).items():
            known[name] = (self._space.probe(solution.fields[:, law], x) * in_time).sum(axis=0)
        rates = np.array([evaluate(one_sided(rate), known) for rate in item.rates])
        return rates[item.member(table), np.arange(len(table))] > table[:, THRESHOLD]

    @timing.phase("nuclei")
    def first_within(self, solution: Solution, end: float) -> Due:
        """Return the first nucleus that a rate brings about within a slab, if there is any."""
        due: Due = []
        for item in (item for item in self._problem.nuclei if item.rates):
            start, last = item.window(solution.start, end)
            most = (
                RATE_MARGIN * self._largest_rate(item, solution, start, last) if start < last else 0
            )
            intensity = most * float(self._problem.grid.extent.prod())
            if intensity * last * NEARLY > AT_ONCE:  # round-off could not tell their times apart
                raise self._too_many(item, start)
            while most and start < last:
                stop = min(start + AT_ONCE / intensity, last)
                table = item.candidates(start, stop, most)
                if len(table) and len(table := table[self._appear(item, solution, table)]):
                    due, end = [(item, table[:1])], float(table[0, TIME])
                    break
                self._space.ranks.check_signals()
                start = stop
        return due

    def _too_many(self, item: Nucleation, time: float) -> SolverError:
        text = f"from t = {time:.6g} on it gives over {limits.NUCLEI:,} nuclei, which is the limit"
        where = f"{self._problem.case.document.name}: {dotted((*item.key, 'rate'))}"
        return SolverError(f"{where}: {text}; lower it")

    @timing.phase("nuclei")
    def planted(self, values: np.ndarray, due: Due, time: float) -> np.ndarray:
        """Return the modes of the unknowns with these nuclei in them, one after another."""
        problem, space, metric = self._problem, self._space, self._metric
        unit = float(problem.grid.extent.max())
        laws = self._fields_in([formula for item, _ in due for formula in item.becomes])
        laws |= {
            name: law for item, _ in due for name, law in zip(item.names, item.laws, strict=True)
        }
        before = {name: space.sampled(space.nodal(values[law])) for name, law in laws.items()}
        after = {name: samples.copy() for name, samples in before.items()}
        for item, table in due:
            reach = min(item.sizes(problem.samples)[1] / unit, math.sqrt(3))
            for member, centre in zip(
                item.member(table), metric.places(table[:, PLACE]), strict=True
            ):
                near = np.array(self._tree.query_ball_point(centre, reach), int)
                distance = unit * metric.tree(centre[None]).query(self._tree.data[near])[0]
                known = {name: samples[near] for name, samples in after.items()}
                known |= place(self._x[near].T, time) | {DISTANCE: distance}
                after[item.names[member]][near] = evaluate(item.becomes[member], known)
            for name in item.names:
                problem.checked((*item.key, "becomes"), after[name], self._x.T)
        values = values.copy()
        for name, law in laws.items():
            change = space.from_samples(after[name] - before[name])
            values[law] += space.modal(change * self._discretisation.walls.free[law])
        limiter = self._discretisation.projector.limiter
        return limiter.limit(values, time, problem.bounds.known, SAFE_MARGIN)

    def after(self, state: State, due: Due, time: float) -> State:
        """Return the state with these nuclei, and with all that follows from its fields."""
        timing.counts["nuclei"] += sum(len(table) for _, table in due)
        if due[0][0].rates and timing.counts["nuclei"] > limits.NUCLEI:
            raise self._too_many(due[0][0], time)
        values = self.planted(state.values, due, time)
        fields = list(self._problem.fields)
        scales = state.scales.including(*self._space.extremes(values[fields]), fields)
        return State(completed(self._discretisation, values, scales, time), state.memory, scales)

    def listing(self, due: Due) -> Listed:
        """Return the rows of nuclei.csv. They name their field, if several can have nuclei."""
        rows = np.vstack([table for _, table in due])
        columns = {"time": rows[:, TIME], **dict(zip(AXES, rows[:, PLACE].T, strict=False))}
        listed: dict[str, list] = {name: column.tolist() for name, column in columns.items()}
        if sum(len(item.laws) for item in self._problem.nuclei) > 1:
            listed["field"] = [item.names[m] for item, table in due for m in item.member(table)]
        return Listed(listed)
