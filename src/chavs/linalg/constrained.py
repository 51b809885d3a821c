"""A linear solve under a few dense constraints, by Lagrange multipliers."""

from collections.abc import Callable

import numpy as np

from ..parallel import totals


def solve_within(
    solve: Callable[[np.ndarray], np.ndarray], b: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The x with rows x = 0, and A x = b up to a blend of rows. `solve` is A^-1, for each row."""
    solutions = solve(np.vstack([b, rows]))
    if not len(rows):
        return solutions[0]
    products = totals(rows @ solutions.T)
    return solutions[0] - np.linalg.lstsq(products[:, 1:], products[:, 0])[0] @ solutions[1:]
