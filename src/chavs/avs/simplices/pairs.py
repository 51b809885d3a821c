"""A law's F and G as polynomials on each simplex, and Galerkin's test of them."""

from typing import NamedTuple

import numpy as np

from ...fem.simplices.walls import SimplexWalls
from ...model.laws import VALUE
from ...model.places import AXES


class Pair(NamedTuple):
    """The tested time modes of one law's F and G, and of F . n on the open walls.

    Derivatives of a functional with respect to these have the same shape.
    """

    F: np.ndarray  # [time mode, direction, mode, cell]
    G: np.ndarray  # [time mode, mode, cell]
    wall: np.ndarray  # [time mode, point, facet]

    def part(self, part: str) -> np.ndarray:
        return self.G if part == VALUE else self.F[:, AXES.index(part)]


def moments(walls: SimplexWalls, pairs: list[Pair]) -> np.ndarray:
    """(F, grad v) + (G, v) - <F . n, v> for every Lagrange function v."""
    space = walls.space
    facets = walls.open
    duals = np.empty((len(pairs), *pairs[0].G.shape))
    for dual, pair in zip(duals, pairs, strict=True):
        np.add(space.gradient_transpose(pair.F), pair.G, out=dual)
        dual *= space.volumes
        if pair.wall.size:
            facets.add_transpose(-pair.wall * facets.weights, dual)
    return space.assemble(duals)


def moments_transpose(walls: SimplexWalls, tests: np.ndarray) -> list[Pair]:
    space = walls.space
    facets = walls.open
    return [
        Pair(
            space.gradient(v) * space.volumes, v * space.volumes, -facets.trace(v) * facets.weights
        )
        for v in space.modal(tests)
    ]


def gain(walls: SimplexWalls, pair: Pair) -> np.ndarray:
    """The test with v = 1."""
    let_in = np.sum(pair.wall * walls.open.weights, axis=(1, 2))
    return walls.space.ranks.totals(pair.G[:, 0] @ walls.space.volumes - let_in)
