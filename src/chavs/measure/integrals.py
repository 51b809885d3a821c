"""The free energy, and each field's mass and range."""

import numpy as np

from ..fem.energy import FreeEnergy
from ..fem.limiter import Margins
from ..fem.walls import Walls


class Integrals:
    def __init__(self, walls: Walls, margins: Margins) -> None:
        self._walls = walls
        self._free_energy = FreeEnergy(walls, margins)

    def columns(self, values: np.ndarray, time: float) -> dict[str, float]:
        """Return their columns of history.csv, from the modes that the solver has."""
        problem = self._walls.problem
        space = self._walls.space
        laws = list(problem.fields)
        row = {"free_energy": self._free_energy(values, time)}
        for field, mass, low, high in zip(
            problem.fields.values(),
            space.masses(values[laws]),
            *space.extremes(values[laws]),
            strict=True,
        ):
            row[field.spec.suffixed("mass")] = float(mass)
            row[f"{field.name}_min"] = float(low)
            row[f"{field.name}_max"] = float(high)
        return row
