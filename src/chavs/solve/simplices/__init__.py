"""Linear solves on simplices: sparse factors or multigrid, under PETSc's GMRES."""
