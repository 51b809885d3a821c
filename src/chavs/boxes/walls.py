"""The sides of a box, and what they hold."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ..fem.walls import QuadraturePoints, Region, Sampling, Walls
from ..formula.expression import Expression
from ..mesh.boundary import assign_parts, midpoints
from ..mesh.grid import POINT_SLACK, Grid
from ..model.conditions import NORMAL
from ..model.places import evaluate, place
from ..model.problem import Problem
from .line import Eigen, Family, point_count
from .resolution import BoxLoad, survey
from .space import BoxSpace
from .tensor import Families, Sum


class Side:
    """Values on it are arrays with one point along its own axis."""

    def __init__(self, space: BoxSpace, axis: int, end: int) -> None:
        self.space = space
        self.axis = axis
        self.end = end
        self.points = self.of(space.points)
        self.x = space.coordinates(self.points)
        self.depth = space.tensors.lengths[axis]
        self.weights = space.tensors.weights(self.points) * space.volume / self.depth

    def of(self, families: Families, own: Family | None = None) -> Families:
        """With the side's point, or another family, in place of that along its axis."""
        own = self.space.lines[self.axis].ends[self.end] if own is None else own
        return (*families[: self.axis], own, *families[self.axis + 1 :])

    def place(self, t: np.ndarray | float) -> dict[str, Any]:
        normal = np.eye(3)[self.axis] * (2 * self.end - 1)
        return place(self.x, t) | dict(zip(NORMAL, normal.tolist(), strict=True))

    def trace(self, modes: np.ndarray) -> np.ndarray:
        return self.space.function(modes).against(self.points)

    def slope(self, modes: np.ndarray, axis: int) -> np.ndarray:
        return self.space.function(modes).slope(axis).against(self.points)

    def layer(self, values: np.ndarray) -> Sum:
        """The function whose integrals over the box are those of these values over the side."""
        return 1 / self.depth * self.space.function(values, self.points)


def _by_side(grid: Grid, labels: np.ndarray) -> dict[tuple[int, int], int]:
    """From a label for each exterior facet, that of each side, by its axis and end."""
    places = (midpoints(grid) - grid.low) / grid.extent
    return {
        (axis, end): int(grid.ranks.largest(labels[abs(places[:, axis] - end) < POINT_SLACK]))
        for axis in range(grid.dimension)
        for end in (0, 1)
        if axis not in grid.periodic
    }


class BoxWalls(Walls):
    space: BoxSpace
    patches: list[Side]

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem = problem
        parts = _by_side(grid, assign_parts(problem.case, grid, grid.dimension))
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
        each = (~line.at_ends[own].any(axis=0) for line, own in zip(space.lines, ends, strict=True))
        return space.nodal(reduce(np.logical_and, space.tensors.spread(space.modes, each)))

    def eigen(self, law: int, flux: bool = False) -> list[Eigen]:
        """Each line's eigenfunctions for a law's unknown, or for its flux along that line."""
        return [
            line.eigen((False, False) if line.periodic else (bool(low != flux), bool(high != flux)))
            for line, (low, high) in zip(self.space.lines, self.holds[..., law], strict=True)
        ]

    def scalar_modes(self, law: int) -> tuple[Families, np.ndarray]:
        """Orthonormal eigenfunctions of the Laplacian for a law's unknown, and their eigenvalues.

        Members that are none, since they are held, have an infinite one.
        """
        space = self.space
        families = space.modes
        squares = [np.where(n.at_ends.any(axis=0), np.inf, n.k_squared) for n in space.lines]
        if (self.holds[..., law] != self.holds.any(axis=2)).any():
            families = tuple(eigen.family for eigen in self.eigen(law))
            squares = [eigen.k**2 for eigen in self.eigen(law)]
        scaled = (own / n**2 for own, n in zip(squares, space.tensors.lengths, strict=True))
        return families, reduce(np.add, space.tensors.spread(families, scaled))

    def values(self, law: int, times: np.ndarray, instead: Sequence[Expression] = ()) -> np.ndarray:
        """Values are interpolated at the nodes. Where two sides meet, their mean is."""
        space = self.space
        problem = self.problem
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
                own = space.tensors.own(nodes)[side.axis]
                there = np.arange(len(nodes[side.axis]))[own] == side.end * (
                    len(nodes[side.axis]) - 1
                )
                x[side.axis] = x[side.axis][there]
                formula = instead[part] if instead else formula
                found = evaluate(formula, place(x, when.reshape(-1, *[1] * len(x))))
                index = (..., there, *[slice(None)] * (len(x) - 1 - side.axis))
                values[index] += problem.checked(condition.key_of(problem.laws[law]), found, x)
                holders[index] += 1
        dofs = space.nodal(space.project(values / np.maximum(holders, 1), nodes))
        return np.broadcast_to(dofs * ~self.free[law], (len(times), space.size))

    def regions(self, facets: np.ndarray | None, sampling: Sampling) -> list[Region]:
        space = self.space
        count = point_count(space.degree)
        d = space.dimension - (facets is not None)
        pieces = sampling.pieces((space.cell_count ** (1 / space.dimension) * count) ** d, d)
        points = space.points
        if sampling is Sampling.CLOSED:
            points = tuple(line.even(space.degree * pieces) for line in space.lines)
        elif pieces > 1:
            points = tuple(line.rule(count, pieces) for line in space.lines)
        rules = [(points, space.volume)]
        if facets is not None:
            marked = zip(self.patches, _by_side(space.grid, facets).values(), strict=True)
            rules = [(side.of(points), space.volume / side.depth) for side, on in marked if on]
        return [
            Region(
                space.coordinates(own),
                space.tensors.weights(own) * size,
                partial(space.tensors.transform, sources=space.modes, targets=own),
            )
            for own, size in rules
        ]

    def _sides(self, part: int) -> list[Side]:
        return [s for s, own in zip(self.patches, self.patch_parts, strict=True) if own == part]

    def quadrature_points(self, part: int | None) -> QuadraturePoints:
        space = self.space
        tensors = space.tensors
        rows = [np.zeros((space.dimension + 2, 0))]
        first = 0
        for points in [space.points] if part is None else [s.points for s in self._sides(part)]:
            counts = [len(family) for family in points]
            indices = tensors.spread(points, map(np.arange, counts))
            weights = tensors.weights(points)
            sizes = [n for n, count in zip(tensors.lengths, counts, strict=True) if count > 1]
            numbers = first + np.ravel_multi_index(indices, counts)
            columns = np.broadcast_arrays(
                *space.coordinates(points), weights * np.prod(sizes), numbers
            )
            rows.append(np.reshape(columns, (len(columns), weights.size)))
            first += int(np.prod(counts))
        *x, weights, numbers = np.hstack(rows)
        return QuadraturePoints(np.array(x), weights, numbers)

    def misfit(self, formula: Expression, part: int | None) -> float:
        ends = [None] if part is None else [(s.axis, s.end) for s in self._sides(part)]
        return max((survey(self.problem, self.space, formula, e)[1] for e in ends), default=0)

    def load(self, formula: Expression) -> BoxLoad:
        return BoxLoad(self.problem, self.space, formula)
