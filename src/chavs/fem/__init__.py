"""Spaces: values at quadrature points, moments back, walls, cell matrices, and time."""
