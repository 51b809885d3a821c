"""A law's F and G as polynomials on each simplex, and Galerkin's test of them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..model.laws import VALUE
from ..model.places import AXES
from .space import SimplexSpace
from .walls import SimplexWalls


class Pair(NamedTuple):
    """The tested time modes of one law's F and G, and of F . n on the open walls."""

    F: np.ndarray  # [time mode, direction, mode, cell]
    G: np.ndarray  # [time mode, mode, cell]
    wall: np.ndarray  # [time mode, point, facet]

    def part(self, part: str) -> np.ndarray:
        return self.G if part == VALUE else self.F[:, AXES.index(part)]


def test_cells(space: SimplexSpace, pairs: list[Pair], cells: slice, duals: np.ndarray) -> None:
    """Set duals[law, time mode, mode, cells] to (F, grad v) + (G, v), from the pairs of those."""
    for dual, pair in zip(duals[..., cells], pairs, strict=True):
        np.multiply(
            space.gradient_transpose(pair.F, cells) + pair.G, space.volumes[cells], out=dual
        )


def test_walls(walls: SimplexWalls, natural: Iterable[np.ndarray], duals: np.ndarray) -> None:
    """Take <F . n, v> from them."""
    for dual, wall in zip(duals, natural, strict=True):
        if wall.size:
            walls.open.add_transpose(-wall * walls.open.weights, dual)


def gain(walls: SimplexWalls, pair: Pair) -> np.ndarray:
    """The test with v = 1."""
    let_in = np.sum(pair.wall * walls.open.weights, axis=(1, 2))
    return walls.space.ranks.totals(pair.G[:, 0] @ walls.space.volumes - let_in)
