"""Every rule on the length of a slab, beside the controller's own. A new one goes here."""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator
from functools import cached_property

import numpy as np

from ...case.document import dotted
from ...case.load import output_times
from ...method import FIXED_TOLERANCE, SlabSolver, Solution, State
from ...model import TIME_TOLERANCE, Problem, Scales, place
from ...model.nuclei import TIME
from ...roundoff import FLAT, NEARLY, NOISE, ROUND_OFF, TINY
from ...runtime.budgets import SAFETY
from ..comparison import CLEAR_GROWTH
from ..events import Event, Notice
from ..results import within
from . import rest
from .control import AFTER_FAILURE, E_FOLDS, Controller
from .forcing import Forcing
from .paths import Paths
from .plateaus import Plateaus

FIRST_SLAB = 3  # tolerances, that the initial rate may change a field by in the first slab
FIRST_SHARE = 1e-3  # of the run or the relaxation time, to try first for a field with no scale yet
MOST_FOLDS = -math.log(TINY)  # by then anything that could grow has, so the plateau is stable
YOUNG_RIPPLES = 0.1  # of the gap between the wells: below it, errors grow as the ripples do


class Lengths:
    """Chooses where slabs end. `slabs` is the number of equal ones, if that is fixed."""

    def __init__(self, problem: Problem, control: Controller, slabs: int | None) -> None:
        assert problem.case.time
        self.problem = problem
        self.control = control
        self.slabs = slabs
        self.end = problem.case.time.end
        self.stops = output_times(problem.case)  # on which slabs end, as on the formulas' switches
        self._nuclei = sorted({t for item in problem.nuclei for t in item.fixed[:, TIME].tolist()})
        self.stage_end = math.inf
        self.longest: Callable[[float], float] = lambda now: math.inf  # for a slab from then
        self._plateaus = None if slabs else Plateaus(problem)
        self._growth = math.nan  # on the plateaus, in the slab that was tried last

    def use(self, solver: SlabSolver) -> None:
        """Take up the solver of a new mesh."""
        self.solver = solver
        self.__dict__.pop("_forcing", None)
        self._paths = None if self.slabs else Paths(solver.discretisation.walls)

    @cached_property
    def _forcing(self) -> Forcing:
        sizes = Scales.of(self.problem).sizes
        share = (self.problem.slab_tolerances(sizes) / sizes)[self.problem.evolving].min()
        return Forcing(self.solver.discretisation.walls, math.inf if self.slabs else share)

    def _allowed(self, sizes: np.ndarray) -> np.ndarray:
        """Return the error that a slab may add to each evolving field, given their scales."""
        evolving = self.problem.evolving
        every = np.ones(len(self.problem.laws))
        every[evolving] = sizes
        return self.problem.slab_tolerances(every)[evolving]

    def begin(self, state: State, rates: np.ndarray) -> None:
        """Propose the first slab, from the RMS rates of the evolving fields at time 0."""
        problem = self.problem
        self.control.initial_layer = not (self.slabs and problem.exact)
        if self.slabs:
            return
        averages = self.solver.discretisation.averages(state.values, 0.0)
        lengths = self._allowed(averages.sizes(state.scales)[problem.evolving])
        lengths *= FIRST_SLAB / np.maximum(rates, TINY)
        tolerance = problem.case.time and problem.case.time.tolerance
        for index, law in enumerate(problem.evolving):
            if not (tolerance or problem.wells[law]):  # its scale is yet to be seen
                span = min(self.end, averages.relaxation_time(law))
                lengths[index] = max(lengths[index], FIRST_SHARE * span)
            if problem.budget:  # nothing that the free energy drives grows faster
                lengths[index] = min(lengths[index], averages.interface_time(law))
        self.control.length = float(lengths.min()) if lengths.min() < self.end else math.inf

    def _next_stop(self, now: float) -> float:
        """Return the next time on which a slab must end."""

        def first(times: list[float]) -> float:
            index = bisect_right(times, now * (1 + ROUND_OFF))
            return times[index] if index < len(times) else self.end

        jump = min(first(self._nuclei), self._next_interval(now))
        if self.slabs:
            done = math.floor(now / self.end * self.slabs + NEARLY) + 1
            stop = self.end if done >= self.slabs else self.end * done / self.slabs
        else:
            stop, jump = first(self.stops), min(jump, first(self.problem.switches), self.stage_end)
        return jump if jump < stop * (1 - ROUND_OFF) else stop

    def _next_interval(self, now: float) -> float:
        """Return the next time at which the fluctuations change."""
        given = self.problem.case.fluctuations
        return (
            (math.floor(now / given.interval + NEARLY) + 1) * given.interval if given else math.inf
        )

    def after_nuclei(self, state: State, now: float, laws: list[int]) -> None:
        """Begin again with a damped slab, no longer than the time in which an interface relaxes."""
        averages = self.solver.discretisation.averages(state.values, now)
        self.control.damp = True
        if not self.slabs:
            self.control.shorten(min(self.control.length, *map(averages.interface_time, laws)))

    def next_end(self, now: float) -> Generator[Event, None, float]:
        """Return the end that the controller proposes, or a nearer one that sees every pulse."""
        while True:
            end = self.control.next_end(now, self._next_stop(now), self.longest(now))
            length = end - now
            if length <= NEARLY * end or (self.slabs and self.problem.exact):
                return end
            rule = "exact" if self.slabs else self.control.rule
            if not (missed := self._forcing.hidden(now, length, rule)):
                return end
            if self.slabs:
                yield Notice(
                    "pulse",
                    f"The slab from t = {now:.4g} is too long to follow {dotted(missed.key)},"
                    " and misses part of it. Remove time.slabs to have slabs chosen that do.",
                )
                return end
            self.control.shorten(length / 2)

    def error_ratios(self, before: State, solution: Solution) -> np.ndarray:
        """Return each evolving field's error in time over what is allowed, or over its scale."""
        if self.slabs:
            return solution.time_errors / solution.sizes
        allowed = self._allowed(solution.sizes)
        ratios = solution.time_errors / (allowed * _ripple_share(before, solution, allowed))
        ratios = np.maximum(ratios, solution.number_error / (allowed / solution.sizes).max())
        if self._paths and ratios.max() <= 1:
            missed = self._paths.missed(solution) / allowed
            self.control.erratic |= bool(missed.max() > 1)
            ratios = np.maximum(ratios, missed)
        if ratios.max() <= 1:
            times = solution.start + solution.length * np.linspace(1, 0, 5)
            self._growth = self._on_plateaus(solution.end, times, allowed)
            excess = self._growth * solution.length / (2 * E_FOLDS)
            if excess > 1 and self.control.folds < MOST_FOLDS:
                ratios[:] = (2 * excess) ** (self.problem.case.order.time + 1)
        return ratios

    def _on_plateaus(self, state: State, times: np.ndarray, allowed: np.ndarray) -> float:
        """Return the growth rate on the plateaus. One isolated field makes no unstable one."""
        problem = self.problem
        settled = self.control.decayed and problem.isolated and len(problem.evolving) == 1
        if settled or not (self._plateaus and self._plateaus.possible):
            return math.nan
        return self._plateaus.rate(self.solver.discretisation.space, state, times, allowed)

    def _follow_plateaus(self, solution: Solution, end: float) -> None:
        """Follow growth on the plateaus, and the decay that an earlier rung saw grow again."""
        control, budget, rate = self.control, self.problem.budget, self._growth
        control.folds *= (rate > 0) == control.growing
        control.folds += min(float(np.nan_to_num(abs(rate))) * solution.length, E_FOLDS)
        control.growing = rate > 0
        control.decayed |= not rate > 0
        if rate > 0 and control.folds > math.log(CLEAR_GROWTH):
            control.erratic = True
            control.regrew = end * control.decayed
        wanted = rate > 0 or (budget and end < budget.regrows and -math.inf < rate < 0)
        if wanted and control.folds < MOST_FOLDS:
            control.limit(self._folds(solution) / abs(rate), solution.length)

    def _folds(self, solution: Solution) -> float:
        """Return the e-folds in a slab for a signal below the tolerance: its error is relative."""
        share = min((self._allowed(solution.sizes) / solution.sizes).min() / YOUNG_RIPPLES, 1)
        return float(E_FOLDS * share ** (1 / (self.problem.case.order.time + 1)))

    def accepted(self, before: State, solution: Solution, end: float, ratio: float) -> None:
        """Propose the next slab and its rule, after one whose largest error ratio was `ratio`."""
        problem = self.problem
        control = self.control
        control.accepted(solution.length, 0.0 if self.slabs else ratio, problem.case.order.time)
        switched = bool(within(problem.switches, solution.start, end))
        if problem.budget:
            self._follow_growth(before, solution, end, switched)
        self._follow_plateaus(solution, end)
        if control.initial_layer:
            averages = solution.discretisation.averages(solution.end.values, end)
            slowest = max(map(averages.interface_time, problem.variational or problem.evolving))
            # All rungs change their rule at one time, or a finer one could have the larger error.
            reached = end if problem.budget else solution.length
            control.initial_layer = not self.slabs and bool(reached < slowest)
        control.damp |= (solution.ringing and not self.slabs) or solution.limited or switched
        control.damp |= self._next_interval(solution.start) < self._next_interval(end)

    def follow_decay(self, before: float, rate: float, length: float) -> None:
        """Follow the fall of the fields' rate, which the tolerance cannot see once it is small."""
        if not self.slabs:
            self.control.damp = True
            self.control.follow(before / (rate or math.inf), length, AFTER_FAILURE)

    def _follow_growth(self, before: State, solution: Solution, end: float, switched: bool) -> None:
        """Follow modes that grow, which a slab that outgrew them would damp. Probe a rest."""
        control = self.control
        length = solution.length
        change = rest.distance(self.solver, solution.end, before, Scales.of(self.problem))
        ratio = change / length / (control.speed or math.inf)
        control.follow(ratio, length, SAFETY)
        budget = self.problem.budget
        if budget and end < budget.regrows and ratio and change > NOISE:
            control.follow(max(ratio, 1 / ratio), length, SAFETY, self._folds(solution))
        control.speed = change / length
        if change > FLAT:
            control.moved = end
        elif budget and budget.claims and (switched or end == self.end):
            time = rest.growth_time(self.solver, solution.end, solution.start, length)
            # By then, a ripple that is too small for the solver has grown to the field's size.
            if (leaves := control.moved - math.log(FIXED_TOLERANCE) * time) < end:
                control.unstable = min(control.unstable, leaves)


