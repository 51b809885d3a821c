"""Keeping slabs short enough to notice what the case's formulas do, and the mesh fine enough.

A slab sees its data at a few times only. A pulse between them leaves no residual, so no estimate
could find it. Slabs end on the switches that can be read off the formulas. For the rest, the
formulas are sampled far more densely in time, at those of the solver's points where they move most.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...case.document import dotted
from ...fem import Sampling, Walls, finite_values, gauss, telling_times, time_basis
from ...formula.expression import Expression
from ...mesh.boundary import assign_parts
from ...mesh.grid import POINT_SLACK
from ...model import AXES, FAINT, Datum, one_sided
from ...roundoff import ROUND_OFF, TINY
from ...runtime.budgets import FEW_SAMPLES, SCAN_POINTS
from ...runtime.exchange import scrambled
from ..events import Notice

UNRESOLVED = 0.3  # the relative error in L2 of a feature one node wide; a plain jump has far less


def _composite(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's two points between each pair of edges, and weights that sum to one."""
    nodes, weights = gauss(2)
    lengths = np.diff(edges)[:, None]
    return (edges[:-1, None] + lengths * nodes).ravel(), (lengths * weights).ravel() / lengths.sum()


# Even pieces of a slab, and ever smaller ones at its ends, where a pulse may have its centre.
_GRADED = 2.0 ** -np.arange(8, 32)
_DENSE = _composite(
    np.union1d(np.linspace(0, 1, FEW_SAMPLES // 2 + 1), np.append(_GRADED, 1 - _GRADED))
)


class Watch(NamedTuple):
    """A formula at this rank's share of some points, whose weights sum to one over all ranks."""

    datum: Datum
    x: np.ndarray
    weights: np.ndarray

    def values(self, times: np.ndarray) -> np.ndarray:
        """Evaluate the formula: [time, point]."""
        return finite_values(self.datum.formula, self.x, times[:, None])

    def variation(self, times: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return at each point the mean distance of the values from their mean over time."""
        values = self.values(times)
        return shares @ abs(values - shares @ values)


class Forcing:
    """Watches the formulas in t. A slab may miss that `share` of what one does over the run."""

    def __init__(self, walls: Walls, share: float) -> None:
        self._walls = walls
        self._ranks = walls.space.ranks
        self._share = min(share, FAINT)
        problem = walls.problem
        assert problem.case.time
        end = problem.case.time.end
        moving = (datum for datum in problem.data() if "t" in datum.formula.variables)
        data = [datum._replace(formula=one_sided(datum.formula)) for datum in moving]
        self._watches = [self._watch(datum) for datum in data]
        switches = problem.switches[: 4 * FEW_SAMPLES]
        run = _composite(np.union1d(np.linspace(0, end, 2 * FEW_SAMPLES + 1), switches))
        self._totals = [end * self._ranks.dot(w.variation(*run), w.weights) for w in self._watches]

    def _watch(self, datum: Datum) -> Watch:
        """Draw from the solver's points, with more chance where the formula moves more."""
        ranks = self._ranks
        if datum.formula.variables.isdisjoint(AXES):
            return Watch(datum, np.zeros((1, 1)), np.array([1 / ranks.size]))
        problem = self._walls.problem
        parts = assign_parts(problem.case, self._walls.space.grid, problem.dimension)
        rows = [np.zeros((problem.dimension + 1, 0))]
        facets = None if datum.part is None else parts == datum.part
        for region in self._walls.regions(facets, Sampling.SMOOTH):
            columns = np.broadcast_arrays(*region.x, region.weights)
            rows.append(np.reshape(columns, (len(columns), region.weights.size)))
        x, (weights,) = np.split(np.hstack(rows), [-1])
        every = Watch(datum, x, weights / (ranks.total(weights.sum()) or 1))
        low, high = np.full((2, weights.size), [[np.inf], [-np.inf]])
        for time in self._scan_times(datum.formula, round(ranks.total(weights.size))):
            values = every.values(time[None])[0]
            low, high = np.minimum(low, values), np.maximum(high, values)
        moves = (high - low) / (ranks.dot(high - low, every.weights) or 1)
        chance = np.minimum(FEW_SAMPLES * every.weights * (1 + moves) / 2, 1)
        # The coordinates seed the draws, so that they are the same on any ranks.
        steps = ((x.T - problem.grid.low) / problem.grid.extent / POINT_SLACK).round().T
        bits = np.zeros(len(weights), np.uint64)
        for step in steps.astype(np.uint64):
            bits = scrambled(bits ^ step)
        chosen = bits < chance * 2.0**64
        return Watch(datum, every.x[:, chosen], (every.weights / np.maximum(chance, TINY))[chosen])

    def _scan_times(self, formula: Expression, points: int) -> np.ndarray:
        problem = self._walls.problem
        assert problem.case.time
        count = min(SCAN_POINTS // max(points, 1), 4 * FEW_SAMPLES)
        even = np.linspace(0, problem.case.time.end, count)
        return np.union1d(telling_times(problem, formula), even)

    def hidden(self, start: float, length: float, rule: str) -> Datum | None:
        """Return a formula of which a slab would miss more than the share, if there is one."""
        basis = time_basis(self._walls.problem.case.order.time, rule)
        many, shares = _DENSE
        for watch, total in zip(self._watches, self._totals, strict=True):
            seen = basis.weights @ watch.values(start + length * basis.nodes)
            values = watch.values(start + length * many)
            mean = shares @ values
            rows = [abs(seen - mean), shares @ abs(values), shares @ abs(values - mean)]
            missed, size, variation = self._ranks.totals(np.array(rows) @ watch.weights)
            if missed - ROUND_OFF * size > self._share * max(total / length, variation):
                return watch.datum
        return None


def unresolved(walls: Walls) -> Iterator[Notice]:
    """Warn of sources and wall values that have more detail than the mesh."""
    for key, formula, part in walls.problem.data():
        if key[-1] == "source" or part is not None:
            error = walls.misfit(formula, part)
            if error > UNRESOLVED:
                yield Notice(
                    dotted(key),
                    f"The mesh cannot resolve {dotted(key)}: its polynomials miss {error:.0%} of"
                    " it, so the result near it is rough. Use cells no wider than its narrowest"
                    " feature.",
                )
