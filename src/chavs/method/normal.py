"""The Gauss-Newton matrix of the functional itself, for slabs that defeat its approximation.

That happens on a jump that the mesh does not resolve, and where the mobility vanishes. The
unknowns are X and the multipliers of all time modes, so the factors cost many times the stages'.
"""

from typing import Any

import numpy as np

from .. import timing
from ..linalg.constrained import solve_within
from ..linalg.sparse import SparseSolver
from ..parallel import COMM
from .equations import State
from .functional import Functional


def entries(functional: Functional) -> float:
    """The size of all cell matrices together, which is a measure of the cost."""
    space, k = functional.equations.space, functional.equations.basis.k
    element, d = space.element, space.dimension
    return (
        len(space.grid)
        * (2 * k * (element.size + (d + 1) * element.multipliers.shape[1])) ** 2
        * 8 ** (d == 3)
    )


class NormalEquations:
    """Built on first use; its sparsity and analysis then serve every slab on the mesh."""

    def __init__(self) -> None:
        self._solver: Any = None

    def _build(self, functional: Functional) -> None:
        equations = functional.equations
        space, k = equations.space, equations.basis.k
        free = np.repeat(equations.walls.free, k, axis=0)
        joined = np.repeat([flux.free for flux in functional.fluxes], k, axis=0)
        self._kept = np.arange(free.size).reshape(free.shape).T[free.T]
        size = len(self._kept) + int(joined.sum())
        first = COMM.exscan(size) or 0
        numbers = (
            *space.layout.gather(space.layout.number(free, first)),
            *space.facet_layout.gather(space.facet_layout.number(joined, first + len(self._kept))),
        )
        self._solver = SparseSolver("normal", "saddle", size, np.vstack(numbers).T)

    @timing.phase("assembly")
    def factor(self, functional: Functional, state: State) -> None:
        """Each column comes from one trial function, applied on all cells at once."""
        if not self._solver:
            self._build(functional)
        space, k = state.equations.space, state.equations.basis.k
        to_modal, per_mode = space.element.to_modal, len(space.facet_layout.dofs)
        n = 2 * k * len(to_modal)
        upper = np.zeros((space.cells, n + 2 * k * per_mode, n + 2 * k * per_mode))
        for row, (field, mode, dof) in enumerate(np.ndindex(2, k, len(to_modal))):
            step = np.zeros((2, k, len(to_modal), space.cells))
            step[field, mode] = to_modal[:, dof, None]
            jobs = functional.jobs(state.cell_derivative(step))
            (first, jumps), (second, more) = (
                f.uncoupled(j) for f, j in zip(functional.fluxes, jobs, strict=True)
            )
            own = to_modal.T @ state.cell_transpose((first, second))
            upper[:, row] = np.vstack([*own[0], *own[1], *jumps, *more]).T
        for index, (pair, _) in enumerate(np.ndindex(2, k)):
            block = slice(n + index * per_mode, n + (index + 1) * per_mode)
            upper[:, block, block] = (
                -functional.fluxes[pair].matrices(slice(None)) / functional.factors[pair]
            )
        self._solver.update(self._solver.pack(upper))

    def solve(self, b: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A step that has no part along the `rows`."""
        vectors = np.array([b, *rows]).reshape(1 + len(rows), b.size)[:, self._kept]
        padded = np.pad(vectors, ((0, 0), (0, self._solver.size - len(self._kept))))
        solution, x = solve_within(self._solver.solve, padded[0], padded[1:]), np.zeros(b.shape)
        x.ravel()[self._kept] = solution[: len(self._kept)]
        return x
