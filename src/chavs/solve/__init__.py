"""Solving a slab on the fast path: one nonlinear loop, and its preconditioners."""
