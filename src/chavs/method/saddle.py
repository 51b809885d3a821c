"""The mixed system's nonlinear solve, with SNES.

`system: mixed` solves the saddle point system for the solution X and the error representation e,

    e - B(X) = 0,      B'(X)^T e = 0,

and `system: condensed` eliminates e cell by cell first. Both take the same steps.
"""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from .. import stopping, timing
from ..errors import ChavsError, NotConverged
from ..linalg.constrained import solve_within
from ..linalg.sparse import SparseSolver
from ..parallel import COMM, dot, largest, total
from .layers import Layers


class Minimiser:
    """Gauss-Newton while it gains quickly, then Newton, with a line search on |e|^2."""

    def __init__(self, layers: Layers, X: np.ndarray, free: np.ndarray, rows: np.ndarray) -> None:
        """No step changes the product of X with any of the `rows`."""
        self.layers, self.X, self.problem = layers, X, layers.forms.problem
        layout, cells, count = layers.forms.layout, layers.forms.space.cells, len(layers.starts)
        self.mixed = self.problem.case.method.system == "mixed"
        self.kept = np.arange(free.size).reshape(free.shape).T[free.T]
        self.size = len(self.kept) + self.mixed * count * cells * layers.tests
        self.rows = np.zeros((len(rows), self.size))
        self.rows[:, : len(self.kept)] = rows.reshape(len(rows), X.size)[:, self.kept]
        first = COMM.exscan(self.size) or 0
        by_cell = layout.gather(layout.number(free, first))
        numbers = np.hstack([np.vstack(list(by_cell[layers.own(i)])) for i in range(count)]).T
        if self.mixed:
            own = first + np.arange(len(self.kept), self.size)
            numbers = np.hstack([numbers, own.reshape(len(numbers), layers.tests)])
        self.linear = SparseSolver(
            "system", "saddle" if self.mixed else "symmetric", self.size, numbers
        )
        self.e = layers.residual(X)
        self.value = total(np.sum(self.e**2))
        self.bend = self.converged = False
        self.stalls = 0
        self.error: ChavsError | None = None

    def _unpack(self, vector: np.ndarray, into: np.ndarray) -> np.ndarray:
        X = into.copy()
        X.ravel()[self.kept] = vector[: len(self.kept)]
        return X

    def _pack(self) -> np.ndarray:
        return np.concatenate(
            [self.X.ravel()[self.kept], self.e.ravel()[: self.e.size * self.mixed]]
        )

    def _function(self, _snes: Any, z: Any, result: Any) -> None:
        X = self._unpack(z.array_r, self.X)
        B = self.layers.residual(X)
        e = z.array_r[len(self.kept) :].reshape(B.shape) if self.mixed else B
        self.gradient = self.layers.gradient(X, e)
        result.array[: len(self.kept)] = self.gradient.ravel()[self.kept]
        result.array[len(self.kept) :] = (B - e).ravel()[: B.size * self.mixed]

    def _jacobian(self, *_: Any) -> None:
        timing.counts["newton_iterations" if self.bend else "gauss_newton_iterations"] += 1
        layers, done = self.layers, 0
        packed = self.linear.empty(len(layers.starts) * layers.forms.space.cells)
        for J, H in layers.derivatives(self.X, self.e if self.bend else None):
            if self.mixed:
                gram = np.broadcast_to(np.eye(layers.tests), (len(J), layers.tests, layers.tests))
                matrices = np.block([[H, J.mT], [J, -gram]])
            else:
                matrices = J.mT @ J + H
            packed[done : done + len(J)], done = self.linear.pack(matrices), done + len(J)
        try:
            self.linear.update(packed)
        except ChavsError as error:
            self.error = error

    def apply(self, _pc: Any, b: Any, x: Any) -> None:
        """SNES's linear solve."""
        x.array[:] = 0 if self.error else solve_within(self.linear.solve, b.array_r, self.rows)

    def _search(self, z: Any, change: Any) -> bool:
        step = -self._unpack(change.array_r, np.zeros(self.X.shape))
        slope, scale = dot(self.gradient, step), self.problem.u_scale
        size = largest(abs(step[:, self.layers.is_u]))
        tolerance = self.problem.case.solver.tolerance or 1e-9 * scale
        still = size <= tolerance and largest(abs(step)) <= 1e-4 * largest(abs(self.X))
        self.converged = still or abs(slope) <= 1e-12 * self.value
        if slope > 0 and not self.converged:  # negative curvature: the other way goes down
            step, slope = -step, -slope
        share = 1.0
        for _ in range(30):
            e = self.layers.residual(self.X + share * step)
            value = total(np.sum(e**2))
            if self.converged or value <= self.value * (1 + 1e-12) + 2e-4 * share * slope:
                break
            share /= 2
        else:
            share, e, value = 0.0, self.e, self.value
        self.stalls = self.stalls + 1 if share < 1e-6 else 0
        self.bend = value > 0.8 * self.value and not (self.bend and share < 0.2)
        self.X, self.e, self.value = self.X + share * step, e, value
        change.array[:] = z.array_r - self._pack()
        return True

    def _test(self, _snes: Any, iteration: int, _norms: Any) -> int:
        reasons = PETSc.SNES.ConvergedReason
        try:
            stopping.check()
        except ChavsError as error:
            self.error = error
        if self.error or self.stalls > 1 or iteration >= 200 or not math.isfinite(self.value):
            return reasons.DIVERGED_MAX_IT
        return reasons.CONVERGED_SNORM_RELATIVE if self.converged else reasons.ITERATING

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        snes = PETSc.SNES().create(COMM)
        z, residual = self.linear.matrix.createVecs()
        z.array[:] = self._pack()
        snes.setOptionsPrefix("mixed_")
        snes.setFunction(self._function, residual)
        snes.setJacobian(self._jacobian, self.linear.matrix)
        snes.setTolerances(max_it=201)
        snes.setConvergenceTest(self._test)
        snes.getLineSearch().setType("basic")
        snes.setLineSearchPreCheck(self._search)
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(self)
        snes.setFromOptions()
        try:
            snes.solve(None, z)
            steps = snes.getIterationNumber()
        finally:
            snes.destroy()
        if self.error:
            raise self.error
        if not self.converged or not math.isfinite(self.value):
            raise NotConverged(f"Newton's method did not converge in {steps} steps")
        return self.X, self.e
