"""Ending a run that makes no progress, runs away, or presses out of the free energy's domain."""

from collections import deque
from typing import Any

import numpy as np

from ...case import limits
from ...case.document import dotted
from ...case.rules import formulas
from ...errors import SolverError
from ...fem import Space, unknowns_in
from ...formula.expression import nodes
from ...linalg.options import chosen_solvers
from ...mesh.grid import describe
from ...method import REGULARISATION, Discretisation, Solution
from ...model import JUMPS, KINKS, OVERSHOOT, Problem, Scales, evaluate, place, zero_derivatives
from ...roundoff import NEARLY
from ..advice import SOUND

MANY_FAILURES = 100  # rejected slabs, over which progress is judged; fewer may be one hard event
LEAST_PROGRESS = 0.02  # of the time so far; coarsening gains ten times as much, even in large boxes
RUNAWAY = 10  # scales from the case's own values, where no bounded energy takes a field

Reached = tuple[Discretisation, np.ndarray]  # with the modes of the unknowns


def _jumps(problem: Problem) -> bool:
    """Say whether a law jumps as a field changes, and a formula of the case may be the cause.

    Contact angles and guarded coefficients have comparisons too, but are continuous.
    """
    terms = [law.G for law in problem.laws] + [n for c in problem.conditions for n in c.natural]
    given = [f.expression for key, f in formulas((), problem.case) if key[0] != "output"]
    rough = any(n.op in JUMPS + KINKS and n.variables - set("xyzt") for n in nodes(given))
    return rough and any(n.op in JUMPS and n.variables & set(problem.names) for n in nodes(terms))


class Watchdog:
    def __init__(self, problem: Problem, end: float) -> None:
        self.problem = problem
        self.end = end
        self.estimate = 0.0  # in space, of the last slab
        self._longest = 0.0  # of the slabs so far
        self._failures: deque[float] = deque(maxlen=MANY_FAILURES)

    def stuck(self, now: float, what: str, at: Reached) -> SolverError:
        """Return the error that says what happened, with its likeliest cause."""
        problem = self.problem
        estimate = self.estimate
        if key := _vanishing(*at, now):
            cause = f"{key} is about to reach zero, and must stay positive; change the formula"
        elif chosen := chosen_solvers(problem.case):
            cause = f"Try it first without the PETSc option {' and '.join(chosen)}"
        elif _jumps(problem) and not problem.bounds:
            cause = "A formula of the case jumps as a field changes; smooth it, as by tanh"
        elif problem.stated_numbers:
            cause = _beyond_reach(problem)
            cause += "" if now else ". Or else an unknown has no effect of its own on the measures"
        elif estimate > SOUND:
            cause = f"The mesh is too coarse, with estimate_space = {estimate:.2g}; use more cells"
        else:
            cause = (
                "The mesh resolves the fields, so look for a formula that is singular or very steep"
                " at the values in the last row of history.csv"
            )
        return SolverError(f"at t = {now:.6g}, {what}. {cause}")

    def failed(self, now: float, reason: str, at: Reached) -> None:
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
            raise self.stuck(now, what, at)

    def refuse_blow_up(self, solution: Solution) -> None:
        """End a run in which a field runs away, faster than the slabs can follow to the end."""
        problem, space = self.problem, solution.space
        values, now = solution.end.values, solution.start + solution.length
        self._longest = max(self._longest, solution.length)
        crawls = self.end - now > MANY_FAILURES**2 * solution.length
        if not crawls and solution.sizes.max() < limits.MAGNITUDE:
            return
        means = dict(zip(problem.names, space.masses(values) / space.volume, strict=True))
        state = place(problem.landmarks, now) | problem.bounds.floors(problem.bounds.known) | means
        extremes = np.transpose(space.extremes(values))
        given = np.maximum(Scales.of(problem).sizes, abs(problem.magnitudes.ranges).max(axis=1))
        for law in problem.local_rates:
            for value in extremes[law]:
                scales = abs(value - problem.magnitudes.ranges[law].mean()) / given[law]
                if scales > RUNAWAY and (
                    why := self._why_away(law, value, scales, state, solution.length)
                ):
                    what = f"{problem.names[law]} has run away to {value:.3g}"
                    raise SolverError(f"at t = {now:.6g}, {what}, {why}")

    def _why_away(
        self, law: int, value: float, scales: float, state: dict[str, Any], length: float
    ) -> str:
        """Say why a field at this value, so many scales away, cannot be followed; or nothing."""
        problem = self.problem
        name = problem.names[law]
        index = problem.evolving.index(law)
        if (problem.hessian(state | {name: value})[:, index, index] < 0).any():
            return "where f'' is negative; give a model.free_energy that is bounded below"
        further = value * RUNAWAY ** np.arange(RUNAWAY)[:, None]
        rates = evaluate(problem.local_rates[law], state | {name: further}) / further
        # Another field may yet stop it, as fuel stops a flame.
        sure = len(problem.evolving) == 1 or scales > RUNAWAY**3
        faster = ((rates[1:] > 2 * rates[:-1]) | (rates[1:] == np.inf)).all(axis=0)
        shortens_slabs = (rates[0] * length * MANY_FAILURES > 1) & (
            RUNAWAY * length < self._longest
        )
        if sure and (faster & shortens_slabs).any():
            source = dotted(problem.field_of(law).spec.key("source"))
            return (
                f"where {source} drives it on ever faster."
                f" If {name} should never have got there, an overshoot began it; use more cells and"
                " a smaller tolerance. Otherwise the solution blows up; end the run earlier"
            )
        if abs(value) > limits.MAGNITUDE:
            return "and grows without bound; check the signs of the sources, or end the run earlier"
        allowed = problem.slab_tolerances(np.full(len(problem.laws), abs(value)))[law]
        if scales > RUNAWAY**3 and allowed < NEARLY * abs(value):
            key = "accuracy" if problem.budget else "time.tolerance"
            return f"which {key} is too small to follow; raise it, or end the run earlier"
        return ""


