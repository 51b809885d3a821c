"""Which entry of a case's `boundary` section each of a rank's exterior facets obeys."""

from itertools import product

import numpy as np

from ..case.document import Key
from ..case.schema import Case
from ..formula.parser import suggestion
from ..runtime.exchange import Blocks
from .grid import POINT_SLACK, Grid, barycentric

SIDES = ("left", "right", "bottom", "top", "back", "front")


def midpoints(grid: Grid) -> np.ndarray:
    """Return the midpoints of this rank's exterior facets."""
    return grid.of_facets(grid.corners, grid.exterior).mean(axis=1)


def _in_group(grid: Grid, members: np.ndarray) -> np.ndarray:
    """Which exterior facets lie in these facets of the base grid."""
    base = grid.base
    n = grid.dimension + 1
    ancestors = grid.ancestor[grid.exterior // n]
    sides = barycentric(base.fetch(base.corners, ancestors), midpoints(grid)).argmin(axis=1)
    flags = Blocks(grid.ranks, members, base.count * n).put(np.ones(len(members), bool))
    return Blocks(grid.ranks, ancestors * n + sides, base.count * n).get(flags)


def group_named(grid: Grid, name: str) -> str:
    """Return the mesh's group of facets that a name means, if any."""
    known = [*grid.base.groups.inner, *grid.base.groups.walls]
    return name if name in known else {k.lower(): k for k in known}.get(name.lower(), "")


def assign_parts(case: Case, grid: Grid, dimension: int) -> np.ndarray:
    """Return the index of each exterior facet's entry under `boundary`.

    After the entries come the walls that none names, and the axis of curved coordinates. A grid
    with more directions than `dimension` has time as its last.
    """
    parts = np.full(len(grid.exterior), len(case.boundary))
    for index, name in enumerate(case.boundary):
        parts[named_facets(case, grid, dimension, name)] = index
    if case.domain.coordinates != "cartesian":
        on_axis = midpoints(grid)[:, 0] <= POINT_SLACK * grid.extent[0]
        parts[on_axis] = len(case.boundary) + 1
    return parts


def condition_entries(case: Case, dimension: int) -> list[tuple[int, int | None]]:
    """List the conditions, each with its part of the walls and perhaps the axis that it is across.

    Each part has one, under its own index. A wall that slips or is open has one more for each axis,
    for its facets at right angles to that. Without viscosity, all walls slip.
    """
    slips = [
        index for index, wall in enumerate(case.boundary.values()) if wall.slip or wall.pressure
    ]
    if case.flow and case.flow.inviscid:
        slips = list(range(len(case.boundary) + 1))
    own = [(index, None) for index in range(len(case.boundary) + 2)]
    return [*own, *product(slips, range(dimension))]


def assign_conditions(case: Case, grid: Grid, dimension: int) -> np.ndarray:
    """Return the index of each exterior facet's condition, among the `condition_entries`."""
    conditions = assign_parts(case, grid, dimension)
    for index, (part, axis) in enumerate(condition_entries(case, dimension)):
        if axis is not None:
            spread = np.ptp(grid.of_facets(grid.corners, grid.exterior), axis=1)
            across = (spread[:, axis] <= grid.base.slack) & (spread.argmin(axis=1) == axis)
            conditions[(conditions == part) & across] = index
    return conditions


def normals(grid: Grid) -> np.ndarray:
    """Return the outward normals [axis, exterior facet]."""
    cells, sides = np.divmod(grid.exterior, grid.dimension + 1)
    slopes = np.linalg.inv(grid.corners[cells, 1:] - grid.corners[cells, :1])
    slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
    inward = slopes[np.arange(len(cells)), :, sides].T
    return -inward / np.linalg.norm(inward, axis=0)


def named_facets(case: Case, grid: Grid, dimension: int, name: str, key: Key = ()) -> np.ndarray:
    """Mark the exterior facets that a name means. With `where`, a wall's own name narrows it.

    `key` is where the case has the name, if that is not under `boundary`.
    """
    centres = midpoints(grid)
    key = key or ("boundary", name)
    alike = [wall_name for wall_name in case.boundary if wall_name.lower() == name.lower()]
    entry = case.boundary.get(name if name in alike or not alike else alike[0])
    where = entry.where if entry else None
    slack = POINT_SLACK * grid.extent[:dimension].max()
    slack = grid.base.slack if case.domain.mesh else slack
    groups = grid.base.groups.walls
    sides = SIDES[: 2 * dimension]
    group = group_named(grid, name)
    other = grid.base.groups.others.get(name)
    chosen = np.ones(len(centres), bool)
    if group and group not in groups:
        text = "this group of the mesh lies inside the body, where no wall can be; remove the entry"
        raise case.error(key, text)
    if group:
        chosen = _in_group(grid, groups[group])
    elif name.lower() in sides:
        axis, upper = divmod(sides.index(name.lower()), 2)
        if axis in grid.periodic:
            text = f"there is no wall here, since {'xyz'[axis]} is periodic; remove the entry"
            raise case.error(key, text)
        chosen = abs(centres[:, axis] - (grid.high if upper else grid.low)[axis]) <= slack
    elif other is not None and name.lower() != "all" and not where:
        text = f"this group of the mesh has {other}D elements, and a wall has {dimension - 1}D ones"
        if other == dimension < 3:
            cure = "put that in a physical group so that its cells are saved"
            text += f". If it bounds a body, {cure}"
        raise case.error(key, f"{text}; the walls are {', '.join([*groups, 'all', *sides])}")
    elif name.lower() != "all" and not where:
        wall_name = [other for other, wall in case.boundary.items() if wall.where]
        known = list(dict.fromkeys([*groups, "all", *sides, *wall_name]))
        hint = suggestion(name, known)
        text = f"no such wall{'; ' + hint if hint.endswith('?') else '.'} The walls are"
        raise case.error(key, f"{text} {', '.join(known)}; a name of your own needs 'where'")
    if where:
        values = dict(zip("xyz", centres.T, strict=False))
        chosen &= where.expression(slack, **values) != 0
    return chosen
