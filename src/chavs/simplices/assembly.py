"""Cell matrices of bilinear forms in values and slopes, as products of coefficients and tables."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..linalg.condensed import CondensedSystem
from ..model import AXES, LOWER, VALUE
from .facets import Facets
from .space import SimplexSpace

Coefficient = np.ndarray | float  # at the quadrature points, or a constant
# By the part of the test function and the part of the trial function that it multiplies.
Form = Mapping[tuple[str, str], Coefficient]


class WallTerm(NamedTuple):
    """Values of one unknown against the test functions of one law, on some facets."""

    row: int
    column: int
    facets: Facets
    coefficient: np.ndarray


def helmholtz(dimension: int, stiffness: Coefficient, mass: Coefficient) -> Form:
    """Return the form of stiffness times the Laplacian plus mass."""
    return {(axis, axis): stiffness for axis in AXES[:dimension]} | {(VALUE, VALUE): mass}


def _terms(space: SimplexSpace, form: Form) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients [cell, term], and the tables [term, dof and dof] they multiply."""
    element = space.element
    axes = AXES[: space.dimension]
    found = []

    def add(coefficients: np.ndarray, table: np.ndarray) -> None:
        if coefficients.shape[1] == 1:
            table = table.sum(axis=1, keepdims=True)
        rows = coefficients.reshape(len(table) * table.shape[1], space.cells) * space.volumes
        found.append((rows, table.reshape(len(rows), -1)))

    def pulled(parts: list[tuple[str, str]], factors: np.ndarray) -> np.ndarray:
        """The sum over the axes of each one's coefficient times factors[..., axis, cell]."""
        return sum(factors[:, i, None] * form.get(part, 0.0) for i, part in enumerate(parts))  # type: ignore[return-value]

    if (VALUE, VALUE) in form:
        add(pulled([(VALUE, VALUE)], np.ones((1, 1, space.cells))), element.mass_table)
    if (VALUE, LOWER) in form:
        lower = element.to_modal[: element.lower]
        add(pulled([(VALUE, LOWER)], np.ones((1, 1, space.cells))), (lower.T @ lower)[None, None])
    if pairs := [
        (i, j) for i, j in product(range(len(axes)), repeat=2) if (axes[i], axes[j]) in form
    ]:

        def metric(skew: bool) -> np.ndarray:
            """The coefficients' symmetric or antisymmetric part, on the reference cell."""
            a, b = (space.inverse[rows] for rows in np.triu_indices(space.dimension, skew))
            halves = [(a[:, i] * b[:, j] + (-1) ** skew * a[:, j] * b[:, i]) / 2 for i, j in pairs]
            return pulled([(axes[i], axes[j]) for i, j in pairs], np.stack(halves, axis=1))

        add(symmetric := metric(False), element.stiffness_table(symmetric.shape[1] > 1))
        if any(i != j for i, j in pairs):
            add(metric(True), element.skew_table)
    if any((axis, VALUE) in form for axis in axes):
        add(pulled([(i, VALUE) for i in axes], space.inverse), element.drift_table)
    if any((VALUE, axis) in form for axis in axes):
        add(pulled([(VALUE, i) for i in axes], space.inverse), element.drift_table.mT)
    coefficients, tables = zip(*found, strict=True)
    return np.vstack(coefficients).T, np.vstack(tables)


def factor(
    space: SimplexSpace,
    system: CondensedSystem,
    blocks: Mapping[tuple[int, int], Form],
    walls: Sequence[WallTerm] = (),
    single: bool = False,
) -> None:
    """Factor the matrix with these blocks, perhaps in `single` precision."""
    dofs = space.element.size
    terms = {place: _terms(space, form) for place, form in blocks.items()}
    on_walls = []
    for term in walls:
        trace = term.facets.table @ space.element.to_modal
        weighted = trace * (term.coefficient * term.facets.weights).T[..., None]
        on_walls.append((term, weighted.mT @ trace))

    def matrices(cells: slice) -> np.ndarray:
        allocate = np.empty if len(terms) == system.fields**2 else np.zeros
        count = len(range(space.cells)[cells])
        by_block = allocate((system.fields, system.fields, count, dofs * dofs))
        for place, (coefficients, tables) in terms.items():
            np.matmul(coefficients[cells], tables, out=by_block[place])
        A = by_block.reshape(*by_block.shape[:3], dofs, dofs).transpose(2, 0, 3, 1, 4)
        for (row, column, facets, _), extra in on_walls:
            here = (cells.start <= facets.cells) & (facets.cells < cells.stop)
            np.add.at(A[:, row, :, column], facets.cells[here] - cells.start, extra[here])
        return A

    system.factor(matrices, single)
