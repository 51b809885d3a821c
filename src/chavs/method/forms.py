"""The mixed system in UFL: trial and test spaces, the residual B, and the two test norms.

The forms hold at one instant. On prisms, mixed.py combines them with polynomials in time. The
coefficients enter by their values at the quadrature points, so one compiled form serves all cases.
"""

from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..linalg.layout import Layout
from ..mesh.partition import CELL_NAMES
from ..model.physics import Physics
from ..model.problem import evaluate
from ..parallel import anywhere
from .compiler import compile_form
from .walls import Walls


class Forms:
    """Vectors are [dof] over (u, q, r, t); cell matrices are [cell, test, trial]."""

    def __init__(self, walls: Walls) -> None:
        self.walls, self.space, self.problem = walls, walls.space, walls.problem
        space, problem, method = self.space, self.problem, self.problem.case.method
        mesh, element, d = space.mesh, space.element, problem.dimension
        cell, p, variant = CELL_NAMES[space.dimension], element.degree, basix.LagrangeVariant
        scalar = basix.ufl.wrap_element(element.lagrange)
        self._lagrange_flux = method.flux == "lagrange" or d == 1
        self._flux: Any = basix.ufl.blocked_element(scalar, (d,))
        if not self._lagrange_flux:
            self._flux = basix.ufl.element("RT", cell, p)

        def broken(degree: int, shape: tuple[int, ...] | None = None) -> Any:
            return basix.ufl.element("DG", cell, degree, variant.legendre, shape=shape)

        tested = broken(p if method.norm == "paper" else p - 1)
        trials = [scalar, scalar, self._flux, self._flux]
        tests = [tested, tested, broken(p, (d,)), broken(p, (d,))]
        W, V = (fem.functionspace(mesh, basix.ufl.mixed_element(e)) for e in (trials, tests))
        self.layout = Layout(W.dofmap.index_map, W.dofmap.list[space.local_cells])
        self._rows = V.dofmap.list[space.local_cells]
        self.tests, self.scalar_tests = self._rows.shape[1], tested.dim
        nodal = basix.ufl.element("DG", cell, p, variant.gll_warped, shape=(d,))
        self._broken_flux = fem.Function(fem.functionspace(mesh, nodal))
        self._fields, self._rates = fem.Function(W), fem.Function(W)

        weights = element.weights / np.prod(np.arange(1, space.dimension + 1))
        rule = basix.ufl.quadrature_element(cell, points=element.points, weights=weights)
        at_points = fem.functionspace(mesh, rule)
        self._points = at_points.dofmap.list[space.local_cells].T
        self._df, self._ddf, self._source, self._lambda, *self._velocity = (
            fem.Function(at_points) for _ in range(4 + d)
        )
        numbers = (problem.physics.D.value, problem.typical_lambda, problem.gamma, 1.0)
        D, lambda_0, gamma, self._tau = (fem.Constant(mesh, value) for value in numbers)
        v, w, s, p_ = ufl.TestFunctions(V)

        def grad(a: Any) -> list[Any]:
            return [a.dx(i) for i in range(d)]

        def B(trial: Any, u_t: Any, df: Any, source: Any) -> Any:
            u, q, r, t = trial
            physics = Physics(D, self._lambda, df, source, self._velocity)
            F1, G1 = physics.potential_pair(grad(u), q)
            F2, G2 = physics.transport_pair(
                u, u_t + (u.dx(d) if space.dimension > d else 0), grad(q)
            )
            div_r, div_t = (sum(a[i].dx(i) for i in range(d)) for a in (r, t))
            return (
                ufl.dot(ufl.as_vector(F1) / lambda_0 - r, s)
                + ufl.dot(ufl.as_vector(F2) / D - t, p_)
                + (G1 - lambda_0 * div_r) * v
                + (D * div_t - G2) * w
            ) * ufl.dx

        e_v, e_w, e_s, e_p = ufl.TrialFunctions(V)
        if method.norm == "paper":
            slopes = sum(
                a * b for a, b in zip(grad(e_v) + grad(e_w), grad(v) + grad(w), strict=True)
            )
            norm = ufl.CellDiameter(mesh) ** 2 * slopes + e_v * v + e_w * w
            norm += ufl.dot(e_s, s) + ufl.dot(e_p, p_)
        else:
            norm = ufl.dot(e_s, s) / lambda_0 + lambda_0 * e_v * v / gamma**2
            norm += (ufl.dot(e_p, p_) / D + D * e_w * w / gamma**2) / self._tau
        trial, u_t = ufl.TrialFunctions(W), ufl.split(self._rates)[0]
        self._residual = compile_form(B(ufl.split(self._fields), u_t, self._df, self._source))
        self._jacobian = compile_form(B(trial, 0, self._ddf * trial[0], 0))
        self._by_rate = compile_form(-trial[0] * w * ufl.dx)
        self._gram = compile_form(norm * ufl.dx)
        self._lambda.x.array[self._points] = evaluate(problem.physics.lambda_, space.x)

    def scalar_rows(self, pair: int) -> slice:
        """Where u (0) or q (1) stands among a cell's dofs."""
        return slice(pair * self.space.element.size, (pair + 1) * self.space.element.size)

    def _flux_rows(self, pair: int) -> slice:
        first = 2 * self.space.element.size + pair * self._flux.dim
        return slice(first, first + self._flux.dim)

    def embed(self, pair: int, dofs: np.ndarray) -> np.ndarray:
        """Values of u or q at the space's own dofs, in their places among these."""
        vector = np.zeros((*dofs.shape[:-1], len(self._fields.x.array)))
        vector[..., self.layout.dofs[self.scalar_rows(pair)]] = self.space.layout.gather(dofs)
        return vector[..., : self.layout.size]

    def closed_dofs(self) -> np.ndarray:
        """The flux dofs that closed walls set to zero."""
        element, d = self.space.element, self.problem.dimension
        marks = np.zeros(self.layout.dofs.shape)
        for pair, facets in enumerate(self.walls.closed):
            if self._lagrange_flux:
                along = abs(facets.normals[:d]) > 1 - 1e-10
                if anywhere(not along.any(axis=0).all()):
                    text = "lagrange can close only walls along an axis; use raviart-thomas"
                    raise self.problem.case._error(("method", "flux"), text)
                on = element.facet_dofs[facets.sides].T[:, None] * along
                np.add.at(marks[self._flux_rows(pair)].T, facets.cells, np.vstack(list(on)).T)
            else:
                dofs = np.array(self._flux.entity_dofs[d - 1])[facets.sides]
                marks[self._flux_rows(pair)][dofs, facets.cells[:, None]] = 1
        return self.layout.scatter(marks) > 0

    def u_modes(self, vectors: np.ndarray) -> np.ndarray:
        element = self.space.element
        return element.to_modal @ self.layout.gather(vectors, element.size)

    def modal(self, vector: np.ndarray) -> np.ndarray:
        """[component, mode, cell]"""
        self._fields.x.array[:] = self.layout.with_ghosts(vector)
        nodal = [self._fields.x.array[self.layout.dofs[self.scalar_rows(i)]] for i in range(2)]
        dofs = self._broken_flux.function_space.dofmap.list[self.space.local_cells]
        for index in (2, 3):
            self._broken_flux.interpolate(self._fields.sub(index))
            nodal += list(self._broken_flux.x.array.reshape(-1, self.problem.dimension)[dofs].T)
        return self.space.element.to_modal @ np.array(nodal)

    def from_modal(self, fields: np.ndarray) -> np.ndarray:
        """The inverse of `modal`."""
        space, d = self.space, self.problem.dimension
        dofs = self._broken_flux.function_space.dofmap.list[space.local_cells]
        self._fields.x.array[:] = 0
        for index, flux in zip((2, 3), (fields[2 : 2 + d], fields[2 + d :]), strict=True):
            self._broken_flux.x.array.reshape(-1, d)[dofs] = (space.element.to_nodal @ flux).T
            self._fields.sub(index).interpolate(self._broken_flux)
        scalars = sum(self.embed(pair, space.nodal(fields[pair])) for pair in range(2))
        return self._fields.x.array[: self.layout.size] + scalars

    def data(self, time: float) -> np.ndarray:
        """The source and the velocity at the quadrature points."""
        problem, x = self.problem, self.space.x
        t = x[-1] if len(x) > problem.dimension else time
        source = problem.checked(problem.source_key, evaluate(problem.physics.source, x, t=t), x)
        velocity = np.array([evaluate(v, x, t=t) for v in problem.physics.velocity])
        return np.array([source, *problem.checked(("model", "velocity"), velocity, x)])

    def _set(self, vector: np.ndarray, data: np.ndarray, order: int) -> None:
        u = self.space.values(self.u_modes(vector))
        (self._df, self._ddf)[order - 1].x.array[self._points] = self.problem.energy(u, order)
        for function, values in zip([self._source, *self._velocity], data, strict=True):
            function.x.array[self._points] = values

    def residual(self, vector: np.ndarray, rates: np.ndarray, data: np.ndarray) -> np.ndarray:
        """[cell, test]"""
        self._set(vector, data, 1)
        self._fields.x.array[:], self._rates.x.array[:] = self.layout.with_ghosts(
            np.array([vector, rates])
        )
        return fem.assemble_vector(self._residual).array[self._rows]

    def jacobian(self, vector: np.ndarray, data: np.ndarray) -> np.ndarray:
        self._set(vector, data, 2)
        return self._derivative(self._jacobian)

    def by_rate(self) -> np.ndarray:
        """The derivative of B with respect to u_t."""
        return self._derivative(self._by_rate)

    def gram(self, tau: float) -> np.ndarray:
        self._tau.value = tau
        return fem.assemble_matrix(self._gram).data[self._places(self._rows)]

    def _places(self, columns: np.ndarray) -> np.ndarray:
        """A broken test function's row holds just its own cell's columns, in increasing order."""
        ranks = columns.argsort(axis=1).argsort(axis=1)
        return self._rows[..., None] * np.intp(columns.shape[1]) + ranks[:, None]

    @cached_property
    def _pattern(self) -> tuple[Any, np.ndarray]:
        return fem.create_matrix(self._jacobian), self._places(self.layout.dofs.T)

    def _derivative(self, form: Any) -> np.ndarray:
        matrix, places = self._pattern
        matrix.data[:] = 0
        return np.take(fem.assemble_matrix(matrix, form).data, places, mode="clip")
