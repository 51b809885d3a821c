"""Connected components. Importing SciPy's would add a tenth to the time of a small run."""

from typing import TYPE_CHECKING

import numpy as np

from ..runtime.exchange import Blocks

if TYPE_CHECKING:
    from ..runtime.ranks import Ranks


def across_ranks(ranks: "Ranks", points: np.ndarray, count: int, labels: np.ndarray) -> np.ndarray:
    """Give every rank the pairs of unlike labels that any ranks give to one of so many points."""
    least = Blocks(ranks, points, count).combined(labels, np.minimum)
    pairs = np.unique(np.column_stack([least, labels])[least != labels], axis=0)
    return np.unique(np.vstack(ranks.comm.allgather(pairs)), axis=0)


def components(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return for each node the least one that the edges from `a` to `b` connect it with."""
    roots = np.arange(count)
    while (apart := a != b).any():
        a, b = a[apart], b[apart]
        np.minimum.at(roots, np.maximum(a, b), np.minimum(a, b))
        while ((higher := roots[roots]) != roots).any():
            roots = higher
        a, b = roots[a], roots[b]
    return roots
