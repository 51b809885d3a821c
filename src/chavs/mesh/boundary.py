"""Which entry of a case's `boundary` section each exterior facet obeys."""

import numpy as np

from .. import settings
from ..case.document import Key
from ..case.formula import suggestion
from ..case.schema import Case
from .grid import Grid

SIDES = ("left", "right", "bottom", "top", "back", "front")


def midpoints(grid: Grid) -> np.ndarray:
    return grid.points[grid.facets[grid.exterior]].mean(axis=1)


def assign_parts(case: Case, grid: Grid, dimension: int) -> np.ndarray:
    """For each exterior facet, the index of its entry. After the entries come the part that none
    names, and the axis of curvilinear coordinates.

    A grid with more directions than `dimension` has time as its last.
    """
    parts = np.full(len(grid.exterior), len(case.boundary))
    for index, name in enumerate(case.boundary):
        parts[named_facets(case, grid, dimension, name)] = index
    if case.domain.coordinates != "cartesian":
        on_axis = midpoints(grid)[:, 0] <= settings.WALL_SLACK * grid.extent[0]
        parts[on_axis] = len(case.boundary) + 1
    return parts


def named_facets(case: Case, grid: Grid, dimension: int, name: str, key: Key = ()) -> np.ndarray:
    """Which exterior facets a name means. With `where`, a wall's own name narrows it.

    `key` is where the case has the name, if that is not under `boundary`.
    """
    centres = midpoints(grid)
    key = key or ("boundary", name)
    alike = [own for own in case.boundary if own.lower() == name.lower()]
    entry = case.boundary.get(name if name in alike or not alike else alike[0])
    where = entry.where if entry else None
    slack = settings.WALL_SLACK * grid.extent[:dimension].max()
    groups = grid.base.groups
    sides = SIDES[: 2 * dimension]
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
            raise case.error(key, text)
        chosen = abs(centres[:, axis] - (grid.high if upper else grid.low)[axis]) <= slack
    elif name.lower() != "all" and not where:
        own = [other for other, wall in case.boundary.items() if wall.where]
        known = list(dict.fromkeys([*groups, "all", *sides, *own]))
        hint = suggestion(name, known)
        raise case.error(
            key,
            f"no such wall{'; ' + hint if hint.endswith('?') else '.'} The walls are"
            f" {', '.join(known)}; a name of your own needs 'where'",
        )
    if where:
        values = dict(zip("xyz", centres.T, strict=False))
        chosen &= where.expression(slack, **values) != 0
    return chosen
