"""From Galerkin's solution on a slab to the minimum of J_kappa."""

import math
from typing import NamedTuple

import numpy as np

from ..fem import FreeEnergy
from ..runtime import timing
from .discretisation import LOOSEST, TIGHTEST, Discretisation, Linearisation
from .functional import Functional, Point
from .nonlinear import GAUSS_NEWTON, LAST_STEP, converge
from .residual import Residual
from .slab import Slab
from .step_norm import StepNorm


class Minimum(NamedTuple):
    """The equations of functional.py, for X and z. Each step corrects z, and then X."""

    discretisation: Discretisation
    slab: Slab
    jacobian: Linearisation
    functional: Functional
    step_norm: StepNorm

    def step(self, Z: np.ndarray) -> tuple[Residual, np.ndarray]:
        """Return the laws at Z, which is X and then z, and one Gauss-Newton step."""
        X, z = np.split(Z, 2)
        jacobian = self.jacobian
        point, defect = self._point(X, z)
        residual = point.residual
        jacobian.refresh(residual)
        miss = point.gradient() - residual.apply_transpose(z)
        energies = self.functional.weights.energies[:, None, None]
        weights = np.sqrt(energies / energies.max() * self.slab.space.shares)
        dz = jacobian.solve_transpose(residual, miss, weights, LOOSEST)
        dX = -jacobian.precondition(defect + self.functional.load(residual, dz))
        dX = jacobian.refine(residual, dX, self.step_norm.weights, LOOSEST)
        return residual, np.concatenate([dX, dz])

    def _point(self, X: np.ndarray, z: np.ndarray) -> tuple[Point, np.ndarray]:
        residual = self.discretisation.residual(self.slab, X)
        defect = residual.galerkin + self.functional.load(residual, z)
        return self.functional.at(residual, defect, TIGHTEST), defect

    def reach(self, galerkin: Point, tolerance: float) -> Point:
        """Return the minimum, or Galerkin's point if that lies within the tolerance of it."""
        # Across a jump J grows as 1 / length, and on so short a slab it would outweigh kappa.
        # So it does until a slower field reacts, if the others' rates can make up for its residual.
        averages = galerkin.weights.averages
        driven = filter(math.isfinite, averages.reaction_times(self.slab.problem.rate_driven))
        if self.slab.length * galerkin.weights.kappa < max([averages.reaction_time, *driven]):
            return galerkin
        bounded = self.jacobian.approximate or self.step_norm.adaptive
        if bounded and self._bound(galerkin) <= tolerance:
            return galerkin
        self.jacobian.forget()  # to make room for the gradient
        z = self.jacobian.precondition(galerkin.gradient(), True)
        step = -self.jacobian.precondition(self.functional.load(galerkin.residual, z))
        if (correction := self.step_norm.change(step)) <= tolerance:
            return galerkin
        X = galerkin.residual.X + step
        if self._gains_energy(X):
            return galerkin
        if not self.slab.problem.case.solver.tolerance:
            tolerance = max(tolerance, LAST_STEP * correction)
        Z = np.concatenate([X, z])
        Z = converge(self, Z, GAUSS_NEWTON, self.jacobian, self.step_norm, tolerance)
        X, z = np.split(Z, 2)
        if self._gains_energy(X):
            return galerkin
        timing.counts["corrected_slabs"] += 1
        return self._point(X, z)[0]

    def _bound(self, galerkin: Point) -> float:
        """Bound the correction to Galerkin's solution, at no cost.

        The minimum has (kappa - 1) R . S^-1 R below J. And R . S^-1 R is about the energy of the
        change that R causes, unless that is an all but neutral mode. An approximate preconditioner
        is blind to those in any case, and slabs of free length are better left alone by them.
        """
        evolving = self.slab.problem.evolving
        energy = galerkin.J / (galerkin.weights.kappa - 1) / self.slab.space.volume
        stiffness = galerkin.weights.averages.stiffness * self.step_norm.units**2
        return math.sqrt(energy / stiffness[evolving].min())

    def _gains_energy(self, X: np.ndarray) -> bool:
        """Whether X would raise the free energy of an isolated system, on a slab of free length.

        At rest, slabs outlast tau so far that J hardly resists a drop's slide across the mesh.
        """
        slab = self.slab
        if not (slab.problem.isolated and self.step_norm.adaptive):
            return False
        energy = FreeEnergy(slab.walls, self.discretisation.margins)
        return energy(slab.at_end(slab.space.modal(X)), 0.0) > energy(slab.start_modes, 0.0)
