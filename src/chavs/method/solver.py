"""The fast path: one prism slab in the balanced norm, from first guess to estimates."""

from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ..errors import Exhausted, NotConverged
from ..model import FLOOR, Scales
from .border import linearised
from .consistent import needs_settling, settled
from .discretisation import TIGHTEST, Discretisation, Linearisation
from .functional import Functional, Point
from .guess import first_guess
from .minimum import Minimum
from .nonlinear import ANDERSON, NEWTON, Galerkin, Stalled, converge
from .norm import Weights
from .residual import Residual
from .slab import Slab
from .solution import Solution, State
from .step_norm import StepNorm
from .time_error import loosely_followed, number_error, rings, time_errors

LEAP = 0.15  # of the scale, beyond the wells and all earlier values: more than ringing adds


class SlabSolver(Protocol):
    """Takes a state over one slab: the fast route, or the mixed system."""

    discretisation: Discretisation

    def begin(self, values: np.ndarray, scales: Scales) -> State:
        """Return the state with these modes and no slab before it."""

    def solve(
        self, state: State, start: float, length: float, rule: str, tentative: bool = False
    ) -> Solution:
        """Solve one slab, or raise NotConverged: sooner, if it is `tentative` and may be cut."""


class FastSolver:
    """Solves Galerkin's equations, and goes on to the minimum if that is far enough away.

    Its memory is the rate at which each evolving field last changed, and then the amount.
    """

    def __init__(self, discretisation: Discretisation, scheme: str) -> None:
        self.discretisation = discretisation
        self.space = discretisation.space
        self.problem = discretisation.problem
        self.scheme = scheme

    @cached_property
    def _functional(self) -> Functional:
        return self.discretisation.functional()

    def begin(self, values: np.ndarray, scales: Scales) -> State:
        """Return the state with these modes and no slab before it."""
        return State(values, np.zeros((2 * len(self.problem.evolving), *values.shape[1:])), scales)

    def solve(
        self, state: State, start: float, length: float, rule: str, tentative: bool = False
    ) -> Solution:
        """Solve one slab with that rule in time, and estimate its errors."""
        time = self.problem.case.time
        slab = self.discretisation.slab(state.values, start, length, rule)
        averages = self.discretisation.averages(state.values, start)
        norm = StepNorm(averages, state.scales, bool(time and not time.slabs), length)
        residual, jacobian = self._galerkin(slab, state, norm, tentative)
        fields = len(self.problem.evolving)
        errors = np.zeros(fields + len(loosely_followed(self.problem)))
        if time:
            errors = time_errors(residual, jacobian, norm, averages)
        weights = Weights(averages, length, state.scales)
        self._functional.prepare(weights)
        point = self._functional.at(residual, residual.galerkin, TIGHTEST)
        if self.scheme == "avs":
            point = Minimum(self.discretisation, slab, jacobian, self._functional, norm).reach(
                point, norm.negligible(errors[:fields])
            )
        if point.residual is not residual and norm.adaptive:
            errors = time_errors(point.residual, jacobian, norm, averages)
        del jacobian, residual  # before the slab's end is solved for
        solution = self._solution(point, weights, state.scales, errors[:fields])
        solution.number_error = number_error(point.residual, errors[fields:], norm)
        if norm.adaptive and length > averages.reaction_time:
            self._refuse_leap(state.scales, solution.end.scales)
        return solution

    def _galerkin(
        self, slab: Slab, state: State, norm: StepNorm, tentative: bool
    ) -> tuple[Residual, Linearisation]:
        """Solve R = 0. Where factors are close to L, Anderson's method takes fewer solves."""
        discretisation = self.discretisation
        varying = self.problem.bounds or any(law.degenerate for law in self.problem.laws)
        numbers = self.problem.numbers
        close = norm.adaptive and not (discretisation.iterative or varying or numbers)
        jacobian = linearised(discretisation, range(len(self.problem.laws)), norm, close)
        equations = Galerkin(discretisation, slab, jacobian)
        trends = np.split(self.space.nodal(state.memory), 2)
        X = first_guess(slab, *trends)
        if discretisation.gains_by_single and norm.single_suffices(X):
            norm.precision = np.float32
        X = X.astype(norm.precision, copy=False)
        try:
            X = converge(equations, X, ANDERSON if close else NEWTON, jacobian, norm)
        except Stalled as stalled:
            # Even GMRES is then slow, unless it is the couplings that the factors lack.
            if not close or (tentative and jacobian.coupled):
                raise
            X = converge(equations, stalled.best, NEWTON, jacobian, norm)
        return discretisation.residual(slab, X.astype(float, copy=False)), jacobian

    def _refuse_leap(self, before: Scales, after: Scales) -> None:
        """Refuse a slab on which a field leaps far beyond its wells.

        Where a grain is about to vanish, a long slab has such a second solution, too local for any
        RMS.
        """
        for law, wells in enumerate(self.problem.wells):
            if wells:
                below = min(before.low[law], wells.low) - after.low[law]
                above = after.high[law] - max(before.high[law], wells.high)
                if max(below, above) > LEAP * before.sizes[law]:
                    raise NotConverged(f"{wells.name} leapt far beyond its wells")

    def _solution(
        self, point: Point, weights: Weights, scales: Scales, errors: np.ndarray
    ) -> Solution:
        residual = point.residual
        slab = residual.slab
        steady = slab.basis.rule == "steady"
        coefficients = self.space.modal(residual.with_known_mass())
        reached = slab.at_end(coefficients)
        end = slab.start + (0 if steady else slab.length)
        values = limited_end(self.discretisation, slab.start_modes, reached, slab.start, end)
        limited = values is not reached
        if not steady and needs_settling(self.problem, end):
            values = settled(self.discretisation, values, end, scales)
        fields = [*self.problem.fields, *self.problem.vector]
        scales = scales.including(*self.space.extremes(values[fields]), fields)
        changes = coefficients[self.problem.evolving, 0]
        slopes = np.array(list(map(self.space.mean_square_slope, residual.unknowns.tested)))
        duration = 1 if steady else slab.length
        sizes = weights.averages.sizes(scales)[self.problem.evolving]
        return Solution(
            self.discretisation,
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


def limited_end(
    discretisation: Discretisation, before: np.ndarray, after: np.ndarray, start: float, end: float
) -> np.ndarray:
    """Return the modes at a slab's end, limited if they have left the free energy's domain."""
    problem = discretisation.problem
    margins = discretisation.margins
    if problem.bounds and not (margins.at_means(after, end) > 0).all():
        if len(problem.known_masses) < len(problem.evolving):
            raise NotConverged("the fields left the domain of model.free_energy")
        means = margins.space.masses(after) / margins.space.volume
        found = " and ".join(f"{problem.names[i]} is {means[i]:.3g}" for i in problem.evolving)
        raise Exhausted(
            f"by t = {end:.6g} the mean of {found}, outside the domain of model.free_energy;"
            " lessen the source or the flux, or end the run earlier"
        )
    if margins.soft:  # limiting every slab would set off stiff modes, and take ten times as long
        return after
    least = margins.least(before, start)
    return discretisation.projector.limiter.limit(after, end, least, FLOOR)
