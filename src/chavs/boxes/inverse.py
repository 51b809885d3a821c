"""The inverse of the preconditioner for one mode, as formulas in its entries.

In time, the blocks of a mode's system are all sums of the identity and of T, the matrix from a
field's ramps to its tested modes. Such blocks commute, so the laws of a block of unknowns are
inverted as a matrix of numbers is, by the adjugate over the determinant. At most one unknown of a
block evolves, so that determinant is alpha T + beta.
"""

from functools import cache
from itertools import product

import numpy as np

from ..fem import TimeBasis
from ..formula.expression import Expression, number, symbol
from ..formula.program import Program

INSIDE = "inside"  # 1 for the modes that no wall holds, and 0 for the others
Pair = list[Expression]  # the factors of T and of the identity


def entry_name(row: int, column: int, of_T: bool) -> str:
    """Name the factor of T or of the identity in one block."""
    return f"{'T' if of_T else 'I'}{row},{column}"


def _expansion(basis: TimeBasis) -> tuple[np.ndarray, list[float]]:
    """Expand adj(beta + alpha T) and det in powers of alpha, after Faddeev and LeVerrier."""
    matrices = [np.eye(basis.k)]
    numbers = [1.0]
    for j in range(1, basis.k + 1):
        product = basis.of_ramps @ matrices[-1]
        numbers.append(float(np.trace(product)) / j)
        matrices.append(numbers[-1] * np.eye(basis.k) - product)
    return np.array(matrices[:-1]), numbers


def _cofactor(matrix: list[list[Pair]], i: int, j: int) -> Pair:
    minor = [row[:j] + row[j + 1 :] for row in matrix[:i] + matrix[i + 1 :]]
    return [-part if (i + j) % 2 else part for part in _determinant(minor)]


def _determinant(matrix: list[list[Pair]]) -> Pair:
    """Expand along the first row. Only one column has T in it, so no T^2 arises."""
    if len(matrix) < 2:
        return matrix[0][0] if matrix else [number(0), number(1)]
    alpha = beta = number(0)
    for j, (t, one) in enumerate(matrix[0]):
        of_t, of_one = _cofactor(matrix, 0, j)
        alpha = alpha + t * of_one + one * of_t
        beta = beta + one * of_one
    return [alpha, beta]


def _dot(numbers: list[float], formulas: list[Expression]) -> Expression:
    return sum((n * f for n, f in zip(numbers, formulas, strict=True)), number(0))


@cache
def inverse(
    basis: TimeBasis, size: int, entries: frozenset[str], arrays: frozenset[str]
) -> tuple[Program, list[tuple[int, int]]]:
    """Return the inverse of so many laws, in which only these `entries` are not zero.

    The `arrays` among them differ from mode to mode. The program gives k^2 numbers for each of the
    blocks whose places come with it.
    """
    k = basis.k

    def block(i: int, j: int) -> Pair:
        names = (entry_name(i, j, of_T) for of_T in (True, False))
        return [symbol(name) if name in entries else number(0) for name in names]

    matrix = [[block(i, j) for j in range(size)] for i in range(size)]
    alpha, beta = _determinant(matrix)
    matrices, numbers = _expansion(basis)
    scale = symbol(INSIDE) / _dot(numbers, [alpha**j * beta ** (k - j) for j in range(k + 1)])
    powers = [alpha**j * beta ** (k - 1 - j) * scale for j in range(k)]
    tables = [m.reshape(k, -1).T.tolist() for m in (basis.of_ramps @ matrices, matrices)]
    formulas, places = [], []
    for i, j in product(range(size), repeat=2):
        of_T, of_one = _cofactor(matrix, j, i)
        if not (of_T.zero and of_one.zero):
            places.append((i, j))
            formulas += [
                of_T * _dot(a, powers) + of_one * _dot(b, powers)
                for a, b in zip(*tables, strict=True)
            ]
    return Program(formulas, arrays), places
