"""The free energy, and each field's mass and range."""

import numpy as np

from ..case.program import Program
from ..fem.confine import Confiner
from ..fem.walls import Walls
from ..model.laws import input_slots
from ..model.places import AXES, evaluate, place


class Integrals:
    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self._slots = input_slots(walls.problem.laws)
        self._energy = Program([walls.problem.energy], self._slots)
        self._confiner = Confiner(walls)

    def free_energy(self, values: np.ndarray, time: float) -> float:
        problem, space = self.walls.problem, self.walls.space
        floors = problem.bounds.floors(self._confiner.least(values, time))
        gradients = {law: space.gradient(values[law]) for law in problem.fields}
        inputs = [
            space.values(gradients[law][AXES.index(part)] if part else values[law])
            for law, part in map(self._slots.__getitem__, self._energy.inputs)
        ]
        (density,) = self._energy(self._energy.bind(place(space.x, time) | floors), inputs)
        on_walls = 0.0
        for condition, facets in zip(problem.conditions, self.walls.parts, strict=True):
            if not condition.energy.zero:
                traces = dict(zip(problem.names, facets.trace(values), strict=True))
                own = evaluate(condition.energy, facets.place(time) | floors | traces)
                on_walls += float(np.sum(own * facets.weights))
        return space.integral(density) + space.ranks.total(on_walls)

    def columns(self, values: np.ndarray, time: float) -> dict[str, float]:
        """Those of history.csv."""
        problem, space = self.walls.problem, self.walls.space
        own = values[list(problem.fields)]
        row = {"free_energy": self.free_energy(values, time)}
        for field, mass, low, high in zip(
            problem.fields.values(), space.masses(own), *space.extremes(own), strict=True
        ):
            row[field.given.suffixed("mass")] = float(mass)
            row[f"{field.name}_min"] = float(low)
            row[f"{field.name}_max"] = float(high)
        return row
