"""A flow that meets a wall through which nothing may pass."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..formula.expression import Expression
from ..mesh.boundary import SIDES, named_facets
from ..mesh.grid import Grid, describe
from .conditions import Condition
from .laws import Law
from .places import evaluate, place
from .samples import Samples

CROSSING = 0.05  # of the greatest speed: less across a wall may be due to its straight facets


def _normals(grid: Grid) -> np.ndarray:
    """[axis, exterior facet], outward."""
    cells, sides = np.divmod(grid.exterior, grid.dimension + 1)
    slopes = np.linalg.inv(grid.corners[cells, 1:] - grid.corners[cells, :1])
    slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
    inward = slopes[np.arange(len(cells)), :, sides].T
    return -inward / np.linalg.norm(inward, axis=0)


def blocked_flow_warnings(
    samples: Samples,
    parts: np.ndarray,
    velocity: Sequence[Expression],
    conditions: Sequence[Condition],
    laws: Sequence[Law],
) -> Iterator[str]:
    """A warning for each wall that is closed to a conserved field, and that the flow crosses."""
    if all(v.zero for v in velocity):
        return
    case, grid, times = samples.case, samples.grid, samples.times
    ranks = grid.ranks
    balances = [index for index, law in enumerate(laws) if law.conserves is not None]
    closed = [any(not c.held[law] and c.natural[law].zero for law in balances) for c in conditions]
    corners = grid.of_facets(grid.corners, grid.exterior)
    x = corners.mean(axis=1)
    flow = np.nan_to_num([evaluate(v, place(x.T, times)) for v in velocity])
    inside = np.nan_to_num([evaluate(v, place(grid.centres.T, times)) for v in velocity])
    across = (flow * _normals(grid)[:, None]).sum(axis=0) * np.array(closed)[parts]
    least = CROSSING * max(ranks.largest(abs(flow)), ranks.largest(abs(inside)))
    crossed = abs(across).max(axis=0) > least
    groups = grid.base.groups.walls
    sides = [
        name
        for index, name in enumerate(SIDES[: 2 * grid.dimension])
        if index // 2 not in grid.periodic
    ]
    own = [name for name, wall in case.boundary.items() if wall.where]
    for name in dict.fromkeys([*own, *groups, *sides, "all"]):
        here = crossed & named_facets(case, grid, grid.dimension, name)
        crossed &= ~here
        if (point := grid.first(here, x)) is None:
            continue
        wall = f"the wall at {describe(point)}" if name == "all" else f"the wall '{name}'"
        if ranks.anywhere((across[:, here] > least).any()):
            effect = "piles up there. To let it out, give that wall 'outflow: true'"
        else:
            effect = "is drawn away from there. To say what enters, give that wall a flux or q"
        yield f"model.velocity crosses {wall}, which is closed, so what it carries {effect}."
