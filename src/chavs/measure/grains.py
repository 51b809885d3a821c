"""Finding the grains of a family, knowing them again, and measuring them.

A grain is a connected region in which one member is the largest. It is known again by its member
and by a point deep within it. Lengths are in widths of a boundary.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..fem import Fields, SampleGraph
from ..mesh.grid import POINT_SLACK
from ..method import Discretisation
from ..model.colouring import Metric, Outlines, thinned
from ..runtime import timing

PRESENT = 0.25  # of a member's level: where none is above it there is no grain. Junctions have 0.3
CORE = 0.55  # of that level: a region that nowhere reaches it is a sliver of a junction
FOUND_WITHIN = 1.0  # of its last inner point, a grain is found again
JOINED_WITHIN = 1.5  # of a known grain, a new piece of the same member is part of it
FAINT = 1e-4  # a member's share of a point that no longer counts for its grain's volume


class Register(NamedTuple):
    """The grains that are known, in the order of their numbers."""

    numbers: np.ndarray
    members: np.ndarray
    inner: np.ndarray  # [grain, axis]: a point deep within each
    issued: int  # the highest number so far

    def stored(self) -> dict[str, Any]:
        """Return it as a checkpoint holds it."""
        return {name: np.asarray(value).tolist() for name, value in self._asdict().items()}

    @classmethod
    def restored(cls, stored: dict[str, Any], dimension: int) -> "Register":
        """Return the register that `stored` gave."""
        numbers, members = (np.array(stored[name], int) for name in ("numbers", "members"))
        return cls(numbers, members, np.reshape(stored["inner"], (-1, dimension)), stored["issued"])


class Census(NamedTuple):
    """The grains at one time. They are indexed by their place in the register."""

    register: Register
    labels: np.ndarray  # the grain at each point of the graph, or -1
    inside: np.ndarray  # some of those points, which fill the grains evenly
    outlines: Outlines
    merged: bool  # whether two grains that were known have become one


class Survey:
    """Finds the grains on one mesh."""

    def __init__(self, discretisation: Discretisation) -> None:
        family = discretisation.problem.grains
        assert family
        self.family = family
        self.space = discretisation.space
        self.local = discretisation.samples()
        self.graph = SampleGraph(self.space, self.local)
        self.metric = Metric(discretisation.problem.grid, family.width)
        self.places = self.metric.places(self.graph.x)
        self._bins = self.metric.bins(self.places)

    def first_register(self) -> Register:
        """Return the grains of the start, if it names them."""
        start, d = self.family.start, self.space.dimension
        members, inner = (
            (start.members, start.inner) if start else (np.zeros(0, int), np.zeros((0, d)))
        )
        return Register(np.arange(len(members)) + 1, members, inner, len(members))

    def sampled(self, modes: np.ndarray) -> np.ndarray:
        """Evaluate members at this rank's points, over their level."""
        values = [self.space.sampled(self.space.nodal(member)) for member in modes]
        return np.array(values) / self.family.level

    @timing.phase("grains")
    def census(self, values: np.ndarray, known: Register) -> Census:
        """Find the grains in values[member, point], and give new ones new numbers."""
        heights = self.graph.gathered(values.max(axis=0))
        members = np.where(heights > PRESENT, self.graph.gathered(values.argmax(axis=0)), -1)
        a, b = self.graph.edges
        same = members[a] == members[b]
        links = coo_array((np.ones(same.sum(), bool), (a[same], b[same])), (len(members),) * 2)
        count, regions = connected_components(links, directed=False)
        sound = np.bincount(regions, heights > CORE, count) > 0
        inside = thinned(sound[regions], regions, self._bins)
        numbers, merged = self._numbers(count, regions[inside], inside, members[inside], known)
        present = np.unique(numbers[numbers > 0])
        labels = np.where(numbers > 0, np.searchsorted(present, numbers), -1)[regions]
        on_rim = np.zeros(len(labels), bool)
        on_rim[a[~same]] = on_rim[b[~same]] = True
        rim = thinned(on_rim & (labels >= 0), labels, self._bins)
        outlines = Outlines(self.metric, self.places[rim], labels[rim], len(present))
        deepest = inside[outlines.deepest(self.places[inside], labels[inside])]
        issued = int(present.max(initial=known.issued))
        register = Register(present, members[deepest], self.places[deepest], issued)
        return Census(register, labels, inside, outlines, merged)

    def _numbers(
        self,
        count: int,
        regions: np.ndarray,
        points: np.ndarray,
        members: np.ndarray,
        known: Register,
    ) -> tuple[np.ndarray, bool]:
        """Give each region its grain's number, or 0. The arrays are those of some `points`."""
        metric, places = self.metric, self.places[points]
        sought = metric.lifted(known.inner, known.members)
        gaps, nearest = metric.tree(places, members).query(
            sought, distance_upper_bound=FOUND_WITHIN
        )
        found = np.isfinite(gaps)
        claimed, first = np.unique(regions[nearest[found]], return_index=True)
        numbers = np.zeros(count, int)
        numbers[claimed] = known.numbers[found][first]
        old = numbers[regions] > 0
        if not old.all():
            tree = metric.tree(places[old], members[old])
            sought = metric.lifted(places[~old], members[~old])
            gaps, nearest = tree.query(sought, distance_upper_bound=JOINED_WITHIN)
            near = np.isfinite(gaps)
            numbers[regions[~old][near]] = numbers[regions[old][nearest[near]]]
            new = np.unique(regions[numbers[regions] == 0])
            numbers[new] = known.issued + 1 + np.arange(len(new))
        return numbers, len(claimed) < found.sum()


