"""The preconditioner on boxes: L with its coefficients frozen at their means, field by field.

Each mode is then a small system of its own. In time, its blocks are all sums of the identity and of
T, the matrix from a field's ramps to its tested modes. Such blocks commute, so a field and its
chemical potential are inverted as a 2 by 2 matrix of numbers is, by the adjugate over a determinant
alpha T + beta.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from ... import settings, timing
from ...avs.boxes.derivative import Entry, Remainder, each
from ...avs.boxes.residual import BoxResidual
from ...avs.norm import Typical
from ...avs.residual import anchor
from ...fem.timebasis import TimeBasis, mix
from ...model.laws import RATE, VALUE
from ...model.places import AXES

Symbol = Any  # a number for each mode, or one for all


@cache
def _adjugate(basis: TimeBasis) -> tuple[np.ndarray, np.ndarray]:
    """Faddeev and LeVerrier: adj(beta + alpha T) and det, as coefficients of powers of alpha."""
    T = basis.of_ramps
    matrices = [np.eye(basis.k)]
    numbers = [1.0]
    for j in range(1, basis.k + 1):
        product = T @ matrices[-1]
        numbers.append(np.trace(product) / j)
        matrices.append(numbers[-1] * np.eye(basis.k) - product)
    return np.array(matrices[:-1]), np.array(numbers)


class Frozen:
    """It works on scaled unknowns and residuals, [law][time mode, ...], in single precision."""

    @timing.phase("preconditioner")
    def __init__(self, residual: BoxResidual, laws: tuple[int, ...], typical: Typical) -> None:
        self.slab = slab = residual.slab
        self.walls = residual.walls
        self.space = residual.space
        problem = slab.problem
        self.groups: dict[int, list[int]] = defaultdict(list)
        for law in laws:
            self.groups[problem.laws[law].field].append(law)

        columns = np.where(typical.stiffness > 0, typical.stiffness, 1) ** -0.5
        rows = 1 / columns + typical.inertia / slab.length * columns
        for law in problem.balances:
            field = problem.laws[law].field
            columns[law] = 1 / columns[field]
            rows[law] = columns[field] / slab.length or 1.0
        linear = {(t.output, t.input): t.factor for t in slab.kernel.linear}
        linear = {entry: factor for entry, factor in linear.items() if self._takes(entry, laws)}
        means = self._means(residual, laws)
        self.remainder = Remainder(laws, means, linear, rows, columns)

        # By the laws of row and column, and by VALUE or axis: the factors of T and of the identity.
        self.factors: dict[tuple[int, int], dict[str, np.ndarray]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros(2))
        )
        for (output, slot), factor in [*linear.items(), *means.items()]:
            factor *= columns[slot.law] / rows[output.law] * self.space.part(output.part)[1] ** 2
            in_time: list[float] = [1, 0] if slab.evolves(slot.law) else [0, 1]
            in_time = [0, 1 / slab.length] if slot.part == RATE else in_time
            self.factors[output.law, slot.law][output.part] += factor * np.array(in_time)
        self._inverses: dict[tuple[int, int], np.ndarray] = {}
        for group in self.groups.values():
            self._invert(group)

    def _takes(self, entry: Entry, laws: tuple[int, ...]) -> bool:
        """Whether a term is within one field, and keeps the modes apart."""
        output, slot = entry
        fields = {self.slab.problem.laws[law].field for law in (output.law, slot.law)}
        alike = output.part == slot.in_space.part
        return alike and len(fields) == 1 and output.law in laws

    def _means(self, residual: BoxResidual, laws: tuple[int, ...]) -> dict[Entry, float]:
        """Those of the derivatives over the slab. A mobility is kept above zero."""
        slab = self.slab
        derivatives = slab.kernel.rest.derivatives
        keys = [key for key in derivatives.formulas if self._takes(key, laws)]
        sums = dict.fromkeys(keys, slab.basis.weights[None])
        values = residual.unknowns.summed(derivatives.only(keys), sums)
        means = {key: self.space.mean(own[0]) for key, own in values.items()}
        for output, slot in keys:
            if output.law in slab.problem.balances and output.part != VALUE:
                least = settings.MOBILITY_FLOOR * slab.problem.largest_coefficient[output.law]
                means[output, slot] = max(means[output, slot], least)
        return means

    def symbol(self, row: int, column: int) -> list[Symbol]:
        """The factors of T and of the identity in one block, for each mode."""
        space = self.space
        waves = space.tensors.spread(space.modes, (line.k_squared for line in space.lines))
        parts = dict(zip(AXES, waves, strict=False)) | {VALUE: np.ones(())}
        own = self.factors[row, column]
        result: list[Symbol] = [
            reduce(np.add, [own[p][i] * parts[p] for p in sorted(own) if own[p][i]], 0.0)
            for i in (0, 1)
        ]
        if row in self.slab.problem.floating:
            scale = self.remainder.columns[row] / self.remainder.rows[row]
            constant = space.modal(space.one) ** 2
            result[1] = result[1] + anchor(self.slab.problem, row) * scale * constant
        return result

    def _invert(self, group: list[int]) -> None:
        T = self.slab.basis.of_ramps
        k = len(T)
        shape = self.space.mode_shape
        adjugate: dict[tuple[int, int], list[Symbol]] = {(group[0], group[0]): [0.0, 1.0]}
        alpha, beta = self.symbol(group[0], group[0])
        if len(group) == 2:
            u, q = group
            uu = [alpha, beta]
            (_, uq), qu, (_, qq) = self.symbol(u, q), self.symbol(q, u), self.symbol(q, q)
            adjugate = {(u, u): [0.0, qq], (u, q): [0.0, -uq], (q, u): [-qu[0], -qu[1]], (q, q): uu}
            alpha = alpha * qq - uq * qu[0]
            beta = beta * qq - uq * qu[1]
        size = np.broadcast_to(abs(alpha) + abs(beta), shape)
        inside = self.space.modal(self.walls.interior)
        alpha, beta = ((part / size).astype(np.float32) for part in (alpha, beta))
        matrices, numbers = _adjugate(self.slab.basis)
        powers = np.array([alpha**j * beta ** (k - 1 - j) for j in range(k)])
        determinant = beta * mix(numbers[:-1].astype(np.float32), powers)
        determinant += float(numbers[-1]) * alpha * powers[-1]
        powers /= determinant
        tables = [np.moveaxis(m, 0, -1).astype(np.float32) for m in (T @ matrices, matrices)]
        for place, factors in adjugate.items():
            terms = [
                mix(table, powers * (factor * inside / size).astype(np.float32))
                for table, factor in zip(tables, factors, strict=True)
                if np.ndim(factor) or factor
            ]
            if terms:
                self._inverses[place] = reduce(np.add, terms)

    def solve(
        self, b: Mapping[int, np.ndarray], laws: Sequence[int], transpose: bool = False
    ) -> np.ndarray:
        """The unknowns of these laws, on the interior modes. What `b` lacks is zero."""
        dtype = np.result_type(np.float32, *b.values())
        x = np.empty((len(laws), self.slab.basis.k, *self.space.mode_shape), dtype)
        for own, row in zip(x, laws, strict=True):
            written = False
            for column, values in b.items():
                matrices = self._inverses.get((column, row) if transpose else (row, column))
                if matrices is not None:
                    matrices = matrices.swapaxes(0, 1) if transpose else matrices
                    if written:
                        own += each(matrices, values)
                    else:
                        each(matrices, values, own)
                    written = True
            if not written:
                own[...] = 0
        return x
