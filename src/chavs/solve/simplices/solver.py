"""The fast path on simplices."""

from ...avs.simplices.functional import SimplexFunctional
from ...avs.simplices.residual import SimplexResidual, SimplexUnknowns
from ...avs.slab import Discretisation
from ...fem.simplices.projection import SimplexProjector
from ...fem.simplices.walls import SimplexWalls
from ..fast import FastSolver
from ..gauge import Gauge
from .jacobian import Jacobian
from .stages import Stages


class SimplexSolver(FastSolver):
    walls: SimplexWalls

    def __init__(self, walls: SimplexWalls, scheme: str, iterative: bool) -> None:
        super().__init__(
            Discretisation(SimplexProjector(walls), SimplexUnknowns, SimplexResidual), scheme
        )
        self.iterative = iterative
        self._stages: dict[tuple[int, ...], Stages] = {}

    def _make_functional(self) -> SimplexFunctional:
        return SimplexFunctional(self.walls, self.iterative)

    def linearise(self, laws: tuple[int, ...], gauge: Gauge, smooth: bool) -> Jacobian:
        if laws not in self._stages:
            self._stages[laws] = Stages(self.setting, list(laws), self.iterative)
        return Jacobian(self._stages[laws], gauge.typical, smooth)
