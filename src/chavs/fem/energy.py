"""The free energy of given fields: the integral of psi, and that of the walls' energy."""

import numpy as np

from ..case.program import Program
from ..model.laws import input_slots
from ..model.places import AXES, evaluate, place
from .confine import Confiner
from .walls import Walls


class FreeEnergy:
    def __init__(self, walls: Walls) -> None:
        self._walls = walls
        self._slots = input_slots(walls.problem.laws)
        self._density = Program([walls.problem.energy], self._slots)
        self._confiner = Confiner(walls)

    def __call__(self, values: np.ndarray, time: float) -> float:
        problem = self._walls.problem
        space = self._walls.space
        floors = problem.bounds.floors(self._confiner.least(values, time))
        gradients = {law: space.gradient(values[law]) for law in problem.fields}
        inputs = [
            space.values(gradients[law][AXES.index(part)] if part else values[law])
            for law, part in map(self._slots.__getitem__, self._density.inputs)
        ]
        (density,) = self._density(self._density.bind(place(space.x, time) | floors), inputs)
        on_walls = 0.0
        for condition, facets in zip(problem.conditions, self._walls.parts, strict=True):
            if not condition.energy.zero:
                traces = dict(zip(problem.names, facets.trace(values), strict=False))
                own = evaluate(condition.energy, facets.place(time) | floors | traces)
                on_walls += float(np.sum(own * facets.weights))
        return space.integral(density) + space.ranks.total(on_walls)
