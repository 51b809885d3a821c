"""Where and when nuclei may appear. None of it depends on the mesh, the ranks or time.end.

A seed must give the same nuclei in every release, so the draws here may not change.

Those that come at a rate are found by thinning. Candidates form a Poisson process of unit intensity
in place, time and threshold, and one appears if the rate there exceeds its threshold. Thresholds
are cut into octaves, and each octave into blocks of time, so that any part can be drawn by itself.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..case import limits
from ..case.schema import Case, Nuclei
from ..case.tables import read_table
from ..formula.names import DISTANCE
from ..mesh.grid import Grid, describe
from ..mesh.locate import is_inside
from ..roundoff import NEARLY, ROUND_OFF
from .material import Field
from .noise import points_inside, uniform
from .places import AXES, evaluate
from .samples import Samples

_IN_BLOCK = 8  # candidates, on average
_DRAWN = 64  # for each block; more come once in 1e35 blocks
_NEGLIGIBLE = 1e-12  # the expected number of candidates in all octaves that are left out
_DISTANCES = np.append(0, np.geomspace(1e-7, 1, 400))  # of the diagonal, for a nucleus's profile

# Tables of nuclei or candidates have a row for each, with these columns and then the place.
TIME, THRESHOLD, SHARE = range(3)  # the share, from 0 to 1, chooses a family's member
PLACE = np.s_[3:]


class Nucleation:
    """The nuclei of one entry of `fields`, which has several fields if it is a family."""

    def __init__(self, case: Case, grid: Grid, fields: Sequence[Field], laws: list[int]) -> None:
        given = [field.spec.entry.nuclei for field in fields if field.spec.entry.nuclei]
        self.given: Nuclei = given[0]
        self.key = fields[0].spec.key("nuclei")
        self.laws = laws
        self.names = [field.name for field in fields]
        self.becomes = [item.becomes.expression for item in given]
        self.rates = [item.rate.expression for item in given if item.rate]
        self._grid = grid.base
        self._stream = (self.given.seed, list(case.fields).index(str(self.key[1])))
        self.fixed = self._listed() if self.given.file else self._counted()

    def _counted(self) -> np.ndarray:
        count = self.given.count or 0
        first, last = self.given.during or (0.0, 0.0)
        times, shares = uniform((*self._stream, 1), count, 2).T
        places = points_inside(self._grid, (*self._stream, 2), count)
        table = np.column_stack([first + times * (last - first), 0 * times, shares, places])
        return table[np.argsort(table[:, TIME], kind="stable")]

    def _listed(self) -> np.ndarray:
        assert self.given.file
        axes = [*AXES[: self._grid.dimension]]
        table = read_table(self.given.file, axes, ["time"])
        places = np.column_stack([table.columns[axis] for axis in axes])
        times = table.columns.get("time", np.zeros(len(places)))
        text = f"the limit is {limits.NUCLEI:,} nuclei; remove some"
        table.refuse(np.arange(len(times)) == limits.NUCLEI, text)
        table.refuse(times < 0, "the time is negative; make it 0 or more")
        outside = ~is_inside(self._grid, places)
        table.refuse(
            outside, f"{describe(places[outside.argmax()])} lies outside the domain; move it"
        )
        shares = uniform((*self._stream, 1), len(times), 1)
        return np.column_stack([times, 0 * times, shares, places])[np.argsort(times, kind="stable")]

    def window(self, start: float, end: float) -> tuple[float, float]:
        """Return the part of a span of time in which the rate applies."""
        first, last = self.given.during or (0.0, math.inf)
        return max(start, first), min(end, last)

    def candidates(self, start: float, end: float, most: float) -> np.ndarray:
        """Return those in the domain after `start` and up to `end`, with thresholds to `most`."""
        grid = self._grid
        volume = float(grid.extent.prod())
        found = [np.zeros((0, 3 + grid.dimension))]
        octave = math.ceil(math.log2(most)) if most > 0 else -math.inf
        while 2.0**octave * volume * (end - start) > _NEGLIGIBLE:
            low = 2.0 ** (octave - 1)
            length = _IN_BLOCK / (volume * low)
            for block in range(int(start / length), int(end / length) + 1):
                rows = uniform(
                    (*self._stream, 3, int(octave) + 2000, block), _DRAWN, len(found[0].T)
                )
                steps = np.cumsum(-np.log(rows[:, TIME])) / _IN_BLOCK
                rows[:, TIME] = (block + steps) * length
                rows[:, THRESHOLD] = low * (1 + rows[:, THRESHOLD])
                found.append(rows[(steps < 1) & (rows[:, TIME] > start) & (rows[:, TIME] <= end)])
            octave -= 1
        table = np.vstack(found)
        table[:, PLACE] = grid.low + table[:, PLACE] * grid.extent
        table = table[is_inside(grid, table[:, PLACE])]
        return table[np.argsort(table[:, TIME])]

    def member(self, nuclei: np.ndarray) -> np.ndarray:
        """Return for each nucleus the place of its field among `laws`."""
        return (nuclei[:, SHARE] * len(self.laws)).astype(int)

    def _profiles(self, samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return distances, the field at some points, and what it becomes: [distance, point]."""
        some = {
            k: np.ravel(v)[:: max(np.size(v) // 16, 1)][:16] for k, v in samples.bulk.values.items()
        }
        some = {k: np.resize(v, 16) for k, v in some.items()}
        distances = _DISTANCES * float(np.linalg.norm(self._grid.extent))
        values = evaluate(self.becomes[0], some | {DISTANCE: distances[:, None]})
        return distances, some[self.names[0]], values + 0 * distances[:, None] + 0 * some["x"]

    def check(self, samples: Samples) -> tuple[float, float]:
        """Refuse a negative rate, and nuclei that are not finite. Returns the range of those."""
        key = (*self.key, "rate")
        for sample in samples.all if self.rates else ():
            rates = samples.finite(key, self.rates[0], sample)
            samples.refuse(key, rates < 0, rates, sample.x, "is {:g} at {}; make it zero or more")
        distances, _, values = self._profiles(samples)
        if len(bad := distances[~np.isfinite(values).all(axis=1)]):
            text = f"is not finite at the distance {bad[0]:.3g}; change the formula"
            raise samples.case.error((*self.key, "becomes"), text)
        return float(values.min()), float(values.max())

    def sizes(self, samples: Samples) -> tuple[float, float]:
        """Return a nucleus's radius at half its height, and the distance beyond which it ends."""
        distances, before, values = self._profiles(samples)
        heights = abs(values - before).max(axis=1)
        if not heights.any():  # it may change fields that are yet to come
            return math.inf, math.inf
        ends = (np.flatnonzero(heights > share * heights.max())[-1] for share in (0.5, NEARLY))
        radius, reach = (float(np.append(distances, math.inf)[end + 1]) for end in ends)
        return radius, reach


def nucleations(case: Case, grid: Grid, fields: dict[int, Field]) -> list[Nucleation]:
    """Collect the nuclei of these fields, which are listed by their laws."""
    entries: dict[str, dict[int, Field]] = {}
    for law, field in fields.items():
        if field.spec.entry.nuclei:
            entries.setdefault(field.spec.family or field.name, {})[law] = field
    return [Nucleation(case, grid, list(of.values()), list(of)) for of in entries.values()]


Due = list[tuple[Nucleation, np.ndarray]]  # for some entries, the table of their nuclei


def fixed_within(items: Sequence[Nucleation], start: float, end: float) -> Due:
    """Return the nuclei that are known beforehand to come after `start` and up to `end`."""
    due = []
    for item in items:
        times = item.fixed[:, TIME]
        rows = item.fixed[(times > start * (1 + ROUND_OFF)) & (times <= end * (1 + ROUND_OFF))]
        due += [(item, rows)] * bool(len(rows))
    return due
