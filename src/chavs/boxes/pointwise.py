"""Formulas at a box's quadrature points, with their sums over the slab's nodes in time."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

from ..fem import mix
from ..formula.bytecode import Input, Output
from ..formula.expression import Expression
from ..method import Formulas, Slab, Unknowns
from ..model import AXES, RATE, VALUE, Slot
from .collocation import differentiated, whole_axes
from .walls import BoxWalls


def collocated(walls: BoxWalls, law: int, in_jacobian: bool = False) -> dict[str, int]:
    """Return the slopes that a law takes at the points, each with its axis.

    Those of a displacement or a velocity do so. The others do so only in the Jacobian, where
    round-off does not matter. A balance of mass, which it would spoil, does so only in a flow.
    """
    problem = walls.problem
    chosen = law in problem.vector
    chosen |= in_jacobian and bool(problem.of_flow or law not in problem.conserved)
    return {AXES[a]: a for a in whole_axes(walls.space) if chosen and problem.fields}


class BoxUnknowns(Unknowns):
    """Each coefficient goes to the points once, and is combined in time there."""

    def __init__(self, walls: BoxWalls, slab: Slab, X: np.ndarray) -> None:
        super().__init__(slab, X)
        self.walls = walls
        self.space = walls.space
        self._transformed: dict[Slot, np.ndarray] = {}

    def on(self, slab: Slab) -> "BoxUnknowns":
        """Return the unknowns on the same slab with another rule in time."""
        other = BoxUnknowns(self.walls, slab, self.X)
        other._transformed = self._transformed
        return other

    def transformed(self, slot: Slot) -> tuple[np.ndarray, np.ndarray]:
        """Return an unknown's coefficients at the points, and the matrix from those to the nodes.

        A field's start comes last.
        """
        space = self.space
        key = slot.in_space
        evolves = self.slab.evolves(slot.law)
        if key not in self._transformed and slot.law in self.slab.problem.numbers:
            means = space.masses(self.coefficients[slot.law]) / space.volume * (not key.part)
            shape = (len(means), *space.tensors.shape(space.points))
            self._transformed[key] = np.broadcast_to(means, shape[::-1]).T
        elif key not in self._transformed and key.part in collocated(self.walls, slot.law):
            modes = self.coefficients[slot.law]
            if slot.law in self.slab.problem.of_flow or evolves:
                values = self.transformed(Slot(slot.law, VALUE))[0]
            else:  # a displacement's values are not worth keeping
                values = space.tensors.transform(modes, space.modes, space.points)
            for part, axis in collocated(self.walls, slot.law).items():
                slope = differentiated(space, values, axis, space.part(part)[1])
                self._transformed[Slot(slot.law, part)] = slope
        elif key not in self._transformed:
            families, factor = space.part(key.part)
            modes = self.coefficients[slot.law]
            values = np.empty(
                (len(modes) + evolves, *space.tensors.shape(space.points)), modes.dtype
            )
            space.tensors.transform(modes, families, space.points, factor, values[: len(modes)])
            if evolves:
                values[-1] = self.slab.start_at_points(key)
            self._transformed[key] = values
        table = self.slab.tables(slot)[0]
        if evolves:
            with_start = np.full((len(table), table.shape[1] + 1), float(slot.part != RATE))
            with_start[:, :-1] = table
            table = with_start
        return self._transformed[key], table

    def at_points(self, slot: Slot) -> np.ndarray:
        """Evaluate a slot: [node in time, along x, along y, along z]."""
        values, table = self.transformed(slot)
        return mix(table, values)

    def sampled(self, law: int) -> tuple[np.ndarray, np.ndarray]:
        values = self.transformed(Slot(law, VALUE))[0]
        return values[-1], values[:-1]

    def summed[Key](
        self,
        formulas: Formulas[Key],
        sums: Mapping[Key, np.ndarray],
        dtype: DTypeLike = float,
        less: Mapping[Key, float] | None = None,
    ) -> dict[Key, np.ndarray]:
        """Evaluate each formula at the nodes, `less` a number, and apply sums[key][row, node].

        Keys with the same formula and the same matrix share one array.
        """
        shape = self.space.tensors.shape(self.space.points)
        outputs: dict[int, Output] = {}
        firsts: dict[tuple[Expression, int, float], int] = {}
        results = {}
        for index, (key, formula) in enumerate(formulas.formulas.items()):
            number = less.get(key, 0.0) if less else 0.0
            if (first := firsts.setdefault((formula, id(sums[key]), number), index)) == index:
                outputs[index] = (np.empty((len(sums[key]), *shape), dtype), sums[key], number)
            results[key] = outputs[first][0]
        data = [self._input(a, shape) if np.ndim(a) else a for a in self.slab.data(formulas)]
        formulas.program.fill([*data, *map(self.transformed, formulas.inputs)], outputs)
        return results

    def _input(self, data: np.ndarray, shape: tuple[int, ...]) -> Input:
        """Return data at all points, with the matrix from their rows to the nodes."""
        nodes = len(self.slab.times)
        rows = len(data) if data.ndim > len(shape) else 1
        if data.size == rows:  # they vary in time alone
            return np.broadcast_to(1.0, (1, *shape)), np.broadcast_to(
                data.reshape(-1, 1), (nodes, 1)
            )
        return np.broadcast_to(data, (rows, *shape)), np.eye(nodes) if rows > 1 else np.ones(
            (nodes, 1)
        )
