"""Boxes against the mixed system in DOLFINx, on the same quadrilaterals and hexahedra."""

import basix.ufl
import numpy as np
import pytest
import ufl
import yaml
from dolfinx import fem, geometry, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from support import prepare

import chavs
from chavs.drivers.solvers import first_state, make_solver
from chavs.formula.expression import evaluate_all
from chavs.method import Weights, norm
from chavs.mixed.translate import _UFL
from chavs.model.laws import RATE, slot_name
from chavs.model.places import AXES

DT = 0.02
# Radau's rules: the weights, and the matrix from the rises at the nodes to the rates there.
RADAU = {1: ([1.0], [[1.0]]), 2: ([0.75, 0.25], [[1.5, 0.5], [-4.5, 2.5]])}
# The initial fields lie in the space and have the held values. No mass is known beforehand.
CASES = {
    "closed": """
        domain: {size: [1, 0.8], cells: [3, 2]}
        model: {D: 0.7, lambda: 0.05, source: x * y - 0.3 * u}
        initial: 0.9 * x^2 - 0.8 * x * y - 0.2
        order: {space: 2, time: 2}
    """,
    "general": """
        domain: {bounds: [[0, 1], [-0.3, 0.5]], cells: [2, 3]}
        model: {D: [0.7 + u^2, 0.4], lambda: 0.05 + 0.02 * u^2, velocity: [y, 1]}
        initial: 0.9 * x^3 - 0.8 * x * y - 0.2 * y
        boundary: {left: {u: -0.2 * y}, right: {q: 0.1 + y}, top: {flux: 0.3 * x}}
        order: {space: 3, time: 1}
    """,
    "graded": """
        domain: {size: [1, 0.8], spacing: [0.2 + 0.5 * x, 0.7 - 0.5 * y]}
        model: {D: 0.7 + u^2, lambda: 0.05, source: -u}
        initial: x * (1 - x) * (3 * y - 1)
        boundary: {left: {u: 0}, right: {u: 0}, top: {flux: 0.3 * x}}
        order: {space: 2, time: 1}
    """,
    "fields": """
        domain: {size: [1, 0.8], cells: [2, 2]}
        model: {free_energy: c^2 + (eta^2 - 1)^2 / 5 + 0.4 * c * eta^2 + 0.3 * c * phi}
        fields:
          c: {D: 0.7, lambda: {c: 0.05, eta: 0.01}, initial: x * y, source: -c}
          eta: {L: 1.5, lambda: 0.04, initial: 0.5 - x^2 + y}
          phi: {permittivity: 0.6}
        boundary: {left: {phi: y}, right: {phi: 0}}
        order: {space: 2, time: 1}
    """,
    "cube": """
        domain: {size: [1, 0.8, 0.6], cells: [2, 1, 2]}
        model: {D: 0.7, lambda: 0.05}
        initial: z * (0.6 - z) * (9 * x^2 - 8 * x * y - 2)
        boundary: {back: {u: 0, q: 0}, front: {u: 0, q: 0}}
        order: {space: 2, time: 1}
    """,
}


