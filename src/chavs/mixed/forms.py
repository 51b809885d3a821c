"""The mixed system in UFL: the residual B, and the two test norms.

The forms hold at one instant. On prisms, layers.py combines them with polynomials in time. Each
law div F = G with a flux has the unknown s, which stands for F over its mean coefficient c:

    B = (F / c - s, e_s) + (G - c div s, e_v) + (F, grad z) + (G, z) - <g, z>

e_s and e_v are broken. z is continuous, and only the balanced norm has it. A wall that prescribes
F . n = g adds the constraint <g / c - s . n, mu . n> = 0. It fixes the dofs of s on that wall,
which are eliminated with it, cell by cell.
"""

from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..case.rules import general_route
from ..fem import Load, unknowns_in
from ..formula.expression import evaluate_all, symbol
from ..method import REGULARISATION, Discretisation, Weights
from ..model import AXES, LOWER, NORMAL, RATE, VALUE, Slot, output_slots, place, total
from ..roundoff import NEARLY
from .spaces import Spaces
from .translate import Translation, compile_form, with_tangents
from .walls import Dirichlet


class Data(NamedTuple):
    """The values at one time of what depends on no unknown."""

    time: Any
    in_cells: list[Any]
    on_walls: list[Any]
    variables: dict[str, Any]


