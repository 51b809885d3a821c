"""Simplices for the mixed system. They are DOLFINx's cells already."""

import math

import numpy as np

from ..fem.dolfinx_cells import DolfinxCells, WallFacets
from ..mesh.partition import with_corners
from ..mesh.quadrature import quadrature
from .element import quadrature_degree
from .walls import SimplexWalls


class SimplexCells(DolfinxCells):
    """The space and the mixed system hold the same cells in the same order."""

    def __init__(self, walls: SimplexWalls) -> None:
        space = walls.space
        d = space.dimension
        self.numbers = space.local_cells
        self.mesh = space.mesh
        if space.grid.periodic:
            self.mesh = with_corners(space.mesh, space.grid.corners[np.argsort(self.numbers)])
        self.determinants = space.volumes * math.factorial(d)
        self.rule = space.element.points, space.element.weights / math.factorial(d)
        points, weights = quadrature(d - 1, quadrature_degree(space.degree))
        self.facet_rule = points, weights / math.factorial(d - 1)
        sides = walls.all.sides  # ours lie opposite their vertex, but an interval's facet is it
        self.walls = WallFacets(walls.all.cells, sides if d > 1 else 1 - sides, walls.all.parts)
        self._shape = (len(space.element.weights), space.cells)

    def gather(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self._shape))

    def scatter(self, values: np.ndarray) -> np.ndarray:
        return values
