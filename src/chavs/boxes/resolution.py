"""How well a box resolves a formula, and integrals of a source that it does not."""

import math

import numpy as np

from ..fem.resolution import fine_pieces, misfit
from ..formula.expression import Expression
from ..model.places import AXES, evaluate, place
from ..model.problem import Problem
from .line import Family, Line, gauss, point_count
from .space import BoxSpace
from .tensor import Families


def _pieces(space: BoxSpace, cells: int, dimension: int) -> int:
    return fine_pieces(cells, point_count(space.degree) ** dimension, dimension)


class _Survey:
    def __init__(self, space: BoxSpace, axes: list[int], side: tuple[int, int] | None) -> None:
        self._tensors = space.tensors
        pieces = _pieces(space, math.prod(space.lines[axis].cells for axis in axes), len(axes))
        count = point_count(space.degree)
        self._side = side
        self._fine, self._coarse, self.centres = (
            tuple(
                family(line) if axis in axes or not side else line.ends[side[1]]
                for axis, line in enumerate(space.lines)
            )
            for family in (lambda a: a.rule(count, pieces), lambda a: a.points, lambda a: a.centres)
        )
        self._cells = math.prod(map(len, self.centres))
        self.x = space.coordinates(self._fine)

    def _recast(self, values: np.ndarray, old: Families, new: Families) -> np.ndarray:
        """Project. An end's point stands for a layer, whose projection is higher on the wall."""
        side = self._side
        layer = (old[side[0]].target @ old[side[0]].source).item() if side else 1.0
        return self._tensors.transform(values, old, new, 1 / layer)

    def shares(self, values: np.ndarray) -> np.ndarray:
        return self._recast(values, self._fine, self.centres) / self._cells

    def kept(self, values: np.ndarray) -> np.ndarray:
        projected = self._recast(values, self._fine, self._coarse)
        return self._recast(projected**2, self._coarse, self.centres) / self._cells


def survey(
    problem: Problem, space: BoxSpace, formula: Expression, side: tuple[int, int] | None = None
) -> tuple[list[np.ndarray], float]:
    """Mark, along each axis, the layers of cells that do not resolve a formula.

    Also returns its relative error in L2, on the cells or on the side with this axis and end.
    """
    layers = [np.zeros(line.cells, bool) for line in space.lines]
    axes = [axis for axis in range(space.dimension) if not side or axis != side[0]]
    if formula.variables.isdisjoint(AXES[axis] for axis in axes):
        return layers, 0.0
    rule = _Survey(space, axes, side)
    unresolved, spikes, total = misfit(problem, rule, formula, not side)
    places = (spikes - space.grid.low) / space.grid.extent
    for axis, part in enumerate(space.tensors.own(rule.centres)) if not side else ():
        marks = layers[axis]
        marks[part] = unresolved.any(axis=tuple(i for i in axes if i != axis))
        marks[np.minimum(places[:, axis] * len(marks), len(marks) - 1).astype(int)] = True
        layers[axis] = space.ranks.totals(marks) > 0
    return layers, 1.0 if len(spikes) else total


def _graded(line: Line, unresolved: np.ndarray, pieces: int) -> Family:
    """The line's own rule, with that on so many pieces in the rough cells."""
    parts = []
    for chosen, count in ((~unresolved, 1), (unresolved, pieces)):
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
        unresolved = [] if problem.exact else survey(problem, space, formula)[0]
        if unresolved and (cells := math.prod(int(layers.sum()) for layers in unresolved)):
            pieces = _pieces(space, cells, space.dimension)
            self._points = tuple(
                _graded(line, layers, pieces) if AXES[axis] in formula.variables else line.points
                for axis, (line, layers) in enumerate(zip(space.lines, unresolved, strict=True))
            )
        self._x = space.coordinates(self._points)

    def at(self, t: np.ndarray, floors: dict[str, float]) -> np.ndarray:
        space = self._space
        values = evaluate(self._formula, place(self._x, t) | floors)
        if self._points is space.points:
            return values
        return space.function(values, self._points).against(space.points)

    def values(self, t: float, floors: dict[str, float]) -> np.ndarray:
        return self.at(np.asarray(t), floors)
