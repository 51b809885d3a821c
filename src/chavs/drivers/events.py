"""What the drivers yield. Every rank yields the same events in the same order."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..fem import Fields, Space
from ..mesh.grid import Grid
from ..method import Discretisation, Solution
from ..runtime.exchange import Stored, ToStore

Columns = dict[str, float]


@dataclass
class Notice:
    """A warning for the log, the summary and the report. Only the first of a topic is kept."""

    topic: str
    text: str


@dataclass
class Row:
    """A row of history.csv. The first of a level replaces the results of the level before."""

    values: dict[str, float]
    first: bool = False
    solution: Solution | None = None  # of the slab that ends here


@dataclass
class Frame:
    """The fields at an output time. Its arrays are made for whoever asks, on all ranks at once."""

    time: float
    discretisation: Discretisation
    fields: Callable[[], Fields]
    indicator: Callable[[], np.ndarray]
    probed: bool = True
    last: bool = False  # whether time.stop ends the run here
    extra: bool = False  # whether it is only that of a stage's end, which rungs need not share
    grains: Callable[[Fields], Any] | None = None  # makes a GrainFrame of measure/grains.py

    @property
    def space(self) -> Space:
        """The space that the fields are in."""
        return self.discretisation.space


@dataclass
class Listed:
    """Further rows of nuclei.csv."""

    columns: dict[str, list]


@dataclass
class Level:
    """A row of convergence.csv."""

    values: dict[str, float]


@dataclass
class Progress:
    """All that a run needs to go on, in the grid's own numbering."""

    level: int
    grid: Grid
    rows: list[dict[str, float]]  # of convergence.csv, for the levels before this one
    march: dict[str, Any] = field(default_factory=dict)  # empty at the start of a level
    arrays: dict[str, Any] = field(default_factory=dict)
    ladder: dict[str, Any] = field(default_factory=dict)  # the rungs, with `accuracy`


@dataclass
class Resumable:
    """The run can be resumed from here; `due` asks for a checkpoint now."""

    progress: Callable[[], Progress]
    due: bool
    midway: bool = False  # within a level, where an earlier checkpoint would still serve


@dataclass
class Remark:
    """A line for the log."""

    text: str


@dataclass
class Judged:
    """How accurate the results are. It follows each rung, and the run can be resumed from it."""

    table: dict[str, np.ndarray]  # the columns of accuracy.csv
    summary: dict[str, Any]
    progress: Progress
    fresh: bool  # whether the last solve finished, so that its results replace those before


class LevelStore(Protocol):
    """Keeps arrays of a level for a later one, across a kill too. Every method is collective."""

    def put(self, level: int, name: str, arrays: ToStore) -> None:
        """Keep a level's arrays under a name."""

    def get(self, level: int, name: str) -> Stored | None:
        """Return what `put` kept, or None if it is lost."""

    def drop_frames(self, but: int) -> None:
        """Forget the frames of all levels but one."""


Event = Notice | Remark | Row | Frame | Listed | Level | Resumable | Judged
Events = Iterator[Event]


def relayed[T](
    events: Generator[Event, None, T], change: Callable[[Event], Event | None]
) -> Generator[Event, None, T]:
    """Yield the events as `change` leaves them, and return what their generator returns."""
    while True:
        try:
            event = change(next(events))
        except StopIteration as end:
            return end.value
        if event:
            yield event
        del event  # it may hold a whole slab
