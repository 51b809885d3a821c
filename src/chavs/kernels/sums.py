"""Linear combinations of arrays [row, point...], in one pass over the memory."""

import numpy as np

from .build import compiled

# An array, a factor and weights. The factor is a number, or a matrix [row of the sum, row]. The
# weights are None, an array [point...], or [row of the sum, row, point...], where either of the
# first two may broadcast. They multiply the matrix, or stand for it if the factor is a number.
Term = tuple[np.ndarray, np.ndarray | float, np.ndarray | None]


def combine(terms: list[Term], out: np.ndarray) -> float:
    """Write the sum of the terms to `out`, and return the sum of its squares.

    The arrays may differ in precision. They may overlap `out` if it has one row.
    """
    if module := compiled():
        return module.combine(terms, out, len(out))
    if not out.size:
        return 0.0
    flat = out.reshape(len(out), -1)
    total: np.ndarray | float = 0.0
    for x, factor, weights in terms:
        x = x.reshape(-1, flat.shape[1]).astype(np.promote_types(x.dtype, out.dtype), copy=False)
        after = None
        if weights is not None:
            rows = len(weights) if weights.size > x.shape[1] else 1
            weights = weights.reshape(rows, -1, x.shape[1])
            if rows == 1 and (len(out) > 1 or np.ndim(factor)):
                x = x * weights[0]
            elif weights.shape[1] == 1 and np.ndim(factor):
                after = weights[:, 0]
            else:
                x = np.einsum("ijn,jn->in", weights, x)
        term = (
            np.asarray(factor, x.dtype).reshape(len(out), -1) @ x
            if np.ndim(factor)
            else x * float(factor)
        )
        if after is not None:
            term *= after
        total = np.add(term, total, out=term)
    flat[...] = total
    return float(np.vdot(flat, flat))


def combined(
    terms: list[Term], shape: tuple[int, ...], dtype: np.dtype | type = float
) -> np.ndarray:
    """Return the sum of the terms as a new array."""
    out = np.empty(shape, dtype)
    combine(terms, out)
    return out
