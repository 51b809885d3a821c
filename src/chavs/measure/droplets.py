"""Joining the fragments of a phase into droplets, across ranks and periodic sides."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..formula.expression import Expression
from ..frames.shape import Outline
from ..mesh.graph import across_ranks, components
from ..mesh.grid import POINT_SLACK
from ..runtime.exchange import numbered_rows
from ..runtime.ranks import Ranks
from .phases import Fragments


class Phase(NamedTuple):
    area: float
    volumes: np.ndarray  # of the droplets, the largest first
    centres: np.ndarray


def _meetings(
    ranks: Ranks, whole: Outline, periodic: Sequence[int], fragments: Fragments, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of fragments that share a point, and the way from the second's image to the first's."""
    d = whole.dimension
    places = (fragments.places - whole.low) / whole.extent
    wraps = np.isin(np.arange(d), periodic)
    upper = (places > 1 - POINT_SLACK) & wraps
    x = places[:, 0]
    ends = np.array(ranks.comm.allgather([x.min(initial=np.inf), x.max(initial=-np.inf)]))
    rank = ranks.comm.rank
    shared = upper.any(axis=1) | ((places < POINT_SLACK) & wraps).any(axis=1)
    shared |= x < ends[:rank, 1].max(initial=-1) + POINT_SLACK
    shared |= x > ends[rank + 1 :, 0].min(initial=2) - POINT_SLACK
    steps = (np.where(upper, 0, places)[shared] / POINT_SLACK + 0.37).astype(np.int64)
    images = (first + fragments.labels[shared]) * 2**d + upper[shared] @ 2 ** np.arange(d)
    pairs, sides = np.divmod(across_ranks(ranks, *numbered_rows(ranks, steps), images), 2**d)
    bits = sides[..., None] >> np.arange(d) & 1
    return pairs, (bits[:, 0] - bits[:, 1]) * whole.extent


def _shifts(droplets: np.ndarray, pairs: np.ndarray, ways: np.ndarray) -> np.ndarray:
    """Return for each fragment the shift that makes it one piece with its droplet's first."""
    a, b = np.vstack([pairs, pairs[:, ::-1]]).T
    ways = np.vstack([ways, -ways])
    known = droplets == np.arange(len(droplets))
    shifts = np.zeros((len(droplets), ways.shape[1]))
    while (reached := known[a] & ~known[b]).any():
        shifts[b[reached]] = shifts[a[reached]] + ways[reached]
        known[b[reached]] = True
    return shifts


def phase(
    ranks: Ranks, whole: Outline, fragments: Fragments, measure: Expression, periodic: Sequence[int]
) -> Phase:
    """Join the fragments of all ranks into droplets, and measure them."""
    first = ranks.before(fragments.sums.shape[1])
    pairs, ways = _meetings(ranks, whole, periodic, fragments, first)
    sums = np.hstack(ranks.comm.allgather(fragments.sums))
    droplets = components(sums.shape[1], *pairs.T)
    shifts = _shifts(droplets, pairs, ways)
    sums[1:] += shifts.T * sums[0]
    mismatch = shifts[pairs[:, 0]] + ways - shifts[pairs[:, 1]]
    loops, axes = np.nonzero(abs(mismatch) > whole.extent / 2)
    sums[1 + axes, pairs[loops, 0]] = np.nan  # what goes all the way round has no centre
    if not measure.constant:  # a body around the axis has its centre there
        near = fragments.places[:, 0] <= POINT_SLACK * whole.extent[0]
        on_axis = np.unique(fragments.labels[near])
        sums[1, np.isin(droplets, droplets[np.hstack(ranks.comm.allgather(first + on_axis))])] = 0
    volumes, *moments = (np.bincount(droplets, row).astype(float) for row in sums)
    order = np.argsort(-volumes, kind="stable")[: np.count_nonzero(volumes > 0)]
    centres = np.transpose(moments)[order] / volumes[order, None]
    slack = POINT_SLACK * whole.extent
    wrapped = whole.low + np.maximum((centres - whole.low + slack) % whole.extent - slack, 0)
    centres[:, periodic] = wrapped[:, periodic]
    return Phase(ranks.total(fragments.area), volumes[order], centres)
