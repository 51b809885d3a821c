"""The simplices on which frames are written: each cell, split p times along its edges."""

from typing import Any, Protocol

import numpy as np

from ..runtime.exchange import Portion


class Subdivision(Protocol):
    """The pieces of one cell stand together. Each rank has a stretch of each array."""

    attributes: dict[str, Any]  # of each frame

    def mesh(self) -> tuple[Portion, Portion]:
        """The points, and the simplices, which are positively oriented."""

    def at_points(self, field: Any) -> Portion:
        """With the mean where a flux jumps."""

    def on_cells(self, values: np.ndarray) -> Portion:
        """From this rank's cells, in the order of the undivided cells."""


def index_type(points: int) -> type[np.signedinteger]:
    return np.int32 if points <= np.iinfo(np.int32).max else np.int64
