"""The Lagrange space on a box of quadrilaterals or hexahedra.

Its dofs are the coefficients of products of each line's modes. In them the mass matrix is the
identity, and the stiffness matrix is diagonal but for the held ends. Modes and values are arrays
[..., along x, along y, along z]. Residuals are means over the box, not integrals.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np

from ..fem import Fields, Points, Region, Space, mix, modes
from ..mesh.grid import Grid
from ..mesh.lattice import between, is_even
from ..method import Linear
from ..model import AXES, LOWER, MEASURES, RATE, VALUE, Slot
from ..roundoff import RESOLUTION
from ..runtime import timing
from ..runtime.budgets import CHUNK
from ..runtime.exchange import Stored, ToStore
from ..runtime.ranks import Ranks
from .line import MODES, Family, line, point_count
from .tensor import Families, Sum, Tensors, Term, weighted_dot

Diagonal = tuple[float, np.ndarray | None]  # a number, times weights for the modes if it has any
INITIAL_PIECES = 4  # of a cell along each axis in a finer rule, at most; that bounds the tables


class BoxSpace(Space):
    shares = lumped = 1.0
    varying_weights = False  # the closed form of the functional needs constant ones

    @timing.phase("mesh and spaces")
    def __init__(self, ranks: Ranks, grid: Grid, degree: int, holds: np.ndarray) -> None:
        """`grid` is a box's, and holds[axis, end, law] says which sides hold which laws."""
        self.ranks = ranks
        self.grid = grid
        self.dimension, self.degree = grid.dimension, degree
        self.measure = MEASURES["cartesian"]
        self.density = 1.0
        self.lines = [
            line(
                len(x) - 1 if is_even(x) else tuple((x - x[0]) / np.ptp(x)),
                degree,
                axis in grid.periodic,
                (bool(low.any()), bool(high.any())),
                bool((low == high).all()),
            )
            for axis, (x, (low, high)) in enumerate(zip(grid.lines, holds, strict=True))
        ]
        self.tensors = Tensors(ranks, self.lines, grid.extent)
        self.modes = self.each("modes")
        self.dual = self.each("dual")
        self.points = self.each("points")
        self.mode_shape = self.tensors.shape(self.modes)
        self.size = math.prod(self.mode_shape)
        self.cells = math.prod(self.tensors.shape(self.each("centres")))
        self.cell_count = math.prod(line.cells for line in self.lines)
        self.smallest_cell = float(min(grid.extent * [line.widths.min() for line in self.lines]))
        self.volume = self.moment_unit = float(grid.extent.prod())
        self._tests = {VALUE: (self.modes, 1.0)}
        for axis, name in enumerate(AXES[: self.dimension]):
            ((families, _, factor),) = self.function(np.zeros(0)).slope(axis).terms
            self._tests[name] = (families, factor)
        self.diagonal = cache(self._diagonal)
        self.sorted_terms = cache(self._sorted_terms)

    def _diagonal(self, terms: tuple[tuple[str, str, float], ...]) -> Diagonal | None:
        """Add up the tables between some parts, each times a factor, if all are diagonal."""
        total: Any = 0.0
        for source, target, factor in terms:
            scales = self.tensors.diagonal(self.part(source)[0], self.part(target)[0])
            if scales is None:
                return None
            total = total + factor * scales
        if not np.ndim(total):
            return float(total), None
        return 1.0, np.ascontiguousarray(np.broadcast_to(total, self.mode_shape))

    def _sorted_terms(
        self, terms: tuple[Linear, ...]
    ) -> tuple[list[tuple[Slot, float, np.ndarray | None]], list[Linear]]:
        """Sort a law's linear terms into one diagonal for each value or rate, and the others."""
        parts = defaultdict(list)
        dense = []
        for term in terms:
            source, target = term.input.in_space.part, term.output.part
            if self.tensors.diagonal(self.part(source)[0], self.part(target)[0]) is None:
                dense.append(term)
            else:
                slot = Slot(term.input.law, RATE if term.input.part == RATE else VALUE)
                factor = term.factor * self.part(source)[1] * self.part(target)[1]
                parts[slot].append((source, target, factor))
        diagonals = []
        for slot, some in parts.items():  # laws that differ by a factor share an array
            unit = some[0][2]
            diagonal = self.diagonal(tuple((a, b, f / unit) for a, b, f in some))
            assert diagonal
            factor, weights = diagonal
            diagonals.append((slot, factor * unit, weights))
        return diagonals, dense

    def each(self, name: str) -> Families:
        """Return that family of every line."""
        return tuple(getattr(line, name) for line in self.lines)

    def part(self, part: str) -> tuple[Families, float]:
        """Return the families of the modes' values or slopes, and the factor that those need."""
        if part == LOWER:
            return tuple(line.lower(line.modes) for line in self.lines), 1.0
        return self._tests[part]

    def function(self, coefficients: np.ndarray, families: Families | None = None) -> Sum:
        """Return the function with these coefficients, by default in the modes."""
        return Sum(self.tensors, [Term(families or self.modes, coefficients)])

    def constants(self, values: np.ndarray) -> Sum:
        """Return one constant function for each value."""
        families = self.each("constant")
        shape = (len(values), *self.tensors.shape(families))
        return self.function(np.broadcast_to(values, shape[::-1]).T, families)

    def means(self, functions: Sum) -> np.ndarray:
        """Average each function along the first axis. A sum without terms gives one zero."""
        means = functions.against(self.each("constant"))
        return self.ranks.totals(np.atleast_1d(means.sum(axis=tuple(range(-self.dimension, 0)))))

    def coordinates(self, families: Families) -> Points:
        """Return this rank's coordinates of these points, shaped to broadcast."""
        axes = zip(self.grid.low, self.grid.extent, families, strict=True)
        return self.tensors.spread(families, (low + size * f.x for low, size, f in axes))

    @cached_property
    def x(self) -> Points:
        return self.coordinates(self.points)

    @cached_property
    def centres(self) -> Points:
        return self.coordinates(self.each("centres"))

    def modal(self, dofs: np.ndarray) -> np.ndarray:
        """Reshape dofs as modes; they are the same numbers."""
        return dofs.reshape(*dofs.shape[:-1], *self.mode_shape)

    def nodal(self, modes: np.ndarray) -> np.ndarray:
        return modes.reshape(*modes.shape[: -self.dimension], self.size)

    def project(self, values: np.ndarray, points: Families | None = None) -> np.ndarray:
        """Return the modes of the projection in L2, whatever the walls hold."""
        return self.tensors.transform(values, points or self.points, self.dual)

    def sampled(self, dofs: np.ndarray) -> np.ndarray:
        """Evaluate fields at the quadrature points, as a flat array."""
        values = self.values(self.modal(dofs))
        return values.reshape(*dofs.shape[:-1], math.prod(values.shape[-self.dimension :]))

    def from_samples(self, samples: np.ndarray) -> np.ndarray:
        shape = (*samples.shape[:-1], *self.tensors.shape(self.points))
        return self.nodal(self.project(samples.reshape(shape)))

    def gradient_parts(self, function: Sum) -> list[Sum]:
        return [function.slope(axis) for axis in range(self.dimension)]

    def from_points(self, values: np.ndarray) -> Sum:
        return self.function(self.whole(values), self.points)

    def at_points(self, function: Sum) -> np.ndarray:
        return function.against(self.points)

    def combined(self, matrix: np.ndarray, function: Sum) -> Sum:
        terms = function.merged().terms
        return Sum(self.tensors, (Term(f, mix(matrix, c), factor) for f, c, factor in terms))

    def moments(self, terms: Sequence[tuple[str, Sum]]) -> np.ndarray:
        """Test a sum of terms against the modes, with one transform for each part."""
        sums: dict[str, Sum] = defaultdict(lambda: Sum(self.tensors))
        for part, function in terms:
            sums[part] += function
        return self.nodal(reduce(np.add, (f.against(*self.part(part)) for part, f in sums.items())))

    def stack(self, functions: Iterable[Sum]) -> Fields:
        """Make an array of objects, each of which is a Sum."""
        return np.fromiter(functions, object)

    def _of_constant(self, families: Families) -> list[np.ndarray]:
        moments = (f.target @ c.source[:, 0] for f, c in zip(families, self.each("constant")))  # noqa: B905
        return self.tensors.spread(families, (np.where(abs(m) > RESOLUTION, m, 0) for m in moments))

    @cached_property
    def one(self) -> np.ndarray:
        return self.nodal(reduce(np.multiply, self._of_constant(self.dual)))

    @cached_property
    def integrals(self) -> np.ndarray:
        return self.nodal(reduce(np.multiply, self._of_constant(self.modes))) * self.volume

    def squares(self, X: np.ndarray) -> np.ndarray:
        return self.ranks.totals([float(np.vdot(x, x)) for x in X])

    def integral(self, values: np.ndarray | float) -> float:
        mean = self.tensors.local_mean(np.asarray(values), self.points)
        return self.ranks.total(float(mean.sum())) * self.volume

    def slope_product(self, a: np.ndarray, b: np.ndarray, axis: int) -> float:
        families, factor = self.part(AXES[axis])
        scales = self.tensors.diagonal(families, families)
        if scales is None:
            product = float(np.vdot(self.tensors.transform(a, families, families), b))
        else:
            product = weighted_dot(a, b, scales)
        return self.ranks.total(product) * factor**2 * self.volume

    def mean_square_slope(self, modes: np.ndarray) -> float:
        products = (self.slope_product(modes, modes, axis) for axis in range(self.dimension))
        return max(sum(products), 0) / self.volume

    def masses(self, modes: np.ndarray) -> np.ndarray:
        return self.ranks.totals(self.nodal(modes) @ self.integrals)

    def rms(self, modes: np.ndarray) -> float:
        return math.sqrt(self.ranks.total(self.function(modes).local_square()))

    def extremes(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        samples = self.function(modes).against(self.each("samples"))
        return self.ranks.minima(samples), self.ranks.maxima(samples)

    def cell_means(self, function: Sum) -> np.ndarray:
        return function.against(self.each("centres"))

    def whole(self, values: np.ndarray | float, points: Families | None = None) -> np.ndarray:
        """Broadcast the values that a formula gave to all of this rank's points."""
        shape = np.broadcast_shapes(np.shape(values), self.tensors.shape(points or self.points))
        return np.ascontiguousarray(np.broadcast_to(values, shape))

    def region(self, points: Families, size: float) -> Region:
        """Return the rule with these points, on a body or a side of that size."""
        weights = self.tensors.weights(points) * size
        return Region(self.coordinates(points), weights, lambda function: function.against(points))

    def fine_rules(self) -> list[Region]:
        return [self.region(self.finer(), self.volume)]

    def finer(self, budget: float = 0) -> Families:
        """Return a rule of higher degree, on as many pieces of each cell as the points allow."""
        count = point_count(self.degree) + 2
        pieces = (budget / self.cell_count) ** (1 / self.dimension) / count
        pieces = int(np.clip(pieces, 1, INITIAL_PIECES))
        return tuple(line.rule(count, pieces) for line in self.lines)

    def probe(self, fields: Fields, points: np.ndarray) -> np.ndarray:
        """Evaluate fields at points. Each rank sums over the cells' polynomials that it holds."""
        families = self.each("broken")
        places = (points - self.grid.low) / self.grid.extent
        rows = []
        tables = []
        for x, axis, part in zip(places.T, self.lines, self.tensors.local(families), strict=True):
            cells, inner = between(axis.edges, x)
            index = cells[:, None] * (self.degree + 1) + np.arange(self.degree + 1) - part.start
            ours = (index >= 0) & (index < part.stop - part.start)
            rows.append(index * ours)
            tables.append(axis.in_cells(cells, inner) * ours)
        values = np.zeros((len(fields), len(points)))
        many = max(CHUNK // (self.degree + 1) ** self.dimension, 1)
        for result, field in zip(values, fields, strict=True):
            broken = field.against(families)
            for start in range(0, len(points) if broken.size else 0, many):
                some = slice(start, start + many)
                block = broken[_outer([row[some] for row in rows])]
                for table in tables[::-1]:
                    block = np.einsum("n...m,nm->n...", block, table[some])
                result[some] = block
        return self.ranks.totals(values)

    def snapshot(self, fields: Fields) -> ToStore:
        """Return the fields in each cell's Legendre polynomials."""
        broken = self.each("broken")
        portion = self.tensors.portion(np.array([f.against(broken) for f in fields]), broken)
        lines = zip(AXES, self.lines, strict=False)
        edges = {f"edges_{axis}": line.edges for axis, line in lines if line.graded}
        return {"broken": portion, "degree": np.array(self.degree), **edges}

    def distances(self, fields: Fields, snapshot: Stored) -> np.ndarray:
        size = int(snapshot["degree"]) + 1
        counts = [length // size for length in snapshot["broken"].shape[1:]]
        needed = []
        tables = []
        parts = self.tensors.local(self.points)
        for axis, family, part, count in zip(AXES, self.points, parts, counts, strict=False):
            edges = snapshot.get(f"edges_{axis}", np.linspace(0, 1, count + 1))
            cells, inner = between(edges, family.x[part])
            first, last = (int(cells[0]), int(cells[-1]) + 1) if len(cells) else (0, 0)
            table: np.ndarray = np.zeros((len(cells), last - first, size))
            legendre = modes(size, inner) / np.sqrt(np.diff(edges)[cells])
            table[np.arange(len(cells)), cells - first] = legendre.T
            tables.append(table.reshape(len(cells), (last - first) * size))
            needed.append(slice(first * size, last * size))
        theirs = snapshot["broken"][:, *needed]
        for table in tables:
            theirs = np.tensordot(theirs, table, (1, 1))
        pairs = zip(fields, theirs, strict=True)
        return np.sqrt([self.mean((self.at_points(field) - other) ** 2) for field, other in pairs])

    def store(self, modes: np.ndarray) -> ToStore:
        """Return the modes and each line's basis, since eigenvectors are not unique."""
        bases = {f"modes_{axis}": f.source for axis, f in zip(AXES, self.modes, strict=False)}
        return {"carry": self.tensors.portion(modes, self.modes), **bases}

    def restore(self, stored: Stored) -> np.ndarray:
        """Project stored modes from their own basis onto this one."""
        modes = stored["carry"][:, *self.tensors.local(self.modes)]
        bases = [stored[f"modes_{axis}"] for axis in AXES[: self.dimension]]
        theirs = tuple(Family(basis, basis.T, MODES) for basis in bases)
        return self.project(np.ascontiguousarray(modes), theirs)


def _outer(rows: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Turn an index [point, m] for each axis into that of the block [point, m, m, ...]."""
    axes = set(range(1, len(rows) + 1))
    return tuple(np.expand_dims(row, tuple(axes - {i})) for i, row in enumerate(rows, 1))
