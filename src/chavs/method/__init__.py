"""AVS-FE: spaces, time basis, test norms, solvers and estimates."""
