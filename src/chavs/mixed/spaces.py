"""The mixed system's function spaces in DOLFINx, and the way between them and the results' space.

A cell's trial functions are each law's unknown, and then the fluxes. Its test functions are the
broken ones e_v and e_s, then z for each law, and last a multiplier for each law with a wall flux.
Every test function lives on one cell; layers.py joins those of z.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem

from ..linalg.layout import Layout
from ..method import Discretisation


class Spaces:
    """Trial vectors are flat arrays of this rank's dofs. `layout` gathers them by cell."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.space = space = discretisation.space
        self.problem = problem = discretisation.problem
        self.cells = cells = discretisation.dolfinx_cells()
        self.mesh = cells.mesh
        self.paper = problem.case.method.norm == "paper"
        self.count = len(problem.laws)
        self.with_flux = [i for i, law in enumerate(problem.laws) if law.has_flux]
        walls = [problem.conditions[part] for part in problem.present]
        self.with_wall_law = [i for i in self.with_flux if any(w.prescribes(i) for w in walls)]

        d = problem.dimension
        p = space.degree
        cell = self.mesh.basix_cell()
        element = partial(basix.ufl.element, cell=cell)
        variant = basix.LagrangeVariant
        self.scalar = element("P", degree=p, lagrange_variant=variant.gll_warped)
        nodal = element("DG", degree=p, lagrange_variant=variant.gll_warped)
        vector = basix.ufl.blocked_element(nodal, (d,))
        self.lagrange_flux = problem.case.method.flux == "lagrange" or d == 1
        self.flux = basix.ufl.blocked_element(self.scalar, (d,))
        multiplier = vector
        if not self.lagrange_flux:
            self.flux = element("RT", degree=p)
            multiplier = element("RT", degree=p, discontinuous=True)
        self.of_v = element("DG", degree=p - 1 + self.paper, lagrange_variant=variant.legendre)
        self._of_s = element("DG", degree=p, lagrange_variant=variant.legendre)
        fluxes = len(self.with_flux)
        tests = [self.of_v] * fluxes + [basix.ufl.blocked_element(self._of_s, (d,))] * fluxes
        self.broken = sum(test.dim for test in tests)
        tests += [nodal] * self.count * (not self.paper)
        self.tests = sum(test.dim for test in tests)
        self.W = self._mixed([self.scalar] * self.count + [self.flux] * fluxes)
        self.V = self._mixed(tests + [multiplier] * len(self.with_wall_law))
        self.Z = self._mixed([nodal] * self.count)
        self.scalars = fem.functionspace(self.mesh, self.scalar)
        self.layout, self.scalar_layout = (
            Layout(space.ranks, V.dofmap.index_map, self.dofs(V)) for V in (self.W, self.scalars)
        )
        points, weights = cells.rule
        at_points = basix.ufl.quadrature_element(cell, points=points, weights=weights)
        self.at_points = fem.functionspace(self.mesh, at_points)
        self._vector = fem.Function(self.W)
        self._broken_flux = fem.Function(fem.functionspace(self.mesh, vector))
        self._table = self._tabulate(self.scalar)

    def _mixed(self, elements: list[Any]) -> Any:
        return fem.functionspace(self.mesh, basix.ufl.mixed_element(elements))

    def _tabulate(self, element: Any) -> np.ndarray:
        return np.asarray(element.basix_element.tabulate(0, self.cells.rule[0]))[0, :, :, 0]

    def dofs(self, V: Any) -> np.ndarray:
        """Return the dofs [cell, local dof] of a function space."""
        return V.dofmap.list[self.cells.numbers]

    def integrals(self, element: Any) -> np.ndarray:
        """Integrate a scalar element's functions under the volume element: [cell, function]."""
        density = self.cells.gather(self.space.density) * self.cells.determinants
        return (density.T * self.cells.rule[1]) @ self._tabulate(element)

    def highest(self) -> np.ndarray:
        """Return the reference cell's mass matrix, of the parts of degree p of its scalars."""
        weights, lower = self.cells.rule[1], self._tabulate(self.of_v)
        rest = self._table - lower @ (lower.T * weights @ self._table)
        return rest.T * weights @ rest

    def scalar_rows(self, law: int, first: int = 0) -> slice:
        """Return a law's place among a cell's trials, or among its tests from `first` on."""
        return slice(first + law * self.scalar.dim, first + (law + 1) * self.scalar.dim)

    def flux_rows(self, law: int) -> slice:
        """Return the place of a law's flux among a cell's trials."""
        first = self.count * self.scalar.dim + self.with_flux.index(law) * self.flux.dim
        return slice(first, first + self.flux.dim)

    def embed(self, law: int, dofs: np.ndarray) -> np.ndarray:
        """Put the dofs of one scalar in a law's places of a trial vector that is otherwise 0."""
        vector = np.zeros((*dofs.shape[:-1], len(self._vector.x.array)))
        vector[..., self.layout.dofs[self.scalar_rows(law)]] = self.scalar_layout.gather(dofs)
        return vector[..., : self.layout.size]

    def mask(self, laws: Sequence[int]) -> np.ndarray:
        """Mark the dofs of these laws' unknowns in a trial vector."""
        ones = np.ones(self.scalar_layout.size)
        return sum((self.embed(law, ones) for law in laws), np.zeros(self.layout.size)) > 0

    def to_modes(self, vector: np.ndarray) -> np.ndarray:
        """Return the results' modes of the unknowns, and then of the fluxes' components."""
        array = self._vector.x.array
        array[:] = self.layout.with_ghosts(vector)
        nodal = [array[self.layout.dofs[self.scalar_rows(law)]] for law in range(self.count)]
        dofs = self.dofs(self._broken_flux.function_space)
        for index in range(len(self.with_flux)):
            self._broken_flux.interpolate(self._vector.sub(self.count + index))
            nodal += list(self._broken_flux.x.array.reshape(-1, self.problem.dimension)[dofs].T)
        return self.space.project(self.cells.scatter(self._table @ np.array(nodal)))

    def from_modes(self, modes: np.ndarray) -> np.ndarray:
        """Return the trial vector that `to_modes` would turn into these."""
        d = self.problem.dimension
        nodal = np.linalg.pinv(self._table) @ self.cells.gather(self.space.values(modes))
        array = self._vector.x.array
        dofs = self.dofs(self._broken_flux.function_space)
        for index in range(len(self.with_flux)):
            self._broken_flux.x.array.reshape(-1, d)[dofs] = nodal[self.count + index * d :][:d].T
            self._vector.sub(self.count + index).interpolate(self._broken_flux)
        for law in range(self.count):
            array[self.layout.dofs[self.scalar_rows(law)]] = nodal[law]
        return array[: self.layout.size].copy()

    def flux_gaps(self, residual: np.ndarray) -> np.ndarray:
        """Return F / c - s at the space's points, [flux, axis, time mode, ...].

        `residual[cell, time mode, test]` is B. The tests e_s are orthonormal on the reference cell.
        """
        fluxes = len(self.with_flux)
        shape = (*residual.shape[:2], fluxes, self._of_s.dim, self.problem.dimension)
        moments = residual[..., fluxes * self.of_v.dim : self.broken].reshape(shape)
        values = np.einsum("qm,ckfma->fakqc", self._tabulate(self._of_s), moments)
        return self.cells.scatter(values / self.cells.determinants)
