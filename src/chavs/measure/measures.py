"""The columns of history.csv that one instant gives: energy, masses, extremes and measures."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..case.schema import Measure
from ..fem import FreeEnergy, Function, Margins, Region, Sampling, Walls, unknowns_in
from ..formula.expression import nodes
from ..mesh.boundary import named_facets
from ..mesh.grid import Grid
from ..model import (
    JUMPS,
    NORMAL,
    Problem,
    evaluate,
    one_sided,
    place,
)
from .level import about_morphology
from .probes import outside, outside_text

LINE_PIECES = (200, 5000)  # the least and the most; between them, two for each node


def _facets(problem: Problem, grid: Grid, name: str) -> np.ndarray | None:
    """Mark the facets of a measure's wall, if it has one."""
    wall = problem.case.output.measures[name].wall
    key = ("output", "measures", name, "wall")
    if wall is None:
        return None
    facets = named_facets(problem.case, grid, problem.dimension, wall, key)
    if not problem.ranks.anywhere(facets.any()):
        raise problem.case.error(key, "the domain has no such facets; remove it, or name another")
    return facets


def _line(ends: np.ndarray, pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of Simpson's rule on so many pieces of a straight line."""
    weights = np.append(np.tile([2.0, 4.0], pieces), 2)
    weights[[0, -1]] = 1
    weights *= np.linalg.norm(ends[1] - ends[0]) / weights.sum()
    return np.linspace(ends[0], ends[1], len(weights)), weights


def check_measures(problem: Problem) -> None:
    """Refuse measures whose walls or points the domain does not have."""
    about_morphology(problem)
    for name, measure in problem.case.output.measures.items():
        _facets(problem, problem.grid, name)
        if measure.at and outside(problem, point := np.array([measure.at]))[0]:
            text = outside_text(point[0], problem.grid)
            raise problem.case.error(("output", "measures", name, "at"), text)
        if measure.along:
            points = _line(np.array(measure.along), LINE_PIECES[0])[0]
            for point in points[outside(problem, points)][:1]:
                text = outside_text(point, problem.grid)
                raise problem.case.error(("output", "measures", name, "along"), text)


class _Measured:
    def __init__(self, walls: Walls, name: str, measure: Measure) -> None:
        problem = walls.problem
        self._space = walls.space
        self._kind, formula = measure.stated
        self._problem = problem
        self._formula = one_sided(problem.directions(formula.expression))
        self._point = np.array([measure.at or problem.grid.low])
        self._regions: list[Region] = []
        self._line = None
        if measure.along:
            ends = np.array(measure.along)
            cells = np.linalg.norm(ends[1] - ends[0]) / walls.space.smallest_cell
            self._line = _line(ends, int(np.clip(2 * cells * walls.space.degree, *LINE_PIECES)))
        elif self._kind != "value":
            jumps = (n.op in JUMPS and n.variables != {"t"} for n in nodes([formula.expression]))
            sampling = Sampling.FINE if any(jumps) else Sampling.SMOOTH
            sampling = Sampling.CLOSED if self._kind in ("min", "max") else sampling
            self._regions = walls.regions(_facets(problem, walls.space.grid, name), sampling)
            self._size = problem.ranks.total(sum(item.weights.sum() for item in self._regions))
            if self._kind == "mean" and not self._size:
                text = "this is the axis, which has no area; ask for a value, min or max"
                raise problem.case.error(("output", "measures", name, "wall"), text)

    def __call__(self, modes: np.ndarray, rates: np.ndarray | None, time: float) -> float:
        space = self._space

        def known(at: Callable[[Function], np.ndarray]) -> dict[str, Any]:
            return unknowns_in(
                [self._formula],
                self._problem,
                space,
                at,
                lambda i: space.function(modes[i]),
                rates,
                time,
            )

        if self._kind == "value":
            there = known(lambda function: space.probe(space.stack([function]), self._point)[0, 0])
            return float(self._formula(**place(self._point[0], time), **there))
        if self._line:
            points, weights = self._line
            there = known(lambda function: space.probe(space.stack([function]), points)[0])
            values = evaluate(self._formula, place(points.T, time) | there) + 0 * weights
            if self._kind in ("min", "max"):
                return float(getattr(values, self._kind)())
            return float(values @ weights / (weights.sum() if self._kind == "mean" else 1))
        parts = []
        for region in self._regions:
            there = place(region.x, time) | dict(zip(NORMAL, region.normal, strict=False))
            values = evaluate(self._formula, there | known(region.values))
            parts.append(values if self._kind in ("min", "max") else values * region.weights)
        if self._kind == "max":
            return space.ranks.largest(np.array([part.max(initial=-np.inf) for part in parts]))
        if self._kind == "min":
            return space.ranks.smallest(np.array([part.min(initial=np.inf) for part in parts]))
        integral = space.ranks.total(sum(part.sum() for part in parts))
        return integral / self._size if self._kind == "mean" else integral


class Measures:
    def __init__(self, walls: Walls, margins: Margins) -> None:
        self._walls = walls
        self._margins = margins
        self._free_energy = FreeEnergy(walls, margins)
        measures = walls.problem.case.output.measures
        self._each = {name: _Measured(walls, name, measure) for name, measure in measures.items()}

    def built_in(self, values: np.ndarray, time: float) -> dict[str, float]:
        """Return the energies, and each field's mass and extremes."""
        problem, space = self._walls.problem, self._walls.space
        row = {"free_energy": self._free_energy(values, time)}
        if body := problem.material.body:
            energy = one_sided(problem.measure * problem.bounds.inside(body.energy))
            known = unknowns_in(
                [energy], problem, space, space.at_points, lambda i: space.function(values[i])
            )
            known |= place(space.x, time) | self._margins.floors(values, time)
            row[problem.case.names.energies[0]] = space.integral(evaluate(energy, known))
        laws = list(problem.fields) or problem.vector
        columns = (space.masses(values[laws]), *space.extremes(values[laws]))
        for law, mass, low, high in zip(laws, *columns, strict=True):
            if law in problem.fields:
                row[problem.fields[law].spec.suffixed("mass")] = float(mass)
            row[f"{problem.names[law]}_min"] = float(low)
            row[f"{problem.names[law]}_max"] = float(high)
        return row

    def columns(
        self, modes: np.ndarray, rates: Callable[[], np.ndarray] | None, time: float
    ) -> dict[str, float]:
        """Give the unknown numbers and the case's measures, with NaN for what is not finite."""
        problem, space = self._walls.problem, self._walls.space
        values = {}
        for law, equation in problem.stated_numbers.items():
            values[equation.name] = float(space.masses(modes[[law]])[0]) / space.volume
        of_rates = rates() if rates and self._each else None
        values |= {name: float(each(modes, of_rates, time)) for name, each in self._each.items()}
        return {name: v if math.isfinite(v) else math.nan for name, v in values.items()}