class Forms:
    """Assembles with DOLFINx. Cell vectors are [cell, test], and matrices [cell, test, trial]."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.spaces = spaces = Spaces(discretisation)
        self.dirichlet = Dirichlet(spaces)
        problem = spaces.problem
        mesh = spaces.mesh
        self._slots = problem.slots
        self._rows = spaces.dofs(spaces.V)
        self._points = spaces.dofs(spaces.at_points).T
        self._fields, self._rates = fem.Function(spaces.W), fem.Function(spaces.W)
        self._coefficients = [fem.Constant(mesh, 1.0) for _ in problem.laws]
        self._of_S = [fem.Constant(mesh, 1.0) for _ in problem.laws]  # its share of w
        self._weights = [fem.Function(spaces.at_points) for _ in problem.laws]

        # A source that jumps within a cell is integrated by a finer rule than the forms have.
        self._outputs = output_slots(problem.laws)
        self._loads: dict[str, Load] = {}
        for slot, formula in self._outputs.items() if not spaces.paper else ():
            terms = list(formula.terms(self._slots))
            given = total([c * node for c, node in terms if node.variables.isdisjoint(self._slots)])
            if not given.variables.isdisjoint(AXES):
                rest = [c * node for c, node in terms if not node.variables.isdisjoint(self._slots)]
                self._loads[str(slot)] = discretisation.walls.load(given)
                self._outputs[slot] = total(rest) + symbol(str(slot))
        formulas, frozen = with_tangents(list(self._outputs.values()), self._slots)
        self._frozen = {
            name: (part, fem.Function(spaces.at_points)) for name, part in frozen.items()
        }
        self._laws = Translation(formulas, {*self._slots, *frozen}, mesh, spaces.at_points)
        self._natural = {
            (part, law): problem.conditions[part].natural[law]
            for part, law in product(problem.present, range(spaces.count))
            if problem.conditions[part].prescribes(law)
        }
        for (part, _), formula in self._natural.items():
            if with_tangents([formula], {*self._slots, *AXES})[1]:
                route = general_route(problem.case.method, problem.case.time)
                text = (
                    "data from a file, or an unknown of nonlinear equations, is not supported in a"
                    f" wall's law with '{route}'; use the default route"
                )
                raise problem.case.error(problem.conditions[part].key, text)
        varying = {*self._slots, *AXES, *NORMAL}
        self._wall_laws = Translation(list(self._natural.values()), varying, mesh)
        self._make_measures()

        B = self._B(ufl.split(self._fields)[: spaces.count], ufl.TestFunctions(spaces.V))
        trial = ufl.TrialFunction(spaces.W)
        self._residual = self._compile(B)
        self._jacobian = self._compile(ufl.derivative(B, self._fields, trial))
        self._by_rate_form = ufl.derivative(B, self._rates, trial)
        self._gram = self._compile(self._test_norm())
        self._wall_cells = np.unique(spaces.cells.walls.cells)

    def _compile(self, form: Any) -> Any:
        return compile_form(self.spaces.space.ranks, form)

    def _make_measures(self) -> None:
        cells = self.spaces.cells
        keys = ("quadrature_rule", "quadrature_points", "quadrature_weights")
        in_cells = dict(zip(keys, ("custom", *cells.rule), strict=True))
        on_facets = dict(zip(keys, ("custom", *cells.facet_rule), strict=True))
        pairs = np.column_stack([cells.numbers[cells.walls.cells], cells.walls.facets])
        parts = sorted({part for part, _ in self._natural})
        facets = [(i, pairs[cells.walls.parts == i].astype(np.int32).ravel()) for i in parts]
        self._dx = ufl.dx(domain=cells.mesh, metadata=in_cells)
        self._ds = ufl.ds(domain=cells.mesh, subdomain_data=facets, metadata=on_facets)

    def _grad(self, a: Any) -> Any:
        """Return the gradient in space, also on a mesh of space and time."""
        return ufl.as_vector([a.dx(i) for i in range(self.spaces.problem.dimension)])

    def _split(self, tests: Any) -> list[dict[int, Any]]:
        """Return e_v, e_s, z and mu, each by its law."""
        spaces = self.spaces
        rest = iter(tests)
        with_z = range(0 if spaces.paper else spaces.count)
        owners = (spaces.with_flux, spaces.with_flux, with_z, spaces.with_wall_law)
        return [{law: next(rest) for law in laws} for laws in owners]

    def _B(self, scalars: Any, tests: Any) -> Any:
        spaces = self.spaces
        d = spaces.problem.dimension
        rates = ufl.split(self._rates)

        def unknown(law: int, part: str) -> Any:
            if part == RATE:
                return scalars[law].dx(d) if spaces.space.dimension > d else rates[law]
            return scalars[law] if part in (VALUE, LOWER) else scalars[law].dx(AXES.index(part))

        unknowns = {name: unknown(*slot) for name, slot in self._slots.items()}
        frozen = {name: function for name, (_, function) in self._frozen.items()}
        outputs = dict(zip(self._outputs, self._laws(unknowns | frozen), strict=True))
        fluxes = dict(zip(spaces.with_flux, ufl.split(self._fields)[spaces.count :], strict=True))
        e_v, e_s, z, mu = self._split(tests)
        in_cells = 0
        for law, c in enumerate(self._coefficients):
            F = ufl.as_vector([outputs[Slot(law, axis)] for axis in AXES[:d]])
            G = outputs[Slot(law, VALUE)]
            if (s := fluxes.get(law)) is not None:
                in_cells += ufl.dot(F / c - s, e_s[law])
                in_cells += (G - c * sum(s[i].dx(i) for i in range(d))) * e_v[law]
            if z:
                in_cells += ufl.dot(F, self._grad(z[law])) + G * z[law]
        B = in_cells * self._dx
        n = ufl.FacetNormal(spaces.mesh)
        geometry = dict(zip(AXES, ufl.SpatialCoordinate(spaces.mesh), strict=False))
        geometry |= dict(zip(NORMAL, n, strict=False))
        for (part, law), g in zip(self._natural, self._wall_laws(unknowns | geometry), strict=True):
            on_wall = -g * z[law]
            if law in fluxes:
                miss = g / self._coefficients[law] - ufl.dot(fluxes[law], n)
                on_wall += miss * ufl.dot(mu[law], n)
            B += on_wall * self._ds(part)
        return B

    def _test_norm(self) -> Any:
        spaces = self.spaces
        e_v, e_s, z, _ = self._split(ufl.TrialFunctions(spaces.V))
        v, s, y, _ = self._split(ufl.TestFunctions(spaces.V))
        gamma = fem.Constant(spaces.mesh, spaces.problem.gamma)
        norm = 0
        for law, (c, w) in enumerate(zip(self._coefficients, self._weights, strict=True)):
            if spaces.paper:
                h = ufl.CellDiameter(spaces.mesh)
                norm += h**2 * ufl.dot(self._grad(e_v[law]), self._grad(v[law]))
                norm += e_v[law] * v[law] + ufl.dot(e_s[law], s[law])
                continue
            S = z[law] * y[law] / gamma**2
            if law in spaces.with_flux:
                norm += w * (ufl.dot(e_s[law], s[law]) / c**2 + e_v[law] * v[law] / gamma**2)
                S += ufl.dot(self._grad(z[law]), self._grad(y[law]))
            norm += w * S * self._of_S[law]
        return norm * self._dx

    def use_weights(self, weights: Weights) -> None:
        """Set the test norm. A projection's tests have almost none, which makes it a constraint."""
        for law, (c, w) in enumerate(zip(self._coefficients, self._weights, strict=True)):
            self._of_S[law].value = weights.in_S[law] / (weights.kappa - 1)
            c.value = weights.averages.coefficient[law]
            factor = weights.factors[law] * (law in self.spaces.with_flux)
            factor = factor or REGULARISATION * weights.energies[law]
            w.x.array[self._points] = self.spaces.cells.gather(factor * weights.profile(law))
        if self.spaces.with_wall_law:  # B is linear in s, so any point gives these columns
            on_wall = self.dirichlet.normal_fluxes.T[self._wall_cells, None]
            J = np.where(on_wall, self._matrices(self._jacobian)[self._wall_cells], 0)
            constraint = np.linalg.pinv(J[:, self.spaces.tests :], NEARLY)
            self._lift = -J[:, : self.spaces.broken] @ constraint

    def _eliminated(self, rows: np.ndarray) -> np.ndarray:
        """Put the dofs of s that the walls' constraints fix into rows[cell, test, any]."""
        if self.spaces.with_wall_law:
            cells = self._wall_cells
            rows[cells, : self.spaces.broken] += self._lift @ rows[cells, self.spaces.tests :]
        return rows[:, : self.spaces.tests]

    def data(self, time: float, floors: dict[str, float]) -> Data:
        """Evaluate all that depends on no unknown."""
        x = self.spaces.space.x
        t = x[-1] if len(x) > self.spaces.problem.dimension else time
        variables = place(x, t) | floors
        variables |= {name: load(time, floors) for name, load in self._loads.items()}
        in_cells = map(self.spaces.cells.gather, evaluate_all(self._laws.data, variables))
        return Data(t, list(in_cells), evaluate_all(self._wall_laws.data, variables), variables)

    def set(self, vector: np.ndarray, rates: np.ndarray, data: Data) -> None:
        """Choose the point at which the forms below are evaluated."""
        self._laws.use(data.in_cells, self._points)
        self._wall_laws.use(data.on_walls)
        both = self.spaces.layout.with_ghosts(np.array([vector, rates]))
        self._fields.x.array[:], self._rates.x.array[:] = both
        if self._frozen:
            spaces, space = self.spaces, self.spaces.space
            frozen, functions = zip(*self._frozen.values(), strict=True)
            modes = spaces.to_modes(vector)
            of_rates = (
                spaces.to_modes(rates)
                if any(",t" in v for f in frozen for v in f.variables)
                else None
            )
            known = unknowns_in(
                frozen,
                spaces.problem,
                space,
                space.at_points,
                lambda i: space.function(modes[i]),
                of_rates,
            )
            found = evaluate_all(frozen, data.variables | known)
            for function, values in zip(functions, found, strict=True):
                function.x.array[self._points] = spaces.cells.gather(values)

    def residual(self) -> np.ndarray:
        """Assemble B."""
        rows = fem.assemble_vector(self._residual).array[self._rows]
        for tests, trials, matrices in self._stabilisation:
            dofs = self._fields.x.array[self.spaces.layout.dofs[trials].T]
            rows[:, tests] += np.einsum("cij,cj->ci", matrices, dofs)
        return self._eliminated(rows[..., None])[..., 0]

    def jacobian(self) -> np.ndarray:
        """Assemble the derivative of B by the unknowns and the fluxes."""
        matrices = self._matrices(self._jacobian)
        for tests, trials, more in self._stabilisation:
            matrices[:, tests, trials] += more
        return self._eliminated(matrices)

    @cached_property
    def _stabilisation(self) -> list[tuple[slice, slice, np.ndarray]]:
        """Tests, trials and cell matrices of P less its LOWER part, which UFL cannot project."""
        spaces = self.spaces
        if not (fluid := spaces.problem.material.fluid):
            return []
        law = spaces.problem.of_flow[-1]
        matrices = np.multiply.outer(fluid.damping * spaces.cells.determinants, spaces.highest())
        return [(spaces.scalar_rows(law, spaces.broken), spaces.scalar_rows(law), matrices)]

    @cached_property
    def _by_rate(self) -> Any:
        return self._compile(self._by_rate_form)

    def by_rate(self) -> np.ndarray:
        """Assemble the derivative of B by the rates."""
        return self._eliminated(self._matrices(self._by_rate))

    def gram(self) -> np.ndarray:
        """Assemble the inner product of the tests."""
        tests = slice(self.spaces.tests)
        places = _places(self._rows, self._rows)[:, tests, tests]
        return fem.assemble_matrix(self._gram).data[places]

    @cached_property
    def _second_derivative(self) -> tuple[Any, Any]:
        """The form of B'' e. Its directions are broken functions, so that it comes cell by cell."""
        Z = self.spaces.Z
        e = fem.Function(self.spaces.V)
        nudge = fem.Function(Z)
        scalars = [a + b for a, b in zip(ufl.split(self._fields), ufl.split(nudge), strict=False)]
        form = ufl.derivative(self._B(scalars, ufl.split(e)), nudge, ufl.TestFunction(Z))
        form = ufl.algorithms.expand_derivatives(ufl.derivative(form, nudge, ufl.TrialFunction(Z)))
        return e, None if form.empty() else self._compile(form)

    def hessian(self, e: np.ndarray) -> np.ndarray:
        """Apply B'' to e[cell, test]. Returns [cell, dof, dof], for the unknowns without fluxes."""
        spaces = self.spaces
        function, form = self._second_derivative
        dofs = spaces.dofs(spaces.Z)
        if form is None:
            return np.zeros((*dofs.shape, dofs.shape[1]))
        function.x.array[self._rows[:, : spaces.tests]] = e
        if self.spaces.with_wall_law:
            cells = self._wall_cells
            mu = e[cells, None, : spaces.broken] @ self._lift
            function.x.array[self._rows[cells, spaces.tests :]] = mu[:, 0]
        return fem.assemble_matrix(form).data[_places(dofs, dofs)]

    @cached_property
    def _pattern(self) -> tuple[Any, np.ndarray]:
        return fem.create_matrix(self._jacobian), _places(self._rows, self.spaces.layout.dofs.T)

    def _matrices(self, form: Any) -> np.ndarray:
        matrix, places = self._pattern
        matrix.data[:] = 0
        return np.take(fem.assemble_matrix(matrix, form).data, places, mode="clip")


def _places(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A broken test function's row holds just its own cell's columns, in increasing order."""
    order = columns.argsort(axis=1).argsort(axis=1)
    return rows[..., None] * np.intp(columns.shape[1]) + order[:, None]