def _ripple_share(before: State, solution: Solution, allowed: np.ndarray) -> float:
    """Return the share of the tolerance to use while an unstable mixture's ripples are small.

    Errors then grow with the ripples. A quench may make the mixture unstable only within the slab.
    """
    problem, space = solution.discretisation.problem, solution.space
    if problem.uniform:
        return 1.0
    means = space.masses(before.values) / space.volume
    shares = []
    without_wells = []
    for law, tolerance in zip(problem.evolving, allowed, strict=True):
        ripples = space.rms(before.values[law] - means[law] * space.modal(space.one))
        if wells := problem.wells[law]:
            shares.append(ripples / (YOUNG_RIPPLES * wells.gap))
        without_wells.append(ripples * TIME_TOLERANCE / (YOUNG_RIPPLES * tolerance))
    if (share := max(*shares or without_wells, FLAT)) >= 1:
        return 1.0
    span = (solution.start, solution.start + solution.length)
    uniform = dict(zip(problem.names, means, strict=True))
    times = np.linspace(*span, 4) if "t" in problem.material.f.variables else span[:1]
    curvatures = np.vstack([problem.hessian(place(problem.landmarks, t) | uniform) for t in times])
    return share if (np.linalg.eigvalsh(np.nan_to_num(curvatures))[:, 0] < 0).any() else 1.0
