"""Tables on the reference simplex.

On each cell, fields are held in a modal basis whose functions have mean square one and are
sorted by degree. Projecting onto a lower degree is then truncation, and mass matrices vanish.
"""

import math
from functools import cache, cached_property
from typing import Any

import basix
import numpy as np

from ..mesh.lattice import CELLS, lattice, quadrature
from ..mesh.locate import Located
from ..roundoff import ROUND_OFF
from ..runtime.budgets import BLOCK


def quadrature_degree(degree: int) -> int:
    """Return the degree of the solver's rule for elements of this degree."""
    return max(3 * degree, 2 * degree + 2)


def _broken(dimension: int, degree: int, variant: basix.LagrangeVariant) -> Any:
    kind = (basix.ElementFamily.P, CELLS[dimension], degree, variant)
    return basix.create_element(*kind, discontinuous=True)


class Element:
    """The tables of one dimension and degree. Comments give their axes."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.dimension, self.degree = dimension, degree
        family = basix.ElementFamily.P
        variant = basix.LagrangeVariant
        cell = CELLS[dimension]
        self.lagrange = basix.create_element(family, cell, degree, variant.gll_warped)
        self._modal = _broken(dimension, degree, variant.legendre)
        self.size = math.comb(degree + dimension, dimension)
        self.lower = math.comb(degree - 1 + dimension, dimension)  # modes of degree below p
        self.interior = math.comb(degree - 1, dimension)

        self.points, self.weights = quadrature(dimension, quadrature_degree(degree))
        self.values = self.tabulate(self.points)  # [point, mode]
        self.project = np.ascontiguousarray(self.values.T * self.weights)  # [mode, point]
        self.slopes = self._tables(self.points)[1:]  # [direction, point, mode]
        self.derivative = self.project[: self.lower] @ self.slopes  # [direction, mode, mode]
        self.to_nodal = self.tabulate(self.lagrange.points)
        self.to_modal = np.linalg.inv(self.to_nodal)
        self._stiffness: dict[bool, np.ndarray] = {}
        self.lattice = lattice(dimension, degree)
        self.sample_points = np.vstack([self.points, self.lattice / degree])
        self.samples = self.tabulate(self.sample_points)

        vertices = np.vstack([np.zeros(dimension), np.eye(dimension)])
        self._on_facet, self.facet_weights = quadrature(dimension - 1, quadrature_degree(degree))
        shape = np.column_stack([1 - self._on_facet.sum(axis=1), self._on_facet])
        facets = range(dimension + 1)
        self.facet_points = np.array([shape @ np.delete(vertices, i, axis=0) for i in facets])
        self.facet_values = np.array([self.tabulate(points) for points in self.facet_points])
        self.vertex_slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])  # barycentric
        nodes = np.asarray(self.lagrange.points)
        weights = np.column_stack([1 - nodes.sum(axis=1), nodes])
        self.facet_dofs = abs(weights.T) < ROUND_OFF
        self.linear = weights[: self.size - self.interior]  # [dof, vertex]: functions of degree 1

    @property
    def lattice_nodes(self) -> np.ndarray:
        """For each point of the even `lattice`, the Lagrange node that is warped from it."""
        kind = (basix.ElementFamily.P, CELLS[self.dimension], self.degree)
        even = basix.create_element(*kind, basix.LagrangeVariant.equispaced).points
        return np.linalg.norm(self.lattice[:, None] / self.degree - even, axis=2).argmin(axis=1)

    def _tables(self, points: np.ndarray, order: int = 1) -> np.ndarray:
        table = np.asarray(self._modal.tabulate(order, np.ascontiguousarray(points, float)))
        return table[..., 0] / math.sqrt(math.factorial(self.dimension))

    def tabulate(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the modal basis at reference points: [point, mode]."""
        return self._tables(points, 0)[0] if len(points) else np.zeros((0, self.size))

    def at(self, modes: np.ndarray, located: Located) -> np.ndarray:
        """Evaluate modes[field, mode, cell] at located points, on any rank: [field, point]."""
        values = np.empty((len(located.cells), len(modes)))
        for start in range(0, len(values), BLOCK):
            some = slice(start, start + BLOCK)
            table = self.tabulate(located.reference[some])
            values[some] = np.einsum("nm,fmn->nf", table, modes[..., located.cells[some]])
        return located.back(values).T

    @cached_property
    def _nodal(self) -> np.ndarray:
        """[value and directions, point, dof]"""
        return np.array([self.values, *self.slopes]) @ self.to_modal

    @cached_property
    def mass_table(self) -> np.ndarray:
        """[1, point, dof, dof]: weighted products of the Lagrange functions."""
        return np.einsum("q,aqi,qj->aqij", self.weights, self._nodal[:1], self._nodal[0])

    @cached_property
    def drift_table(self) -> np.ndarray:
        """[direction, point, dof, dof]: weighted products of their slopes with their values."""
        return np.einsum("q,aqi,qj->aqij", self.weights, self._nodal[1:], self._nodal[0])

    def stiffness_table(self, pointwise: bool) -> np.ndarray:
        """Return the symmetrised products of slopes: [pair of directions, point or 1, dof, dof]."""
        if pointwise not in self._stiffness:
            a, b = np.triu_indices(self.dimension)
            weights = self.weights[:, None] / np.where(a == b, 2, 1)[:, None, None]
            left, right = self._nodal[1 + a] * weights, self._nodal[1 + b]
            table = left[..., None] * right[:, :, None] if pointwise else (left.mT @ right)[:, None]
            self._stiffness[pointwise] = table + table.mT
        return self._stiffness[pointwise]

    @cached_property
    def skew_table(self) -> np.ndarray:
        """The antisymmetric parts of those products: [pair of directions, point, dof, dof]."""
        a, b = np.triu_indices(self.dimension, 1)
        table = (self._nodal[1 + a] * self.weights[:, None])[..., None] * self._nodal[
            1 + b, :, None
        ]
        return table - table.mT

    @cached_property
    def multipliers(self) -> np.ndarray:
        """[facet point, function]: a nodal basis of degree p - 1, which suits multigrid."""
        if self.dimension == 1 or self.degree == 1:
            return np.ones((len(self.facet_weights), 1))
        element = _broken(self.dimension - 1, self.degree - 1, basix.LagrangeVariant.gl_centroid)
        return np.asarray(element.tabulate(0, self._on_facet))[0, :, :, 0]

    @cached_property
    def linear_multipliers(self) -> np.ndarray:
        """[side and multiplier, vertex]: the traces of the functions of degree 1."""
        roots = np.sqrt(self.facet_weights)[:, None]
        shapes = np.column_stack([1 - self._on_facet.sum(axis=1), self._on_facet])
        table = np.linalg.lstsq(roots * self.multipliers, roots * shapes)[0]
        return np.vstack([np.insert(table, side, 0, axis=1) for side in range(self.dimension + 1)])

    @cached_property
    def raviart_thomas(self) -> np.ndarray:
        """[direction, mode, function]: an orthonormal basis of the flux space."""
        if self.dimension == 1:
            return np.eye(self.size)[None]
        kind = (basix.ElementFamily.RT, CELLS[self.dimension], self.degree)
        element = basix.create_element(*kind, basix.LagrangeVariant.legendre)
        values = np.asarray(element.tabulate(0, self.points))[0]
        modes = np.einsum("mq,qfa->amf", self.project, values)
        return np.linalg.qr(modes.reshape(-1, element.dim))[0].reshape(modes.shape)


reference = cache(Element)