class GrainFrame:
    """The grains of one frame."""

    def __init__(self, survey: Survey, known: Register, fields: Fields) -> None:
        self._survey = survey
        space = self._space = survey.space
        self._modes = [space.project(space.at_points(fields[law])) for law in survey.family.laws]
        self._values = survey.sampled(np.array(self._modes))
        self._census = survey.census(self._values, known)

    @cached_property
    def _tree(self) -> KDTree:
        census = self._census
        members = census.register.members[census.labels[census.inside]]
        return self._survey.metric.tree(self._survey.places[census.inside], members)

    def _nearest(self, places: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return the grain of each of these members that is near its place, or -1."""
        sought = self._survey.metric.lifted(places, members)
        nearest = self._tree.query(sought, distance_upper_bound=2 * JOINED_WITHIN)[1]
        return np.append(self._census.labels[self._census.inside], -1)[nearest]

    def arrays(self, x: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return `grain` and `boundaries` at x[point, axis], from values[member, point]."""
        values = values / self._survey.family.level
        grains = self._nearest(self._survey.metric.places(x), values.argmax(axis=0))
        numbers = np.append(self._census.register.numbers, 0)[grains]
        squares = values**2
        boundaries = 8 * (squares.sum(axis=0) ** 2 - (squares**2).sum(axis=0))
        return {"grain": 1.0 * numbers * (values.max(axis=0) > PRESENT), "boundaries": boundaries}

    def _neighbours(self) -> np.ndarray:
        census = self._census
        count = len(census.register.numbers)
        a, b = census.labels[self._survey.graph.edges]
        meet = (a != b) & (a >= 0) & (b >= 0)
        pairs = np.unique(np.minimum(a, b)[meet] * np.int64(count) + np.maximum(a, b)[meet])
        return np.bincount(np.concatenate(np.divmod(pairs, max(count, 1))), minlength=count)

    @cached_property
    @timing.phase("grains")
    def table(self) -> dict[str, np.ndarray]:
        """The columns of grains.csv. Members share a point in proportion to their squares."""
        survey, register, space = self._survey, self._census.register, self._space
        grid, own, count = space.grid, survey.graph.own, len(register.numbers)
        shares = self._values**2 / _at_least_present((self._values**2).sum(axis=0))
        members, points = np.nonzero(shares > FAINT)
        grains = self._census.labels[own[points]]
        others = np.append(register.members, -1)[grains] != members
        grains[others] = self._nearest(survey.places[own[points[others]]], members[others])
        weights = (shares[members, points] * survey.local.weights[points])[grains >= 0]
        grains, points = grains[grains >= 0], points[grains >= 0]
        inner = grid.low + register.inner * survey.family.width
        ways = survey.local.x[points] - inner[grains]
        wraps = np.isin(np.arange(space.dimension), grid.periodic)
        ways -= wraps * grid.extent * np.round(ways / grid.extent)
        sums = [np.bincount(grains, weights * column, count) for column in (1, *ways.T)]
        volumes, *moments = space.ranks.totals(np.array(sums, float))
        centres = inner + np.transpose(moments) / volumes[:, None]
        wrapped = grid.low + (centres - grid.low + POINT_SLACK * grid.extent) % grid.extent
        centres = np.where(wraps, wrapped - POINT_SLACK * grid.extent, centres)
        table = {"grain": register.numbers, "volume": volumes, "neighbours": self._neighbours()}
        return table | dict(zip("xyz", centres.T, strict=False))

    @timing.phase("grains")
    def summary(self) -> dict[str, float]:
        """Return the columns of morphology.csv. The area is from the slopes of the shares."""
        space, level = self._space, self._survey.family.level

        def squared(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = space.values(modes) / level
            slopes = np.array([space.slopes(modes, axis) for axis in range(space.dimension)])
            return values**2, 2 * values * slopes / level

        total: Any = 0.0
        rise: Any = 0.0
        for square, slope in map(squared, self._modes):
            total, rise = total + square, rise + slope
        kept = _at_least_present(total)
        bare = total < kept  # where the grains end, which is no boundary between two
        steepness = -np.linalg.norm(rise * bare, axis=0)
        for square, slope in map(squared, self._modes):
            steepness += np.linalg.norm(slope - square / kept * rise * ~bare, axis=0)
        volumes = self.table["volume"]
        return {
            "interface_area": space.mean(steepness / kept) * space.volume / 2,
            "grains": len(volumes),
            "mean_volume": float(volumes.mean()) if len(volumes) else np.nan,
        }


def _at_least_present(squares: np.ndarray) -> np.ndarray:
    return np.maximum(squares, 4 * PRESENT**2)
