"""One axis of a box, scaled to [0, 1]: its Lagrange space, and the other functions that live on it.

All of them are polynomials of degree p on each cell. They are written in the *broken* basis: the
Legendre polynomials of each cell, with mean square one over the line. An integral of a product is
then a dot product.

Where the cells are equal, an eigenfunction is a wave: over the cells, its even polynomials vary as
a cosine and its odd ones as the sine, or the other way round. About p eigenfunctions share each
wave. Sorting them by it makes the tables between families sparse; see table.py. On a graded line
those tables are dense.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import basix
import numpy as np

from ..mesh.lattice import subdivided

MODES, POINTS = 1, 0  # the axis along which arrays of modes and of points are divided among ranks
Ends = tuple[bool, bool]


@dataclass(eq=False)
class Family:
    """Functions on the line, or points on it."""

    source: np.ndarray  # [broken, member]: the function that given coefficients stand for
    target: np.ndarray  # [member, broken]: a function's moments against the members, or its values
    split: int = POINTS
    # So many members belong to each cell, or each wave but the last; 0 if they are not sorted so.
    group: int = 0
    waves: np.ndarray | None = None  # [polynomial, cell, wave], orthogonal for each polynomial
    x: np.ndarray = field(default_factory=lambda: np.zeros(0))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))

    tables: dict[Family, Any] = field(default_factory=dict)  # from other families; see table.py

    def __len__(self) -> int:
        return len(self.target)

    @property
    def cells(self) -> int:
        """The number of cells on the line, if the members are grouped."""
        return len(self) // self.group if self.waves is None else self.waves.shape[1]


class Eigen(NamedTuple):
    """Orthonormal functions whose slopes are k times the orthonormal functions `across`."""

    family: Family
    across: Family
    k: np.ndarray


def gauss(count: int, pieces: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's rule of so many points on each of so many equal pieces of [0, 1]."""
    points, weights = basix.make_quadrature(basix.CellType.interval, 2 * count - 1)
    order = np.argsort(np.ravel(points))
    x = (np.arange(pieces)[:, None] + np.ravel(points)[order]) / pieces
    return x.ravel(), np.tile(np.asarray(weights)[order], pieces) / pieces


def point_count(degree: int) -> int:
    """Count Gauss's points on a cell. One more than mass matrices need keeps f' from aliasing."""
    return degree + 2


