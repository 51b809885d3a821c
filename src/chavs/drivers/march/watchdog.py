"""Ending a run that makes no progress, runs away, or presses out of the free energy's domain."""

from collections import deque

import numpy as np

from ...case.document import dotted
from ...errors import SolverError
from ...formula.expression import nodes
from ...mesh.grid import describe
from ...method.discretisation import Discretisation
from ...method.norm import REGULARISATION
from ...method.solution import Solution
from ...model.bounds import OVERSHOOT
from ...model.places import JUMPS, evaluate, place
from ...model.problem import Problem
from ...model.scales import Scales
from ..advice import SOUND

MANY_FAILURES = (
    100  # rejected slabs, over which progress is judged; so many rounds more are a crawl
)
LEAST_PROGRESS = 0.02  # of the time so far; coarsening gains ten times as much, even in large boxes
RUNAWAY = 10  # scales from the case's own values, where no bounded energy takes a field


class Watchdog:
    def __init__(self, problem: Problem, end: float) -> None:
        self.problem = problem
        self.end = end
        self.estimate = 0.0  # in space, of the last slab
        self._failures: deque[float] = deque(maxlen=MANY_FAILURES)

    def stuck(self, now: float, what: str) -> SolverError:
        """Return the error that says what happened, with its likeliest cause."""
        problem = self.problem
        estimate = self.estimate
        terms = [law.G for law in problem.laws] + [n for c in problem.conditions for n in c.natural]
        if (
            any(n.op in JUMPS and n.variables & set(problem.names) for n in nodes(terms))
            and not problem.bounds
        ):
            cause = (
                "A formula of the case jumps as a field changes; smooth it, for instance by tanh"
            )
        elif estimate > SOUND:
            cause = f"The mesh is too coarse, with estimate_space = {estimate:.2g}; use more cells"
        else:
            cause = (
                "The mesh resolves the fields, so look for a formula that is singular or very steep"
                " at the values in the last row of history.csv"
            )
        return SolverError(f"at t = {now:.6g}, {what}. {cause}")

    def failed(self, now: float, reason: str) -> None:
        """Note a rejected slab, and end the run if it has stopped making progress."""
        failures = self._failures
        failures.append(now)
        gained = now - failures[0]
        slow = gained < LEAST_PROGRESS * min(now, self.end - now)
        if len(failures) == failures.maxlen and slow and gained * MANY_FAILURES < self.end - now:
            what = (
                f"the run has stopped making progress: while it gained {gained:.2g} in time,"
                f" {len(failures)} slabs were rejected, the last since {reason}"
            )
            raise self.stuck(now, what)

    def refuse_blow_up(self, solution: Solution) -> None:
        """End a run in which a field escapes down a free energy that has no lower bound."""
        problem = self.problem
        space = solution.space
        values = solution.end.values
        now = solution.start + solution.length
        if self.end - now <= MANY_FAILURES**2 * solution.length:
            return
        means = dict(zip(problem.names, space.masses(values) / space.volume, strict=True))
        extremes = np.transpose(space.extremes(values))
        given = Scales.of(problem).sizes
        for index, law in enumerate(problem.evolving):
            for value in extremes[law]:
                state = place(problem.landmarks, now) | means | {problem.names[law]: value}
                far = abs(value - problem.magnitudes.ranges[law].mean()) > RUNAWAY * given[law]
                if far and (problem.hessian(state)[:, index, index] < 0).any():
                    raise SolverError(
                        f"at t = {now:.6g}, {problem.names[law]} has run away to {value:.3g}, where"
                        " f'' is negative; give a model.free_energy that is bounded below"
                    )


class Edges:
    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._problem = discretisation.problem
        self._space = discretisation.space
        self._margins = discretisation.margins

    def refuse_overflow(self, solution: Solution) -> None:
        """End a run that is pressed out of f's domain, since raised floors would give way."""
        if not self._margins.soft:
            return
        values = solution.end.values
        now = solution.start + solution.length
        for patch in self._discretisation.terms.natural:
            self._refuse_full_wall(solution, patch, now)
        space = self._space
        margins = self._margins.at(
            space.cell_means(space.function(values[self._margins.laws])), space.centres, now
        )
        for margin, size, formula in zip(
            margins, self._problem.bounds.sizes, self._problem.bounds.margins, strict=True
        ):
            if where := self._first(margin < -OVERSHOOT * size, space.centres):
                names = " and ".join(sorted(formula.variables & set(self._problem.names)))
                cause = "the mesh is too coarse to keep it inside; use more cells"
                if not self._problem.isolated:
                    cause = "a source, a wall or the flow brings more than can spread; lessen it"
                raise SolverError(
                    f"by t = {now:.4g}, {names} is pressed out of the domain of model.free_energy"
                    f" near {where}: {cause}, or end the run earlier"
                )

    def _first(self, marked: np.ndarray, x: np.ndarray) -> str:
        """The place of a marked point on any rank, if there is one."""
        found = np.transpose([np.broadcast_to(axis, marked.shape)[marked][:1] for axis in x])
        point = self._space.grid.first(np.ones(len(found), bool), found)
        return "" if point is None else describe(point)

    def _refuse_full_wall(self, solution: Solution, patch: int, now: float) -> None:
        """End a run in which a prescribed flux goes on where the mobility has vanished."""
        problem = self._problem
        walls = self._discretisation.walls
        there = walls.patches[patch]
        condition = problem.conditions[walls.patch_parts[patch]]
        known = there.place(now) | dict(
            zip(problem.names, there.trace(solution.end.values), strict=True)
        )
        at_edge = known | problem.bounds.floors(np.zeros(len(problem.bounds.margins)))
        for law in problem.conserved:
            field = problem.field_of(law)
            flux = condition.natural[law]
            if flux.zero or problem.names[law] in flux.variables or flux.variables - set(at_edge):
                continue
            stuck = (
                evaluate(problem.laws[law].coefficient, at_edge)
                < REGULARISATION * problem.magnitudes.largest_mobility[law]
            )
            inflow = evaluate(flux, at_edge) / problem.measure(x=there.x[0])
            for margin, size in zip(problem.bounds.margins, problem.bounds.sizes, strict=True):
                fall = -inflow * evaluate(margin.derivative(field.name), known)
                overfed = fall * now > OVERSHOOT * size * self._space.smallest_cell
                full = stuck & overfed & (evaluate(margin, known) <= 0)
                if where := self._first(full, there.x):
                    gaining = self._space.ranks.anywhere(
                        (np.broadcast_to(inflow, full.shape)[full] > 0).any()
                    )
                    state = "is full, and can take" if gaining else "is empty, and can give"
                    key = dotted((*condition.key, field.spec.suffixed("flux")))
                    raise SolverError(
                        f"{problem.case.document.name}: {key}: by t = {now:.4g} the surface at"
                        f" {where} {state} no more, since the mobility vanishes there; end the run"
                        " earlier, or multiply the flux by the mobility"
                    )
