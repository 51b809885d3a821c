"""From Galerkin's solution on a slab to the minimum of J_kappa."""

import math
from typing import NamedTuple

import numpy as np

from .. import settings, timing
from ..avs.functional import Functional, Point
from ..avs.residual import Residual
from ..avs.slab import Slab
from ..fem.energy import FreeEnergy
from .gauge import Gauge
from .linear import Linearisation
from .nonlinear import Plan, converge


class Minimum(NamedTuple):
    """The equations of functional.py, for X and z. Each step corrects z, and then X."""

    slab: Slab
    jacobian: Linearisation
    functional: Functional
    gauge: Gauge

    def step(self, Z: np.ndarray) -> tuple[Residual, np.ndarray]:
        X, z = np.split(Z, 2)
        functional = self.functional
        jacobian = self.jacobian
        point, defect = self._point(X, z, settings.MINIMUM_ACCURACY)
        residual = point.residual
        jacobian.refresh(residual)
        miss = point.gradient() - residual.apply_transpose(z)
        energies = functional.weights.energies[:, None, None]
        weights = np.sqrt(energies / energies.max() * self.slab.space.shares)
        dz = jacobian.solve_transpose(residual, miss, weights, settings.MINIMUM_REDUCTION)
        dX = -jacobian.precondition(defect + functional.load(residual, dz))
        dX = jacobian.refine(residual, dX, self.gauge.weights, settings.MINIMUM_REDUCTION)
        return residual, np.concatenate([dX, dz])

    def _point(self, X: np.ndarray, z: np.ndarray, accuracy: float) -> tuple[Point, np.ndarray]:
        residual = self.slab.residual(X)
        defect = residual.galerkin + self.functional.load(residual, z)
        return self.functional.at(residual, defect, accuracy), defect

    def reach(self, galerkin: Point, tolerance: float) -> Point:
        """The minimum. It is Galerkin's point itself if that lies within the tolerance of it."""
        residual = galerkin.residual
        gauge = self.gauge
        # Across a jump J grows as 1 / length, and on so short a slab it would outweigh kappa.
        if self.slab.length * settings.KAPPA < galerkin.weights.typical.reaction_time:
            return galerkin
        if self.jacobian.rough and self._bound(galerkin) <= tolerance:
            return galerkin
        z = self.jacobian.precondition(galerkin.gradient(), True)
        step = -self.jacobian.precondition(self.functional.load(residual, z))
        if (correction := gauge.change(step)) <= tolerance:
            return galerkin
        X = residual.X + gauge.share_inside(residual, step) * step
        if self._gains_energy(X):
            return galerkin
        if not self.slab.problem.case.solver.tolerance:
            tolerance = max(tolerance, settings.CORRECTION_SHARE * correction)
        plan = Plan("gauss_newton", False, settings.MINIMUM_PATIENCE, settings.MOST_ITERATIONS)
        Z = converge(self, np.concatenate([X, z]), plan, self.jacobian, gauge, tolerance)
        X, z = np.split(Z, 2)
        if self._gains_energy(X):
            return galerkin
        timing.counts["corrected_slabs"] += 1
        return self._point(X, z, settings.ESTIMATE_ACCURACY)[0]

    def _bound(self, galerkin: Point) -> float:
        """One on the correction, which costs nothing.

        The minimum has (kappa - 1) R . S^-1 R below J. And R . S^-1 R is about the energy of the
        change that R causes, unless that is an all but neutral mode. A rough preconditioner is
        blind to those in any case.
        """
        evolving = self.slab.problem.evolving
        energy = galerkin.J / (settings.KAPPA - 1) / self.slab.space.volume
        stiffness = galerkin.weights.typical.stiffness * self.gauge.units**2
        return math.sqrt(energy / stiffness[evolving].min())

    def _gains_energy(self, X: np.ndarray) -> bool:
        """Whether X would raise the free energy of an isolated system, on a slab of free length.

        At rest, slabs outlast tau so far that J hardly resists a drop's slide across the mesh.
        """
        slab = self.slab
        if not (slab.problem.isolated and self.gauge.adaptive):
            return False
        energy = FreeEnergy(slab.walls)
        return energy(slab.at_end(slab.space.modal(X)), 0.0) > energy(slab.begun_modes, 0.0)
