"""The method on boxes, put together, and the lattice on which its frames are written."""

import math
from typing import Any

import numpy as np

from ..fem import LocalSamples
from ..frames.boxes import Boxes
from ..mesh.grid import Grid
from ..mesh.lattice import cube_paths, lattice_edges
from ..method import Discretisation, DolfinxCells, Slab, StepNorm, index_type
from ..model import Problem
from ..runtime.exchange import Portion, span
from .functional import BoxFunctional
from .jacobian import BoxJacobian
from .planes import is_large
from .pointwise import BoxUnknowns
from .projection import BoxProjector
from .residual import BoxResidual
from .space import BoxSpace
from .walls import BoxWalls


def _flat(portion: Portion) -> Portion:
    layer = math.prod(portion.values.shape[1:])
    return Portion(portion.values.ravel(), portion.start * layer, portion.length * layer)


class BoxSubdivision:
    """The points of a frame form a lattice, with the last axis running fastest."""

    def __init__(self, space: BoxSpace) -> None:
        self._space = space
        self._lattice = space.each("lattice")
        self._shape = [len(family) for family in self._lattice]
        count = math.factorial(space.dimension) * space.degree**space.dimension
        self.attributes: dict[str, Any] = {"pieces": count, "lattice": self._shape}

    def places(self, share: slice) -> np.ndarray:
        """Return the lattice's points with these numbers."""
        boxes = Boxes(self._space.grid.lines, self._space.degree)
        return boxes.places(np.arange(share.start, share.stop))

    def mesh(self) -> tuple[Portion, Portion]:
        """Return the lattice's points, and Kuhn's simplices between them."""
        space = self._space
        size = math.prod(self._shape)
        share = span(space.ranks, size)
        points = self.places(share)

        def numbers(among: slice, counts: list[int], stride: int) -> np.ndarray:
            steps = np.array(np.unravel_index(np.arange(among.start, among.stop), counts))
            return np.ravel_multi_index(tuple(steps * stride), self._shape).astype(index_type(size))

        per_cell = [space.degree] * space.dimension
        cubes = numbers(slice(0, math.prod(per_cell)), per_cell, 1)
        in_cell = cubes[:, None, None] + cube_paths(tuple(self._shape)).astype(cubes.dtype)
        ours = span(space.ranks, space.cell_count)
        cells = numbers(ours, space.grid.counts, space.degree)[:, None, None, None] + in_cell
        count = self.attributes["pieces"]
        return Portion(points, share.start, size), Portion(
            cells.reshape(-1, space.dimension + 1), ours.start * count, space.cell_count * count
        )

    def at_points(self, field: Any) -> Portion:
        """Evaluate a function on the lattice."""
        broken = self._space.each("broken")
        summed = self._space.function(field.against(broken), broken)  # far cheaper for each term
        return _flat(self._space.tensors.portion(summed.against(self._lattice), self._lattice))

    def on_cells(self, values: np.ndarray) -> Portion:
        tensors = self._space.tensors
        centres = self._space.each("centres")
        return _flat(tensors.portion(values.reshape(tensors.shape(centres)), centres))


class BoxDiscretisation(Discretisation):
    """It loads neither DOLFINx nor PETSc, unless the mixed system asks for its cells."""

    walls: BoxWalls

    def __init__(self, problem: Problem, grid: Grid) -> None:
        super().__init__(BoxProjector(BoxWalls(problem, grid)))
        self.gains_by_single = is_large(self.walls.space)

    def residual(self, slab: Slab, X: np.ndarray) -> BoxResidual:
        """Evaluate the laws at X, with their linear terms left in the modes."""
        return BoxResidual(BoxUnknowns(self.walls, slab, X))

    def functional(self) -> BoxFunctional:
        return BoxFunctional(self.walls)

    def linearise(self, laws: tuple[int, ...], step_norm: StepNorm, smooth: bool) -> BoxJacobian:
        """Make the slab's solver: GMRES under fast diagonalisation."""
        return BoxJacobian(laws, step_norm.averages, step_norm.sizes)

    def subdivision(self) -> BoxSubdivision:
        return BoxSubdivision(self.walls.space)

    def samples(self) -> LocalSamples:
        """Return the quadrature points, which form a lattice."""
        space = self.walls.space
        shape = list(map(len, space.points))
        numbers = np.arange(math.prod(shape)).reshape(shape)[space.tensors.local(space.points)]
        x = np.column_stack([np.ravel(along) for along in np.broadcast_arrays(*space.x)])
        weights = space.whole(space.tensors.weights(space.points)).ravel() * space.volume

        def edges() -> np.ndarray:
            return lattice_edges(shape, space.grid.periodic)[:, : None if space.ranks.root else 0]

        return LocalSamples(x, weights, numbers.ravel(), edges)

    def dolfinx_cells(self) -> DolfinxCells:
        """Load DOLFINx, and make its mesh of the same boxes."""
        from .dolfinx_cells import BoxCells

        return BoxCells(self.walls)


discretise = BoxDiscretisation
