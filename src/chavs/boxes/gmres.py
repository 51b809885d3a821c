"""GMRES in the precision of its arrays. PETSc's is built for one precision, which is double."""

import math
from collections.abc import Callable

import numpy as np

from ..linalg.anderson import RESTART
from ..roundoff import ROUND_OFF
from ..runtime.budgets import MOST_ITERATIONS
from ..runtime.ranks import Ranks


def gmres(
    ranks: Ranks, change: Callable[[np.ndarray], np.ndarray], b: np.ndarray, reduction: float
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
