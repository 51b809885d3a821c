"""The balance of mass on a slab: where no wall holds q, the change in mass is known beforehand.

Galerkin's equations contain it. The functional only penalises its residual, with a weight that
falls once a slab outlasts tau, and a drop at rest would then evaporate to shorten its interface.
On such slabs the trial functions are restricted to those that keep the balance.
"""

import numpy as np

from ..parallel import total, totals
from .equations import Equations


class Balance:
    def __init__(self, equations: Equations, tau: float) -> None:
        self.equations, walls = equations, equations.walls
        self.integrals = equations.space.integrals * walls.free[0]
        self._room = total(self.integrals.sum())
        self.known = not walls.holding[1].exist and self._room > 0
        self.imposed = self.known and equations.length > tau

    def restore(self, X: np.ndarray) -> np.ndarray:
        """X with exactly the known change in mass, by a shift of u."""
        if not self.known:
            return X
        equations, X = self.equations, X.copy()
        space, walls = equations.space, equations.walls
        gain = np.sum(equations.inflow * walls.inlets.weights, axis=(1, 2))
        if isinstance(equations.source, np.ndarray):
            gain += equations.source[:, 0] @ space.volumes
        missing = totals(gain * equations.length - X[0] @ space.integrals)
        X[0] += np.outer(missing / self._room, walls.free[0])
        return X

    def step(self, X: np.ndarray, step: np.ndarray) -> np.ndarray:
        """A step from X that stays among the trial functions."""
        return self.restore(X + step) - X if self.imposed else step

    def gradient(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient less its part along the constraints, so that it vanishes at the minimum."""
        if self.imposed:
            gradient[0] -= np.outer(totals(gradient[0].sum(axis=1)) / self._room, self.integrals)
        return gradient

    def rows(self) -> np.ndarray:
        """The constraints on a step, [constraint, field, time mode, dof]."""
        k = self.equations.basis.k
        rows = np.zeros((k, 2, k, len(self.integrals)))
        rows[np.arange(k), 0, np.arange(k)] = self.integrals
        return rows[: k * self.imposed]
