"""The fast path: one prism slab in the balanced norm, from first guess to estimates."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .. import settings
from ..avs.functional import Functional, Point
from ..avs.norm import Weights
from ..avs.slab import Discretisation, Slab
from ..avs.solution import Solution, State
from ..errors import Exhausted, NotConverged
from ..fem.space import Space
from ..fem.walls import Walls
from ..model.laws import VALUE, Slot
from ..model.scales import Scales
from .gauge import Gauge
from .guess import first_guess
from .instant import Instant
from .linear import Linearisation
from .minimum import Minimum
from .nonlinear import Galerkin, Plan, Stalled, converge, newton
from .time_error import rings, time_errors


class SlabSolver(Protocol):
    """Takes a state over one slab, or raises NotConverged."""

    setting: Discretisation
    iterative: bool

    @property
    def walls(self) -> Walls: ...

    @property
    def space(self) -> Space: ...

    @property
    def instant(self) -> Instant: ...

    def begin(self, values: np.ndarray, scales: Scales) -> State:
        """A state with no slab before it."""

    def solve(
        self, state: State, start: float, length: float, rule: str, hasty: bool = False
    ) -> Solution:
        """A `hasty` solve gives up early: a slab that converges slowly is mostly too long."""


class FastSolver(ABC):
    """Its memory is the rate at which each evolving field last changed, and then the amount.

    A shape of cell adds its functional and its linear solvers.
    """

    iterative = True  # whether the linear solvers factor nothing

    def __init__(self, setting: Discretisation, scheme: str) -> None:
        self.setting = setting
        self.walls = setting.walls
        self.space = setting.space
        self.problem = setting.problem
        self.scheme = scheme

    @property
    def instant(self) -> Instant:
        return Instant(self.setting, self.linearise)

    @abstractmethod
    def linearise(self, laws: tuple[int, ...], gauge: Gauge, smooth: bool) -> Linearisation: ...

    @abstractmethod
    def _make_functional(self) -> Functional: ...

    @cached_property
    def _functional(self) -> Functional:
        return self._make_functional()

    def begin(self, values: np.ndarray, scales: Scales) -> State:
        return State(values, np.zeros((2 * len(self.problem.evolving), *values.shape[1:])), scales)

    def _galerkin(
        self,
        slab: Slab,
        X: np.ndarray,
        jacobian: Linearisation,
        gauge: Gauge,
        quick: bool,
        hasty: bool,
    ) -> np.ndarray:
        """Where the stages are close to L, Anderson's method takes a third fewer solves."""
        equations = Galerkin(slab, jacobian)
        if quick:
            try:
                plan = Plan("anderson", False, settings.ANDERSON_PATIENCE, settings.MOST_ITERATIONS)
                return converge(equations, X, plan, jacobian, gauge)
            except Stalled as stalled:
                if hasty and not jacobian.apart:
                    raise
                X = stalled.best
        return converge(equations, X, newton(gauge), jacobian, gauge)

    def solve(
        self, state: State, start: float, length: float, rule: str, hasty: bool = False
    ) -> Solution:
        problem = self.problem
        space = self.space
        time = self.problem.case.time
        slab = self.setting.slab(state.values, start, length, rule)
        typical = self.setting.typical(state.values, start)
        gauge = Gauge(typical, state.scales, adaptive=bool(time and not time.slabs))
        constant = all(problem.laws[law].coefficient.constant for law in problem.balances)
        quick = gauge.adaptive and constant and not (self.iterative or problem.bounds)
        jacobian = self.linearise(tuple(range(len(problem.laws))), gauge, quick and hasty)
        X = first_guess(slab, *np.split(space.nodal(state.memory), 2))
        residual = slab.residual(self._galerkin(slab, X, jacobian, gauge, quick, hasty))

        errors = np.zeros(len(problem.evolving))
        if time:
            errors = time_errors(residual, jacobian, gauge, typical)
        weights = Weights(typical, length)
        self._functional.prepare(weights)
        point = self._functional.at(residual, residual.galerkin, settings.ESTIMATE_ACCURACY)
        if self.scheme == "avs":
            minimum = Minimum(slab, jacobian, self._functional, gauge)
            point = minimum.reach(point, gauge.negligible(errors))
        if point.residual is not residual and gauge.adaptive:
            errors = time_errors(point.residual, jacobian, gauge, typical)
        jacobian.finish()
        solution = self._solution(point, weights, state.scales, errors)
        if gauge.adaptive and length > typical.reaction_time:
            self._refuse_leap(state.scales, solution.end.scales)
        return solution

    def _refuse_leap(self, before: Scales, after: Scales) -> None:
        """Where a grain is about to vanish, a long slab's equations have a second solution far
        beyond the wells. It is too local for any RMS to notice.
        """
        for law, wells in enumerate(self.problem.wells):
            if wells:
                below = min(before.low[law], wells.low) - after.low[law]
                above = after.high[law] - max(before.high[law], wells.high)
                if max(below, above) > settings.LEAP * before.sizes[law]:
                    raise NotConverged(f"{wells.name} leapt far beyond its wells")

    def _solution(
        self, point: Point, weights: Weights, scales: Scales, errors: np.ndarray
    ) -> Solution:
        problem = self.problem
        space = self.space
        residual = point.residual
        slab = residual.slab
        steady = slab.basis.rule == "steady"
        coefficients = space.modal(residual.with_known_mass())
        reached = slab.at_end(coefficients)
        end = slab.start + (0 if steady else slab.length)
        values = self._confined(slab, reached, end)
        limited = values is not reached
        if not steady:
            values = self.instant.with_potentials(values, end, scales)
        fields = list(problem.fields)
        scales = scales.including(*space.extremes(values[fields]), fields)
        changes = coefficients[problem.evolving, 0]
        tested = (residual.unknowns.in_time(Slot(law, VALUE), True) for law in range(len(values)))
        slopes = np.array(list(map(space.mean_square_slope, tested)))
        duration = 1 if steady else slab.length
        sizes = weights.typical.sizes(scales)[problem.evolving]
        return Solution(
            space,
            slab.start,
            slab.length,
            partial(point.fields, coefficients),
            slab.basis.k + (not steady),
            lambda: duration * point.squares(),
            lambda: residual,
            duration * point.J,
            duration * weights.energy_norm(slopes, scales),
            State(values, np.concatenate([changes / slab.length, changes]), scales),
            errors,
            sizes,
            limited,
            rings(residual, errors, sizes),
        )

    def _confined(self, slab: Slab, values: np.ndarray, time: float) -> np.ndarray:
        problem = self.problem
        confiner = self.setting.projector.confiner
        if problem.bounds and not (confiner.margins.at_means(values, time) > 0).all():
            if len(problem.budgeted) < len(problem.evolving):
                raise NotConverged("the fields left the domain of model.free_energy")
            means = self.space.masses(values[problem.evolving]) / self.space.volume
            names = [problem.names[law] for law in problem.evolving]
            found = " and ".join(
                f"{name} is {mean:.3g}" for name, mean in zip(names, means, strict=True)
            )
            raise Exhausted(
                f"by t = {time:.6g} the mean of {found}, outside the domain of model.free_energy;"
                " lessen the source or the flux, or end the run earlier"
            )
        if problem.bounds.softness:  # each pull would set off stiff modes, and shorten the slabs
            return values
        return confiner.confine(values, time, slab.least, settings.BRINK)