class Line:
    """The families of one axis, whose `cells` are so many equal ones, or have these edges.

    Some law is `held` at each end, and the same ones if `alike`.
    """

    def __init__(
        self, cells: int | tuple[float, ...], degree: int, periodic: bool, held: Ends, alike: bool
    ) -> None:
        self.graded = not isinstance(cells, int)
        self.edges = np.linspace(0, 1, cells + 1) if isinstance(cells, int) else np.array(cells)
        self.cells = cells = len(self.edges) - 1
        self.widths = np.diff(self.edges) if self.graded else np.full(cells, 1 / cells)
        self.degree = degree
        self.periodic = periodic
        self.held = held
        self.alike = alike
        kind = (basix.ElementFamily.P, basix.CellType.interval, degree)
        self._lagrange = basix.create_element(*kind, basix.LagrangeVariant.gll_warped)
        legendre = basix.LagrangeVariant.legendre
        self._legendre = basix.create_element(*kind, legendre, discontinuous=True)
        self._size = cells * (degree + 1)
        self.rule = cache(self._rule)
        self.slope = cache(self._slope)
        self.lower = cache(self._lower)
        self.eigen = cache(self._eigen)
        self.lower_eigen = cache(self._lower_eigen)
        self.points = self.rule(point_count(degree))
        self._make_modes()

    # --- Points ---

    def local(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """Tabulate Legendre's polynomials on a cell of width 1: [point, polynomial]."""
        table = np.asarray(self._legendre.tabulate(order, np.ascontiguousarray(x)[:, None]))
        return table[order, :, :, 0]

    def in_cells(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Tabulate the broken functions of each point's cell, where x runs from 0 to 1."""
        return self.local(x) / np.sqrt(self.widths[cells, None])

    @cached_property
    def roots(self) -> np.ndarray:
        """For each broken function, the root of its cell's width."""
        return np.repeat(np.sqrt(self.widths), self.degree + 1)

    def _evaluation(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        table = np.zeros((len(x), self.cells, self.degree + 1))
        table[np.arange(len(x)), cells] = self.in_cells(cells, x)
        return table.reshape(len(x), self._size)

    def at(self, cells: np.ndarray, x: np.ndarray, weights: np.ndarray) -> Family:
        """Return the rule with points x in these cells. Values there stand for their projection."""
        table = self._evaluation(cells, x)
        places = self.edges[cells] + x * self.widths[cells]
        return Family(table.T * weights, table, x=places, weights=weights)

    def _on_each_cell(self, x: np.ndarray, weights: np.ndarray) -> Family:
        cells = np.repeat(np.arange(self.cells), len(x))
        family = self.at(cells, np.tile(x, self.cells), np.outer(self.widths, weights).ravel())
        family.group = len(x)
        return family

    def _rule(self, count: int, pieces: int = 1) -> Family:
        return self._on_each_cell(*gauss(count, pieces))

    def even(self, steps: int) -> Family:
        """Return equally spaced points on each cell, from end to end, as a target."""
        return self._on_each_cell(np.linspace(0, 1, steps + 1), np.full(steps + 1, 1 / (steps + 1)))

    @cached_property
    def samples(self) -> Family:
        """The points of a frame on each cell."""
        return self.even(self.degree)

    @cached_property
    def ends(self) -> list[Family]:
        """The point at each end of the line."""
        places = ((0, 0.0), (self.cells - 1, 1.0))
        return [self.at(np.array([cell]), np.array([x]), np.ones(1)) for cell, x in places]

    @cached_property
    def lattice(self) -> Family:
        """The `samples` as a target, with the mean of the two where cells meet."""
        index = np.arange(self.cells * self.degree + 1)
        below, above = (np.clip(i // self.degree, 0, self.cells - 1) for i in (index - 1, index))
        table = np.mean([self._evaluation(c, index / self.degree - c) for c in (below, above)], 0)
        return Family(table.T, table, x=subdivided(self.edges, self.degree))

    @cached_property
    def centres(self) -> Family:
        """The means over the cells."""
        table = np.eye(self._size)[:: self.degree + 1] / self.roots
        x = self.edges[:-1] + self.widths / 2
        return Family(table.T * self.widths, table, group=1, x=x, weights=self.widths)

    @cached_property
    def cell_nodes(self) -> Family:
        """The Lagrange nodes of each cell. Values there stand for their interpolant."""
        x = np.sort(np.ravel(self._lagrange.points)).clip(0, 1)
        family = self._on_each_cell(x, np.zeros(len(x)))
        family.source = np.kron(np.diag(np.sqrt(self.widths)), np.linalg.inv(self.local(x)))
        return family

    @cached_property
    def _sharing(self) -> np.ndarray:
        """The matrix [cell and node, node of the line] that joins the cells."""
        count = self.cells * self.degree + (not self.periodic)
        cells, nodes = np.divmod(np.arange(self._size), self.degree + 1)
        return 1.0 * ((cells * self.degree + nodes)[:, None] % count == np.arange(count))

    @cached_property
    def nodes(self) -> Family:
        """The Lagrange functions, in order along the line."""
        source = self.cell_nodes.source @ self._sharing
        return Family(source, source.T, x=self.cell_nodes.x[self._sharing.argmax(axis=0)])

    @cached_property
    def sums(self) -> Family:
        """As a target: at each node, the sum of the values that the cells there have."""
        target = self._sharing.T @ self.cell_nodes.target
        return Family(target.T, target)

    # --- Functions ---

    @cached_property
    def broken(self) -> Family:
        """The Legendre polynomials of each cell."""
        return _functions(np.eye(self._size), self.degree + 1)

    @cached_property
    def constant(self) -> Family:
        """The function 1."""
        return _functions(np.kron(np.sqrt(self.widths[:, None]), np.eye(self.degree + 1, 1)))

    @cached_property
    def ramps(self) -> list[Family]:
        """For each end, the straight line that is 1 there and 0 at the other."""
        x = self.points.x[:, None]
        return [_functions(self.points.source @ ramp) for ramp in (1 - x, x)]

    def _differentiate(self, functions: np.ndarray) -> np.ndarray:
        x, weights = gauss(self.degree + 1)
        cell = np.triu(self.local(x).T * weights @ self.local(x, 1), 1)
        by_cell = functions.reshape(self.cells, self.degree + 1, functions.shape[1])
        return (cell / self.widths[:, None, None] @ by_cell).reshape(functions.shape)

    def _slope(self, family: Family) -> Family:
        source = self._differentiate(family.source)
        waves = _flipped(family.waves)
        return Family(source, source.T, family.split, family.group, waves)

    def _lower(self, family: Family) -> Family:
        """Return the functions without their polynomials of degree p."""
        source = family.source * (np.arange(self._size) % (self.degree + 1) < self.degree)[:, None]
        return Family(source, source.T, family.split, family.group, family.waves)

    def _waves(self, zero: Ends) -> np.ndarray | None:
        """Return the waves of functions that vanish at some ends, and have no slope at the others.

        The slowest comes last, since it may have a function more or fewer than the others.
        """
        if self.graded:
            return None
        n = self.cells
        order = np.roll(np.arange(n), -1)
        middles = np.arange(n)[:, None] + 0.5
        if self.periodic:
            phases = np.pi * middles * 2 * order / n
            even, odd = np.cos(phases), np.sin(phases)
            even, odd = np.where(2 * order < n, [even, odd], [odd, even])
            odd[:, 2 * order % n == 0] = even[:, 2 * order % n == 0]
        else:
            phases = np.pi * middles * (order + (zero[0] != zero[1]) / 2) / n
            even, odd = np.cos(phases), np.sin(phases)
            if zero[0] == zero[1]:  # its sine vanishes, as the cosine of the fastest does
                odd[:, -1] = (-1) ** np.arange(n)
        pair = np.array([odd, even] if zero[0] else [even, odd])
        return (pair / np.linalg.norm(pair, axis=1, keepdims=True))[np.arange(self.degree + 1) % 2]

    def _nodes_at(self, ends: Ends) -> np.ndarray:
        return np.array([0, len(self.nodes) - 1])[list(ends)]

    def _decomposed(self, zero: Ends, waves: np.ndarray | None) -> list[np.ndarray]:
        """Return the arrays of an `Eigen` for the functions that vanish at some ends.

        A singular value decomposition keeps both bases orthonormal to round-off.
        """
        functions = np.delete(self.nodes.source, self._nodes_at(zero), axis=1)
        if waves is None:
            along, across, k = self._all_at_once(functions, not any(zero))
        else:
            along, across, k = self._wave_by_wave(functions, waves)
        if not any(zero):  # the last is the constant
            along[:, -1:] = self.constant.source
            across[:, -1:] = self.constant.source * self.periodic
            k[-1] = 0
        return [along, across, k]

    def _all_at_once(self, functions: np.ndarray, with_constant: bool) -> list[np.ndarray]:
        """Decompose a graded line. The constant is kept apart, so that masses stay exact."""
        if with_constant:  # it takes the place of the function that has most of it
            others = np.delete(functions, (self.constant.target @ functions).argmax(), axis=1)
            functions = np.hstack([self.constant.source, others])
        basis = np.linalg.qr(functions)[0][:, int(with_constant) :]
        across, k, turn = np.linalg.svd(self._differentiate(basis), full_matrices=False)
        arrays = (basis @ turn.T, across, k)
        return [np.insert(a, [len(k)] * with_constant, 0, -1) for a in arrays]

    def _wave_by_wave(self, functions: np.ndarray, waves: np.ndarray) -> list[np.ndarray]:
        size = self.degree + 1
        by_cell = functions.reshape(self.cells, size, functions.shape[1]).swapaxes(0, 1)
        by_wave = (waves.mT @ by_cell).swapaxes(0, 1)
        spans = np.linalg.eigh(by_wave @ by_wave.mT)[1]
        slope = self._differentiate(np.eye(self._size, size))[:size]
        last = functions.shape[1] - (self.cells - 1) * self.degree
        parts = []
        for some, count in ((slice(-1), self.degree), (slice(-1, None), last)):
            basis = spans[some, :, size - count :]
            across, k, turn = np.linalg.svd(slope @ basis, full_matrices=False)
            pairs = ((waves, basis @ turn.mT), (_flipped(waves), across))
            shape = (self._size, k.size)
            along, across = (np.einsum("lcw,wlm->clwm", w[..., some], table) for w, table in pairs)
            parts.append([along.reshape(shape), across.reshape(shape), k.ravel()])
        return list(map(np.hstack, zip(*parts, strict=True)))

    def _eigen(self, zero: Ends) -> Eigen:
        """Return the eigenfunctions that vanish at some ends, with their slopes' basis."""
        waves = _flipped(self._waves(zero)) if self.periodic else self._waves(zero)
        arrays = self._decomposed(zero, waves)
        if all(zero):  # no slope has a mean
            extra = (0 * self.constant.source, self.constant.source, np.zeros(1))
            arrays = [np.hstack(pair) for pair in zip(arrays, extra, strict=True)]
        along, across, k = arrays
        family = self._sorted(along, POINTS, waves)
        return Eigen(family, self._sorted(across, POINTS, _flipped(waves)), k)

    def _lower_eigen(self, zero: Ends) -> tuple[Family, np.ndarray]:
        """Return the eigenfunctions of one degree less, and their wave numbers."""
        from scipy.linalg import null_space  # slow to import, and only a flow needs it

        family, _, k = self.eigen(zero)
        lower = null_space(family.source[self.degree :: self.degree + 1])
        _, k, turn = np.linalg.svd(k[:, None] * lower, full_matrices=False)
        return self._sorted(family.source @ lower @ turn.T, POINTS, None), k

    def _sorted(self, functions: np.ndarray, split: int, waves: np.ndarray | None) -> Family:
        """Return the family of functions that are sorted by their waves, if there are any."""
        return Family(functions, functions.T, split, 0 if waves is None else self.degree, waves)

    def _make_modes(self) -> None:
        """Make the unknowns' basis: eigenfunctions, and an orthogonal function at held ends."""
        waves = self._waves(self.held)
        inner = self._decomposed(self.held, waves)[0]
        outer = self.nodes.source[:, self._nodes_at(self.held)]
        which = np.eye(2, dtype=bool)[:, list(self.held)]
        paired = all(self.held) and self.alike
        if paired:  # their sum and their difference are orthogonal, as are the slopes of those
            outer = outer @ np.array([[1, 1], [1, -1]])
            which[:] = True
        outer = outer - inner @ (inner.T @ outer)
        if paired and self.graded:  # it lacks the symmetry for that, so they are turned
            outer = np.linalg.qr(outer)[0]
            outer = outer @ np.linalg.svd(self._differentiate(outer), full_matrices=False)[2].T
        modes = np.hstack([inner, outer / np.linalg.norm(outer, axis=0)])
        self.modes = self._sorted(modes, MODES, waves)
        # [end, mode]: whether it stands for a value there
        self.at_ends = np.hstack([np.zeros((2, inner.shape[1]), bool), which])
        self.k_squared = np.sum(self.slope(self.modes).source ** 2, axis=0)
        self.dual = self.modes  # as a target, it gives the coefficients of a projection
        if all(self.held) and not self.alike:
            dual = modes.copy()
            dual[:, -2:] = np.linalg.pinv(modes[:, -2:]).T
            self.dual = self._sorted(dual, MODES, waves)


def _flipped[Waves: (np.ndarray, np.ndarray | None)](waves: Waves) -> Waves:
    """Return the waves of the slopes, whose polynomials have the other parity."""
    return waves if waves is None else waves[1 - np.arange(len(waves)) % 2]


def _functions(source: np.ndarray, group: int = 0) -> Family:
    return Family(source, source.T, group=group)


line = lru_cache(6)(Line)
