"""The method on intervals, triangles and tetrahedra, with DOLFINx's meshes and PETSc's solvers."""
