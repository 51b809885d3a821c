"""The method on boxes, put together."""

import numpy as np

from ..fem.dolfinx_cells import DolfinxCells
from ..mesh.grid import Grid
from ..method.discretisation import Discretisation
from ..method.slab import Slab
from ..method.step_norm import StepNorm
from ..model.problem import Problem
from .functional import BoxFunctional
from .jacobian import BoxJacobian
from .pointwise import BoxUnknowns
from .projection import BoxProjector
from .residual import BoxResidual
from .subdivision import BoxSubdivision
from .walls import BoxWalls


class BoxDiscretisation(Discretisation):
    """It loads neither DOLFINx nor PETSc, unless the mixed system asks for its cells."""

    walls: BoxWalls

    def __init__(self, problem: Problem, grid: Grid) -> None:
        super().__init__(BoxProjector(BoxWalls(problem, grid)))

    def residual(self, slab: Slab, X: np.ndarray) -> BoxResidual:
        return BoxResidual(BoxUnknowns(self.walls, slab, X))

    def functional(self) -> BoxFunctional:
        return BoxFunctional(self.walls)

    def linearise(self, laws: tuple[int, ...], step_norm: StepNorm, smooth: bool) -> BoxJacobian:
        return BoxJacobian(laws, step_norm.averages, step_norm.sizes)

    def subdivision(self) -> BoxSubdivision:
        return BoxSubdivision(self.walls.space)

    def dolfinx_cells(self) -> DolfinxCells:
        from .dolfinx_cells import BoxCells

        return BoxCells(self.walls)


discretise = BoxDiscretisation
