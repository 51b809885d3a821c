"""The points at which a space samples its fields, with the neighbours of each."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..mesh.grid import POINT_SLACK
from .space import Space


class LocalSamples(NamedTuple):
    """This rank's points of `Space.sampled`."""

    x: np.ndarray  # [point, axis]
    weights: np.ndarray  # of a quadrature rule, with the volume element
    numbers: np.ndarray  # among the points of all ranks
    edges: Callable[[], np.ndarray]  # [2, edge]: some of the pairs of neighbours, by those numbers


class SampleGraph:
    """All ranks' points in an order that depends on their places alone. Each rank has all."""

    def __init__(self, space: Space, local: LocalSamples) -> None:
        self._local, self._ranks = local, space.ranks
        grid, gather = space.grid, space.ranks.comm.allgather
        x = np.vstack(gather(local.x))
        steps = ((x - grid.low) / grid.extent / POINT_SLACK + 0.37).astype(np.int64)
        order = np.lexsort(steps.T[::-1])
        self.x = x[order]
        self._renumbered = np.empty(len(x), np.int32)
        self._renumbered[np.concatenate(gather(local.numbers))[order]] = np.arange(len(x))
        self.own = self._renumbered[local.numbers]  # this rank's points
        self._order = order

    @cached_property
    def edges(self) -> np.ndarray:
        """[2, edge]: the pairs of neighbours."""
        return self._renumbered[np.hstack(self._ranks.comm.allgather(self._local.edges()))]

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Return the values at all points, from those at each rank's."""
        return np.concatenate(self._ranks.comm.allgather(values))[self._order]
