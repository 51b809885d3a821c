"""Solves with Galerkin's Jacobian L on a box, by GMRES under the preconditioner P."""

import math
from collections.abc import Callable

import numpy as np

from ..method import TIGHTEST, MeanCoefficients, Schur, bordered
from ..roundoff import ROUND_OFF
from ..runtime import timing
from ..runtime.budgets import MOST_ITERATIONS, RESTART
from ..runtime.ranks import Ranks
from .preconditioner import FastDiagonalisation, Sides
from .residual import BoxResidual, Derivative

KEPT_JACOBIAN = 0.005  # of the scale, in RMS: a smaller move changes L by less than GMRES leaves
Operator = Callable[[np.ndarray], np.ndarray]


def gmres(
    ranks: Ranks, change: Operator, b: np.ndarray, reduction: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve x + C x = b for flat arrays, where `change` gives C x as a new array.

    Also returns the share in x of each vector that `change` was given.
    """
    basis = np.empty((RESTART + 1, len(b)), b.dtype)
    x = np.zeros_like(b)
    shares: list[float] = []
    size = math.sqrt(ranks.dot(b, b))
    if not math.isfinite(size):
        return b, np.zeros(0)
    goal = reduction * size
    while size > goal and len(shares) < MOST_ITERATIONS:
        hessenberg = np.zeros((len(basis), len(basis) - 1))
        null = np.zeros(len(basis))  # its left null vector, whose length gives the residual
        null[0] = 1
        np.divide(b, size, out=basis[0])
        for j in range(len(basis) - 1):
            ranks.check_signals()
            new = change(basis[j])
            column = ranks.totals(basis[: j + 1] @ new)
            new -= column.astype(b.dtype) @ basis[: j + 1]
            length = math.sqrt(ranks.dot(new, new))
            if not math.isfinite(length):
                return np.full_like(b, np.nan), np.full(len(shares) + j + 1, np.nan)
            length = max(length, ROUND_OFF)
            np.multiply(new, 1 / length, out=basis[j + 1])
            column[j] += 1
            hessenberg[: j + 1, j] = column
            hessenberg[j + 1, j] = length
            null[j + 1] = -(null[: j + 1] @ column) / length
            if (left := size / math.sqrt(null @ null)) <= goal:
                break
        y = np.linalg.lstsq(hessenberg[: j + 2, : j + 1], size * np.eye(j + 2)[0])[0]
        x += y.astype(b.dtype) @ basis[: j + 1]
        shares += y.tolist()
        if left > goal:
            b = (null * (size / (null @ null))).astype(b.dtype) @ basis
        size = left
    return x, np.array(shares)


class BoxJacobian:
    """Solves for the given `laws`; the others' unknowns are left alone.

    Errors are measured in the units of the preconditioner, in which all laws weigh alike.
    """

    approximate = True
    coupled = False
    exhausted = False

    def __init__(
        self, laws: tuple[int, ...], averages: MeanCoefficients, sizes: np.ndarray
    ) -> None:
        """`sizes` are the scales of the fields."""
        self._sizes = sizes
        self._laws = laws
        self._averages = averages
        self._space = averages.space
        self._stale = True
        self._remainder: Derivative | None = None
        self._moved = 0.0  # at most, by all the steps since that was made

    def refresh(self, residual: BoxResidual) -> bool:
        """Make the preconditioner, once for each slab."""
        if self._stale:
            self._preconditioner = P = FastDiagonalisation(residual, self._laws, self._averages)
            walls = residual.walls
            differ = walls.holds != walls.holds.any(axis=2, keepdims=True)
            self._sides = [Sides(P, group) for group in P.groups if differ[..., group].any()]
        new, self._stale = self._stale, False
        return new

    @timing.phase("preconditioner")
    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Return P^-1 b or P^-T b."""
        timing.counts["preconditioner_applications"] += 1
        remainder = self._preconditioner.remainder
        before, after = (1 / remainder.rows, remainder.columns)[:: -1 if transpose else 1]
        space = self._space
        laws = self._laws
        size = 1.0
        if not self._sides:
            size = float(np.linalg.norm((np.sqrt(space.squares(b)) * before)[list(laws)])) or 1.0
        scaled = np.empty((len(laws), *b.shape[1:]), float if self._sides else np.float32)
        for part, law in zip(scaled, laws, strict=True):
            np.multiply(b[law], before[law] / size, out=part)
        given = dict(zip(laws, space.modal(scaled), strict=True))
        solved = dict(zip(laws, self._preconditioner.solve(given, laws, transpose), strict=True))
        for sides in self._sides:
            solved |= sides.solve(given, transpose)
        x = np.zeros(b.shape) if len(laws) < len(b) else np.empty(b.shape)
        for law, part in solved.items():
            np.multiply(space.nodal(part), after[law] * size, out=x[law])
        return x

    def _gmres(
        self, change: Operator, b: np.ndarray, reduction: float
    ) -> tuple[np.ndarray, np.ndarray]:
        x, shares = gmres(self._space.ranks, change, b.ravel(), max(reduction, TIGHTEST))
        timing.counts["linear_iterations"] += len(shares)
        timing.counts["linear_solves"] += 1
        self.exhausted = len(shares) >= MOST_ITERATIONS
        return x.reshape(b.shape), shares

    def _remainder_at(self, residual: BoxResidual) -> Derivative:
        """Return L - P. That of the last step will do if the fields have hardly moved since."""
        evolving = residual.slab.problem.evolving
        scale = (self._sizes / self._preconditioner.remainder.columns)[evolving].min()
        if not self._remainder or self._moved > KEPT_JACOBIAN * scale:
            self._remainder = None
            self._remainder = Derivative(residual, self._preconditioner.remainder)
            self._moved = 0.0
        return self._remainder

    @timing.phase("operators")
    def refine(
        self,
        residual: BoxResidual,
        guess: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:
        """Solve (1 + P^-1 (L - P)) x = guess. Unknowns that L - P does not see follow last.

        With unknown numbers, P has the whole border of L.
        """
        preconditioner = self._preconditioner
        space = residual.space
        units = preconditioner.remainder.columns
        if self._sides:
            return self._in_full(residual.apply, guess, units, reduction, False, schur)
        remainder = self._remainder_at(residual)
        inputs = list(self._laws) if schur else remainder.inputs
        others = [law for law in self._laws if law not in inputs]
        size = math.hypot(*(space.ranks.dot(guess[i], guess[i]) ** 0.5 / units[i] for i in inputs))
        if not 0 < size < math.inf:
            return guess
        units = units * size
        b = np.empty((len(inputs), *guess.shape[1:]), np.float32)
        for part, law in zip(b, inputs, strict=True):
            np.multiply(guess[law], 1 / units[law], out=part)
        moments, numbers = [], []
        if schur:
            unit = units[inputs, None, None]
            C, W = (
                a.reshape(len(a), -1).astype("f")
                for a in (schur.C[:, inputs] * unit, schur.W[:, inputs] / unit)
            )

        def change(x: np.ndarray) -> np.ndarray:
            step = remainder(dict(zip(inputs, space.modal(x.reshape(b.shape)), strict=True)))
            for law in step.keys() & residual.slab.problem.null_space:
                step[law] = space.modal(space.without_constant(space.nodal(step[law])).astype("f"))
            moments.append(step if others else {})
            y = preconditioner.solve(step, inputs).ravel()
            if schur:
                numbers.append(schur.numbers(np.zeros(len(C)), C @ y))
                y -= numbers[-1].astype("f") @ W
            return y

        solved, shares = self._gmres(change, b, reduction)
        self._moved += size * math.sqrt(space.ranks.dot(solved, solved))
        x = np.zeros(guess.shape) if len(self._laws) < len(guess) else np.empty(guess.shape)
        for part, law in zip(solved, inputs, strict=True):
            np.multiply(part, units[law], out=x[law])
        if schur:
            x[schur.laws] = guess[schur.laws] - schur.uniform(shares @ np.array(numbers))
        if others:
            for law, total in moments[0].items():
                total *= float(shares[0])
                for share, step in zip(shares[1:].tolist(), moments[1:], strict=True):
                    total += share * step[law]
            for part, law in zip(preconditioner.solve(moments[0], others), others, strict=True):
                np.multiply(space.nodal(part), -units[law], out=x[law])
                x[law] += guess[law]
        return x

    @timing.phase("operators")
    def solve_transpose(
        self,
        residual: BoxResidual,
        b: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:
        units = 1 / self._preconditioner.remainder.rows
        guess = bordered(schur, self.precondition(b, True), b)
        return self._in_full(residual.apply_transpose, guess, units, reduction, True, schur)

    def _in_full(
        self,
        L: Operator,
        guess: np.ndarray,
        units: np.ndarray,
        reduction: float,
        transpose: bool,
        schur: Schur | None,
    ) -> np.ndarray:
        """Run GMRES on P^-1 L itself, for where P is not a part of L."""
        scale = units[:, None, None].copy()
        if schur:  # the numbers are to count for no more than the fields
            sizes = np.sqrt(self._space.squares(guess / scale))
            scale[schur.laws] *= (
                sizes[schur.laws].max() / (sizes[list(self._laws)].max() or 1)
            ) or 1

        def change(x: np.ndarray) -> np.ndarray:
            b = L(x.reshape(guess.shape) * scale)
            image = bordered(schur, self.precondition(b, transpose), b)
            return (image / scale).ravel() - x

        return self._gmres(change, guess / scale, reduction)[0] * scale
