"""The mixed system's nonlinear solve, with SNES.

`system: mixed` solves the saddle point system for the solution X and the error representation e,

    (e, test) - B(X; test) = 0,      B'(X)^T e = 0,

and `system: condensed` eliminates the broken part of e cell by cell first. Both take the same
steps. After each, e is made to satisfy the first equation exactly.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import ChavsError, NotConverged
from ..linalg.sparse import SparseSolver
from ..method import FIXED_TOLERANCE
from ..roundoff import NEARLY, ROUND_OFF
from ..runtime import timing
from ..runtime.budgets import MOST_ITERATIONS
from .layers import Layers

LEAST_GAIN = 0.2  # of the functional, or of a step: with less, the other kind of step does better
REFINEMENTS = 4  # of a linear solve, at most; each gains several digits


class Matrix:
    """The Jacobian of that system. A cell has its trials, then its tests, then some multipliers.

    The multipliers keep the masses that are known, and the means of floating potentials. The
    dofs of an unknown number move as one, and so do those of its z: the first on each cell stands
    for all. The first rank has these unknowns, after the multipliers.
    """

    def __init__(self, layers: Layers, free: np.ndarray) -> None:
        self.layers = layers
        spaces = layers.spaces
        cells = len(layers.masses)
        ranks = spaces.space.ranks
        count = len(layers.starts)
        modes = len(layers.test)
        self._mixed = spaces.problem.case.method.system == "mixed"
        self._kept_tests = slice(0 if self._mixed else spaces.broken, None)
        self._borders = self._constraints()
        self._numbers = {law: spaces.mask([law]) for law in spaces.problem.numbers}
        self._places = slice(1 if layers.k else 0, len(free))  # at which a number is free
        free = free & ~spaces.mask(list(self._numbers))
        self._kept = np.arange(free.size).reshape(free.shape).T[free.T]
        with_z = spaces.count * (not spaces.paper)
        free_z = layers.forms.dirichlet.free[:with_z].copy()
        free_z[list(self._numbers)] = False
        free_z = np.tile(free_z, (count * modes, 1))
        broken = (count, cells, modes, spaces.broken * self._mixed)
        multipliers = count * len(self._borders)
        of_numbers = np.arange(len(self._numbers) * count * modes).reshape(
            len(self._numbers), count * modes
        )
        sizes = [len(self._kept), int(free_z.sum()), math.prod(broken)]
        sizes += [size * ranks.root for size in (multipliers, of_numbers.size, of_numbers.size)]
        first = ranks.before(sum(sizes)) + np.cumsum([0, *sizes])
        self._of_numbers = slice(sum(sizes[:4]), sum(sizes[:5]))
        first[3:] = ranks.comm.bcast(first[3:])

        by_cell = spaces.layout.gather(spaces.layout.number(free, first[0]))
        for law, indices in zip(self._numbers, first[4] + of_numbers, strict=True):
            by_cell[self._places, spaces.scalar_rows(law).start] = indices[:, None]
        trials = np.array([np.vstack(list(by_cell[layers.rows(i)])).T for i in range(count)])
        tests = first[2] + np.arange(sizes[2]).reshape(broken)
        if len(free_z):
            z = spaces.scalar_layout.gather(spaces.scalar_layout.number(free_z, first[1]))
            z = z.reshape(count, modes, spaces.tests - spaces.broken, cells)
            for law, indices in zip(self._numbers, first[5] + of_numbers, strict=True):
                z[:, :, spaces.scalar_rows(law).start] = indices.reshape(count, modes, 1)
            tests = np.concatenate([tests, z.transpose(0, 3, 1, 2)], axis=3)
        borders = np.arange(multipliers).reshape(count, 1, len(self._borders))
        borders += first[3]
        tests = tests.reshape(count, cells, modes * tests.shape[3])
        numbers = [trials, tests, borders.repeat(cells, 1)]
        method = "symmetric" if spaces.paper and not self._mixed else "saddle"
        rows = np.vstack(list(np.concatenate(numbers, axis=2)))
        self.solver = SparseSolver(ranks, "system", method, sum(sizes), rows)

    def _constraints(self) -> list[int]:
        """Return, for each multiplier, where the functions that it constrains begin in a cell."""
        layers = self.layers
        spaces = self.layers.spaces
        problem = self.layers.spaces.problem
        if spaces.paper:
            return []
        laws = [*problem.known_masses.values(), *problem.null_space]
        places = range(1, layers.k + 1) if layers.k else [0]
        dofs = len(spaces.layout.dofs)
        starts = [p * dofs + spaces.scalar_rows(law).start for p in places for law in laws]
        # The constant that is taken from G is the multiplier of the mean of z.
        kept = len(range(spaces.tests)[self._kept_tests])
        first_z = layers.trials + spaces.broken * self._mixed
        of_z = [first_z + spaces.scalar_rows(law).start for law in problem.null_space]
        return starts + [mode * kept + start for mode in range(len(layers.test)) for start in of_z]

    def vector(self, X: np.ndarray, result: np.ndarray) -> None:
        """Put a gradient by X into this rank's part of a vector of the system."""
        ranks = self.layers.spaces.space.ranks
        result[:] = 0
        result[: len(self._kept)] = X.ravel()[self._kept]
        if self._numbers:
            sums = [X[self._places, dofs].sum(axis=1) for dofs in self._numbers.values()]
            result[self._of_numbers] = ranks.totals(np.ravel(sums))[: len(result[self._of_numbers])]

    def step(self, vector: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Return the step in X that is in a vector of the system."""
        X = np.zeros(shape)
        X.ravel()[self._kept] = vector[: len(self._kept)]
        if self._numbers:
            found = self.layers.spaces.space.ranks.comm.bcast(vector[self._of_numbers].copy())
            for dofs, values in zip(
                self._numbers.values(), np.split(found, len(self._numbers)), strict=True
            ):
                X[self._places, dofs] = values[:, None]
        return X

    def _merged(self, A: np.ndarray) -> np.ndarray:
        """Add the rows and columns of each number's dofs on a cell to those of the first."""
        layers, spaces = self.layers, self.layers.spaces
        tests = len(range(spaces.tests)[self._kept_tests])
        starts = [place * len(spaces.layout.dofs) for place in range(layers.k + 1)]
        first_z = layers.trials + spaces.broken * self._mixed
        starts += [first_z + mode * tests for mode in range(len(layers.test))]
        for dofs in (spaces.scalar_rows(law, start) for law in self._numbers for start in starts):
            A[:, dofs.start] = A[:, dofs].sum(axis=1)
            A[:, :, dofs.start] = A[:, :, dofs].sum(axis=2)
        return A

    def update(self, X: np.ndarray, e: np.ndarray | None) -> None:
        """Assemble and factor Newton's matrix, or without e that of Gauss and Newton."""
        self.solver.update(self._of_cells(X, e))

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Solve with iterative refinement, which MUMPS itself does only on one rank.

        Beside a law that is all but a constraint, the factors alone can give a step that climbs.
        """
        largest = self.solver.ranks.largest
        x: np.ndarray = self.solver.solve(b[None])[0]
        for _ in range(REFINEMENTS):
            x += (change := self.solver.solve((b - self.solver.product(x))[None])[0])
            if largest(abs(change)) <= NEARLY * largest(abs(x)):
                break
        return x

    def _of_cells(self, X: np.ndarray, e: np.ndarray | None) -> Iterator[np.ndarray]:
        layers = self.layers
        for cells, J, H in layers.derivatives(X, e):
            if not self._mixed:
                eliminated = J[:, :, : layers.spaces.broken].reshape(len(J), -1, layers.trials)
                H += eliminated.mT @ eliminated
            J = J[:, :, self._kept_tests]
            yield self._bordered(cells, J, H) if J.size else H

    def _bordered(self, cells: slice, J: np.ndarray, H: np.ndarray) -> np.ndarray:
        layers = self.layers
        trials = self.layers.trials
        count, modes, tests = J.shape[:3]
        size = trials + modes * tests
        A = np.zeros((count, size + len(self._borders), size + len(self._borders)))
        A[:, :trials, :trials] = H
        A[:, trials:size, :trials] = J.reshape(count, modes * tests, trials)
        A[:, :trials, trials:size] = A[:, trials:size, :trials].mT
        gram = np.tile(np.eye(tests), (count, 1, 1))
        broken = tests - layers.norm_of_z.shape[1]
        gram[:, broken:, broken:] = layers.norm_of_z[cells]
        for first in range(trials, size, tests):
            A[:, first : first + tests, first : first + tests] = -gram
        masses = layers.masses[cells] / layers.spaces.space.volume
        for index, first in enumerate(self._borders):
            dofs = slice(first, first + masses.shape[1])
            A[:, dofs, size + index] = A[:, size + index, dofs] = masses
        return self._merged(A)


class Minimiser:
    """Gauss-Newton while it gains quickly, then Newton, with a line search on the functional."""

    def __init__(self, layers: Layers, X: np.ndarray, free: np.ndarray, sizes: np.ndarray) -> None:
        """`sizes` are the scales of the evolving fields."""
        self.layers = layers
        self.X = X
        self.ranks = layers.spaces.space.ranks
        self.matrix = Matrix(layers, free)
        self.e, self.value = self._evaluate(X)
        self._fields = [layers.spaces.mask([law]) for law in layers.spaces.problem.evolving]
        self._sizes = sizes
        self.newton = self.converged = False
        self.stalled = False
        self.error: ChavsError | None = None

    def _evaluate(self, X: np.ndarray) -> tuple[np.ndarray, float]:
        B = self.layers.residual(X)
        if self.ranks.anywhere(not np.isfinite(B).all()):
            return B, math.inf
        e = self.layers.represent(B)
        return e, self.ranks.dot(e, B)

    def _function(self, _snes: Any, _z: Any, result: Any) -> None:
        self.gradient = self.layers.gradient(self.X, self.e)
        self.matrix.vector(self.gradient, result.array)

    def _jacobian(self, *_: Any) -> None:
        timing.counts["newton_iterations" if self.newton else "gauss_newton_iterations"] += 1
        try:
            self.matrix.update(self.X, self.e if self.newton else None)
        except ChavsError as error:
            self.error = error

    def apply(self, _pc: Any, b: Any, x: Any) -> None:
        """Solve the linear system, as SNES's preconditioner."""
        try:
            x.array[:] = 0 if self.error else self.matrix.solve(b.array_r)
        except ChavsError as error:  # raised again outside, so that PETSc prints no stack
            self.error = error
            x.array[:] = 0

    def _is_small(self, step: np.ndarray) -> bool:
        largest = self.ranks.largest
        given = self.layers.spaces.problem.case.solver.tolerance
        for dofs, size in zip(self._fields, self._sizes, strict=True):
            size = max(size, largest(self.X[:, dofs]) + largest(-self.X[:, dofs]))
            if largest(abs(step[:, dofs])) > (given or FIXED_TOLERANCE * size):
                return False
        return True

    def _search(self, _z: Any, change: Any) -> bool:
        step = -self.matrix.step(change.array_r, self.X.shape)
        slope = self.ranks.dot(self.gradient, step)
        self.converged = self._is_small(step) or abs(slope) <= ROUND_OFF * self.value
        if slope > 0 and not self.converged:  # negative curvature: the other way goes down
            step, slope = -step, -slope
        share = 1.0
        while share > FIXED_TOLERANCE:
            e, value = self._evaluate(self.X + share * step)
            if self.converged or value <= self.value * (1 + ROUND_OFF):
                break
            share /= 2
        else:
            share, e, value = 0.0, self.e, self.value
        self.stalled = not (share or self.newton)  # even Gauss and Newton's step does not descend
        overshot = self.newton and share < LEAST_GAIN
        self.newton = value > (1 - LEAST_GAIN) * self.value and not overshot
        self.X = self.X + share * step
        self.e = e
        self.value = value
        self.matrix.vector(-share * step, change.array)
        return True

    def _test(self, _snes: Any, iteration: int, _norms: Any) -> int:
        reasons = PETSc.SNES.ConvergedReason
        try:
            self.ranks.check_signals()
        except ChavsError as error:
            self.error = error
        spent = iteration >= MOST_ITERATIONS
        if self.error or self.stalled or spent or not math.isfinite(self.value):
            return reasons.DIVERGED_MAX_IT
        return reasons.CONVERGED_SNORM_RELATIVE if self.converged else reasons.ITERATING

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """Run SNES, and return X and the error representation."""
        snes = PETSc.SNES().create(self.ranks.comm)
        matrix = self.matrix.solver.matrix
        z, residual = matrix.createVecs()
        self.matrix.vector(self.X, z.array)
        snes.setOptionsPrefix("mixed_")
        snes.setFunction(self._function, residual)
        snes.setJacobian(self._jacobian, matrix)
        snes.setTolerances(max_it=MOST_ITERATIONS + 1)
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
