"""Tables of points and values, which are interpolated linearly."""

from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from ..case.tables import read_table
from ..frames.read import TYPED_TIME
from ..mesh.grid import POINT_SLACK, Grid
from .stored import Stored, Unfit

SCATTERED_GAP = 3  # mean spacings, which random points seldom leave free in a corner
WIDEST_GAP = 0.25  # of a side: the most that a table may leave between its points and a wall


class Points:
    """A table's distinct points, in lexical order. The values hold a little way beyond them."""

    def __init__(self, points: np.ndarray, extent: np.ndarray) -> None:
        self._points = points
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        self._axes = [np.unique(x) for x in points.T]
        if min(map(len, self._axes)) < 2:
            cure = "give points that spread along each axis"
            raise Unfit("file", f"does not cover the domain; {cure}")
        self._tree = None
        if np.prod([len(x) for x in self._axes], dtype=float) == len(points):
            gaps = np.array([np.diff(x).max() for x in self._axes])
        else:
            span = self.high - self.low
            gaps = SCATTERED_GAP * span / len(points) ** (1 / len(span))
            try:
                self._triangles = Delaunay((points - self.low) / span)
            except QhullError:
                why = "its points lie in a line or a plane"
                raise Unfit("file", f"does not cover the domain; {why}") from None
        self._reach = np.minimum(gaps, WIDEST_GAP * extent) * (1 + POINT_SLACK)
        if hasattr(self, "_triangles"):
            self._tree = KDTree(points / self._reach)

    def places(self, numbers: np.ndarray) -> np.ndarray:
        return self._points[numbers]

    def at(self, values: np.ndarray, points: np.ndarray, reach: float = 0.0) -> np.ndarray:
        """Interpolate linearly, on the points' grid or their Delaunay triangulation."""
        if not self._tree:
            inner = points.clip(self.low, self.high)
            on_grid = RegularGridInterpolator(self._axes, values.reshape(*map(len, self._axes)))
            near = (abs(points - inner) <= self._reach).all(axis=1)
            return np.where(near, on_grid(inner), np.nan)
        scaled = (points - self.low) / (self.high - self.low)
        found = LinearNDInterpolator(self._triangles, values)(scaled)
        beyond = np.isnan(found)
        distances, nearest = self._tree.query(points[beyond] / self._reach, p=np.inf)
        found[beyond] = np.where(distances <= 1, values[nearest], np.nan)
        return found


def from_table(path: Path, names: list[str], time: float | None, first: bool, grid: Grid) -> Stored:
    """Read a field from the first column among `names`, by default at the last or `first` time."""
    axes = list("xyz"[: grid.dimension])
    unused = list("xyz"[grid.dimension :])
    names = list({name.lower(): name for name in reversed(names)}.values())[::-1]
    table = read_table(path, axes, ["time", *unused, *names], names)
    columns = table.columns
    if not (name := next((n for n in names if n in columns), None)):
        cure = "name the one with the values in 'field'"
        raise Unfit("field", f"has no column '{names[0]}', or an empty one; {cure}")
    table = table.only(np.isfinite(columns[name]))
    columns = table.columns
    for axis in set(unused) & set(columns):
        text = f"{axis} varies, but the domain has {grid.dimension} dimension(s); remove it"
        table.refuse(columns[axis] != columns[axis][0], text)
    rows = np.ones(len(table.lines), bool)
    if "time" in columns:
        times = np.unique(columns["time"])
        wanted = times[first - 1] if time is None else time
        time = float(times[abs(times - wanted).argmin()])
        if abs(time - wanted) > TYPED_TIME * abs(wanted):
            raise Unfit("time", f"has no rows at t = {wanted:g}; the nearest are at {time:.10g}")
        rows = columns["time"] == time
    elif time is not None:
        raise Unfit("time", "has no column 'time'; remove this key")
    places = np.column_stack([columns[axis][rows] for axis in axes])
    points, which = np.unique(places, axis=0, return_inverse=True)
    values = np.bincount(which.ravel(), columns[name][rows]) / np.bincount(which.ravel())
    return Stored(Points(points, grid.extent), values, time)
