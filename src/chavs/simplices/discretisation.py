"""The method on simplices, put together."""

import numpy as np

from ..fem.dolfinx_cells import DolfinxCells
from ..linalg.sparse import release
from ..mesh.grid import Grid
from ..method.discretisation import Discretisation
from ..method.slab import Slab
from ..method.step_norm import StepNorm
from ..model.problem import Problem
from .dolfinx_cells import SimplexCells
from .functional import SimplexFunctional
from .jacobian import Jacobian
from .projection import SimplexProjector
from .residual import SimplexResidual, SimplexUnknowns
from .size import wants_iterative
from .space import SimplexSpace
from .stages import Stages
from .subdivision import SimplexSubdivision
from .walls import SimplexWalls


class SimplexDiscretisation(Discretisation):
    """It keeps the factors and the multigrid hierarchies from slab to slab."""

    walls: SimplexWalls

    def __init__(self, problem: Problem, grid: Grid) -> None:
        case = problem.case
        release(problem.ranks)
        space = SimplexSpace(problem.ranks, grid, case.order.space, problem.measure)
        super().__init__(SimplexProjector(SimplexWalls(problem, space)))
        self.iterative = wants_iterative(case, grid.entity_counts)
        self._stages: dict[tuple[int, ...], Stages] = {}

    def residual(self, slab: Slab, X: np.ndarray) -> SimplexResidual:
        return SimplexResidual(SimplexUnknowns(self.walls, slab, X))

    def functional(self) -> SimplexFunctional:
        return SimplexFunctional(self.walls, self.iterative)

    def linearise(self, laws: tuple[int, ...], step_norm: StepNorm, smooth: bool) -> Jacobian:
        if laws not in self._stages:
            self._stages[laws] = Stages(self.walls, self.terms.kernel, list(laws), self.iterative)
        return Jacobian(self._stages[laws], step_norm.averages, smooth)

    def subdivision(self) -> SimplexSubdivision:
        return SimplexSubdivision(self.walls.space)

    def dolfinx_cells(self) -> DolfinxCells:
        return SimplexCells(self.walls)


discretise = SimplexDiscretisation
