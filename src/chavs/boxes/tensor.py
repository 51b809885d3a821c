"""Arrays with one family for each axis, divided among the ranks, and sums of such functions.

An array of modes is divided along y, and any other along x. So passing between them takes one
exchange, made when the axis that is divided has its turn.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ..kernels import sums
from ..runtime import timing
from ..runtime.exchange import Portion
from ..runtime.ranks import Ranks
from .line import Family, Line
from .table import Table, table

Families = tuple[Family, ...]
PLANE_BYTES = 500_000  # of the planes that pass two tables together, and stay in the cache between


class _Plan(NamedTuple):
    tables: list[Table]
    dense: list[int]  # the axes with dense tables, in the order of least work
    scales: np.ndarray | None  # the product of the diagonal ones
    grows: bool


class Tensors:
    """Transforms arrays whose last axes are those of the box. In 1D, rank 0 holds everything."""

    def __init__(self, ranks: Ranks, lines: Sequence[Line], lengths: np.ndarray) -> None:
        self.ranks = ranks
        self.lines = lines
        self.lengths: list[float] = lengths.tolist()
        self.dimension = len(lines)
        self.local = cache(self._local)
        self._plans = cache(self._plan)

    def divided(self, families: Families) -> int:
        """Return the axis along which arrays in these families are divided."""
        return min(*(family.split for family in families), self.dimension - 1)

    def _edges(self, count: int) -> list[int]:
        size = self.ranks.size
        if self.dimension == 1:
            return [0] + [count] * size
        return [-(-count * rank // size) for rank in range(size + 1)]

    def _local(self, families: Families) -> tuple[slice, ...]:
        """This rank's part of a whole array."""
        axis = self.divided(families)
        edges = self._edges(len(families[axis]))[self.ranks.comm.rank :]
        whole = [slice(0, len(family)) for family in families]
        return (*whole[:axis], slice(*edges[:2]), *whole[axis + 1 :])

    def shape(self, families: Families) -> tuple[int, ...]:
        """Return the shape of this rank's part of an array."""
        return tuple(part.stop - part.start for part in self.local(families))

    def along(self, families: Families, axis: int, vector: np.ndarray) -> np.ndarray:
        """Return this rank's part of a vector, shaped to broadcast along one axis."""
        part = vector[self.local(families)[axis]]
        return part.reshape(len(part), *[1] * (self.dimension - 1 - axis))

    def spread(self, families: Families, vectors: Iterable[np.ndarray]) -> list[np.ndarray]:
        """Do what `along` does, with one vector for each axis."""
        return [self.along(families, axis, vector) for axis, vector in enumerate(vectors)]

    def weights(self, points: Families) -> np.ndarray:
        """Return the weights of this rank's points. They sum to one over all ranks."""
        return reduce(np.multiply, self.spread(points, (family.weights for family in points)))

    def local_mean(self, values: np.ndarray, families: Families) -> np.ndarray:
        """Return this rank's share of the mean of values at points, which may yet broadcast."""
        values = np.reshape(values, (1,) * (self.dimension - np.ndim(values)) + np.shape(values))
        for family, part in zip(families[::-1], self.local(families)[::-1], strict=True):
            weights = family.weights[part]
            values = values[..., 0] * weights.sum() if values.shape[-1] == 1 else values @ weights
        return values

    def portion(self, a: np.ndarray, families: Families) -> Portion:
        """Divide an array along x, so that each rank's part lies in few pieces of a file."""
        edges = self._edges(len(families[0]))
        if self.divided(families):
            a = self._turned(a, 1, list(map(len, families)))
        return Portion(a, edges[self.ranks.comm.rank], edges[-1], -self.dimension)

    def _plan(self, sources: Families, targets: Families) -> _Plan:
        tables = list(map(table, targets, sources))
        dense = sorted(
            (axis for axis, t in enumerate(tables) if t.diagonal is None),
            # The last axis is the slowest for its size, so it meets the smaller array.
            key=lambda axis: (
                (tables[axis].growth > 1, axis * (1 - tables[axis].growth))
                if 1 / 2 < tables[axis].growth < 2
                else (tables[axis].growth > 1, tables[axis].growth - self.dimension)
            ),
        )
        grows = math.prod(t.growth for t in tables) > 1
        if self.dimension == 3 and len(dense) == 3 and tables[0].growth > 1 / 2:
            dense.sort(key=lambda axis: (axis == 0) != grows)  # x, whose strides are longest, too
        diagonals = enumerate(None if t.identity else t.diagonal for t in tables)
        scales = [self.along(targets, axis, d) for axis, d in diagonals if d is not None]
        return _Plan(tables, dense, reduce(np.multiply, scales) if scales else None, grows)

    def transform(
        self,
        a: np.ndarray,
        sources: Families,
        targets: Families,
        factor: float = 1.0,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the moments or the values of the function with coefficients `a`, perhaps `a`."""
        tables, dense, scales, grows = self._plans(sources, targets)
        if factor != 1 and grows and scales is None:
            a = a * factor
            factor = 1.0
        if self.ranks.size > 1 and self.dimension > 1:
            a = self._in_parallel(a, tables, dense, self.divided(sources), self.divided(targets))
        elif self.ranks.root:
            a = self._in_turn(a, tables, dense, out)
        if scales is not None:
            return np.multiply(a, (scales * factor).astype(a.dtype), out=out)
        if factor != 1 or not (out is None or a is out):
            return np.multiply(a, factor, out=out)
        return a

    def along_x(self, a: np.ndarray, sources: Families, targets: Families) -> np.ndarray:
        """Go between modes and points along x alone. The other axes have modes."""
        of_x = self._plans(sources, targets).tables[0]
        if self.divided(sources):
            return self._turned(of_x.along(a, -self.dimension), 1, [of_x.shape[0], len(sources[1])])
        return of_x.along(self._turned(a, 0, [of_x.shape[1], len(targets[1])]), -self.dimension)

    def across_x(self, a: np.ndarray, sources: Families, targets: Families) -> np.ndarray:
        """Go between modes and points along the other axes, on any planes."""
        tables, dense, *_ = self._plans(sources, targets)
        return self._in_turn(a, tables, [axis for axis in dense if axis], None)

    def diagonal(self, sources: Families, targets: Families) -> np.ndarray | float | None:
        """Return what `transform` multiplies by, if it does no more than that."""
        plan = self._plans(sources, targets)
        if plan.dense or self.divided(sources) != self.divided(targets):
            return None
        return 1.0 if plan.scales is None else plan.scales

    def _in_turn(
        self, a: np.ndarray, tables: list[Table], axes: Sequence[int], out: np.ndarray | None
    ) -> np.ndarray:
        """Apply the tables of some axes. The last two of a large cube go a few planes at a time."""
        d = self.dimension
        while axes:
            paired = d == 3 and {*axes[:2]} == {1, 2} and a.nbytes > 4 * PLANE_BYTES
            now, axes = axes[: 1 + paired], axes[1 + paired :]
            result = None if axes else out
            if not paired:
                a = tables[now[0]].along(a, now[0] - d, result)
                continue
            plane = (tables[1].shape[0], tables[2].shape[0])
            result = np.empty((*a.shape[:-2], *plane), a.dtype) if result is None else result
            given, written = a.reshape(-1, *a.shape[-2:]), result.reshape(-1, *plane)
            count = max(PLANE_BYTES // given[0].nbytes, 1)
            for i in range(0, len(given), count):
                between = tables[now[0]].along(given[i : i + count], now[0] - d)
                tables[now[1]].along(between, now[1] - d, written[i : i + count])
            a = result
        return a

    def _in_parallel(
        self, a: np.ndarray, tables: list[Table], waiting: list[int], divided: int, wanted: int
    ) -> np.ndarray:
        """Exchange while the array is smallest: after the tables that shrink it."""
        early = [i for i in waiting if i != divided and (i < 2 or tables[i].growth < 1)]
        a = self._in_turn(a, tables, early, None)
        late = [axis for axis in waiting if axis not in early]
        if divided in late:
            a = self._turned(a, divided, [t.shape[i not in early] for i, t in enumerate(tables)])
            divided = 1 - divided
        a = self._in_turn(a, tables, late, None)
        return a if divided == wanted else self._turned(a, divided, [t.shape[0] for t in tables])

    def _turned(self, a: np.ndarray, old: int, sizes: list[int]) -> np.ndarray:
        """Divide an array of these sizes along y in place of x, or the other way round."""
        if self.ranks.size == 1:
            return a
        divisions = ((axis - self.dimension, self._edges(sizes[axis])) for axis in (old, 1 - old))
        return self._exchange(a, *divisions)

    @timing.phase("transposes")
    def _exchange(
        self, a: np.ndarray, old: tuple[int, list[int]], new: tuple[int, list[int]]
    ) -> np.ndarray:
        """Move an array between two divisions: each an axis, and the ranks' edges along it."""
        rank = self.ranks.comm.rank
        whole = list(a.shape)
        whole[old[0]] = old[1][-1]

        def part(division: tuple[int, list[int]], rank: int) -> np.ndarray:
            bounds = np.array([[0] * len(whole), whole])
            bounds[:, division[0]] = division[1][rank : rank + 2]
            return bounds

        def shared(mine: np.ndarray, other: np.ndarray) -> tuple[slice, ...]:
            low = np.maximum(mine[0], other[0])
            high = np.maximum(np.minimum(mine[1], other[1]), low)
            return tuple(map(slice, low - mine[0], high - mine[0]))

        had, has = part(old, rank), part(new, rank)
        result = np.empty(has[1] - has[0], a.dtype)
        ranks = range(self.ranks.size)
        outgoing = [a[shared(had, part(new, other))] for other in ranks]
        self.ranks.exchange(outgoing, [result[shared(has, part(old, other))] for other in ranks])
        return result


class Term(NamedTuple):
    families: Families
    coefficients: np.ndarray
    factor: float = 1.0


def weighted_dot(a: np.ndarray, b: np.ndarray, weights: np.ndarray | float) -> float:
    """Sum the products of two arrays and of weights that broadcast, with no array between."""
    if not a.size:
        return 0.0
    if np.shape(weights)[-1:] in ((), (1,)):
        return float(np.sum(np.vecdot(a, b)[..., None] * weights))
    if np.ndim(weights) == 1:
        a, b = (x.reshape(-1, x.shape[-1]) for x in (a, b))
        return float(np.einsum("nk,nk->k", a, b) @ weights)
    return float(np.vdot(a * weights, b))


def _added(terms: list[sums.Term]) -> np.ndarray:
    """Add up arrays of one shape, each times a number."""
    first = terms[0][0]
    out = np.empty(first.shape, first.dtype)
    sums.combine(terms, out.reshape(1, first.size))
    return out


class Sum:
    """A function on the box, as a sum of terms that are left in their own families.

    So a term that is linear in the unknowns never visits the quadrature points.
    """

    def __init__(self, tensors: Tensors, terms: Iterable[Term] = ()) -> None:
        self.tensors = tensors
        self.terms = list(terms)

    def __add__(self, other: Sum) -> Sum:
        return Sum(self.tensors, [*self.terms, *other.terms])

    def __sub__(self, other: Sum) -> Sum:
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> Sum:
        return Sum(self.tensors, (Term(f, c, float(factor) * scale) for f, c, scale in self.terms))

    def slope(self, axis: int) -> Sum:
        """Differentiate along an axis."""
        result = Sum(self.tensors)
        for f, c, scale in self.terms:
            families = (*f[:axis], self.tensors.lines[axis].slope(f[axis]), *f[axis + 1 :])
            result.terms.append(Term(families, c, scale / self.tensors.lengths[axis]))
        return result

    def merged(self) -> Sum:
        """Return the same function with one term for each set of families."""
        found: dict[Families, list[Term]] = defaultdict(list)
        for term in self.terms:
            found[term.families].append(term)
        if len(found) == len(self.terms):
            return self
        return Sum(
            self.tensors,
            (
                Term(families, _added([(c, f, None) for _, c, f in some])) if some[1:] else some[0]
                for families, some in found.items()
            ),
        )

    def terms_against(self, targets: Families, factor: float = 1.0) -> list[sums.Term]:
        """Return terms whose sum is what `against` gives."""
        transform = self.tensors.transform
        terms = self.merged().terms
        return [(transform(c, f, targets), factor * scale, None) for f, c, scale in terms]

    def against(self, targets: Families, factor: float = 1.0) -> np.ndarray:
        """Return the means of its products with these functions, or its values at these points.

        It may be the coefficients themselves.
        """
        merged = self.merged()
        if len(terms := merged.terms) == 1:
            ((families, coefficients, scale),) = terms
            return self.tensors.transform(coefficients, families, targets, factor * scale)
        return (
            _added(merged.terms_against(targets, factor))
            if terms
            else np.zeros(self.tensors.shape(targets))
        )

    def local_square(self) -> float:
        """Return this rank's share of the mean square, summed over the first axes."""
        terms = self.merged().terms
        total = 0.0
        for i, (families, c, scale) in enumerate(terms):
            for j, other in enumerate(terms[: i + 1]):
                moments = other.coefficients
                if (weights := self.tensors.diagonal(other.families, families)) is None:
                    moments, weights = (
                        self.tensors.transform(moments, other.families, families),
                        1.0,
                    )
                if any(len(family.weights) for family in families):  # those are values
                    rule = (f.weights if len(f.weights) else np.ones(len(f)) for f in families)
                    weights = reduce(np.multiply, self.tensors.spread(families, rule), weights)
                total += (2 - (i == j)) * scale * other.factor * weighted_dot(c, moments, weights)
        return total
