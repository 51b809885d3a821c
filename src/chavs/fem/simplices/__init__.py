"""Lagrange elements on simplices, with DOLFINx's mesh and PETSc's matrices."""
