"""The fast path against the mixed system of the same functional, written out in UFL."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, geometry, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

from chavs.method.norm import KAPPA

D, LAMBDA, DT, P, GAMMA = 0.7, 0.05, 0.02, 2, 0.5
POINTS = np.array([[0.13, 0.21, 0], [0.5, 0.4, 0], [0.95, 0.7, 0], [0.77, 0.05, 0]])
CASE = f"""
domain: {{size: [1, 0.8], cells: [3, 2]}}
model: {{D: {D}, lambda: {LAMBDA}}}
initial: 0.9 * x^2 - 0.8 * x * y - 0.2
boundary: {{all: {{q: 0}}}}
time: {{end: {DT}, slabs: 1}}
order: {{space: {P}, time: 2}}
solver: {{tolerance: 1e-10}}
output: {{probes: {POINTS[:, :2].tolist()}}}
"""


def literal(kappa):
    """One slab with q held at 0, with Radau's two points: u at its end, and the estimate."""
    box = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 0.8]], [3, 2])
    dx, x = ufl.dx(domain=box, degree=3 * P), ufl.SpatialCoordinate(box)
    scalar, flux = (basix.ufl.element(name, "triangle", P) for name in ("P", "RT"))
    low = basix.ufl.element("DG", "triangle", P - 1)
    vector = basix.ufl.element("DG", "triangle", P, shape=(2,))
    parts = [scalar, scalar, flux, flux, low, low, vector, vector, scalar, scalar] * 2
    space = fem.functionspace(box, basix.ufl.mixed_element(parts))
    unknown = fem.Function(space)
    stages = [ufl.split(unknown)[:10], ufl.split(unknown)[10:]]  # the values at t = dt / 3 and dt
    u0 = 0.9 * x[0] ** 2 - 0.8 * x[0] * x[1] - 0.2
    rises = [stage[0] for stage in stages]
    rates = [(1.5 * rises[0] + 0.5 * rises[1]) / DT, (-4.5 * rises[0] + 2.5 * rises[1]) / DT]

    def integral(integrand):
        return fem.assemble_scalar(fem.form(integrand * dx))

    curvature = np.sqrt(integral((3 * u0**2 - 1) ** 2) / 0.8)
    k1 = np.pi**2 * (1 + 1 / 0.8**2)
    tau = min(DT, 1 / (D * k1 * (LAMBDA * k1 + curvature)))
    B = squares = continuous = norm = 0
    for weight, stage, u_t in zip((0.75, 0.25), stages, rates, strict=True):
        rise, q, r, t, v, w, s, p, y, z = stage
        u = u0 + rise
        B += weight * (
            ufl.dot(ufl.grad(u) - r, s)
            + ufl.dot(ufl.grad(q) - t, p)
            + (ufl.div(r) - (u**3 - u - q) / LAMBDA) * v
            + (ufl.div(t) - u_t / D) * w
            + LAMBDA * ufl.dot(ufl.grad(u), ufl.grad(y))
            + (u**3 - u - q) * y
            + D * ufl.dot(ufl.grad(q), ufl.grad(z))
            + u_t * z
        )
        for test, size in ((y, LAMBDA), (z, D / tau)):
            continuous += weight * size * (ufl.grad(test) ** 2 + test**2 / GAMMA**2) / (kappa - 1)
        squares += weight * (
            (s**2 + v**2 / GAMMA**2) / LAMBDA + (p**2 + w**2 / GAMMA**2) / (D * tau)
        )
        norm += weight * (LAMBDA * ufl.grad(u) ** 2 + D * tau * ufl.grad(q) ** 2)
    box.topology.create_connectivity(1, 2)
    wall, closed = mesh.exterior_facet_indices(box.topology), []
    for index in (1, 2, 9, 11, 12, 19):  # q, r . n and z
        own = space.sub(index).collapse()[0]
        dofs = fem.locate_dofs_topological((space.sub(index), own), 1, wall)
        closed.append(fem.dirichletbc(fem.Function(own), dofs, space.sub(index)))
    options = {"snes_rtol": 1e-12, "snes_linesearch_type": "none", "snes_error_if_not_converged": 1}
    options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "umfpack"}
    equations = ufl.derivative(
        (B - (squares + continuous) / 2) * dx, unknown, ufl.TestFunction(space)
    )
    NonlinearProblem(
        equations, unknown, bcs=closed, petsc_options_prefix="literal_", petsc_options=options
    ).solve()
    near = geometry.compute_collisions_points(geometry.bb_tree(box, 2), POINTS)
    cells = geometry.compute_colliding_cells(box, near, POINTS)
    rise = unknown.sub(10).eval(POINTS, cells.array[cells.offsets[:-1]]).ravel()
    start = 0.9 * POINTS[:, 0] ** 2 - 0.8 * POINTS[:, 0] * POINTS[:, 1] - 0.2
    return start + rise, np.sqrt(integral(squares) / integral(norm))


@pytest.mark.parametrize("kappa", [KAPPA, 20])
@pytest.mark.simplices
def test_the_fast_path_solves_the_mixed_system(solve, monkeypatch, kappa):
    monkeypatch.setattr("chavs.method.norm.KAPPA", kappa)
    u, estimate = literal(kappa)
    fast, galerkin = solve(CASE), solve(CASE, {"method.scheme": "galerkin"})
    assert fast.probes["u"] == pytest.approx(u, abs=1e-9)
    assert fast.history["estimate_space"][-1] == pytest.approx(estimate, rel=1e-6)
    assert abs(galerkin.probes["u"] - u).max() > 1e-3 / kappa  # so the agreement is no accident
