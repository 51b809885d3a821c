"""Moving rows of arrays between ranks, and numbering what they share. All of it is collective.

Results do not depend on the number of ranks. Counts are of rows, so a message may exceed 2 GB.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .budgets import FEW_SAMPLES

if TYPE_CHECKING:
    from .ranks import Ranks


class Portion(NamedTuple):
    """One rank's stretch of an array that is divided along one axis."""

    values: np.ndarray
    start: int
    length: int  # along that axis, on all ranks
    axis: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole array."""
        shape = list(self.values.shape)
        shape[self.axis] = self.length
        return tuple(shape)


ToStore = dict[str, Portion | np.ndarray]  # of plain arrays, those of rank 0 are kept
Stored = Mapping[str, Any]  # arrays, or stand-ins that read a slice when it is asked for


def span(ranks: "Ranks", count: int) -> slice:
    """Return this rank's even share of so many things."""
    rank = ranks.comm.rank
    return slice(count * rank // ranks.size, count * (rank + 1) // ranks.size)


class Route:
    """The way of each row to a rank, and back."""

    def __init__(self, ranks: "Ranks", destinations: np.ndarray) -> None:
        self._ranks = ranks
        if ranks.size > 1:
            self._order = np.argsort(destinations, kind="stable")
            self._sent = np.bincount(destinations, minlength=ranks.size).tolist()
            self._received = ranks.comm.alltoall(self._sent)

    def _exchange(self, rows: np.ndarray, sent: list[int], received: list[int]) -> np.ndarray:
        from mpi4py import MPI

        result = np.empty((sum(received), *rows.shape[1:]), rows.dtype)
        if width := rows.itemsize * math.prod(rows.shape[1:]):
            row = MPI.BYTE.Create_contiguous(width).Commit()
            rows = np.ascontiguousarray(rows)
            self._ranks.comm.Alltoallv([rows, sent, row], [result, received, row])
            row.Free()
        return result

    def send(self, rows: np.ndarray) -> np.ndarray:
        """Send each row to its rank, and return the rows that this rank gets."""
        if self._ranks.size == 1:
            return rows
        return self._exchange(rows[self._order], self._sent, self._received)

    def back(self, answers: np.ndarray) -> np.ndarray:
        """Return to their senders the answers, of which there is one for each row received."""
        if self._ranks.size == 1:
            return answers
        result = np.empty((len(self._order), *answers.shape[1:]), answers.dtype)
        result[self._order] = self._exchange(answers, self._received, self._sent)
        return result


class Blocks:
    """Ties some of the numbers below `count` to an array over all of them, divided evenly."""

    def __init__(self, ranks: "Ranks", numbers: np.ndarray, count: int) -> None:
        self.count = count
        self.span = span(ranks, count)
        starts = [count * rank // ranks.size for rank in range(1, ranks.size)]
        self._route = Route(ranks, np.searchsorted(starts, numbers, "right"))
        self._rows = self._route.send(numbers) - self.span.start

    def put(
        self, values: np.ndarray, combine: np.ufunc | None = None, empty: float = 0
    ) -> np.ndarray:
        """Return this rank's block of the array, from a value for each of the numbers."""
        block = np.full((self.span.stop - self.span.start, *values.shape[1:]), empty, values.dtype)
        received = self._route.send(values)
        block[self._rows] = empty if combine is np.add else received
        if combine:
            combine.at(block, self._rows, received)
        return block

    def get(self, block: np.ndarray) -> np.ndarray:
        """Return the value of each of the numbers, from this rank's block of the array."""
        return self._route.back(block[self._rows])

    def combined(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """Combine each value with those that any rank has for the same number."""
        return self.get(self.put(values, combine))

    def portion(self, block: np.ndarray) -> Portion:
        """Return this rank's block as a Portion, for a file."""
        return Portion(block, self.span.start, self.count)


def numbered(ranks: "Ranks", keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Return each integer's place among the distinct ones of all ranks, and their count."""
    distinct, which = np.unique(keys, return_inverse=True)
    if ranks.size == 1:
        return which, len(distinct)
    samples = np.concatenate(ranks.comm.allgather(distinct[:: len(distinct) // FEW_SAMPLES + 1]))
    if not len(samples):
        return which, 0
    borders = np.sort(samples)[np.arange(1, ranks.size) * len(samples) // ranks.size]
    route = Route(ranks, np.searchsorted(borders, distinct))
    here, places = np.unique(route.send(distinct), return_inverse=True)
    return route.back(places + ranks.before(len(here)))[which], ranks.count(len(here))


def numbered_rows(ranks: "Ranks", rows: np.ndarray) -> tuple[np.ndarray, int]:
    """Do what `numbered` does for rows of integers that are not negative, in lexical order."""
    keys = np.zeros(len(rows), np.int64)
    count = 1
    for column in rows.T:
        size = int(max(ranks.largest(column), 0)) + 1
        if count * size >= 2**63:
            keys, count = numbered(ranks, keys)
        if count * size >= 2**63:
            column, size = numbered(ranks, column)
        keys = keys * size + column
        count *= size
    return numbered(ranks, keys)


def everywhere(ranks: "Ranks", keys: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Give every rank a few rows from each, in the order of their keys."""
    keys, *whole = map(np.concatenate, zip(*ranks.comm.allgather((keys, *arrays)), strict=True))
    order = np.argsort(keys, kind="stable")
    return [array[order] for array in whole]


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """Hash each integer into bits that look random. The constants are those of SplitMix64."""
    bits = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
