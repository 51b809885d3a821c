"""How well a box resolves a formula, and integrals of a source that it does not."""

import math
from typing import NamedTuple

import numpy as np

from ... import settings
from ...case.expression import Expression
from ...model.places import AXES, evaluate, place
from ...model.problem import Problem
from ..survey import finite_values, spikes, telling_times
from .line import Family, Line, gauss, point_count
from .space import BoxSpace


class Misfit(NamedTuple):
    rough: list[np.ndarray]  # for each axis, the layers of cells in which polynomials miss much
    total: float  # the relative error in L2


def _pieces(space: BoxSpace, cells: int, dimension: int) -> int:
    """As many along each axis of a cell as the budget of points allows on so many cells."""
    points = min(settings.SURVEY_POINTS / cells, settings.CELL_POINTS)
    return max(2, int(points ** (1 / dimension) / point_count(space.degree)))


def misfit(
    problem: Problem, space: BoxSpace, formula: Expression, side: tuple[int, int] | None = None
) -> Misfit:
    """Of a formula in x, y, z and t, on the cells or on the side with this axis and end."""
    ranks = space.ranks
    tensors = space.tensors
    rough = [np.zeros(line.cells, bool) for line in space.lines]
    axes = [axis for axis in range(space.dimension) if not side or axis != side[0]]
    if formula.variables.isdisjoint(AXES[axis] for axis in axes):
        return Misfit(rough, 0.0)
    pieces = _pieces(space, math.prod(space.lines[axis].cells for axis in axes), len(axes))
    count = point_count(space.degree)
    fine, coarse, centres = (
        tuple(
            family(line) if axis in axes or not side else line.ends[side[1]]
            for axis, line in enumerate(space.lines)
        )
        for family in (lambda a: a.rule(count, pieces), lambda a: a.points, lambda a: a.centres)
    )

    def recast(values: np.ndarray, old: tuple[Family, ...], new: tuple[Family, ...]) -> np.ndarray:
        """An end's point stands for a layer, whose projection is that much higher on the wall."""
        layer = (old[side[0]].target @ old[side[0]].source).item() if side else 1.0
        return tensors.transform(values, old, new, 1 / layer)

    x = space.coordinates(fine)
    missed = np.zeros(tensors.shape(centres))
    variance = peak = 0.0
    times = telling_times(problem, formula)
    for time in times:
        values = finite_values(formula, x, time)
        mean = ranks.total(float(tensors.own_mean(values, fine)))
        peak = max(peak, float(abs(values).max(initial=0)))
        values -= mean
        squares = recast(values**2, fine, centres)
        missed += squares - recast(recast(values, fine, coarse) ** 2, coarse, centres)
        variance += ranks.total(float(tensors.own_mean(squares, centres)))
        variance += (settings.FLAT * mean) ** 2
    shares = missed / (math.prod(map(len, centres)) * variance or 1)
    total = math.sqrt(min(max(ranks.total(shares.sum()), 0), 1))
    if side:
        return Misfit(rough, total)
    for axis, part in enumerate(tensors.own(centres)):
        others = tuple(i for i in axes if i != axis)
        rough[axis][part] = (shares > settings.ROUGH_CELL).any(axis=others)
        rough[axis] = ranks.totals(rough[axis]) > 0
    found = spikes(space.grid, formula, times, ranks.largest(peak))
    places = (found - space.grid.low) / space.grid.extent
    places = places[(abs(places - 0.5) <= 0.5).all(axis=1)]
    for layers, x in zip(rough, places.T, strict=True):
        layers[np.minimum(x * len(layers), len(layers) - 1).astype(int)] = True
    return Misfit(rough, 1.0 if len(places) else total)


def _graded(line: Line, rough: np.ndarray, pieces: int) -> Family:
    """The line's own rule, with that on so many pieces in the rough cells."""
    parts = []
    for chosen, count in ((~rough, 1), (rough, pieces)):
        x, weights = gauss(point_count(line.degree), count)
        columns = np.broadcast_arrays(np.flatnonzero(chosen)[:, None], x, weights / line.cells)
        parts.append([column.ravel() for column in columns])
    return line.at(*map(np.concatenate, zip(*parts, strict=True)))


class BoxLoad:
    """It gives the values of the term's polynomials at the quadrature points."""

    def __init__(self, problem: Problem, space: BoxSpace, formula: Expression) -> None:
        self._formula = formula
        self._space = space
        self._points = space.points
        # A manufactured source is smooth, and costly.
        rough = [] if problem.exact else misfit(problem, space, formula).rough
        if rough and (cells := math.prod(int(layers.sum()) for layers in rough)):
            pieces = _pieces(space, cells, space.dimension)
            self._points = tuple(
                _graded(line, layers, pieces) if AXES[axis] in formula.variables else line.points
                for axis, (line, layers) in enumerate(zip(space.lines, rough, strict=True))
            )
        self._x = space.coordinates(self._points)

    def at(self, t: np.ndarray, floors: dict[str, float]) -> np.ndarray:
        space = self._space
        values = evaluate(self._formula, place(self._x, t) | floors)
        if self._points is space.points:
            return values
        return space.function(values, self._points).against(space.points)
