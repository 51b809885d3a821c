"""GMRES on flat arrays that the ranks share, with few passes over the memory."""

import math
from collections.abc import Callable

import numpy as np

from ..kernels.sums import Term, combine
from ..roundoff import ROUND_OFF
from ..runtime.budgets import MOST_ITERATIONS, RESTART
from ..runtime.ranks import Ranks

FIRST_VECTORS = 7  # of the basis, which then doubles; most solves need no more
Operator = Callable[[np.ndarray], np.ndarray]


class _LeastSquares:
    """Minimises |size e_1 - H y| by Givens's rotations, as the Hessenberg matrix H grows."""

    def __init__(self, size: float) -> None:
        self._load = [size]
        self._columns: list[list[float]] = []
        self._rotations: list[tuple[float, float]] = []

    def extend(self, h: list[float]) -> float:
        """Add a column, and return the length of the residual."""
        for i, (c, s) in enumerate(self._rotations):
            h[i], h[i + 1] = c * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]
        length = math.hypot(*h[-2:])
        self._rotations.append((c := h[-2] / length, s := h[-1] / length))
        self._columns.append([*h[:-2], length])
        self._load[-1:] = c * self._load[-1], -s * self._load[-1]
        return abs(self._load[-1])

    def solution(self) -> np.ndarray:
        y = self._load[:-1]
        for j, column in reversed(list(enumerate(self._columns))):
            y[j] /= column[j]
            y[:j] = [value - y[j] * entry for value, entry in zip(y[:j], column, strict=False)]
        return np.array(y)

    def residual(self) -> np.ndarray:
        r = np.append(np.zeros(len(self._columns)), self._load[-1])
        for i, (c, s) in reversed(list(enumerate(self._rotations))):
            r[i : i + 2] = -s * r[i + 1], c * r[i + 1]
        return r


def gmres(
    ranks: Ranks, change: Operator, b: np.ndarray, reduction: float, restart: int = RESTART
) -> tuple[np.ndarray, np.ndarray]:
    """Solve x + C x = b, where `change` gives C x.

    Also returns the share in x of each vector that `change` was given. The vectors of the basis
    keep the lengths that they come with, which spares a pass over each.
    """
    basis = np.empty((FIRST_VECTORS, len(b)), b.dtype)
    x = np.empty((1, len(b)), b.dtype)
    earlier: list[Term] = []
    shares: list[float] = []
    size = math.sqrt(ranks.total(combine([(b, 1, None)], basis[:1])))
    if not math.isfinite(size):
        return b, np.zeros(0)
    goal = reduction * size
    while size > goal and len(shares) < MOST_ITERATIONS:
        problem, lengths = _LeastSquares(size), np.full(restart + 1, size)
        for j in range(restart):
            if j + 1 == len(basis):
                basis, old = np.empty((min(2 * len(basis), restart + 1), len(b)), b.dtype), basis
                basis[: j + 1] = old
                del old
            ranks.check_signals()
            new, known, scale = change(basis[j]), basis[: j + 1], 1 / float(lengths[j])
            column = ranks.totals(known @ new) * scale / lengths[: j + 1]
            terms: list[Term] = [(new, scale, None), (known, -column / lengths[: j + 1], None)]
            length = math.sqrt(ranks.total(combine(terms, basis[j + 1 : j + 2])))
            del new, terms
            if not math.isfinite(length):
                return np.full_like(b, np.nan), np.full(len(shares) + j + 1, np.nan)
            lengths[j + 1] = length = max(length, ROUND_OFF)
            column[j] += 1
            if (size := problem.extend([*column.tolist(), length])) <= goal:
                break
        y = problem.solution() / lengths[: j + 1]
        combine([*earlier, (basis[: j + 1], y, None)], x)
        earlier = [(x, 1, None)]
        shares += y.tolist()
        if size > goal:
            combine([(basis, problem.residual() / lengths, None)], basis[:1])
    return x[0] if earlier else np.zeros_like(b), np.array(shares)
