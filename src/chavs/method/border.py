"""Solves with Galerkin's Jacobian where some unknowns are numbers, by their Schur complement.

L = [ A  B ]      A has the fields' laws and unknowns, and is left to the shape of cell.
    [ C  D ]      B has a column, and C a row, for each time mode of each number.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import NotConverged
from ..fem import Function, mix
from ..model import VALUE, Slot
from ..roundoff import NEARLY, TINY
from ..runtime import timing
from .discretisation import Linearisation
from .residual import Residual
from .step_norm import StepNorm

KEPT_BORDER = 0.03  # of the scales: a smaller move changes B and C by less than GMRES leaves


@timing.phase("assembly")
def border(residual: Residual) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns of L for the numbers, and its rows: each [number and mode, *X.shape]."""
    slab, space = residual.slab, residual.slab.space
    numbers, k = list(slab.problem.numbers), slab.basis.k
    found: dict[tuple[bool, int, int], list[tuple[str, Function]]] = {}

    def add(output: Slot, slot: Slot, entry: Any, function: Callable, shape: tuple) -> None:
        products = slab.basis.test[:, None] * slab.tables(slot)[0].T  # [tested, trial, node]
        values = mix(products.reshape(k * k, -1), np.broadcast_to(entry, (len(slab.times), *shape)))
        for is_row, own, other in ((False, slot, output), (True, output, slot)):
            if own.law in numbers and own.part == VALUE:
                terms = found.setdefault((is_row, own.law, other.law), [])
                terms.append((other.in_space.part, function(values)))

    derivatives = slab.kernel.rest.derivatives
    keys = [key for key in derivatives.formulas if key[0].law in numbers or key[1].law in numbers]
    entries = residual.unknowns.evaluate(derivatives.only(keys))
    linear = (t for t in slab.kernel.linear if t.output.law in numbers or t.input.law in numbers)
    shape = np.broadcast_shapes(*map(np.shape, space.x))
    for output, slot, entry in [*((*key, entry) for key, entry in entries.items()), *linear]:
        add(output, slot, entry, space.from_points, shape)
    for index, of_patch in residual.wall_entries.items():
        patch = slab.walls.patches[index]
        for (law, slot), entry in of_patch.items():
            add(Slot(law, VALUE), slot, -entry, patch.layer, patch.weights.shape)

    both = np.zeros((2, len(numbers), k, *residual.X.shape))
    for (is_row, number, law), terms in found.items():
        moments = space.moments(terms).reshape(k, k, -1)
        if law in slab.problem.null_space and not is_row:
            moments = space.without_constant(moments)
        both[int(is_row), numbers.index(number), :, law] = (
            moments if is_row else moments.swapaxes(0, 1)
        )
    columns, rows = slab.masked(both.reshape(2, len(numbers) * k, *residual.X.shape))
    return columns, rows


class Schur:
    """Completes a solve for the fields to one with L, or with its transpose."""

    def __init__(
        self, residual: Residual, columns: np.ndarray, rows: np.ndarray, answers: np.ndarray
    ) -> None:
        """`answers` are what the fields' preconditioner makes of the `columns`."""
        self._space = space = residual.slab.space
        problem = residual.slab.problem
        self.laws = list(problem.numbers)
        self.W, self.C = answers, rows
        D = np.transpose([self.tested(column) for column in columns])
        W, C = answers.reshape(len(rows), -1).T, rows.reshape(len(rows), -1)
        coupled, size = space.ranks.totals(np.array([C @ W, abs(C) @ abs(W)]))
        self._S = D - coupled
        size = np.maximum(abs(D) + size, TINY)
        by_row = size.max(axis=1, keepdims=True)
        scaled = self._S / by_row / (size / by_row).max(axis=0)
        if not (np.isfinite(scaled).all() and np.linalg.svdvals(scaled).min() > NEARLY):
            names = " and ".join(problem.names[law] for law in self.laws)
            raise NotConverged(f"the equations of solve_for did not determine {names}")

    def tested(self, b: np.ndarray) -> np.ndarray:
        """Test the numbers' laws with 1. Like all arrays of numbers here, the result is flat."""
        return self._space.ranks.totals(b[self.laws] @ self._space.one).ravel()

    def numbers(self, b: np.ndarray, of_fields: np.ndarray) -> np.ndarray:
        """Solve for the numbers, from their own residual and this rank's share of C y."""
        return np.linalg.solve(self._S, b - self._space.ranks.totals(of_fields))

    def uniform(self, s: np.ndarray) -> np.ndarray:
        """Return the numbers' part of X."""
        return s.reshape(len(self.laws), -1, 1) * self._space.one

    def solve(self, y: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the whole step, from the fields' own step y and the numbers' residual."""
        s = self.numbers(b, self.C.reshape(len(b), -1) @ y.ravel())
        x = y - np.tensordot(s, self.W, 1)
        x[self.laws] = self.uniform(s)
        return x

    def undo(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the y and the residual of which `solve` makes this step."""
        space = self._space
        s = space.ranks.totals(x[self.laws] @ space.integrals).ravel() / space.volume
        y = x + np.tensordot(s, self.W, 1)
        y[self.laws] = 0
        return y, self._S @ s + space.ranks.totals(self.C.reshape(len(s), -1) @ y.ravel())


class Bordered:
    """The Linearisation of all laws, from that of the fields alone."""

    def __init__(self, inner: Linearisation, norm: StepNorm) -> None:
        self._inner = inner
        self._norm = norm
        self.approximate, self.coupled = inner.approximate, inner.coupled
        self._border: tuple[Residual, np.ndarray, np.ndarray]
        self._schurs: dict[bool, Schur] = {}
        self._moved = 0.0  # by all steps since the border was made

    @property
    def exhausted(self) -> bool:
        """Whether the last solve by GMRES used up its iterations."""
        return self._inner.exhausted

    def refresh(self, residual: Residual) -> bool:
        """Make the preconditioner of the fields if that is due, and the border with it."""
        if new := self._inner.refresh(residual):
            self._renew(residual)
        return new

    def _renew(self, residual: Residual) -> None:
        self._border = (residual, *border(residual))
        self._schurs = {}
        self._moved = 0.0

    def _schur(self, transpose: bool) -> Schur:
        if transpose not in self._schurs:
            residual, *both = self._border
            columns, rows = both[:: -1 if transpose else 1]
            answers = np.array([self._inner.precondition(b, transpose) for b in columns])
            self._schurs[transpose] = Schur(residual, columns, rows, answers)
        return self._schurs[transpose]

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solve with the fields' preconditioner in place of A."""
        schur = self._schur(transpose)
        return schur.solve(self._inner.precondition(b, transpose), schur.tested(b))

    def refine(
        self,
        residual: Residual,
        guess: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:
        """Run the fields' GMRES with the border, which is made anew if X has moved far."""
        if self._moved > KEPT_BORDER and residual is not self._border[0]:
            given = self._schur(False).undo(guess)
            self._renew(residual)
            guess = self._schur(False).solve(*given)
        step = self._inner.refine(residual, guess, weights, reduction, self._schur(False))
        self._moved += self._norm.in_units(self._norm.rms(step)) / self._norm.whole
        return step

    def solve_transpose(
        self,
        residual: Residual,
        b: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:
        """Run it on the transpose."""
        return self._inner.solve_transpose(residual, b, weights, reduction, self._schur(True))


def bordered(schur: Schur | None, y: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Complete the fields' answer y to the residual b, if there are numbers."""
    return schur.solve(y, schur.tested(b)) if schur else y
