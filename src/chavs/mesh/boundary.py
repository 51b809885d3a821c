"""Which entry of a case's `boundary` section each exterior facet obeys."""

import numpy as np

from ..case.formula import suggestion
from ..case.schema import Case
from .grid import Grid

SIDES = ("left", "right", "bottom", "top", "back", "front")
SLACK = 1e-8  # of the domain's size


def midpoints(grid: Grid) -> np.ndarray:
    return grid.points[grid.facets[grid.exterior]].mean(axis=1)


def assign_parts(case: Case, grid: Grid, dimension: int) -> np.ndarray:
    """For each exterior facet, the index of its entry; one past the last if none names it.

    A grid with more directions than `dimension` has time as its last.
    """
    parts = np.full(len(grid.exterior), len(case.boundary))
    for index, name in enumerate(case.boundary):
        parts[named_facets(case, grid, dimension, name)] = index
    return parts


def named_facets(case: Case, grid: Grid, dimension: int, name: str) -> np.ndarray:
    """Which exterior facets an entry names. With `where`, a wall's own name narrows it."""
    centres, where = midpoints(grid), case.boundary[name].where
    slack = SLACK * grid.extent[:dimension].max()
    groups, sides = grid.base.groups, SIDES[: 2 * dimension]
    group = name if name in groups else {g.lower(): g for g in groups}.get(name.lower())
    chosen = np.ones(len(centres), bool)
    if group:
        ancestors = grid.ancestor[grid.exterior // (dimension + 1)]
        sides_of_base = grid.base.barycentric(ancestors, centres).argmin(axis=1)
        chosen = np.isin(ancestors * (dimension + 1) + sides_of_base, groups[group])
    elif name.lower() in sides:
        axis, upper = divmod(sides.index(name.lower()), 2)
        if axis in grid.periodic:
            text = f"there is no wall here, since {'xyz'[axis]} is periodic; remove the entry"
            raise case._error(("boundary", name), text)
        chosen = abs(centres[:, axis] - (grid.high if upper else grid.low)[axis]) <= slack
    elif name.lower() != "all" and not where:
        known = [*groups, "all", *sides]
        hint = suggestion(name, known)
        raise case._error(
            ("boundary", name),
            f"no such wall{'; ' + hint if hint.endswith('?') else '.'} The walls are"
            f" {', '.join(known)}; a name of your own needs 'where'",
        )
    if where:
        values = dict(zip("xyz", centres.T, strict=False))
        chosen &= where.expression(slack=slack, **values) != 0
    return chosen
