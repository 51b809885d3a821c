"""The fast path: one prism slab in the balanced norm, from first guess to estimates."""

import math
from functools import cached_property

import numpy as np

from .. import settings, timing
from ..avs.functional import Functional, Point
from ..avs.norm import Typical, Weights
from ..avs.residual import Residual, gain, moments
from ..avs.slab import Discretisation, Slab
from ..avs.solution import Solution, State
from ..errors import NotConverged, SolverError
from ..fem.projection import Projector
from ..fem.timebasis import gauss, mix, modes, time_basis
from ..fem.walls import Walls
from ..model.scales import Scales
from .gauge import Gauge
from .guess import first_guess
from .jacobian import Jacobian
from .minimum import Minimum
from .nonlinear import Galerkin, Plan, Stalled, converge
from .stages import Stages
from .time_error import rings, time_errors


def with_known_mass(residual: Residual) -> np.ndarray:
    """X, shifted so that each field whose gain is known beforehand has exactly that mass."""
    slab, X = residual.slab, residual.X.copy()
    for law in slab.problem.budgeted:
        field = slab.problem.laws[law].field
        free = 1.0 * slab.walls.free[field]
        if room := slab.space.ranks.dot(slab.space.integrals, free):
            X[field] -= np.outer(gain(slab, residual.pairs[law]) * slab.length / room, free)
    return X


