"""The mixed system in UFL: trial and test spaces, the residual B, and the two test norms.

The forms hold at one instant. On prisms, layers.py combines them with polynomials in time. Each
law div F = G with a flux has the unknown s, which stands for F over its typical coefficient c:

    B = (F / c - s, e_s) + (G - c div s, e_v) + (F, grad z) + (G, z)

e_s and e_v are broken. z is continuous, and only the balanced norm has it. It is tested here cell
by cell, and joined up by layers.py.
"""

from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from .. import settings
from ..avs.norm import Weights
from ..fem.simplices.walls import SimplexWalls
from ..linalg.layout import Layout
from ..mesh.partition import CELL_NAMES
from ..model.laws import RATE, VALUE, Slot, input_slots, output_slots
from ..model.places import AXES, place
from .compiler import compile_form
from .translate import Translation


class Forms:
    """Vectors hold the unknowns and then the fluxes. Cell matrices are [cell, test, trial].

    A cell's tests are its `broken` ones, and then those of z for each law.
    """

    def __init__(self, walls: SimplexWalls) -> None:
        self.walls = walls
        self.space = walls.space
        self.problem = problem = walls.problem
        self.paper = problem.case.method.norm == "paper"
        self.count = len(problem.laws)
        self.with_flux = [i for i, law in enumerate(problem.laws) if law.has_flux]
        self._make_spaces()
        self._slots = input_slots(problem.laws)
        self._outputs = output_slots(problem.laws)
        self._laws = Translation(list(self._outputs.values()), self._slots, self._at_points)
        self._coefficients = [fem.Constant(self.space.mesh, 1.0) for _ in problem.laws]
        self._weights = [fem.Function(self._at_points) for _ in problem.laws]
        B = self._B(ufl.split(self._fields)[: self.count], ufl.TestFunctions(self._V))
        trial = ufl.TrialFunction(self._fields.function_space)
        self._residual = self._compile(B)
        self._jacobian = self._compile(ufl.derivative(B, self._fields, trial))
        self._by_rate_form = ufl.derivative(B, self._rates, trial)
        self._gram = self._compile(self._test_norm())

    def _compile(self, form: Any) -> Any:
        return compile_form(self.space.ranks, form)

    def _make_spaces(self) -> None:
        space = self.space
        d = self.problem.dimension
        mesh = self.space.mesh
        cell = CELL_NAMES[space.dimension]
        p = space.element.degree
        variant = basix.LagrangeVariant
        scalar = basix.ufl.wrap_element(space.element.lagrange)
        self._lagrange_flux = self.problem.case.method.flux == "lagrange" or d == 1
        self._flux: Any = basix.ufl.blocked_element(scalar, (d,))
        if not self._lagrange_flux:
            self._flux = basix.ufl.element("RT", cell, p)

        def space_of(elements: list[Any]) -> Any:
            return fem.functionspace(mesh, basix.ufl.mixed_element(elements))

        fluxes = len(self.with_flux)
        W = space_of([scalar] * self.count + [self._flux] * fluxes)
        self.layout = Layout(space.ranks, W.dofmap.index_map, W.dofmap.list[space.local_cells])
        self._fields = fem.Function(W)
        self._rates = fem.Function(W)

        of_v = basix.ufl.element("DG", cell, p if self.paper else p - 1, variant.legendre)
        of_s = basix.ufl.element("DG", cell, p, variant.legendre, shape=(d,))
        nodal = basix.ufl.element("DG", cell, p, variant.gll_warped)
        self._V = space_of(
            [of_v] * fluxes + [of_s] * fluxes + [nodal] * self.count * (not self.paper)
        )
        self._Z = space_of([nodal] * self.count)
        self._rows = self._V.dofmap.list[space.local_cells]
        self.tests = self._rows.shape[1]
        self.broken = fluxes * (of_v.dim + of_s.dim)
        self._broken_flux = fem.Function(
            fem.functionspace(mesh, basix.ufl.blocked_element(nodal, (d,)))
        )

        points = space.element.points
        weights = space.element.weights / np.prod(np.arange(1, space.dimension + 1))
        self._at_points = fem.functionspace(
            mesh, basix.ufl.quadrature_element(cell, points=points, weights=weights)
        )
        self._points = self._at_points.dofmap.list[space.local_cells].T
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
        self._dx = ufl.dx(domain=mesh, metadata=rule)

    def _grad(self, a: Any) -> Any:
        """In space, also on a mesh of space and time."""
        return ufl.as_vector([a.dx(i) for i in range(self.problem.dimension)])

    def _split(self, tests: Any) -> tuple[dict[int, Any], dict[int, Any], Any]:
        """e_v and e_s by law, and z."""
        n = len(self.with_flux)
        e_v, e_s = (dict(zip(self.with_flux, tests[i : i + n], strict=True)) for i in (0, n))
        return e_v, e_s, tests[2 * n :]

    def _B(self, scalars: Any, tests: Any) -> Any:
        d = self.problem.dimension
        rates = ufl.split(self._rates)

        def unknown(law: int, part: str) -> Any:
            if part == RATE:
                return scalars[law].dx(d) if self.space.dimension > d else rates[law]
            return scalars[law] if part == VALUE else scalars[law].dx(AXES.index(part))

        values = self._laws({name: unknown(*slot) for name, slot in self._slots.items()})
        outputs = dict(zip(self._outputs, values, strict=True))
        fluxes = dict(zip(self.with_flux, ufl.split(self._fields)[self.count :], strict=True))
        e_v, e_s, z = self._split(tests)
        B = 0
        for law, c in enumerate(self._coefficients):
            F = ufl.as_vector([outputs[Slot(law, axis)] for axis in AXES[:d]])
            G = outputs[Slot(law, VALUE)]
            if (s := fluxes.get(law)) is not None:
                B += ufl.dot(F / c - s, e_s[law])
                B += (G - c * sum(s[i].dx(i) for i in range(d))) * e_v[law]
            if z:
                B += ufl.dot(F, self._grad(z[law])) + G * z[law]
        return B * self._dx

    def _test_norm(self) -> Any:
        e_v, e_s, z = self._split(ufl.TrialFunctions(self._V))
        v, s, y = self._split(ufl.TestFunctions(self._V))
        gamma = fem.Constant(self.space.mesh, self.problem.gamma)
        norm = 0
        for law, (c, w) in enumerate(zip(self._coefficients, self._weights, strict=True)):
            if self.paper:
                h = ufl.CellDiameter(self.space.mesh)
                norm += h**2 * ufl.dot(self._grad(e_v[law]), self._grad(v[law]))
                norm += e_v[law] * v[law] + ufl.dot(e_s[law], s[law])
                continue
            S = z[law] * y[law] / gamma**2
            if law in self.with_flux:
                norm += w * (ufl.dot(e_s[law], s[law]) / c**2 + e_v[law] * v[law] / gamma**2)
                S += ufl.dot(self._grad(z[law]), self._grad(y[law]))
            norm += w * S / (settings.KAPPA - 1)
        return norm * self._dx

    def use_weights(self, weights: Weights) -> None:
        """A projection's test functions have all but no norm, which makes it a constraint."""
        for law, (c, w) in enumerate(zip(self._coefficients, self._weights, strict=True)):
            c.value = weights.typical.coefficient[law]
            factor = weights.factors[law] or settings.PROJECTION_NORM * weights.energies[law]
            w.x.array[self._points] = factor * weights.profile(law)

    def scalar_rows(self, law: int, first: int = 0) -> slice:
        """Where a law's unknown stands among a cell's dofs, or from `first` on among its tests."""
        size = self.space.element.size
        return slice(first + law * size, first + (law + 1) * size)

    def _flux_rows(self, index: int) -> slice:
        first = self.count * self.space.element.size + index * self._flux.dim
        return slice(first, first + self._flux.dim)

    def embed(self, law: int, dofs: np.ndarray) -> np.ndarray:
        """Values of a law's unknown at the space's own dofs, in their places among these."""
        vector = np.zeros((*dofs.shape[:-1], len(self._fields.x.array)))
        vector[..., self.layout.dofs[self.scalar_rows(law)]] = self.space.layout.gather(dofs)
        return vector[..., : self.layout.size]

    def mask(self, laws: list[int]) -> np.ndarray:
        """The dofs of these laws' unknowns."""
        ones = np.ones(self.space.layout.size)
        return sum((self.embed(law, ones) for law in laws), np.zeros(self.layout.size)) > 0

    def closed_dofs(self) -> np.ndarray:
        """The flux dofs that closed walls set to zero."""
        element = self.space.element
        d = self.problem.dimension
        marks = np.zeros(self.layout.dofs.shape)
        for index, law in enumerate(self.with_flux):
            facets = self.walls.closed[law]
            own = marks[self._flux_rows(index)]
            if self._lagrange_flux:
                along = abs(facets.normals[:d]) > 1 - settings.ALONG_AXIS
                if self.space.ranks.anywhere(not along.any(axis=0).all()):
                    text = "lagrange can close only walls along an axis; use raviart-thomas"
                    raise self.problem.case.error(("method", "flux"), text)
                on = element.facet_dofs[facets.sides].T[:, None] * along
                np.add.at(own.T, facets.cells, np.vstack(list(on)).T)
            else:
                dofs = np.array(self._flux.entity_dofs[d - 1])[facets.sides]
                own[dofs, facets.cells[:, None]] = 1
        return self.layout.scatter(marks) > 0

    def modal(self, vector: np.ndarray) -> np.ndarray:
        """[component, mode, cell]: the unknowns, and then the components of the fluxes."""
        self._fields.x.array[:] = self.layout.with_ghosts(vector)
        nodal = [
            self._fields.x.array[self.layout.dofs[self.scalar_rows(i)]] for i in range(self.count)
        ]
        dofs = self._broken_flux.function_space.dofmap.list[self.space.local_cells]
        for index in range(len(self.with_flux)):
            self._broken_flux.interpolate(self._fields.sub(self.count + index))
            nodal += list(self._broken_flux.x.array.reshape(-1, self.problem.dimension)[dofs].T)
        return self.space.element.to_modal @ np.array(nodal)

    def from_modal(self, fields: np.ndarray) -> np.ndarray:
        """The inverse of `modal`."""
        space = self.space
        d = self.problem.dimension
        dofs = self._broken_flux.function_space.dofmap.list[space.local_cells]
        self._fields.x.array[:] = 0
        for index in range(len(self.with_flux)):
            flux = fields[self.count + index * d :][:d]
            self._broken_flux.x.array.reshape(-1, d)[dofs] = (space.element.to_nodal @ flux).T
            self._fields.sub(self.count + index).interpolate(self._broken_flux)
        scalars = sum(self.embed(law, space.nodal(fields[law])) for law in range(self.count))
        return self._fields.x.array[: self.layout.size] + scalars

    def variables(self, time: float, least: np.ndarray) -> dict[str, Any]:
        """Those of the formulas at the quadrature points, but for the unknowns."""
        x = self.space.x
        t = x[-1] if len(x) > self.problem.dimension else time
        return place(x, t) | self.problem.bounds.floors(least)

    def data(self, variables: dict[str, Any]) -> list[np.ndarray]:
        return self._laws.data(variables)

    def set(self, vector: np.ndarray, rates: np.ndarray, data: list[np.ndarray]) -> None:
        """Choose the point at which the forms below are evaluated."""
        self._laws.use(data, self._points)
        self._fields.x.array[:], self._rates.x.array[:] = self.layout.with_ghosts(
            np.array([vector, rates])
        )

    def residual(self) -> np.ndarray:
        """[cell, test]"""
        return fem.assemble_vector(self._residual).array[self._rows]

    def jacobian(self) -> np.ndarray:
        return self._derivative(self._jacobian)

    @cached_property
    def _by_rate(self) -> Any:
        return self._compile(self._by_rate_form)

    def by_rate(self) -> np.ndarray:
        """The derivative of B with respect to the rates."""
        return self._derivative(self._by_rate)

    def gram(self) -> np.ndarray:
        return fem.assemble_matrix(self._gram).data[_places(self._rows, self._rows)]

    @cached_property
    def _second_derivative(self) -> tuple[Any, Any]:
        """Taken in the direction of broken functions, so that it comes cell by cell."""
        e = fem.Function(self._V)
        nudge = fem.Function(self._Z)
        scalars = [a + b for a, b in zip(ufl.split(self._fields), ufl.split(nudge), strict=False)]
        form = ufl.derivative(self._B(scalars, ufl.split(e)), nudge, ufl.TestFunction(self._Z))
        form = ufl.algorithms.expand_derivatives(
            ufl.derivative(form, nudge, ufl.TrialFunction(self._Z))
        )
        return e, None if form.empty() else self._compile(form)

    def bending(self, e: np.ndarray) -> np.ndarray:
        """[cell, dof, dof]: B'' applied to e[cell, test], between the unknowns without fluxes."""
        function, form = self._second_derivative
        dofs = self._Z.dofmap.list[self.space.local_cells]
        if form is None:
            return np.zeros((*dofs.shape, dofs.shape[1]))
        function.x.array[self._rows] = e
        return fem.assemble_matrix(form).data[_places(dofs, dofs)]

    @cached_property
    def _pattern(self) -> tuple[Any, np.ndarray]:
        return fem.create_matrix(self._jacobian), _places(self._rows, self.layout.dofs.T)

    def _derivative(self, form: Any) -> np.ndarray:
        matrix, places = self._pattern
        matrix.data[:] = 0
        return np.take(fem.assemble_matrix(matrix, form).data, places, mode="clip")


def _places(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A broken test function's row holds just its own cell's columns, in increasing order."""
    order = columns.argsort(axis=1).argsort(axis=1)
    return rows[..., None] * np.intp(columns.shape[1]) + order[:, None]
