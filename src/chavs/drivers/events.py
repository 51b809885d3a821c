"""What the drivers yield. Every rank yields the same events in the same order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..fem.space import Fields, Space
from ..mesh.grid import Grid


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


@dataclass
class Frame:
    """Its arrays are made for whoever asks, on all ranks at once."""

    time: float
    space: Space
    fields: Callable[[], Fields]
    indicator: Callable[[], np.ndarray]
    probed: bool = True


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
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class Resumable:
    """The run can be resumed from here; `due` asks for a checkpoint now."""

    progress: Callable[[], Progress]
    due: bool


Event = Notice | Row | Frame | Level | Resumable
Events = Iterator[Event]
