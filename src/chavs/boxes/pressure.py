"""The pressure's part of the preconditioner on boxes, which is block triangular for a flow.

P is found first, and its gradient then loads the velocity. The Schur complement is that of Cahouet
and Chabard: a ripple in P of wave number k causes the divergence

    k^2 / (2 viscosity k^2 + drag + density / dt).

The stabilisation adds to that, but not for a P of one degree less. In a short slab it is by far the
larger part, so such a P has eigenfunctions and a term of its own.
"""

from functools import reduce
from typing import Any

import numpy as np

from ..method import MeanCoefficients, Slab
from ..model import AXES, VALUE, Slot
from .derivative import each
from .tensor import Families
from .walls import BoxWalls


class PressureSolver:
    """Arrays are dofs [time mode, dof]."""

    def __init__(self, walls: BoxWalls, slab: Slab, averages: MeanCoefficients) -> None:
        problem = slab.problem
        fluid = problem.material.fluid
        assert fluid
        self._space = space = walls.space
        self._free = walls.free
        self.law = law = problem.names.index(fluid.P)
        self.velocity = v = problem.vector
        one = np.eye(slab.basis.k)
        rate = np.linalg.inv(slab.tables(Slot(v[0], VALUE))[1]) / slab.length
        drag = averages.curvature[v[0]] * one + averages.inertia[v[0]] * rate
        longest = (np.pi / 2 / space.grid.extent.max()) ** 2

        def inverses(basis: Families, squares: np.ndarray, damping: Any) -> np.ndarray:
            squares = np.maximum(squares, longest) if fluid.closed else squares + longest
            friction = 2 * averages.coefficient[v[0]] * one + np.multiply.outer(1 / squares, drag)
            schur = np.linalg.inv(friction) + np.multiply.outer(damping, one)
            if law in problem.null_space:
                constant = space.function(space.modal(space.one)).against(basis) ** 2 > 0.5
                schur[constant] = problem.null_space[law] * one
            return np.moveaxis(np.linalg.inv(schur), (-2, -1), (0, 1)).copy()

        basis, squares = walls.scalar_modes(law)
        if space.degree == 1:
            lower = (line.lower(f).source for line, f in zip(space.lines, basis, strict=True))
            kept = reduce(np.multiply, space.tensors.spread(basis, ((a**2).sum(0) for a in lower)))
            self._terms = [(basis, inverses(basis, squares, fluid.damping * (1 - kept)))]
            return
        self._terms = [(basis, inverses(basis, squares, fluid.damping))]
        held = map(tuple, walls.holds[..., law].tolist())
        basis, ks = zip(
            *(n.lower_eigen(z) for n, z in zip(space.lines, held, strict=True)), strict=True
        )
        scaled = ((k / n) ** 2 for k, n in zip(ks, space.tensors.lengths, strict=True))
        squares = reduce(np.add, space.tensors.spread(basis, scaled))
        undamped = inverses(basis, squares, 0.0) - inverses(basis, squares, fluid.damping)
        self._terms.append((basis, undamped))

    def solve(self, b: np.ndarray, transpose: bool) -> np.ndarray:
        """Apply the inverse of the Schur complement, or its transpose."""
        space = self._space
        function = space.function(space.modal(b), space.dual)
        parts = (
            space.project(
                each(a.swapaxes(0, 1) if transpose else a, function.against(basis)), basis
            )
            for basis, a in self._terms
        )
        return space.nodal(reduce(np.add, parts))

    def loads(self, P: np.ndarray) -> dict[int, np.ndarray]:
        """Return (P, div w) for each component w of the velocity's test functions."""
        space = self._space
        function = space.function(space.modal(P))
        moments = (space.nodal(function.against(*space.part(axis))) for axis in AXES)
        return {law: a * self._free[law] for law, a in zip(self.velocity, moments, strict=False)}

    def divergence(self, x: np.ndarray) -> np.ndarray:
        """Apply the transpose of `loads` to the velocity in x[law]."""
        space = self._space
        parts = (
            space.function(space.modal(x[law])).slope(i) for i, law in enumerate(self.velocity)
        )
        return space.nodal(reduce(np.add, (part.against(space.modes) for part in parts)))
