"""Multigrid in two stages: Chebyshev's smoothing at the full degree, and hypre at degree 1.

hypre on the whole matrix takes several times the memory, and its smoother depends on the ranks.
"""

from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .layout import Layout


class Coarse(NamedTuple):
    """The continuous functions of degree 1 within a space."""

    vertices: Layout
    weights: np.ndarray  # [dof of a cell, vertex]
    degree: int  # of the space, and so of the smoother


def interpolation(coarse: Coarse, layout: Layout, free: np.ndarray, kept: np.ndarray) -> Any:
    """Make the matrix to the `kept` dofs, from the vertices that touch no held dof."""
    vertices = coarse.vertices
    count = len(coarse.weights)
    held = vertices.scatter(abs(coarse.weights).T @ layout.gather(1.0 - free, count)) > 0
    numbers = vertices.gather(vertices.number(~held[None])[0]).astype(PETSc.IntType)
    places = np.zeros(max(layout.dofs.max(initial=0) + 1, layout.size), np.intp)
    places[layout.dofs[:count].ravel()] = np.arange(count * numbers.shape[1])
    dofs, cells = np.divmod(places[kept], max(numbers.shape[1], 1))
    columns = np.where(coarse.weights[dofs] != 0, numbers.T[cells], -1)
    order = np.argsort(columns, axis=1)
    columns, values = (np.take_along_axis(a, order, 1) for a in (columns, coarse.weights[dofs]))
    starts = np.append(0, np.cumsum((columns >= 0).sum(axis=1))).astype(PETSc.IntType)
    sizes = ((len(kept), None), (int((~held).sum()), None))
    entries = (starts, columns[columns >= 0], values[columns >= 0])
    return PETSc.Mat().createAIJ(sizes, csr=entries, comm=layout.ranks.comm)


def two_stages(degree: int) -> dict[str, Any]:
    """Return the first stage's PETSc options. Those of the second have the system's prefix."""
    smoother = {"ksp_type": "chebyshev", "pc_type": "jacobi", "ksp_max_it": degree}
    # Two cycles leave so little of the small system that it does not matter how hypre is divided.
    return {"pc_mg_levels": 2, "pc_mg_galerkin": "both", "pc_hypre_boomeramg_max_iter": 2} | {
        f"mg_levels_{name}": value for name, value in smoother.items()
    }
