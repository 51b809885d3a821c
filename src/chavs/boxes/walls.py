"""The sides of a box and what they hold, and how well it resolves the case's formulas."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..fem import Load, Region, Sampling, Walls, fine_pieces, misfit
from ..formula.expression import Expression
from ..mesh.boundary import assign_conditions, midpoints
from ..mesh.grid import POINT_SLACK, Grid
from ..mesh.lattice import between
from ..model import AXES, NORMAL, Problem, evaluate, place
from .line import Eigen, Family, Line, gauss, point_count
from .space import BoxSpace
from .tensor import Families, Sum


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
        self._sizes = space.tensors.weights(self.centres)
        self.x = space.coordinates(self._fine)

    def _recast(self, values: np.ndarray, old: Families, new: Families) -> np.ndarray:
        """Project. An end's point stands for a layer, whose projection is higher on the wall."""
        side = self._side
        layer = (old[side[0]].target @ old[side[0]].source).item() if side else 1.0
        return self._tensors.transform(values, old, new, 1 / layer)

    def shares(self, values: np.ndarray) -> np.ndarray:
        return self._recast(values, self._fine, self.centres) * self._sizes

    def kept(self, values: np.ndarray) -> np.ndarray:
        projected = self._recast(values, self._fine, self._coarse)
        return self._recast(projected**2, self._coarse, self.centres) * self._sizes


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
    for axis, part in enumerate(space.tensors.local(rule.centres)) if not side else ():
        marks = layers[axis]
        marks[part] = unresolved.any(axis=tuple(i for i in axes if i != axis))
        marks[between(space.grid.lines[axis], spikes[:, axis])[0]] = True
        layers[axis] = space.ranks.totals(marks) > 0
    return layers, 1.0 if len(spikes) else total


def _subdivided_rule(line: Line, unresolved: np.ndarray, pieces: int) -> Family:
    """Return the line's own rule, with that on so many pieces in the unresolved cells."""
    parts = []
    for chosen, count in ((~unresolved, 1), (unresolved, pieces)):
        x, weights = gauss(point_count(line.degree), count)
        cells = np.flatnonzero(chosen)[:, None]
        columns = np.broadcast_arrays(cells, x, weights * line.widths[cells])
        parts.append([column.ravel() for column in columns])
    return line.at(*map(np.concatenate, zip(*parts, strict=True)))


def box_load(problem: Problem, space: BoxSpace, formula: Expression) -> Load:
    """Integrate a term by a finer rule in the layers of cells that do not resolve it."""
    points = space.points
    layers = [] if problem.exact else survey(problem, space, formula)[0]  # that source is smooth
    if layers and (cells := math.prod(int(marks.sum()) for marks in layers)):
        pieces = _pieces(space, cells, space.dimension)
        points = tuple(
            _subdivided_rule(line, marks, pieces) if axis in formula.variables else line.points
            for axis, line, marks in zip(AXES, space.lines, layers, strict=False)
        )

    def load(t: Any, floors: dict[str, float]) -> np.ndarray:
        values = evaluate(formula, place(space.coordinates(points), t) | floors)
        return values if points is space.points else space.at_points(space.function(values, points))

    return load


class Side:
    """One side of the box. Values on it are arrays with one point along its normal axis."""

    def __init__(self, space: BoxSpace, axis: int, end: int) -> None:
        self.space = space
        self.axis, self.end = axis, end
        self.normal: list[float] = (np.eye(3)[axis] * (2 * end - 1)).tolist()
        self.points = self.of(space.points)
        self.x = space.coordinates(self.points)
        self.depth = space.tensors.lengths[axis]
        self.weights = space.tensors.weights(self.points) * space.volume / self.depth

    def of(self, families: Families, normal: Family | None = None) -> Families:
        """Return the families with the side's point, or `normal`, along its normal axis."""
        normal = self.space.lines[self.axis].ends[self.end] if normal is None else normal
        return (*families[: self.axis], normal, *families[self.axis + 1 :])

    def place(self, t: np.ndarray | float) -> dict[str, Any]:
        """Return the variables of formulas on the side, with its normal."""
        return place(self.x, t) | dict(zip(NORMAL, self.normal, strict=True))

    def trace(self, modes: np.ndarray) -> np.ndarray:
        return self.space.function(modes).against(self.points)

    def slope(self, modes: np.ndarray, axis: int) -> np.ndarray:
        return self.space.function(modes).slope(axis).against(self.points)

    def layer(self, values: np.ndarray) -> Sum:
        return 1 / self.depth * self.space.function(values, self.points)


def _by_side(grid: Grid, labels: np.ndarray) -> dict[tuple[int, int], int]:
    """From a label for each exterior facet, that of each side, by its axis and end."""
    places = (midpoints(grid) - grid.low) / grid.extent
    sides = [side for side in np.ndindex(grid.dimension, 2) if side[0] not in grid.periodic]
    on = {(axis, end): labels[abs(places[:, axis] - end) < POINT_SLACK] for axis, end in sides}
    return {side: int(grid.ranks.largest(values)) for side, values in on.items()}


