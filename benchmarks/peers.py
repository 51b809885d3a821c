"""The other solvers of PFHub 1b. Each yields u at the points, and the energy, at the output times.

python benchmarks/peers.py RESULT.npz NAME NUMBER...
"""

import sys

import numpy as np
import pfhub


def demo(cells, degree, share):
    """The scheme of DOLFINx's demo: mixed Lagrange, Crank-Nicolson in q, SNES and MUMPS."""
    import basix.ufl
    import ufl
    from dolfinx import fem, geometry, mesh
    from dolfinx.fem.petsc import NonlinearProblem
    from mpi4py import MPI

    square = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [pfhub.SIDE] * 2], [cells] * 2)
    scalar = basix.ufl.element("P", "triangle", degree, basix.LagrangeVariant.gll_warped)
    space = fem.functionspace(square, basix.ufl.mixed_element([scalar, scalar]))
    new, old, dt = fem.Function(space), fem.Function(space), fem.Constant(square, 1.0)
    (u, q), (u0, q0), (v, w) = ufl.split(new), ufl.split(old), ufl.TestFunctions(space)
    dx = ufl.dx(degree=3 * degree)  # as in chavs; the default, 4 p, is slower

    def stiffness(a, b):
        return ufl.inner(ufl.grad(a), ufl.grad(b))

    residual = (u - u0) * v + dt * pfhub.MOBILITY * stiffness((q + q0) / 2, v)
    residual += (q - pfhub.slope(u)) * w - pfhub.LAMBDA * stiffness(u, w)
    options = {"snes_linesearch_type": "none", "snes_stol": 1e-6, "snes_rtol": 0, "snes_atol": 0}
    options |= {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options |= {"snes_error_if_not_converged": True}
    problem = NonlinearProblem(residual * dx, new, petsc_options_prefix="p_", petsc_options=options)
    energy = fem.form((pfhub.bulk(u) + pfhub.LAMBDA / 2 * stiffness(u, u)) * dx)
    points = np.pad(pfhub.POINTS, ((0, 0), (0, 1)))
    near = geometry.compute_collisions_points(geometry.bb_tree(square, 2), points)
    holding = geometry.compute_colliding_cells(square, near, points)

    new.sub(0).interpolate(lambda x: pfhub.initial(x[0], x[1]))
    old.x.array[:], dt.value = new.x.array, 1e-6  # a step of no length finds the first q
    problem.solve()
    for lengths in pfhub.steps(share):
        for length in lengths:
            old.x.array[:], dt.value = new.x.array, length
            problem.solve()
        values = new.sub(0).eval(points, holding.array[holding.offsets[:-1]])
        yield values.ravel(), fem.assemble_scalar(energy)


def sampled(u):
    """What the others yield, from values at the centres of a square grid."""
    from scipy.ndimage import map_coordinates

    h = pfhub.SIDE / len(u)
    jumps = sum(np.sum(np.diff(u, axis=axis) ** 2) for axis in (0, 1))
    energy = pfhub.bulk(u).sum() * h**2 + pfhub.LAMBDA / 2 * jumps
    return map_coordinates(u, pfhub.POINTS.T / h - 0.5, mode="reflect"), energy


def py_pde(cells, step):
    """Finite differences with explicit Euler steps."""
    import pde

    grid = pde.CartesianGrid([[0, pfhub.SIDE]] * 2, cells)
    field = pde.ScalarField(grid, pfhub.initial(*np.moveaxis(grid.cell_coords, -1, 0)))
    potential = f"10 * (u - 0.3) * (0.7 - u) * (1 - 2 * u) - {pfhub.LAMBDA} * laplace(u)"
    equation = pde.PDE({"u": f"{pfhub.MOBILITY} * laplace({potential})"})
    advance, now = pde.solvers.EulerSolver(equation).make_stepper(field, step), 0.0
    for stop in pfhub.TIMES:
        now = advance(field, now, stop)
        yield sampled(field.data)


def fipy(cells, share):
    """Finite volumes with coupled implicit Euler steps, linearised about the last sweep."""
    import fipy

    grid = fipy.Grid2D(nx=cells, ny=cells, dx=pfhub.SIDE / cells, dy=pfhub.SIDE / cells)
    u = fipy.CellVariable(grid, value=pfhub.initial(*grid.cellCenters.value), hasOld=True)
    q = fipy.CellVariable(grid, hasOld=True)
    curvature = 60 * (u - 0.5) ** 2 - 0.8
    transport = fipy.TransientTerm(var=u) == fipy.DiffusionTerm(pfhub.MOBILITY, var=q)
    potential = fipy.ImplicitSourceTerm(1.0, var=q) == (
        fipy.ImplicitSourceTerm(curvature, var=u)
        + (pfhub.slope(u) - curvature * u)
        - fipy.DiffusionTerm(pfhub.LAMBDA, var=u)
    )
    system, solver = transport & potential, fipy.LinearLUSolver()
    for lengths in pfhub.steps(share):
        for length in lengths:
            u.updateOld()
            for _ in range(2):
                system.sweep(dt=length, solver=solver)
        yield sampled(u.value.reshape(cells, cells).T)


def spectral(*setting):
    from spectral import solve

    return (result[:2] for result in solve(*setting))


if __name__ == "__main__":
    path, name, *words = sys.argv[1:]
    solver = {"demo": demo, "py-pde": py_pde, "fipy": fipy, "spectral": spectral}[name]
    fields, energies = [], []
    for values, energy in solver(*(int(w) if w.isdigit() else float(w) for w in words)):
        fields.append(values)
        energies.append(energy)
        np.savez(path, u=fields, energy=energies)  # kept, should the time cap end the run