def _vanishing(discretisation: Discretisation, values: np.ndarray, now: float) -> str:
    """Name a capacity that the fields have all but taken to zero, if there is one."""
    problem, space = discretisation.problem, discretisation.space
    for law in set(problem.local_rates) - set(problem.variational):
        inertia = problem.laws[law].inertia
        known = place(space.x, now) | discretisation.margins.floors(values, now)
        known |= unknowns_in(
            [inertia], problem, space, space.at_points, lambda i: space.function(values[i])
        )
        found = evaluate(inertia, known)
        if space.ranks.smallest(found) < OVERSHOOT * space.ranks.largest(found):
            return dotted(problem.field_of(law).spec.key("capacity"))
    return ""


def _beyond_reach(problem: Problem) -> str:
    """Say that the equations of the unknown numbers ask for more than the fields can give."""
    names = " and ".join(problem.case.names.numbers)
    on_wall = any(equation.wall for equation in problem.numbers.values())
    keys = " or ".join(f"solve_for.{name}.equals" for name in problem.case.names.numbers)
    return (
        f"No value of {names} can keep up what {keys} asks for, as when the"
        f" {'surface' if on_wall else 'body'} cannot take a current; ask for less, or end the run"
        " earlier, as by time.stop"
    )


def refuse_overflow(solution: Solution) -> None:
    """End a run that is pressed out of f's domain, since raised floors would give way."""
    problem, edges = solution.discretisation.problem, solution.discretisation.margins
    if not edges.soft:
        return
    values, now = solution.end.values, solution.start + solution.length
    for patch in solution.discretisation.terms.natural:
        _refuse_full_wall(solution, patch, now)
    margins = edges.at_cell_means(values, now)
    bounds = problem.bounds
    for margin, size, formula in zip(margins, bounds.sizes, bounds.margins, strict=True):
        if where := _first(solution.space, margin < -OVERSHOOT * size, solution.space.centres):
            names = " and ".join(sorted(formula.variables & set(problem.names)))
            cause = "the mesh is too coarse to keep it inside; use more cells"
            if not problem.isolated:
                cause = "a source, a wall or the flow brings more than can spread; lessen it"
            what = f"{names} is pressed out of the domain of model.free_energy near {where}"
            why = (
                f". {_beyond_reach(problem)}"
                if problem.stated_numbers
                else f": {cause}, or end the run earlier"
            )
            raise SolverError(f"by t = {now:.4g}, {what}{why}")


def _first(space: Space, marked: np.ndarray, x: np.ndarray) -> str:
    """The place of a marked point on any rank, if there is one."""
    found = np.transpose([np.broadcast_to(axis, marked.shape)[marked][:1] for axis in x])
    point = space.grid.first(np.ones(len(found), bool), found)
    return "" if point is None else describe(point)


def _refuse_full_wall(solution: Solution, patch: int, now: float) -> None:
    """End a run in which a prescribed flux goes on where the mobility has vanished."""
    problem = solution.discretisation.problem
    walls = solution.discretisation.walls
    there = walls.patches[patch]
    condition = problem.conditions[walls.patch_parts[patch]]
    traces = there.trace(solution.end.values)
    known = there.place(now) | dict(zip(problem.names, traces, strict=True))
    at_edge = known | problem.bounds.floors(np.zeros(len(problem.bounds.margins)))
    for law in problem.conserved:
        field = problem.field_of(law)
        flux = condition.natural[law]
        if flux.zero or problem.names[law] in flux.variables or flux.variables - set(at_edge):
            continue
        least = REGULARISATION * problem.magnitudes.largest_mobility[law]
        mobility = problem.laws[law].coefficient.substitute(zero_derivatives(problem.laws))
        stuck = evaluate(mobility, at_edge) < least
        inflow = evaluate(flux, at_edge) / problem.measure(x=there.x[0])
        for margin, size in zip(problem.bounds.margins, problem.bounds.sizes, strict=True):
            fall = -inflow * evaluate(margin.derivative(field.name), known)
            overfed = fall * now > OVERSHOOT * size * solution.space.smallest_cell
            full = stuck & overfed & (evaluate(margin, known) <= 0)
            if where := _first(solution.space, full, there.x):
                gaining = problem.ranks.anywhere((full & (inflow > 0)).any())
                state = "is full, and can take" if gaining else "is empty, and can give"
                key = dotted((*condition.key, field.spec.suffixed("flux")))
                raise SolverError(
                    f"{problem.case.document.name}: {key}: by t = {now:.4g} the surface at"
                    f" {where} {state} no more, since the mobility vanishes there; end the run"
                    " earlier, or multiply the flux by the mobility"
                )
