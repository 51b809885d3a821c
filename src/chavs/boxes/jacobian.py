"""Solves with Galerkin's Jacobian L on a box, by GMRES under the preconditioner P."""

import math

import numpy as np

from ..kernels.sums import combine, combined
from ..method import TIGHTEST, MeanCoefficients, Schur, bordered
from ..runtime import timing
from ..runtime.budgets import FLOW_RESTART, MOST_ITERATIONS, RESTART
from .derivative import Derivative
from .gmres import Operator, gmres
from .preconditioner import FastDiagonalisation, Sides
from .pressure import PressureSolver
from .residual import BoxResidual

KEPT_JACOBIAN = 0.005  # of the scale, in RMS: a smaller move changes L by less than GMRES leaves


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
        self._pressure: PressureSolver | None = None
        self._remainder: Derivative | None = None
        self._moved = 0.0  # at most, by all the steps since that was made

    def refresh(self, residual: BoxResidual) -> bool:
        """Make the preconditioner, once for each slab."""
        if self._stale:
            self._preconditioner = P = FastDiagonalisation(residual, self._laws, self._averages)
            walls = residual.walls
            differ = walls.holds != walls.holds.any(axis=2, keepdims=True)
            self._sides = [Sides(P, group) for group in P.groups if differ[..., group].any()]
            if set(residual.slab.problem.of_flow) & set(self._laws):
                self._pressure = PressureSolver(walls, residual.slab, self._averages)
        new, self._stale = self._stale, False
        return new

    def forget(self) -> None:
        self._remainder = None

    @timing.phase("preconditioner")
    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Return P^-1 b or P^-T b."""
        timing.counts["preconditioner_applications"] += 1
        if not (pressure := self._pressure):
            return self._by_groups(b, transpose)
        if transpose:
            x = self._by_groups(b, True)
            x[pressure.law] = pressure.solve(b[pressure.law] + pressure.divergence(x), True)
            return x
        P, b = pressure.solve(b[pressure.law], False), b.copy()
        for law, load in pressure.loads(P).items():
            b[law] += load
        x = self._by_groups(b, False)
        x[pressure.law] = P
        return x

    def _by_groups(self, b: np.ndarray, transpose: bool) -> np.ndarray:
        remainder = self._preconditioner.remainder
        before, after = (1 / remainder.rows, remainder.columns)[:: -1 if transpose else 1]
        space = self._space
        given = {law: space.modal(b[law]) for law in self._laws}
        solved: dict[int, np.ndarray] = {}
        if self._sides:
            scaled = {law: values * before[law] for law, values in given.items()}
            for sides in self._sides:
                solved |= sides.solve(scaled, transpose)
        x = np.empty(b.shape, b.dtype)
        for law, row in enumerate(x):
            if law in solved:
                combine([(solved[law], after[law], None)], row)
            else:
                combine(self._preconditioner.terms(law, given, before * after[law], transpose), row)
        return x

    def _gmres(
        self, change: Operator, b: np.ndarray, reduction: float
    ) -> tuple[np.ndarray, np.ndarray]:
        restart = FLOW_RESTART if self._pressure else RESTART
        x, shares = gmres(self._space.ranks, change, b.ravel(), max(reduction, TIGHTEST), restart)
        timing.counts["linear_iterations"] += len(shares)
        timing.counts["linear_solves"] += 1
        self.exhausted = len(shares) >= MOST_ITERATIONS
        return x.reshape(b.shape), shares

    def _remainder_at(self, residual: BoxResidual) -> Derivative:
        """Return L - P. That of the last step will do if the fields have hardly moved since."""
        evolving = residual.slab.problem.evolving
        scale = (self._sizes / self._preconditioner.remainder.columns)[evolving].min()
        if not self._remainder or self._moved > KEPT_JACOBIAN * scale:
            self.forget()
            self._remainder = Derivative(
                residual.unknowns, residual.wall_entries, self._preconditioner.remainder
            )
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
        if self._sides or self._pressure:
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
            combine([(guess[law], 1 / units[law], None)], part)
        moments, numbers = [], []

        def change(x: np.ndarray) -> np.ndarray:
            step = remainder(dict(zip(inputs, space.modal(x.reshape(b.shape)), strict=True)))
            for law in step.keys() & residual.slab.problem.null_space:
                step[law] = space.modal(space.without_constant(space.nodal(step[law])).astype("f"))
            moments.append(step if others else {})
            y = space.nodal(preconditioner.solve(step, inputs))
            if schur:
                numbers.append(schur.numbers(0, {i: a * units[i] for i, a in zip(inputs, y)}))  # noqa: B905
                loads = schur.B.times(numbers[-1] / size)
                rows = preconditioner.remainder.rows
                load = {i: space.modal(a / rows[i]).astype("f") for i, a in loads.items()}
                y -= space.nodal(preconditioner.solve(load, inputs))
            return y.ravel()

        solved, shares = self._gmres(change, b, reduction)
        x = (np.zeros if len(self._laws) < len(guess) else np.empty)(guess.shape, guess.dtype)
        squares = [
            combine([(part, units[law], None)], x[law]) / units[law] ** 2
            for part, law in zip(solved, inputs, strict=True)
        ]
        self._moved += size * math.sqrt(space.ranks.total(sum(squares)))
        if schur:
            x[schur.laws] = guess[schur.laws] - schur.uniform(shares @ np.array(numbers))
        if others:
            weighted = list(zip(moments, shares.tolist(), strict=True))
            totals = {
                law: combined(
                    [(step[law], s, None) for step, s in weighted], first.shape, np.float32
                )
                for law, first in moments[0].items()
            }
            for law in others:
                terms = preconditioner.terms(law, totals, dict.fromkeys(totals, -units[law]))
                combine([*terms, (guess[law], 1, None)], x[law])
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