class Mixed:
    """One slab by Radau's rule. Each law has, at each node: its unknown, s, e_v, e_s and z."""

    def __init__(self, problem, factors):
        self.problem = problem
        case, d, p = problem.case, problem.dimension, problem.case.order.space
        cell = ("quadrilateral", "hexahedron")[d - 2]
        make = (mesh.create_rectangle, mesh.create_box)[d - 2]
        corners = np.transpose(case.domain.box)
        self.box = make(MPI.COMM_SELF, corners, case.domain.cells, mesh.CellType[cell])
        for x, line in zip(self.box.geometry.x.T, problem.grid.lines, strict=False):
            x[:] = np.interp(x, np.linspace(line[0], line[-1], len(line)), line)
        self.x = dict(zip(AXES, ufl.SpatialCoordinate(self.box), strict=False))
        self.dx = ufl.dx(domain=self.box, degree=2 * p + 3)
        scalar, flux = (basix.ufl.element(name, cell, p) for name in ("Q", ("RTCF", "NCF")[d - 2]))
        broken = [
            basix.ufl.element("DQ", cell, p - 1),
            basix.ufl.element("DQ", cell, p, shape=(d,)),
        ]
        self.weights, to_rates = RADAU[case.order.time]
        count = len(problem.laws)
        parts = [scalar, flux, *broken, scalar] * count * len(self.weights)
        self.space = fem.functionspace(self.box, basix.ufl.mixed_element(parts))
        self.unknown = fem.Function(self.space)
        split = ufl.split(self.unknown)
        self.index = np.arange(len(parts)).reshape(len(self.weights), count, 5)
        self.starts = [
            self.formula(problem.initial[law].formula) if law in problem.evolving else 0
            for law in range(count)
        ]
        self.walls = self.conditions()
        self.squares = lagrangian = 0
        for weight, row, node in zip(self.weights, to_rates, self.index, strict=True):
            values = {}
            for law, name in enumerate(problem.names):
                values[name] = u = self.starts[law] + split[node[law, 0]]
                values |= {slot_name(name, AXES[i]): u.dx(i) for i in range(d)}
                rises = (split[i] for i in self.index[:, law, 0])
                values[slot_name(name, RATE)] = sum(map(np.multiply, row, rises)) / DT
            for index, (law, w) in enumerate(zip(problem.laws, factors.tolist(), strict=True)):
                _, s, e_v, e_s, z = (split[i] for i in node[index])
                F = ufl.as_vector([self.formula(own, values) for own in law.F])
                G = self.formula(law.G, values)
                B = ufl.dot(F - s, e_s) + (G - ufl.div(s)) * e_v + ufl.dot(F, ufl.grad(z)) + G * z
                own = w * (e_s**2 + e_v**2 / problem.gamma**2)
                S = w * (ufl.grad(z) ** 2 + z**2 / problem.gamma**2) / (norm.KAPPA - 1)
                lagrangian += weight * (B - (own + S) / 2) * self.dx
                for tag, given in self.fluxes.get(index, ()):
                    lagrangian -= weight * given * z * self.ds(tag)
                self.squares += DT * weight * own
        options = {"snes_rtol": 1e-13, "snes_linesearch_type": "none", "ksp_type": "preonly"}
        options |= {"pc_type": "lu", "pc_factor_mat_solver_type": "umfpack"}
        options["snes_error_if_not_converged"] = 1
        NonlinearProblem(
            ufl.derivative(lagrangian, self.unknown, ufl.TestFunction(self.space)),
            self.unknown,
            bcs=self.walls,
            petsc_options_prefix="boxes_",
            petsc_options=options,
            jit_options={"cffi_extra_compile_args": ["-O0"]},
        ).solve()

    def formula(self, formula, values=()):
        return evaluate_all([formula], self.x | dict(values), _UFL)[0]

    def conditions(self):
        problem, box, d = self.problem, self.box, self.problem.dimension
        box.topology.create_connectivity(d - 1, d)
        names = list(problem.case.boundary)
        found, tags, self.fluxes = [], {}, {}

        def fix(indices, facets, function):
            for index in indices:
                own = self.space.sub(int(index))
                value = fem.Function(own.collapse()[0])
                value.interpolate(function)
                dofs = fem.locate_dofs_topological((own, value.function_space), d - 1, facets)
                found.append(fem.dirichletbc(value, dofs, own))

        def at(formula):
            return lambda x: formula(x=x[0], y=x[1], z=x[2]) + 0 * x[0]

        for side, name in enumerate(("left", "right", "bottom", "top", "back", "front")[: 2 * d]):
            axis, end = divmod(side, 2)
            place = problem.case.domain.box[axis][end]
            facets = mesh.locate_entities_boundary(
                box, d - 1, lambda x, axis=axis, place=place: np.isclose(x[axis], place)
            )
            tags |= dict.fromkeys(facets.tolist(), side)
            condition = problem.conditions[[*names, name].index(name)]
            for law, (held, given) in enumerate(
                zip(condition.held, condition.natural, strict=True)
            ):
                if held:
                    fix(self.index[:, law, 0], facets, at(held * (law not in problem.evolving)))
                    fix(self.index[:, law, 4], facets, at(0 * held))
                else:
                    normal = np.eye(d)[axis, :, None] * (2 * end - 1)
                    fix(self.index[:, law, 1], facets, lambda x, g=given, n=normal: n * at(g)(x))
                    if not given.zero:
                        self.fluxes.setdefault(law, []).append((side, self.formula(given)))
        marked = np.array(sorted(tags.items()), np.int32).T.copy()
        self.ds = ufl.ds(domain=box, subdomain_data=mesh.meshtags(box, d - 1, *marked))
        return found

    def at_end(self, law, points):
        padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        near = geometry.compute_collisions_points(
            geometry.bb_tree(self.box, self.problem.dimension), padded
        )
        cells = geometry.compute_colliding_cells(self.box, near, padded)
        own = self.unknown.sub(int(self.index[-1, law, 0]))
        start = self.problem.initial[law].formula(**dict(zip(AXES, points.T, strict=False)))
        return start + own.eval(padded, cells.array[cells.offsets[:-1]]).ravel()

    def indicators(self):
        """Their squares, with the last axis running fastest."""
        cells = fem.functionspace(self.box, ("DQ", 0))
        form = fem.form(self.squares * ufl.TestFunction(cells) * self.dx)
        order = np.lexsort(cells.tabulate_dof_coordinates().round(9).T[::-1])
        return fem.assemble_vector(form).array[order]


@pytest.mark.parametrize("name", CASES)
def test_boxes_solve_the_mixed_system(name, monkeypatch):
    """A small kappa moves the minimum well away from Galerkin's solution."""
    monkeypatch.setattr("chavs.method.norm.KAPPA", 20)
    changes = {"time": {"end": DT, "slabs": 1}, "solver.tolerance": 1e-11, "domain.shape": "boxes"}

    def slab(scheme):
        case = chavs.load(yaml.safe_load(CASES[name]), changes | {"method.scheme": scheme})
        problem = prepare(case)
        solver = make_solver(problem, problem.grid)
        state = first_state(solver)[0]
        weights = Weights(solver.discretisation.averages(state.values, 0.0), DT, state.scales)
        return problem, weights, solver.solve(state, 0.0, DT, "radau")

    problem, weights, solution = slab("avs")
    galerkin = slab("galerkin")[2]
    mixed = Mixed(problem, weights.factors)
    grid, space = problem.grid, solution.space
    points = grid.low + grid.extent * np.random.default_rng(0).random((20, grid.dimension))
    for law in problem.evolving:
        wanted = mixed.at_end(law, points)
        found, other = (space.probe(s.at(DT)[[law]], points)[0] for s in (solution, galerkin))
        assert found == pytest.approx(wanted, abs=1e-9)
        assert abs(other - wanted).max() > 1e-5
    assert solution.J == pytest.approx(mixed.indicators().sum(), rel=1e-7)
    assert solution.squares == pytest.approx(mixed.indicators(), rel=1e-7)
