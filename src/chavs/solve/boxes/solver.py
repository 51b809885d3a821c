"""The fast path on boxes."""

from ...avs.boxes.functional import BoxFunctional
from ...avs.boxes.pointwise import BoxUnknowns
from ...avs.boxes.residual import BoxResidual
from ...avs.slab import Discretisation
from ...fem.boxes.projection import BoxProjector
from ...fem.boxes.walls import BoxWalls
from ..fast import FastSolver
from ..gauge import Gauge
from .jacobian import BoxJacobian


class BoxSolver(FastSolver):
    walls: BoxWalls

    def __init__(self, walls: BoxWalls, scheme: str) -> None:
        super().__init__(Discretisation(BoxProjector(walls), BoxUnknowns, BoxResidual), scheme)

    def _make_functional(self) -> BoxFunctional:
        return BoxFunctional(self.walls)

    def linearise(self, laws: tuple[int, ...], gauge: Gauge, smooth: bool) -> BoxJacobian:
        return BoxJacobian(laws, gauge.typical, gauge.sizes)
