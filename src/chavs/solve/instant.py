"""What the evolving fields determine at one instant: potentials, chemical ones too, and rates."""

import math

import numpy as np

from .. import settings, timing
from ..avs.slab import Discretisation, Slab
from ..model.scales import Scales
from .gauge import Gauge
from .linear import Linearise
from .nonlinear import Galerkin, converge, newton


class Instant:
    def __init__(self, setting: Discretisation, linearise: Linearise) -> None:
        self.setting = setting
        self.walls = setting.walls
        self.space = setting.space
        self.problem = setting.problem
        self._linearise = linearise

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
        slab = self.setting.slab(values, time, math.inf, "steady")
        typical = self.setting.typical(values, time)
        X = self._at_rest(slab)
        X[potentials] = np.where(self.walls.free[:, None], X, slab.held_values())[potentials]
        gauge = Gauge(typical, scales, adaptive=False)
        jacobian = self._linearise(tuple(potentials), gauge, False)
        slack = (
            settings.POTENTIAL_TOLERANCE * gauge.whole * (not self.problem.case.solver.tolerance)
        )
        X = converge(Galerkin(slab, jacobian), X, newton(gauge), jacobian, gauge, slack)
        values = values.copy()
        values[potentials] = self.space.modal(X[potentials, 0])
        return values

    @timing.phase("projection")
    def consistent(self, values: np.ndarray, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        """Initial fields with their potentials, and the RMS rate of each evolving field."""
        problem = self.problem
        space = self.space
        values = self.with_potentials(values, 0.0, scales).copy()
        slab = self.setting.slab(values, 0.0, math.inf, "steady")
        typical = self.setting.typical(values, 0.0)
        X = self._at_rest(slab)
        X[problem.balances] = 0
        variations = slab.residual(X).moments()[:, 0]
        for law in problem.balances:
            X[law, 0] = self.setting.projector.from_moments(
                law, variations[problem.laws[law].field], 0.0
            )
            values[law] = space.modal(X[law, 0])
        forces = slab.residual(X).galerkin[:, 0] / space.lumped
        for law in problem.balances:
            forces[problem.laws[law].field] = forces[law]
        rates = np.sqrt(space.squares(forces[:, None]))
        return values, (rates / np.where(typical.inertia > 0, typical.inertia, 1))[problem.evolving]
