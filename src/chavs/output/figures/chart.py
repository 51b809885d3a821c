"""What a panel of curves shows. Matplotlib draws it for `chavs plot`, and svg.py for a report."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Trace(NamedTuple):
    """A line or some dots. It has a gap where y is NaN."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""  # in the legend
    style: str = "-"  # as in Matplotlib: a dot for markers, and then -, -- or : for a line
    width: float = 1.5  # in points
    opacity: float = 1.0


class Band(NamedTuple):
    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    colour: str


@dataclass
class Chart:
    x_label: str
    y_label: str
    log_x: bool = False
    log_y: bool = False
    title: str = ""
    legend_title: str = ""
    margin_x: float = 0.05  # of the data's range, on either side
    ticks_x: np.ndarray | None = None  # in place of round numbers
    traces: list[Trace] = field(default_factory=list)
    bands: list[Band] = field(default_factory=list)

    def add(self, trace: Trace) -> None:
        """Add the points of a trace that the axes can show."""
        hidden = ((trace.x <= 0) & self.log_x) | ((trace.y <= 0) & self.log_y)
        self.traces.append(trace._replace(x=trace.x[~hidden], y=trace.y[~hidden]))


def spread(count: int, most: int) -> list[int]:
    """Pick at most so many of the numbers below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
