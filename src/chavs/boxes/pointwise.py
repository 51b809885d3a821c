"""Formulas at a box's quadrature points, with their sums over the slab's nodes in time."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from ..fem import mix
from ..method import Formulas, Slab, Unknowns
from ..model import RATE, VALUE, Slot
from ..runtime.budgets import BLOCK
from .walls import BoxWalls


@cache
def blocks(shape: tuple[int, ...], points: int) -> list[tuple[slice, ...]]:
    """Cut an array into pieces that have about so many points, and lie together in memory."""

    def pieces(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
        inner = int(np.prod(shape[1:]))
        count = -(-shape[0] * inner // points)
        step = max(-(-shape[0] // max(count, 1)), 1)
        for i in range(0, shape[0], step):
            if inner > 2 * points:
                yield from ((slice(i, i + 1), *rest) for rest in pieces(shape[1:]))
            else:
                yield (slice(i, i + step), *[slice(None)] * (len(shape) - 1))

    return list(pieces(shape)) if all(shape) else []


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
        if key not in self._transformed:
            families, factor = space.part(key.part)
            modes = self.coefficients[slot.law]
            values = np.empty((len(modes) + evolves, *space.tensors.shape(space.points)))
            space.tensors.transform(modes, families, space.points, factor, values[: len(modes)])
            if evolves:
                values[-1] = self.slab.start_at_points(key)
            self._transformed[key] = values
        table = self.slab.tables(slot)[0]
        if evolves:
            table = np.column_stack([table, np.full(len(table), slot.part != RATE)])
        return self._transformed[key], table

    def at_points(self, slot: Slot) -> np.ndarray:
        """Evaluate a slot: [node in time, along x, along y, along z]."""
        values, table = self.transformed(slot)
        return mix(table, values)

    def sampled(self, law: int) -> tuple[np.ndarray, np.ndarray]:
        values = self.transformed(Slot(law, VALUE))[0]
        return values[-1], values[:-1]

    def summed[Key](
        self, formulas: Formulas[Key], sums: Mapping[Key, np.ndarray], dtype: DTypeLike = float
    ) -> dict[Key, np.ndarray]:
        """Evaluate each formula at the nodes, and apply its matrix sums[key][row, node].

        The points go a block at a time, so that no value at a node leaves the cache.
        """
        nodes = len(self.slab.times)
        shape = self.space.tensors.shape(self.space.points)
        inputs = list(map(self.transformed, formulas.inputs))
        whole = (nodes, *shape)
        data = [np.broadcast_to(a, whole) if np.ndim(a) else a for a in self.slab.data(formulas)]
        results = {key: np.empty((len(sums[key]), *shape), dtype) for key in formulas.formulas}
        with np.errstate(all="ignore"):
            for block in blocks(shape, BLOCK // nodes) if results else ():
                piece = (slice(None), *block)
                known = [values[piece] if np.ndim(values) else values for values in data]
                known += [mix(table, values[piece]) for values, table in inputs]
                outputs = formulas.program.run(known)
                for (key, result), values in zip(results.items(), outputs, strict=True):
                    target = result[piece]
                    if np.ndim(values):
                        target[...] = mix(sums[key], values)
                    else:
                        target.T[...] = values * sums[key].sum(axis=1)
        return results
