"""Tensor-product Lagrange elements on a box, in the eigenvectors of each axis."""