class BoxWalls(Walls):
    space: BoxSpace
    patches: list[Side]

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem = problem
        parts = _by_side(grid, assign_conditions(problem.case, grid, grid.dimension))
        self.holds = np.zeros((grid.dimension, 2, len(problem.laws)), bool)  # [axis, end, law]
        for side, part in parts.items():
            self.holds[side] = [value is not None for value in problem.conditions[part].held]
        self.space = space = BoxSpace(problem.ranks, grid, problem.case.order.space, self.holds)
        self.patches = [Side(space, *side) for side in parts]
        self.patch_parts = list(parts.values())
        self.free = np.array([self._inside(ends) for ends in np.moveaxis(self.holds, 2, 0)])
        self.interior = self._inside(self.holds.any(axis=2))  # the dofs that are eigenfunctions

    def _inside(self, ends: np.ndarray) -> np.ndarray:
        """Which dofs have no part in the values at ends[axis, end]."""
        space = self.space
        each = (~line.at_ends[end].any(axis=0) for line, end in zip(space.lines, ends, strict=True))
        return space.nodal(reduce(np.logical_and, space.tensors.spread(space.modes, each)))

    def eigen(self, law: int, flux: bool = False) -> list[Eigen]:
        """Return each line's eigenfunctions for a law's unknown, or for its flux."""
        return [
            line.eigen((False, False) if line.periodic else (bool(low != flux), bool(high != flux)))
            for line, (low, high) in zip(self.space.lines, self.holds[..., law], strict=True)
        ]

    def scalar_modes(self, law: int) -> tuple[Families, np.ndarray]:
        """Return the Laplacian's orthonormal eigenfunctions for a law's unknown, and eigenvalues.

        The members that walls hold have an infinite one.
        """
        space = self.space
        families = space.modes
        squares = [np.where(n.at_ends.any(axis=0), np.inf, n.k_squared) for n in space.lines]
        if (self.holds[..., law] != self.holds.any(axis=2)).any():
            families = tuple(eigen.family for eigen in self.eigen(law))
            squares = [eigen.k**2 for eigen in self.eigen(law)]
        scaled = (k2 / n**2 for k2, n in zip(squares, space.tensors.lengths, strict=True))
        return families, reduce(np.add, space.tensors.spread(families, scaled))

    def values(self, law: int, times: np.ndarray, instead: Sequence[Expression] = ()) -> np.ndarray:
        """Interpolate a law's wall values at the nodes, with the mean where two sides meet."""
        space, problem = self.space, self.problem
        if not self.holds[..., law].any():
            return np.zeros((len(times), space.size))
        nodes = space.each("nodes")
        shape = space.tensors.shape(nodes)
        when = times if self.moving else times[:1]
        values = np.zeros((len(when), *shape))
        holders = np.zeros(shape)
        for side, part in zip(self.patches, self.patch_parts, strict=True):
            condition = problem.conditions[part]
            if formula := condition.held[law]:
                x = space.coordinates(nodes)
                local = space.tensors.local(nodes)[side.axis]
                last = len(nodes[side.axis]) - 1
                there = np.arange(last + 1)[local] == side.end * last
                x[side.axis] = x[side.axis][there]
                formula = instead[part] if instead else formula
                found = evaluate(formula, place(x, when.reshape(-1, *[1] * len(x))))
                index = (..., there, *[slice(None)] * (len(x) - 1 - side.axis))
                values[index] += problem.checked(condition.key_of(problem.laws[law]), found, x)
                holders[index] += math.inf if condition.stops(problem.laws[law], law) else 1
        dofs = space.nodal(space.project(values / np.maximum(holders, 1), nodes))
        return np.broadcast_to(dofs * ~self.free[law], (len(times), space.size))

    def regions(self, facets: np.ndarray | None, sampling: Sampling) -> list[Region]:
        """Return one tensor rule on the body, or one on each marked side."""
        space = self.space
        count = point_count(space.degree)
        d = space.dimension - (facets is not None)
        pieces = sampling.pieces((space.cell_count ** (1 / space.dimension) * count) ** d, d)
        points = space.points
        if sampling is Sampling.CLOSED:
            points = tuple(line.even(space.degree * pieces) for line in space.lines)
        elif pieces > 1:
            points = tuple(line.rule(count, pieces) for line in space.lines)
        if facets is None:
            return [space.region(points, space.volume)]
        marked = zip(self.patches, _by_side(space.grid, facets).values(), strict=True)
        return [
            space.region(side.of(points), space.volume / side.depth)._replace(normal=side.normal)
            for side, on in marked
            if on
        ]

    def misfit(self, formula: Expression, part: int | None) -> float:
        """Return a formula's relative error in the body, or on the worst side of that part."""
        ends = [None] if part is None else [(s.axis, s.end) for s in self.on_part(part)]
        return max((survey(self.problem, self.space, formula, e)[1] for e in ends), default=0)

    def load(self, formula: Expression) -> Load:
        return box_load(self.problem, self.space, formula)
