"""Exterior facets of simplices, with quadrature points on them."""

from functools import cached_property
from typing import Any

import numpy as np

from ..model import NORMAL, place
from .space import SimplexSpace


class Facets:
    """Some exterior facets. Values at their quadrature points are [..., point, facet]."""

    def __init__(
        self, space: SimplexSpace, cells: np.ndarray, sides: np.ndarray, parts: np.ndarray
    ) -> None:
        self.space = space
        self.cells, self.sides = cells, sides
        self.parts = parts
        element = space.element
        offsets = np.einsum("iaf,fqa->iqf", space.jacobian[..., cells], element.facet_points[sides])
        self.x = space.origin[:, None, cells] + offsets
        inward = np.einsum("fa,aif->if", element.vertex_slopes[sides], space.inverse[..., cells])
        lengths = np.linalg.norm(inward, axis=0)
        self.normals = -inward / lengths
        areas = space.dimension * space.volumes[cells] * lengths
        self.weights = np.outer(element.facet_weights, areas)

    @cached_property
    def table(self) -> np.ndarray:
        """The modal basis at the points: [facet, point, mode]."""
        return self.space.element.facet_values[self.sides]

    def only(self, chosen: np.ndarray) -> "Facets":
        """Return the chosen facets."""
        return Facets(self.space, self.cells[chosen], self.sides[chosen], self.parts[chosen])

    def place(self, t: np.ndarray | float) -> dict[str, Any]:
        """Return the variables of formulas on these facets, with their normals."""
        return place(self.x, t) | dict(zip(NORMAL, self.normals, strict=False))

    def corners(self) -> np.ndarray:
        """Return their corners [facet, vertex, direction]."""
        grid = self.space.grid
        return grid.of_facets(grid.corners, self.cells * (grid.dimension + 1) + self.sides)

    def trace(self, modes: np.ndarray) -> np.ndarray:
        return np.einsum("fqm,...mf->...qf", self.table, modes[..., self.cells])

    def slope(self, modes: np.ndarray, axis: int) -> np.ndarray:
        slopes = self.space.gradient(modes)[..., axis, :, :][..., self.cells]
        return np.einsum("fqm,...mf->...qf", self.table[..., : slopes.shape[-2]], slopes)

    def add_transpose(self, values: np.ndarray, duals: np.ndarray) -> None:
        """Add the transpose of `trace` to `duals`."""
        np.add.at(duals.T, self.cells, np.einsum("fqm,...qf->...mf", self.table, values).T)

    def layer(self, values: np.ndarray) -> np.ndarray:
        """Return the modes whose integrals over the cells are those of values over the facets."""
        modes = np.zeros((*values.shape[:-2], self.space.element.size, self.space.cells))
        self.add_transpose(values * self.weights, modes)
        return modes / self.space.volumes

    def mask(self) -> np.ndarray:
        """Mark these facets in an array [side, cell]."""
        mask = np.zeros((self.space.dimension + 1, self.space.cells))
        mask[self.sides, self.cells] = 1
        return mask

    def dofs(self) -> np.ndarray:
        """Mark the Lagrange dofs that lie on these facets."""
        return self.space.layout.scatter(self.space.element.facet_dofs.T @ self.mask()) > 0
