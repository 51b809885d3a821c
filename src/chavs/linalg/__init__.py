"""Distributed vectors, PETSc matrices, factorisations and Krylov solvers."""
