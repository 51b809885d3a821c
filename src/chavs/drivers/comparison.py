"""Watching one level's solve, and measuring how far it lies from a level before."""

import math
import time
import zlib
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from ..case.load import output_times
from ..fem import Fields, Space
from ..measure.quadrature import missed_in_space
from ..method import Solution
from ..model import Problem
from ..runtime import timing
from ..runtime.budgets import FEW_SAMPLES
from .events import Event, Frame, LevelStore, Progress, Resumable, Row

RATES = (0.05, 0.85)  # the least and most of the error that a step of refinement is taken to leave
RATE_MARGIN = 1.5  # on the error that a measured rate gives
CLEAR_GROWTH = 3.5  # of a gap or a ripple: more than the decay of other modes can feign

_LISTS = ("frames", "slabs", "marks", "path", "measures", "others")
_PREFIX = "compared_"
_STOP = "frame-stop"


def measure_names(problem: Problem) -> list[str]:
    """List the unknown numbers and the measures."""
    return [*problem.case.names.numbers, *problem.case.output.measures]


def other_laws(problem: Problem) -> list[int]:
    """List the unknowns whose errors are reported, though the accuracy does not bound them."""
    return [law for law in problem.vector if law not in problem.evolving]


def checksum(problem: Problem) -> int:
    """Return a number that changes with the measures, as they may when a run is resumed."""
    return zlib.crc32(problem.case.output.model_dump_json(include={"measures"}).encode())


