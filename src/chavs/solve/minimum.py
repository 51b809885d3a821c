"""From Galerkin's solution on a slab to the minimum of J_kappa."""

from typing import NamedTuple

import numpy as np

from .. import settings, timing
from ..avs.functional import Functional, Point
from ..avs.residual import Pair, Residual, galerkin_transpose
from ..avs.slab import Slab
from ..fem.energy import FreeEnergy
from .gauge import Gauge
from .jacobian import Jacobian
from .nonlinear import Plan, converge


class Minimum(NamedTuple):
    """The equations of functional.py, for X and z. Each step corrects z, and then X."""

    slab: Slab
    jacobian: Jacobian
    functional: Functional
    gauge: Gauge

    def step(self, Z: np.ndarray) -> tuple[Residual, np.ndarray]:
        X, z = np.split(Z, 2)
        functional = self.functional
        jacobian = self.jacobian
        point, defect = self._point(X, z, settings.MINIMUM_ACCURACY)
        residual = point.residual
        jacobian.refresh(residual)
        of_z = galerkin_transpose(self.slab, z)
        miss = residual.derivative_transpose(list(map(_less, functional.gradient(point), of_z)))
        energies = functional.weights.energies[:, None, None]
        weights = np.sqrt(energies / energies.max() * self.slab.space.shares)
        dz = jacobian.solve_transpose(residual, miss, weights, settings.MINIMUM_REDUCTION)
        dX = -jacobian.stages.solve(defect + functional.load(residual, dz))
        dX = jacobian.refine(residual, dX, self.gauge.weights, settings.MINIMUM_REDUCTION)
        return residual, np.concatenate([dX, dz])

    def _point(self, X: np.ndarray, z: np.ndarray, accuracy: float) -> tuple[Point, np.ndarray]:
        residual = Residual(self.slab, X)
        defect = residual.galerkin + self.functional.load(residual, z)
        return self.functional.at(residual, defect, accuracy), defect

    def reach(self, galerkin: Point, tolerance: float) -> Point:
        """The minimum. It is Galerkin's point itself if that lies within the tolerance of it."""
        residual = galerkin.residual
        stages = self.jacobian.stages
        gauge = self.gauge
        z = stages.solve(residual.derivative_transpose(self.functional.gradient(galerkin)), True)
        step = -stages.solve(self.functional.load(residual, z))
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

    def _gains_energy(self, X: np.ndarray) -> bool:
        """Whether X would raise the free energy of an isolated system, on a slab of free length.

        At rest, slabs outlast tau so far that J hardly resists a drop's slide across the mesh.
        """
        slab = self.slab
        if not (slab.problem.isolated and self.gauge.adaptive):
            return False
        energy = FreeEnergy(slab.walls)
        return energy(slab.at_end(slab.space.modal(X)), 0.0) > energy(slab.begun_modes, 0.0)


def _less(of_J: Pair, of_z: Pair) -> Pair:
    """The first lacks the highest modes of G, and the second those of F."""
    F = of_J.F.copy()
    G = -of_z.G
    F[:, :, : of_z.F.shape[2]] -= of_z.F
    G[:, : of_J.G.shape[1]] += of_J.G
    return Pair(F, G, of_J.wall - of_z.wall)
