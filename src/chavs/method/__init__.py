"""AVS-FE for any laws on any space: the functional, the nonlinear loop and the estimates."""