class FastSolver:
    """Its memory is the rate at which each evolving field last changed, and then the amount."""

    def __init__(self, walls: Walls, scheme: str, iterative: bool) -> None:
        self.walls = walls
        self.space = walls.space
        self.problem = walls.problem
        self.scheme = scheme
        self.iterative = iterative
        self.projector = Projector(walls)
        self.setting = Discretisation(walls)

    @cached_property
    def _stages(self) -> Stages:
        return Stages(self.setting, list(range(len(self.problem.laws))), self.iterative)

    @cached_property
    def _potential_stages(self) -> Stages:
        return Stages(self.setting, self.problem.potentials, self.iterative)

    @cached_property
    def _functional(self) -> Functional:
        return Functional(self.walls, self.iterative)

    def begin(self, values: np.ndarray, scales: Scales) -> State:
        return State(values, np.zeros((2 * len(self.problem.evolving), *values.shape[1:])), scales)

    def slab(self, values: np.ndarray, start: float, length: float, rule: str) -> Slab:
        case = self.problem.case
        basis = time_basis(case.order.time if case.time and rule != "steady" else 1, rule)
        least = self.projector.confiner.least(values, start)
        return Slab(self.setting, basis, self.space.nodal(values), start, length, least)

    def typical(self, values: np.ndarray, time: float) -> Typical:
        least = self.projector.confiner.least(values, time)
        return Typical(self.problem, self.space, values, time, least)

    def _at_rest(self, slab: Slab) -> np.ndarray:
        """The X of a steady slab in which nothing changes."""
        X = slab.begun[:, None].copy()
        X[self.problem.evolving] = 0
        return X

    @timing.phase("potentials")
    def with_potentials(self, values: np.ndarray, time: float, scales: Scales) -> np.ndarray:
        """The fields, with the potentials that they cause at that instant."""
        if not (potentials := self.problem.potentials):
            return values
        slab, typical = self.slab(values, time, math.inf, "steady"), self.typical(values, time)
        X = self._at_rest(slab)
        X[potentials] = np.where(self.walls.free[:, None], X, slab.held_values())[potentials]
        jacobian = Jacobian(self._potential_stages, typical, smooth=False)
        gauge = Gauge(typical, scales, adaptive=False)
        slack = (
            settings.POTENTIAL_TOLERANCE * gauge.whole * (not self.problem.case.solver.tolerance)
        )
        X = converge(Galerkin(slab, jacobian), X, self._newton(gauge), jacobian, gauge, slack)
        values = values.copy()
        values[potentials] = self.space.modal(X[potentials, 0])
        return values

    @timing.phase("projection")
    def consistent(self, values: np.ndarray, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        problem, space = self.problem, self.space
        values = self.with_potentials(values, 0.0, scales).copy()
        slab, typical = self.slab(values, 0.0, math.inf, "steady"), self.typical(values, 0.0)
        X = self._at_rest(slab)
        X[problem.balances] = 0
        variations = moments(slab, Residual(slab, X).pairs)[:, 0]
        for law in problem.balances:
            X[law, 0] = self.projector.from_moments(law, variations[problem.laws[law].field], 0.0)
            values[law] = space.modal(X[law, 0])
        forces = Residual(slab, X).galerkin[:, 0] / (space.shares * space.volume)
        for law in problem.balances:
            forces[problem.laws[law].field] = forces[law]
        rates = np.sqrt(space.ranks.totals(forces**2 @ space.shares))
        return values, (rates / np.where(typical.inertia > 0, typical.inertia, 1))[problem.evolving]

    def _newton(self, gauge: Gauge) -> Plan:
        """Where slabs can be shortened, that is cheaper than persevering."""
        patience = settings.NEWTON_PATIENCE[gauge.adaptive] * (3 if self.problem.bounds else 1)
        return Plan("newton", True, patience, 4 * patience)

    def _galerkin(
        self, slab: Slab, X: np.ndarray, jacobian: Jacobian, gauge: Gauge, quick: bool, hasty: bool
    ) -> np.ndarray:
        """Where the stages are close to L, Anderson's method takes a third fewer solves."""
        equations = Galerkin(slab, jacobian)
        if quick:
            try:
                plan = Plan("anderson", False, settings.ANDERSON_PATIENCE, settings.MOST_ITERATIONS)
                return converge(equations, X, plan, jacobian, gauge)
            except Stalled as stalled:
                if hasty and not self._stages.apart:
                    raise
                X = stalled.best
        return converge(equations, X, self._newton(gauge), jacobian, gauge)

    def solve(
        self, state: State, start: float, length: float, rule: str, hasty: bool = False
    ) -> Solution:
        problem, space, time = self.problem, self.space, self.problem.case.time
        slab, typical = (
            self.slab(state.values, start, length, rule),
            self.typical(state.values, start),
        )
        gauge = Gauge(typical, state.scales, adaptive=bool(time and not time.slabs))
        constant = all(problem.laws[law].coefficient.constant for law in problem.balances)
        quick = gauge.adaptive and constant and not (self.iterative or problem.bounds)
        jacobian = Jacobian(self._stages, typical, smooth=quick and hasty)
        X = first_guess(slab, *np.split(space.nodal(state.memory), 2))
        residual = Residual(slab, self._galerkin(slab, X, jacobian, gauge, quick, hasty))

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
        residual = point.residual

        coefficients = space.modal(with_known_mass(residual))
        reached = slab.at_end(coefficients)
        end = start + length if rule != "steady" else start
        values = self._confined(slab, reached, end)
        limited = values is not reached
        if rule != "steady":
            values = self.with_potentials(values, end, state.scales)
        scales = state.scales.including(*space.extremes(values))
        changes = coefficients[problem.evolving, 0]
        gradients = [residual.unknowns.gradient(law) for law in range(len(values))]
        duration = length if rule != "steady" else 1
        sizes = typical.sizes(scales)[problem.evolving]
        self._stages.note(jacobian.slow)
        return Solution(
            space,
            start,
            length,
            lambda: _fields(point, weights, coefficients),
            duration * sum((m.squares for m in point.minima.values()), np.zeros(space.cells)),
            duration * weights.energy_norm(gradients, scales),
            State(values, np.concatenate([changes / length, changes]), scales),
            errors,
            sizes,
            limited,
            rings(residual, errors, sizes),
        )

    def _confined(self, slab: Slab, values: np.ndarray, time: float) -> np.ndarray:
        problem, confiner = self.problem, self.projector.confiner
        if problem.bounds and not (confiner.at_means(values, time) > 0).all():
            if len(problem.budgeted) < len(problem.evolving):
                raise NotConverged("the fields left the domain of model.free_energy")
            # The masses are known beforehand, so no shorter slab would help.
            means = self.space.masses(values[problem.evolving]) / self.space.volume
            names = [problem.names[law] for law in problem.evolving]
            found = " and ".join(
                f"{name} is {mean:.3g}" for name, mean in zip(names, means, strict=True)
            )
            raise SolverError(
                f"by t = {time:.6g} the mean of {found}, outside the domain of model.free_energy;"
                " lessen the source or the flux, or end the run earlier"
            )
        return confiner.confine(values, time, slab.least, settings.BRINK)


def _fields(point: Point, weights: Weights, coefficients: np.ndarray) -> np.ndarray:
    """The time modes of the unknowns, and of their gradients as the fluxes have them."""
    slab, unknowns = point.residual.slab, point.residual.unknowns
    k, space, count = slab.basis.k, slab.space, len(coefficients)
    values = np.zeros((k + 1, count, *coefficients.shape[2:]))
    slopes = np.zeros((k + 1, count, space.dimension, *coefficients.shape[2:]))
    nodes, shares = gauss(k + 1)
    of_ramps = modes(k + 1, nodes) * shares @ modes(k, nodes, -1).T
    for law in range(count):
        if slab.evolves(law) and slab.basis.rule != "steady":
            values[:, law] = mix(of_ramps, coefficients[law])
        else:
            values[:-1, law] = coefficients[law]
        values[0, law] += slab.begun_modes[law] * slab.evolves(law)
        if law in point.minima:
            slopes[:-1, law] = weights.recovered(law, unknowns.gradient(law), point.minima[law].gap)
        else:
            slopes[:-1, law, :, : space.element.lower] = unknowns.gradient(law)
    slopes = slopes.reshape(k + 1, count * space.dimension, *coefficients.shape[2:])
    fields = np.concatenate([values, slopes], axis=1)
    return fields[:1] if slab.basis.rule == "steady" else fields
