"""Arrays with one family for each axis, divided among the ranks, and sums of such functions.

An array of modes is divided along x, and any other along y. So passing between them takes one
exchange, made when the axis that is divided has its turn.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from itertools import chain, starmap
from typing import NamedTuple

import numpy as np

from ..runtime import timing
from ..runtime.exchange import Portion
from ..runtime.ranks import Ranks
from .line import Family, Line
from .table import Table, table

Families = tuple[Family, ...]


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
        return min(max(family.split for family in families), self.dimension - 1)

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
        d = self.dimension
        edges = self._edges(len(families[0]))
        if self.ranks.size > 1 and self.divided(families):
            a = self._exchange(a, (1 - d, self._edges(len(families[1]))), (-d, edges))
        return Portion(a, edges[self.ranks.comm.rank], edges[-1], -d)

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
        diagonals = enumerate(None if t.identity else t.diagonal for t in tables)
        scales = [self.along(targets, axis, d) for axis, d in diagonals if d is not None]
        grows = math.prod(t.growth for t in tables) > 1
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
            for axis in dense:
                a = tables[axis].along(a, axis - self.dimension, out if axis == dense[-1] else None)
        if scales is not None:
            return np.multiply(a, (scales * factor).astype(a.dtype), out=out)
        if factor != 1 or not (out is None or a is out):
            return np.multiply(a, factor, out=out)
        return a

    def sum_of_moments(
        self, tested: Iterable[tuple[Sum, Families, float]], out: np.ndarray
    ) -> None:
        """Add up the moments of functions, each against families of one shape and times a factor.

        The diagonal tables that one array meets are added up first.
        """
        arrays: dict[int, np.ndarray] = {}
        diagonals: dict[int, np.ndarray | float] = defaultdict(float)
        parts = []
        for function, targets, factor in tested:
            dense = Sum(self)
            for term in function.terms:
                plan = self._plans(term.families, targets)
                if plan.dense or self.divided(term.families) != self.divided(targets):
                    dense.terms.append(term)
                else:
                    key = id(term.coefficients)
                    arrays[key] = term.coefficients
                    scales = 1.0 if plan.scales is None else plan.scales
                    diagonals[key] = diagonals[key] + scales * (factor * term.factor)
            parts += [(c, f, targets, factor * scale) for f, c, scale in dense.merged().terms]
        scaled = (a * diagonals[key] for key, a in arrays.items())
        terms = chain(starmap(self.transform, parts), scaled)
        np.add(next(terms, 0), next(terms, 0), out=out)
        for values in terms:
            out += values

    def _in_parallel(
        self, a: np.ndarray, tables: list[Table], waiting: list[int], divided: int, wanted: int
    ) -> np.ndarray:
        """Exchange while the array is smallest: after the tables that shrink it."""
        d = self.dimension
        sizes = [t.shape[1] for t in tables]

        def turn(a: np.ndarray, old: int) -> np.ndarray:
            new = 1 - old
            return self._exchange(a, *((axis - d, self._edges(sizes[axis])) for axis in (old, new)))

        early = [i for i in waiting if i != divided and (i < 2 or tables[i].growth < 1)]
        for axis in early:
            a = tables[axis].along(a, axis - d)
            sizes[axis] = tables[axis].shape[0]
        late = [axis for axis in waiting if axis not in early]
        if divided in late:
            a = turn(a, divided)
            divided = 1 - divided
        for axis in late:
            a = tables[axis].along(a, axis - d)
            sizes[axis] = tables[axis].shape[0]
        return a if divided == wanted else turn(a, divided)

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
        found: dict[Families, Term] = {}
        for term in self.terms:
            if (other := found.get(term.families)) and other.factor:
                total = term.coefficients * (term.factor / other.factor)
                total += other.coefficients
                term = Term(term.families, total, other.factor)
            found[term.families] = term
        return Sum(self.tensors, found.values())

    def against(self, targets: Families, factor: float = 1.0) -> np.ndarray:
        """Return the means of its products with these functions, or its values at these points.

        It may be the coefficients themselves.
        """
        terms = self.merged().terms
        parts = [self.tensors.transform(c, f, targets, factor * scale) for f, c, scale in terms]
        return reduce(np.add, parts) if parts else np.zeros(self.tensors.shape(targets))

    def local_square(self) -> float:
        """Return this rank's share of the mean square, summed over the first axes."""
        terms = self.merged().terms
        total = 0.0
        for i, (families, c, scale) in enumerate(terms):
            for j, other in enumerate(terms[: i + 1]):
                moments = self.tensors.transform(other.coefficients, other.families, families)
                if any(len(family.weights) for family in families):  # those are values
                    weights = (f.weights if len(f.weights) else np.ones(len(f)) for f in families)
                    moments = reduce(np.multiply, self.tensors.spread(families, weights), moments)
                total += (2 - (i == j)) * scale * other.factor * float(np.vdot(c, moments))
        return total
