"""Sharing grains out among the members of a family, so that those of one member lie far apart.

Lengths are in widths of a grain boundary. At the distance d a grain's field is exp(-4 d).
"""

import numpy as np
from scipy.spatial import KDTree

from ..mesh.grid import Grid

REACH = 3.5  # beyond which the gap between two grains is of no interest
WANTED_GAP = 2.5  # below it, a grain moves to another member if it can
SAFE_GAP = 2.0  # below it, two grains of one member draw each other along a boundary between them
LEAST_GAP = 1.25  # below it, two grains of one member attract each other faster than they shrink
BETTER = 1.15  # times its gap: what a move must gain, or grains would move to and fro
THINNING = {1: 0.5, 2: 0.5, 3: 0.7}  # by dimension: one point of a grain is kept in each such cube


class Metric:
    """Places in widths of a boundary, with distances by the shortest way round."""

    def __init__(self, grid: Grid, width: float) -> None:
        self._low, self._width = grid.low, width
        sides = grid.extent / width
        self._wraps = np.isin(np.arange(grid.dimension), grid.periodic)
        self._sides = np.where(self._wraps, sides, 2 * sides + 4 * REACH)

    def places(self, x: np.ndarray) -> np.ndarray:
        """Convert points [point, axis]."""
        places = (x - self._low) / self._width
        return np.where(self._wraps, places, places.clip(0)) % self._sides % self._sides

    def tree(self, places: np.ndarray, members: np.ndarray | None = None) -> KDTree:
        """Make a tree. With `members`, its points are near only those of their own member."""
        if members is None:
            return KDTree(places, boxsize=self._sides, balanced_tree=False)
        return KDTree(
            self.lifted(places, members), boxsize=[*self._sides, 1e9], balanced_tree=False
        )

    def lifted(self, places: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return places as such a tree has them."""
        return np.column_stack([places, 4 * REACH * members])

    def bins(self, places: np.ndarray) -> np.ndarray:
        """Number the cubes for thinning in which the places lie."""
        cubes = (places / THINNING[places.shape[1]] + 0.137).astype(np.int64)  # clear of round-off
        return np.unique(np.ravel_multi_index(cubes.T, cubes.max(axis=0) + 1), return_inverse=True)[
            1
        ]


def thinned(chosen: np.ndarray, grains: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Return the first of the `chosen` points that each grain has in each bin."""
    points = np.flatnonzero(chosen)
    keys = grains[points] * np.int64(len(bins)) + bins[points]
    return points[np.unique(keys, return_index=True)[1]]


class Outlines:
    """Points along the boundaries of some grains, which are numbered from 0."""

    def __init__(self, metric: Metric, places: np.ndarray, grains: np.ndarray, count: int) -> None:
        order = np.argsort(grains, kind="stable")
        self.metric, self.places, self.grains = metric, places[order], grains[order]
        self.count = count
        self.tree = metric.tree(self.places)
        self._starts = np.searchsorted(self.grains, np.arange(count + 1))
        self._near: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def of(self, grain: int) -> np.ndarray:
        """Return one grain's points."""
        return self.places[self._starts[grain] : self._starts[grain + 1]]

    def near(self, grain: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the other grains within reach of one, and the gap to each."""
        if grain in self._near:
            return self._near[grain]
        own = self.metric.tree(self.of(grain))
        pairs = own.sparse_distance_matrix(self.tree, REACH, output_type="ndarray")
        gaps = np.full(self.count, np.inf)
        np.minimum.at(gaps, self.grains[pairs["j"]], pairs["v"])
        gaps[grain] = np.inf
        others = np.flatnonzero(gaps < np.inf)
        return self._near.setdefault(grain, (others, gaps[others]))

    def deepest(self, places: np.ndarray, grains: np.ndarray) -> np.ndarray:
        """Return for each grain the index of that place in it which is furthest from a boundary."""
        depths = self.tree.query(places)[0].round(6) if len(self.places) else 0 * grains
        order = np.lexsort((-depths, grains))
        return order[np.searchsorted(grains[order], np.arange(self.count))]

    def gaps(self, members: np.ndarray) -> np.ndarray:
        """Return each grain's gap to the nearest of the same member, up to WANTED_GAP."""
        tree = self.metric.tree(self.places, members[self.grains])
        pairs = self.grains[tree.query_pairs(WANTED_GAP, output_type="ndarray")]
        gaps = np.full(self.count, WANTED_GAP)
        for grain in np.unique(pairs[pairs[:, 0] != pairs[:, 1]]).tolist():
            gaps[grain] = self.room(grain, members, members.max() + 1)[members[grain]]
        return gaps

    def room(self, grain: int, members: np.ndarray, count: int) -> np.ndarray:
        """Return the gap that a grain would have in each member. One without a member has -1."""
        others, gaps = self.near(grain)
        room = np.full(count + 1, REACH)
        np.minimum.at(room, members[others], gaps.round(6))
        return room[:count]

    def better_member(
        self, grain: int, members: np.ndarray, count: int, occupied: np.ndarray | bool = False
    ) -> int | None:
        """Return the member to which a grain should move, if any. A tie goes to the emptiest.

        Members that are `occupied` by something other than a grain are a last resort.
        """
        room = self.room(grain, members, count)
        now = room[members[grain]] if members[grain] >= 0 else -1
        room = np.where(occupied, np.minimum(room, BETTER * LEAST_GAP), room)
        best = int(np.lexsort((np.bincount(members + 1, minlength=count + 1)[1:], -room))[0])
        return best if now < WANTED_GAP and room[best] > BETTER * now else None

    def coloured(self, count: int) -> tuple[np.ndarray, float]:
        """Give each grain a member, the most crowded first. Also returns the least gap."""
        members = np.full(self.count, -1)
        crowding = [-np.sum(self.near(grain)[1] < WANTED_GAP) for grain in range(self.count)]
        for grain in np.tile(np.argsort(crowding, kind="stable"), 4).tolist():
            if (better := self.better_member(grain, members, count)) is not None:
                members[grain] = better
        return members, float(self.gaps(members).min(initial=REACH))

    def members_needed(self, tried: int) -> int:
        """Return a count, above one that was too few, which leaves room for the grains to move."""
        count = tried + 1
        while self.coloured(count)[1] < WANTED_GAP:
            count += 1 + count // 10
        return count + 1