@dataclass
class Record:
    """What is kept of a level. Arrays of fields are those that evolve."""

    frames: np.ndarray  # [output time, the time, energy, estimate_space and each field's gap]
    slabs: np.ndarray  # [row, the time, energy, estimate_space, each least and largest value]
    marks: np.ndarray  # [some slabs, the end and each field at each of the points]
    path: np.ndarray  # [mark of the level before, the time and each field's gap at those points]
    # [output time, the `checksum` and each unknown number and measure]
    measures: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    # [output time, the gap in each of the `other_laws`]
    others: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def values(self, problem: Problem) -> np.ndarray:
        """Return [output time, the energy and each measure], with NaN if it had other measures."""
        values = np.full((len(self.frames), len(measure_names(problem))), np.nan)
        if len(self.measures) == len(values) and self.measures[0, 0] == checksum(problem):
            values[:] = self.measures[:, 1:]
        return np.column_stack([self.energies, values])

    @property
    def times(self) -> np.ndarray:
        """The output times."""
        return self.frames[:, 0]

    @property
    def energies(self) -> np.ndarray:
        """The free energy at each output time."""
        return self.frames[:, 1]

    @property
    def estimates(self) -> np.ndarray:
        """The estimate in space at each output time."""
        return self.frames[:, 2]

    @property
    def gaps(self) -> np.ndarray:
        """[output time, field]: the RMS difference from the level before, or NaN."""
        return self.frames[:, 3:]

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest value of each field over the run."""
        low, high = np.split(self.slabs[:, 3:], 2, axis=1)
        return low.min(axis=0), high.max(axis=0)


class Comparison:
    """Compares output times over the whole domain, and the way between them at `points`."""

    def __init__(
        self,
        problem: Problem,
        store: LevelStore,
        origin: Progress,
        before: int | None,
        points: np.ndarray | None = None,
        marks: np.ndarray | None = None,
    ) -> None:
        """`before` is the level to compare with, and `marks` are from its record."""
        self._problem = problem
        self._store = store
        self._origin = origin
        self._before = before
        self._count = len(output_times(problem.case))
        self._points = points
        self._theirs = marks if marks is not None and len(marks) else np.zeros((0, 1))
        self._lists = {name: list[Any](origin.arrays.get(_PREFIX + name, ())) for name in _LISTS}
        self._checksum = checksum(problem)
        count = len(self._lists["frames"])
        if [row[0] for row in self._lists["measures"]] != [self._checksum] * count:
            unknown = [math.nan] * len(measure_names(problem))
            self._lists["measures"] = [[self._checksum, *unknown]] * count
        # A level that an earlier release began has no frames in the store.
        self._whole = not origin.march or _PREFIX + "frames" in origin.arrays
        self._began = time.monotonic() - float(origin.arrays.get(_PREFIX + "seconds", 0))
        self._row: dict[str, float] = {}
        self._modes: np.ndarray | None = None  # of that row

    @property
    def seconds(self) -> float:
        """The time that this level has taken, before a resume too."""
        return round(time.monotonic() - self._began, 3)

    def columns(self, error: float | None) -> dict[str, float]:
        """Return the columns that convergence.csv gains."""
        energy = self._lists["slabs"][-1][1] if self._lists["slabs"] else math.nan
        known = math.nan if error is None else error
        return {"error": known, "seconds": self.seconds, "free_energy": float(energy)}

    def record(self) -> Record:
        """Return what is kept of the level."""
        return Record(*(np.array(self._lists[name]) for name in _LISTS))

    def watch(self, event: Event) -> Event:
        """Take note of an event, and return it with the comparison's state in any checkpoint."""
        if isinstance(event, Resumable):
            return self._resumable(event)
        if isinstance(event, Row):
            self._take_row(event)
        elif isinstance(event, Frame) and event.probed and not event.extra and self._whole:
            self._take_frame(event)
        return event

    def _resumable(self, event: Resumable) -> Resumable:
        """Add the lists to a checkpoint. They only grow or are replaced, so lengths will do."""
        lists = {name: (rows, len(rows)) for name, rows in self._lists.items()}

        def progress() -> Progress:
            arrays = {_PREFIX + name: np.array(rows[:n]) for name, (rows, n) in lists.items()}
            arrays[_PREFIX + "seconds"] = np.array(self.seconds)
            inner = event.progress()
            arrays = inner.arrays | (arrays if self._whole else {})
            return replace(inner, arrays=arrays, ladder=self._origin.ladder)

        return replace(event, progress=progress)

    @timing.phase("comparison")
    def _take_row(self, row: Row) -> None:
        if row.first:
            self._lists = {name: [] for name in _LISTS}
        self._row = values = row.values
        self._modes = row.solution.end.values if row.solution else None
        names = [self._problem.names[law] for law in self._problem.evolving]
        columns = [f"{name}_{end}" for end in ("min", "max") for name in names]
        columns = ["time", "free_energy", "estimate_space", *columns]
        self._lists["slabs"].append([values[name] for name in columns])
        if row.solution and self._points is not None:
            self._follow(row.solution, values["time"], self._points)

    def _comparable(self, space: Space, fields: Fields) -> Fields:
        """Replace members that trade grains, differently on each rung, by their sum of squares."""
        if not ((grains := self._problem.grains) and grains.interchangeable):
            return fields
        squares = reduce(np.add, (space.at_points(fields[law]) ** 2 for law in grains.laws))
        fields = fields.copy()
        fields[grains.laws] = space.stack([space.from_points(squares / grains.level)])
        return fields

    def _follow(self, solution: Solution, end: float, points: np.ndarray) -> None:
        evolving = self._problem.evolving
        space = solution.space
        times = self._theirs[:, 0]
        for when, *theirs in self._theirs[(times > solution.start) & (times <= end)]:
            gaps = space.probe(self._comparable(space, solution.values_at(when))[evolving], points)
            gaps -= np.reshape(theirs, gaps.shape)
            self._lists["path"].append([when, *np.sqrt(np.mean(gaps**2, axis=1))])
        # Up to twice FEW_SAMPLES slabs are marked, at a stride that doubles as the run goes on.
        count = len(self._lists["slabs"]) - 1
        stride = 2 ** max((count // FEW_SAMPLES).bit_length() - 1, 0)
        if count == stride * FEW_SAMPLES and stride > 1:
            self._lists["marks"] = self._lists["marks"][::2]
        if count % stride == 0:
            fields = self._comparable(space, space.as_fields(solution.end.values))
            values = space.probe(fields[evolving], points)
            self._lists["marks"].append(np.append(end, values))

    @timing.phase("comparison")
    def _take_frame(self, frame: Frame) -> None:
        """Compare and store a frame. One at which time.stop holds stands for all later times."""
        first = len(self._lists["frames"])
        evolving = self._problem.evolving
        fields = self._comparable(frame.space, frame.fields())[
            [*evolving, *other_laws(self._problem)]
        ]
        settled = False
        missed: Any = 0.0  # by both levels alike, perhaps
        if self._problem.budget and self._modes is not None:
            missed = missed_in_space(frame.discretisation, self._modes, frame.time)
        for index in range(first, self._count if frame.last else first + 1):
            if not settled:
                gaps, settled = self._gaps(frame, fields, index)
            energy, estimate = self._row["free_energy"], self._row["estimate_space"]
            own, others = np.split(gaps, [len(evolving)])
            self._lists["frames"].append([frame.time, energy, estimate, *(own + missed)])
            self._lists["others"].append(others)
            measures = (self._row[name] for name in measure_names(self._problem))
            self._lists["measures"].append([self._checksum, *measures])
        snapshot = frame.space.snapshot(fields) | {"time": np.array(frame.time)}
        self._store.put(self._origin.level, _STOP if frame.last else f"frame-{first}", snapshot)

    def _gaps(self, frame: Frame, fields: Fields, index: int) -> tuple[np.ndarray, bool]:
        """Return the gaps from that frame of the level before, and whether that had stopped."""
        for name in (f"frame-{index}", _STOP) if self._before is not None else ():
            if other := self._store.get(self._before or 0, name):
                apart = abs(frame.time - float(other["time"]))
                if not apart or frame.last or name == _STOP:
                    moved = apart and apart * self._row["rate"]
                    return frame.space.distances(fields, other) + moved, name == _STOP
                break
        return np.full(len(fields), np.nan), False


def rate_of(ratio: np.ndarray, before: float, last: float) -> np.ndarray:
    """Return the share of the error that a step leaves, from the ratio of two successive gaps."""
    rates = np.linspace(*RATES, 200)
    ratios = rates**before * (1 - rates**last) / (1 - rates**before)
    return np.interp(np.nan_to_num(ratio, nan=np.inf), ratios, rates)


def beyond(rate: np.ndarray, steps: float) -> np.ndarray:
    """Return the finer level's error over its gap, were that rate to go on."""
    return rate**steps / (1 - rate**steps)


def error_bound(gaps: np.ndarray, rate: np.ndarray, steps: float) -> np.ndarray:
    """Bound the finer level's error. The gap does so, if that error is at most half the other's."""
    return gaps * np.maximum(1, RATE_MARGIN * beyond(rate, steps))
