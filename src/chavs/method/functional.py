"""The AVS-FE functional of one slab in the balanced norm, with the fluxes minimised out.

It is the sum of two parts. One is R . S^-1 R, the Galerkin residual in a dual norm. The other is
small, and measures how far F is from any flux with the right divergence. So at the minimum

    R(X) + S y = 0,      L^T y = the gradient of the second part,

where y, the continuous part of the error representation, is small too.
"""

from typing import NamedTuple

import numpy as np

from ..parallel import total
from .balance import Balance
from .equations import Pair, Pairs, State
from .fluxes import FluxSolver, Job, Minimum
from .weights import TestNorm


class Point(NamedTuple):
    state: State
    minima: list[Minimum]
    value: float


class Functional:
    """Each argument has an entry for each pair. `factors` are the constant factors of w."""

    def __init__(
        self,
        balance: Balance,
        fluxes: tuple[FluxSolver, FluxSolver],
        norms: tuple[TestNorm, TestNorm],
        factors: tuple[float, float],
        accuracy: float,
    ) -> None:
        self.balance, self.fluxes, self.norms = balance, fluxes, norms
        self.equations = equations = balance.equations
        self.factors, self.accuracy = factors, accuracy
        # Under these weights the two equations' test functions have the same units.
        self.weights = np.sqrt(
            np.array(factors)[:, None, None] / max(factors) * equations.space.shares
        )

    def jobs(self, pairs: Pairs) -> list[Job]:
        walls = self.equations.walls
        return list(map(Job, pairs, (walls.wetting, walls.inlets), self.factors))

    def at(self, state: State, pairs: Pairs | None = None) -> Point:
        """The minimum over the fluxes, for a slab of unit length."""
        jobs = self.jobs(pairs or state.pairs)
        if self.fluxes[0] is self.fluxes[1]:
            minima = self.fluxes[0].minimise(jobs, self.accuracy)
        else:
            minima = [self.fluxes[i].minimise([jobs[i]], self.accuracy)[0] for i in range(2)]
        return Point(state, minima, total(sum(m.squares.sum() for m in minima)))

    def gradient(self, point: Point) -> np.ndarray:
        """Half that of the value, among the trial functions."""
        duals = point.minima[0].duals, point.minima[1].duals
        return self.balance.gradient(point.state.derivative_transpose(duals))

    def _pairs(self, state: State, y: np.ndarray) -> Pairs:
        first, second = (
            self.norms[i].pair(self.factors[i] * y[i], state.pairs[i]) for i in range(2)
        )
        return first, second

    def load(self, state: State, y: np.ndarray) -> np.ndarray:
        """S y. Where the balance of mass is imposed, a constant in y is just its multiplier."""
        if self.balance.imposed:
            y = np.array([y[0], self.norms[1].centred(y[1])])
        return self.equations.galerkin(self._pairs(state, y))

    def settled(self, state: State, defect: np.ndarray) -> Point:
        """The point as it would be if `defect`, which is R + S y, were zero.

        The defect of an iterate that is close in u can still dwarf the estimate. Without it, the
        value is that of the solution, and the gradient is the residual of the equation for y.
        """
        if self.norms[0] is self.norms[1]:
            rows = np.vstack(list(defect))
            v = self.norms[0].solve(rows, self.accuracy).reshape(defect.shape)
        else:
            v = np.array([self.norms[i].solve(defect[i], self.accuracy) for i in range(2)])
        pairs = self._pairs(state, v / np.array(self.factors)[:, None, None])
        first, second = (_difference(a, b) for a, b in zip(state.pairs, pairs, strict=True))
        return self.at(state, (first, second))


def _difference(a: Pair, b: Pair) -> Pair:
    F = a.F.copy()
    F[:, :, : b.F.shape[2]] -= b.F
    return Pair(F, a.G - b.G, a.wall)
