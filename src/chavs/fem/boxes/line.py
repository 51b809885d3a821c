"""One axis of a box, scaled to [0, 1]: its Lagrange space, and the other functions that live on it.

All of them are polynomials of degree p on each cell. They are written in the *broken* basis: the
Legendre polynomials of each cell, with mean square one over the line. An integral of a product is
then a dot product.

Where both ends are alike, the functions are even or odd about the middle. Sorting them by parity
halves the cost of every table; see table.py.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import basix
import numpy as np

from ... import settings

MODES, POINTS = 0, 1  # the axis along which arrays of modes and of points are divided among ranks
Ends = tuple[bool, bool]


@dataclass(eq=False)
class Family:
    """Functions on the line, or points on it."""

    source: np.ndarray  # [broken, member]: the function that given coefficients stand for
    target: np.ndarray  # [member, broken]: a function's moments against the members, or its values
    split: int = POINTS
    half: int = 0  # the members of the first parity, if they are sorted by it
    folded: bool = False  # whether the second half of the points mirrors the first
    x: np.ndarray = field(default_factory=lambda: np.zeros(0))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.target)


class Eigen(NamedTuple):
    """Orthonormal functions whose slopes are k times the orthonormal functions `across`."""

    family: Family
    across: Family
    k: np.ndarray


def gauss(count: int, pieces: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """That rule on each of so many equal pieces of [0, 1]."""
    points, weights = basix.make_quadrature(basix.CellType.interval, 2 * count - 1)
    order = np.argsort(np.ravel(points))
    x = (np.arange(pieces)[:, None] + np.ravel(points)[order]) / pieces
    return x.ravel(), np.tile(np.asarray(weights)[order], pieces) / pieces


def point_count(degree: int) -> int:
    """Gauss's points on a cell. One more than mass matrices need keeps f' from aliasing."""
    return degree + 2


class Line:
    """`held` are the ends at which some law is held, and `alike` says that the same laws are."""

    def __init__(self, cells: int, degree: int, periodic: bool, held: Ends, alike: bool) -> None:
        self.cells = cells
        self.degree = degree
        self.periodic = periodic
        self.held = held
        self.alike = alike
        kind = (basix.ElementFamily.P, basix.CellType.interval, degree)
        self._lagrange = basix.create_element(*kind, basix.LagrangeVariant.gll_warped)
        self._legendre = basix.create_element(
            *kind, basix.LagrangeVariant.legendre, discontinuous=True
        )
        self._size = cells * (degree + 1)
        self.rule = cache(self._rule)
        self.slope = cache(self._slope)
        self.eigen = cache(self._eigen)
        self.points = self.rule(point_count(degree))
        self._make_modes()

    # --- Points ---

    def local(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """[point, polynomial]: a cell's broken functions, at points in it given from 0 to 1."""
        table = np.asarray(self._legendre.tabulate(order, np.ascontiguousarray(x)[:, None]))
        return table[order, :, :, 0] * self.cells ** (0.5 + order)

    def _evaluation(self, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        table = np.zeros((len(x), self.cells, self.degree + 1))
        table[np.arange(len(x)), cells] = self.local(x)
        return table.reshape(len(x), self._size)

    def at(self, cells: np.ndarray, x: np.ndarray, weights: np.ndarray) -> Family:
        """A rule with points x in these cells. Values there stand for their projection."""
        table = self._evaluation(cells, x)
        return Family(table.T * weights, table, x=(cells + x) / self.cells, weights=weights)

    def _rule(self, count: int, pieces: int = 1) -> Family:
        """Gauss's rule, folded. A point in the very middle is taken twice, at half its weight."""
        x, weights = gauss(count, pieces)
        total = len(x) * self.cells
        cells, index = np.divmod(np.arange((total + 1) // 2), len(x))
        weights = weights[index] / self.cells
        weights[-1] /= 1 + total % 2
        family = self.at(
            np.append(cells, self.cells - 1 - cells),
            np.append(x[index], 1 - x[index]),
            np.tile(weights, 2),
        )
        family.half = len(cells)
        family.folded = True
        return family

    @cached_property
    def ends(self) -> list[Family]:
        places = ((0, 0.0), (self.cells - 1, 1.0))
        return [self.at(np.array([cell]), np.array([x]), np.ones(1)) for cell, x in places]

    @cached_property
    def lattice(self) -> Family:
        """p + 1 equally spaced points on each cell. Where two cells meet, the mean of both."""
        index = np.arange(self.cells * self.degree + 1)
        below, above = (np.clip(i // self.degree, 0, self.cells - 1) for i in (index - 1, index))
        table = sum(self._evaluation(c, index / self.degree - c) for c in (below, above)) / 2
        weights = np.convolve(np.full(len(index) - 1, 1 / (len(index) - 1)), [0.5, 0.5])
        return Family(
            np.transpose(table) * weights, np.asarray(table), x=index / index[-1], weights=weights
        )

    @cached_property
    def centres(self) -> Family:
        """The means over the cells."""
        table = np.eye(self._size)[:: self.degree + 1] * np.sqrt(self.cells)
        x = (np.arange(self.cells) + 0.5) / self.cells
        return Family(table.T / self.cells, table, x=x, weights=np.full(len(x), 1 / self.cells))

    @cached_property
    def nodes(self) -> Family:
        """The Lagrange functions, in order along the line. As a target it gives their moments."""
        p = self.degree
        order = np.argsort(np.ravel(self._lagrange.points))
        x = np.ravel(self._lagrange.points)[order]
        count = self.cells * p + (not self.periodic)
        cells = np.arange(self.cells)[:, None]
        table = np.zeros((self.cells, count, p + 1))
        table[cells, (cells * p + np.arange(p + 1)) % count] = np.linalg.inv(self.local(x)).T
        source = table.transpose(0, 2, 1).reshape(self._size, count)
        return Family(
            source, source.T, x=np.append(cells + x[:-1], self.cells)[:count] / self.cells
        )

    # --- Functions ---

    @cached_property
    def broken(self) -> Family:
        return _functions([np.eye(self._size)])

    @cached_property
    def constant(self) -> Family:
        return _functions([self.points.source.sum(axis=1, keepdims=True)])

    @cached_property
    def ramps(self) -> list[Family]:
        """For each end, the straight line that is 1 there and 0 at the other."""
        x = self.points.x[:, None]
        return [_functions([self.points.source @ ramp]) for ramp in (1 - x, x)]

    def _differentiate(self, functions: np.ndarray) -> np.ndarray:
        x, weights = gauss(self.degree + 1)
        cell = np.triu(self.local(x).T * weights / self.cells @ self.local(x, 1), 1)
        by_cell = functions.reshape(self.cells, self.degree + 1, functions.shape[1])
        return (cell @ by_cell).reshape(functions.shape)

    def _slope(self, family: Family) -> Family:
        source = self._differentiate(family.source)
        return Family(source, source.T, family.split, family.half, family.folded)

    def _mirrored(self, functions: np.ndarray) -> np.ndarray:
        by_cell = functions.reshape(self.cells, self.degree + 1, functions.shape[1])
        signs = (-1.0) ** np.arange(self.degree + 1)[:, None]
        return (by_cell[::-1] * signs).reshape(functions.shape)

    def _by_parity(self, nodes: np.ndarray) -> list[np.ndarray]:
        """These Lagrange functions; or their even and their odd combinations, if ends are alike."""
        functions = self.nodes.source
        if not self.alike:
            return [functions[:, nodes]]
        images = (self.cells * self.degree - nodes) % functions.shape[1]
        even = functions[:, nodes[nodes <= images]]
        odd = functions[:, nodes[nodes < images]]
        return [even + self._mirrored(even), odd - self._mirrored(odd)]

    def _nodes_at(self, ends: Ends) -> np.ndarray:
        return np.array([0, len(self.nodes) - 1])[list(ends)]

    def _decomposed(self, zero: Ends) -> list[list[np.ndarray]]:
        """For each parity, the parts of an `Eigen` for the functions that vanish at some ends.

        A singular value decomposition keeps both bases orthonormal to round-off.
        """
        groups = []
        inner = np.setdiff1d(np.arange(len(self.nodes)), self._nodes_at(zero))
        for functions in self._by_parity(inner):
            basis = np.linalg.qr(functions)[0]
            across, k, turn = np.linalg.svd(self._differentiate(basis), full_matrices=False)
            groups.append([basis @ turn[::-1].T, across[:, ::-1], k[::-1]])
        if not any(zero):
            along, across, k = groups[0]
            along[:, 0] = np.eye(1, self.degree + 1)[0].tolist() * self.cells
            along[:, 0] /= np.sqrt(self.cells)
            across[:, 0] = k[0] = 0
        return groups

    def _eigen(self, zero: Ends) -> Eigen:
        """With `across`, which spans all functions of degree p - 1, they make up the fluxes."""
        groups = self._decomposed(zero)
        if all(zero) or self.periodic:  # no slope has a mean
            extra = (0 * self.constant.source, self.constant.source, np.zeros(1))
            groups[-1] = [np.hstack(pair) for pair in zip(extra, groups[-1], strict=True)]
        along, across, k = zip(*groups, strict=True)
        return Eigen(_functions(along), _functions(across), np.concatenate(k))

    def _make_modes(self) -> None:
        """The basis of the unknowns: eigenfunctions that vanish at the held ends, and one function
        for each of those ends, which is orthogonal to them.
        """
        groups = self._decomposed(self.held)
        ends = self._nodes_at(self.held)
        functions = []
        at_ends = []
        for (inner, _, _), outer in zip(groups, self._by_parity(ends), strict=True):
            outer = outer - inner @ (inner.T @ outer)
            functions.append(np.hstack([inner, outer / np.linalg.norm(outer, axis=0)]))
            at_ends += [[False, False]] * inner.shape[1]
            which = np.eye(2, dtype=bool)[list(self.held)].tolist()
            at_ends += [[True, True]] * outer.shape[1] if self.alike else which
        self.modes = _functions(functions, MODES)
        self.at_ends = np.array(at_ends).T  # [end, mode]: whether it stands for a value there
        self.k_squared = np.sum(self.slope(self.modes).source ** 2, axis=0)
        mass = self.modes.target @ self.modes.source
        self.dual = self.modes  # as a target, it gives the coefficients of a projection
        if abs(mass - np.eye(len(mass))).max() > settings.TABLE_ZERO:  # two ends that differ
            self.dual = _functions([self.modes.source @ np.linalg.inv(mass)], MODES)


def _functions(groups: list[np.ndarray] | tuple[np.ndarray, ...], split: int = POINTS) -> Family:
    source = np.hstack(groups)
    return Family(source, source.T, split, groups[0].shape[1] * (len(groups) > 1))


line = lru_cache(6)(Line)
