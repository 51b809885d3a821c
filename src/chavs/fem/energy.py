"""The free energy of given fields: the integral of psi, and that of the walls' energy."""

import numpy as np

from ..formula.program import Program
from ..model import AXES, ZERO, evaluate, multiplied_out
from .limiter import Margins
from .walls import Walls


class FreeEnergy:
    """Integrates the free energy. A number times a product of two slopes needs no quadrature."""

    def __init__(self, walls: Walls, margins: Margins) -> None:
        self._walls = walls
        self._slots = slots = walls.problem.slots
        self._products: list[tuple[float, int, int, int]] = []
        rest = ZERO
        for factor, node in walls.problem.energy.terms(slots):
            found = [slots[a.name] for a in node.args if a.name in slots and node.op == "*"]
            if len(found) == 2 and found[0].part and found[0].part == found[1].part:
                first, second = found
                self._products.append((factor, first.law, second.law, AXES.index(first.part)))
            else:
                rest += factor * node
        self._density = Program([multiplied_out(rest, walls.problem.wells)], slots)
        self._margins = margins

    def __call__(self, values: np.ndarray, time: float) -> float:
        walls = self._walls
        space = walls.space
        floors = self._margins.floors(values, time)
        inputs = [
            space.slopes(values[law], AXES.index(part)) if part else space.values(values[law])
            for law, part in map(self._slots.__getitem__, self._density.inputs)
        ]
        data = self._density.bind(walls.problem.place(lambda: space.x, time) | floors)
        (density,) = self._density(data, inputs)
        energy = space.integral(density)
        for factor, a, b, axis in self._products:
            energy += factor * space.slope_product(values[a], values[b], axis)
        on_walls = 0.0
        for part, patch in zip(walls.patch_parts, walls.patches, strict=True):
            if not (formula := walls.problem.conditions[part].energy).zero:
                traces = dict(zip(walls.problem.names, patch.trace(values), strict=False))
                per_area = evaluate(formula, patch.place(time) | floors | traces)
                on_walls += float(np.sum(per_area * patch.weights))
        return energy + space.ranks.total(on_walls)
