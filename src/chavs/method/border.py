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


class _Schur:
    """Eliminates the fields from L, or from its transpose. Arrays of numbers are flat."""

    def __init__(
        self, residual: Residual, columns: np.ndarray, rows: np.ndarray, answers: np.ndarray
    ) -> None:
        """`answers` are what the fields' preconditioner makes of the `columns`."""
        self._space = residual.slab.space
        self._problem = problem = residual.slab.problem
        self._numbers = list(problem.numbers)
        self.columns, self._rows = columns, rows.reshape(len(rows), -1)
        self.guesses = answers
        self.D = np.transpose([self.tested(column) for column in columns])
        self.use(answers, exact=False)

    def use(self, answers: np.ndarray, exact: bool) -> None:
        """Take these for A^-1 B."""
        self.W, self.exact = answers, exact
        flat = answers.reshape(len(answers), -1).T
        coupled, size = self._space.ranks.totals(
            np.array([self._rows @ flat, abs(self._rows) @ abs(flat)])
        )
        self.S = self.D - coupled
        size = np.maximum(abs(self.D) + size, TINY)
        scaled = self.S / size.max(axis=1, keepdims=True)
        scaled /= (size / size.max(axis=1, keepdims=True)).max(axis=0)
        if not (np.isfinite(scaled).all() and np.linalg.svdvals(scaled).min() > NEARLY):
            names = " and ".join(self._problem.names[law] for law in self._numbers)
            raise NotConverged(f"the equations of solve_for did not determine {names}")

    def tested(self, b: np.ndarray) -> np.ndarray:
        """Test the numbers' laws with 1."""
        return self._space.ranks.totals(b[self._numbers] @ self._space.one).ravel()

    def C(self, x: np.ndarray) -> np.ndarray:
        """Apply the rows to a step in the fields alone."""
        return self._space.ranks.totals(self._rows @ x.ravel())

    def joined(self, x: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Put the numbers s into a step in the fields."""
        x[self._numbers] = s.reshape(len(self._numbers), -1, 1) * self._space.one
        return x

    def solve(self, y: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the whole step, from A^-1 times the fields' residual, and the numbers' own."""
        s = np.linalg.solve(self.S, b - self.C(y))
        return self.joined(y - np.tensordot(s, self.W, 1), s)

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fields' part of a step, and its numbers."""
        space = self._space
        s = space.ranks.totals(x[self._numbers] @ space.integrals).ravel() / space.volume
        return self.joined(x.copy(), 0 * s), s


class Bordered:
    """The Linearisation of all laws, from that of the fields alone."""

    def __init__(self, inner: Linearisation, norm: StepNorm) -> None:
        self._inner = inner
        self._norm = norm
        self.approximate, self.coupled = inner.approximate, inner.coupled
        self._border: tuple[Residual, np.ndarray, np.ndarray]
        self._schurs: dict[bool, _Schur] = {}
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

    def _schur(self, transpose: bool) -> _Schur:
        if transpose not in self._schurs:
            residual, *both = self._border
            columns, rows = both[:: -1 if transpose else 1]
            answers = np.array([self._inner.precondition(b, transpose) for b in columns])
            self._schurs[transpose] = _Schur(residual, columns, rows, answers)
        return self._schurs[transpose]

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solve with the fields' preconditioner in place of A."""
        schur = self._schur(transpose)
        return schur.solve(self._inner.precondition(b, transpose), schur.tested(b))

    def refine(
        self, residual: Residual, guess: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """Solve for the fields with the numbers of the guess, and then mend those."""
        schur = self._schur(False)
        x, s = schur.split(guess)
        y, b = x + np.tensordot(s, schur.W, 1), schur.D @ s + schur.C(x)
        if self._moved > KEPT_BORDER and residual is not self._border[0]:
            self._renew(residual)
            schur = self._schur(False)
            s = schur.split(schur.solve(y, b))[1]

        def solve(guess: np.ndarray) -> np.ndarray:
            return self._inner.refine(residual, guess, weights, reduction)

        x = solve(y - np.tensordot(s, schur.guesses, 1))
        step = self._mended(schur, x, s, b, weights, reduction, lambda: map(solve, schur.guesses))
        self._moved += self._norm.in_units(self._norm.rms(step)) / self._norm.whole
        return step

    def solve_transpose(
        self, residual: Residual, b: np.ndarray, weights: np.ndarray, reduction: float
    ) -> np.ndarray:
        """Do as `refine` does, with the transpose."""
        schur = self._schur(True)
        s = schur.split(self.precondition(b, True))[1]

        def solve(b: np.ndarray) -> np.ndarray:
            return self._inner.solve_transpose(residual, b, weights, reduction)

        x = solve(b - np.tensordot(s, schur.columns, 1))
        given = schur.tested(b)
        return self._mended(
            schur, x, s, given, weights, reduction, lambda: map(solve, schur.columns)
        )

    def _mended(
        self,
        schur: _Schur,
        x: np.ndarray,
        s: np.ndarray,
        b: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        solved: Callable[[], Any],
    ) -> np.ndarray:
        """Make a step meet the numbers' equations. If that changes it much, solve for A^-1 B."""
        dot = self._norm.ranks.dot
        miss = b - schur.D @ s - schur.C(x)
        change = schur.solve(np.zeros(x.shape), miss)
        step = schur.joined(x, s)
        small, large = (dot(a * weights, a * weights) for a in (change, step))
        if small > reduction**2 * large and not schur.exact:
            schur.use(np.array(list(solved())), exact=True)
            change = schur.solve(np.zeros(x.shape), miss)
        return step + change
