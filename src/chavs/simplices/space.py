"""One rank's share of the Lagrange space, with calculus on all its cells at once.

Cell arrays have the cell as their last axis: scalars are [..., mode, cell], vectors are
[..., direction, mode, cell], and values at quadrature points have the point in place of the mode.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from ..fem import Fields, Region, Space, mix
from ..formula.expression import Expression
from ..linalg.condensed import chunks
from ..linalg.layout import Layout
from ..linalg.multigrid import Coarse
from ..mesh.grid import Grid
from ..mesh.lattice import quadrature
from ..mesh.locate import Located
from ..mesh.partition import Part, partitioned
from ..mesh.storage import restored_grid, stored_grid
from ..model import AXES, LOWER, VALUE
from ..roundoff import ROUND_OFF
from ..runtime import timing
from ..runtime.budgets import CHUNK
from ..runtime.exchange import Blocks, Stored, ToStore, span
from ..runtime.ranks import Ranks
from .element import quadrature_degree, reference


def add_modes(target: np.ndarray, term: np.ndarray) -> None:
    """Add modes [..., mode, cell] in place. Either array may lack the highest ones."""
    count = min(target.shape[-2], term.shape[-2])
    target[..., :count, :] += term[..., :count, :]


class SimplexSpace(Space):
    grid: Part

    @timing.phase("mesh and spaces")
    def __init__(self, ranks: Ranks, grid: Grid, degree: int, measure: Expression) -> None:
        self.ranks = ranks
        self.grid = grid = partitioned(grid)
        self.dimension, self.degree = grid.dimension, degree
        self.measure = measure
        self.element = reference(grid.dimension, degree)
        self.mesh = grid.mesh
        self.local_cells = grid.local_cells  # DOLFINx's numbers of our cells
        self.cells = len(grid.ids)

        jacobian = (grid.corners[:, 1:] - grid.corners[:, :1]).mT
        self.origin = np.ascontiguousarray(grid.corners[:, 0].T)
        self.jacobian = np.ascontiguousarray(jacobian.transpose(1, 2, 0))
        self.inverse = np.ascontiguousarray(np.linalg.inv(jacobian).transpose(1, 2, 0))
        self.volumes = grid.volumes
        self.cell_count = grid.count
        self.smallest_cell, self.largest_cell = grid.size.least, grid.size.most
        self.density = 1.0 if measure.constant else measure(x=self.x[0])  # m at the points
        self.volume = self.integral(self.density)

        lagrange = basix.ufl.wrap_element(self.element.lagrange)
        dofmap = dolfinx.fem.functionspace(self.mesh, lagrange).dofmap
        self.layout = Layout(ranks, dofmap.index_map, dofmap.list[self.local_cells])
        self.size = self.layout.size
        self._probed: dict[int, tuple[np.ndarray, Located]] = {}  # by the id of the points
        self._compared: tuple[Grid, Located] | None = None

    @cached_property
    def facet_layout(self) -> Layout:
        """The layout of the multipliers, which live on facets."""
        topology = self.mesh.topology
        d = self.dimension
        topology.create_entities(d - 1)
        topology.create_connectivity(d, d - 1)
        facets = topology.connectivity(d, d - 1).array.reshape(-1, d + 1)[self.local_cells]
        opposite = facets[:, ::-1] if d == 1 else facets  # an interval's facet i is its vertex i
        count = self.element.multipliers.shape[1]
        return Layout(self.ranks, topology.index_map(d - 1), opposite, count)

    @cached_property
    def _vertex_layout(self) -> Layout:
        topology = self.mesh.topology
        vertices = topology.connectivity(self.dimension, 0).array.reshape(-1, self.dimension + 1)
        return Layout(self.ranks, topology.index_map(0), vertices[self.local_cells])

    def coarse(self, of_multipliers: bool = False) -> Coarse | None:
        """Return multigrid's space of degree 1, unless the system has no more than that."""
        if self.dimension == 1 or self.degree == 1 and not of_multipliers:
            return None
        weights = self.element.linear_multipliers if of_multipliers else self.element.linear
        weights = np.where(abs(weights) > ROUND_OFF, weights, 0)
        return Coarse(self._vertex_layout, weights, max(self.degree, 2))

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Map reference points into every cell: [direction, point, cell]."""
        return self.origin[:, None] + points @ self.jacobian

    @cached_property
    def x(self) -> np.ndarray:
        return self.coordinates(self.element.points)

    @cached_property
    def centres(self) -> np.ndarray:
        return self.coordinates(np.full((1, self.dimension), 1 / (self.dimension + 1)))[:, 0]

    @cached_property
    def multiplicity(self) -> np.ndarray:
        """The number of cells that share each dof."""
        return self.layout.scatter(np.ones(self.layout.dofs.shape))

    def modal(self, dofs: np.ndarray) -> np.ndarray:
        """Gather dofs by cell, and turn them into modes."""
        return self.element.to_modal @ self.layout.gather(dofs)

    def nodal(self, modes: np.ndarray) -> np.ndarray:
        """Turn modes into dofs, with the mean where cells meet."""
        return self.layout.scatter(self.element.to_nodal @ modes) / self.multiplicity

    def assemble(self, duals: np.ndarray) -> np.ndarray:
        """Apply the transpose of `modal`, which adds up the cells' moments."""
        return self.layout.scatter(self.element.to_modal.T @ duals)

    def at_points(self, function: np.ndarray) -> np.ndarray:
        return self.element.values[:, : function.shape[-2]] @ function

    def slope_product(self, a: np.ndarray, b: np.ndarray, axis: int) -> float:
        of_a, of_b = (self.gradient(modes)[..., axis, :, :] for modes in (a, b))
        return self.ranks.dot(of_a * self.volumes, of_b)

    def mean_square_slope(self, modes: np.ndarray) -> float:
        return self.rms(self.gradient(modes)) ** 2

    def sampled(self, dofs: np.ndarray) -> np.ndarray:
        """Return the dofs, which are values at the nodes."""
        return dofs

    def from_samples(self, samples: np.ndarray) -> np.ndarray:
        return samples

    def project(self, values: np.ndarray) -> np.ndarray:
        """Project values at the quadrature points onto each cell's modes."""
        return self.element.project @ values

    def function(self, modes: np.ndarray) -> np.ndarray:
        return modes

    def gradient_parts(self, function: np.ndarray) -> list[np.ndarray]:
        slopes = np.zeros((self.dimension, *function.shape))
        add_modes(slopes, np.moveaxis(self.gradient(function), -3, 0))
        return list(slopes)

    from_points = project  # the modes of a continuous field are those of its cells

    def stack(self, functions: Iterable[np.ndarray]) -> Fields:
        return np.array(list(functions))

    def combined(self, matrix: np.ndarray, function: np.ndarray) -> np.ndarray:
        return mix(matrix, function)

    def moments(self, terms: Sequence[tuple[str, np.ndarray]]) -> np.ndarray:
        """Test a sum of terms cell by cell, and assemble."""
        rows = len(terms[0][1])
        duals = np.zeros((rows, self.element.size, self.cells))
        for cells in chunks(self.cells, rows * self.dimension * self.element.size):
            of_values = duals[..., cells]
            of_slopes = np.zeros((rows, self.dimension, self.element.lower, of_values.shape[-1]))
            for part, function in terms:
                target = of_values[:, : self.element.lower] if part == LOWER else of_values
                target = target if part in (VALUE, LOWER) else of_slopes[:, AXES.index(part)]
                add_modes(target, function[..., cells])
            of_values += self.gradient_transpose(of_slopes, cells)
        duals *= self.volumes
        return self.assemble(duals)

    def gradient(self, modes: np.ndarray, cells: slice = slice(None)) -> np.ndarray:
        """Differentiate modes on some cells. Returns [..., direction, lower mode, cell]."""
        slopes = self.element.derivative @ modes[..., None, :, :]
        return np.einsum("aic,...amc->...imc", self.inverse[..., cells], slopes)

    def gradient_transpose(self, vectors: np.ndarray, cells: slice = slice(None)) -> np.ndarray:
        """Apply the transpose of `gradient`."""
        table = self.element.derivative
        lower = vectors[..., : table.shape[1], :]
        slopes = np.einsum("aic,...imc->...amc", self.inverse[..., cells], lower)
        stacked = slopes.reshape(*slopes.shape[:-3], math.prod(table.shape[:2]), slopes.shape[-1])
        return table.reshape(-1, table.shape[2]).T @ stacked

    def mass(self, dofs: np.ndarray, weight: np.ndarray | float | None = None) -> np.ndarray:
        """Apply the mass matrix, under a weight that is by default the volume element."""
        weight = self.density if weight is None else weight
        if np.ndim(weight):
            weighted = self.project(weight * self.values(self.modal(dofs)))
            return self.assemble(weighted * self.volumes)
        table = self.element.to_modal
        by_cell = weight * table.T @ table @ self.layout.gather(dofs)
        return self.layout.scatter(by_cell * self.volumes)

    @cached_property
    def unit(self) -> np.ndarray:
        """The modes of the volume element."""
        return self.project(np.broadcast_to(self.density, (len(self.element.weights), self.cells)))

    @cached_property
    def one(self) -> np.ndarray:
        return np.ones(self.size)

    @cached_property
    def integrals(self) -> np.ndarray:
        return self.assemble(self.unit * self.volumes)

    @cached_property
    def shares(self) -> np.ndarray:
        """The diagonal of the mass matrix, scaled to sum to one."""
        diagonal = (self.element.to_modal**2).sum(axis=0)
        masses = self.unit[0] * self.volumes / self.volume
        return self.layout.scatter(np.outer(diagonal / diagonal.sum(), masses))

    @cached_property
    def lumped(self) -> np.ndarray:
        return self.shares * self.volume

    def squares(self, X: np.ndarray) -> np.ndarray:
        return self.ranks.totals(np.einsum("lkn,lkn,n->l", X, X, self.shares))

    def integral(self, values: np.ndarray | float) -> float:
        means = self.element.weights @ values if np.ndim(values) else values
        return self.ranks.total(float(np.sum(means * self.volumes)))

    def masses(self, modes: np.ndarray) -> np.ndarray:
        if self.measure.constant:
            return self.ranks.totals(modes[:, 0] @ self.volumes)
        return self.ranks.totals(np.einsum("fmc,mc->f", modes, self.unit * self.volumes))

    def rms(self, modes: np.ndarray) -> float:
        if not self.measure.constant:
            return math.sqrt(self.mean(self.values(modes) ** 2))
        return math.sqrt(self.ranks.total(float(np.sum(modes**2 @ self.volumes))) / self.volume)

    def extremes(self, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each field's least and largest value at the points of quadrature and frames."""
        samples = self.element.samples @ modes
        return self.ranks.minima(samples), self.ranks.maxima(samples)

    def cell_means(self, function: np.ndarray) -> np.ndarray:
        return function[..., 0, :]

    def region(self, points: np.ndarray, weights: np.ndarray, cells: Any = slice(None)) -> Region:
        """Return the rule with these reference points and weights[point, cell], on some cells."""
        x = self.origin[:, None, cells] + points @ self.jacobian[..., cells]
        table = self.element.tabulate(points)
        return Region(x, weights * self.measure(x=x[0]), lambda modes: table @ modes[:, cells])

    def fine_rules(self) -> Iterator[Region]:
        points, weights = quadrature(self.dimension, quadrature_degree(self.degree) + 2)
        for cells in self.chunks(len(weights)):
            yield self.region(points, np.outer(weights, self.volumes[cells]), cells)

    def probe(self, fields: Fields, points: np.ndarray) -> np.ndarray:
        """Evaluate fields at points. Their cells are found once for each array of points."""
        share = span(self.ranks, len(points))
        if id(points) not in self._probed:
            self._probed[id(points)] = (points, Located(self.grid, points[share]))
        values = np.zeros((len(fields), len(points)))
        values[:, share] = self.element.at(fields, self._probed[id(points)][1])
        return self.ranks.totals(values)

    def chunks(self, points: int) -> Iterator[slice]:
        """Cut cells of so many points into small ranges, as many on every rank."""
        count = math.ceil(self.ranks.largest(self.cells) * points / CHUNK)
        ends = [self.cells * index // count for index in range(count + 1)]
        return map(slice, ends, ends[1:])

    def snapshot(self, fields: Fields) -> ToStore:
        """Return the mesh, and the fields' modes on it."""
        mesh = stored_grid(self.grid) | {"degree": np.array(self.degree)}
        return mesh | {"modes": self.store(fields)["carry"]}

    def distances(self, fields: Fields, snapshot: Stored) -> np.ndarray:
        """Return the RMS differences from a snapshot, whose mesh is searched for our points."""
        points, weights = quadrature(self.dimension, 2 * self.degree + 2)
        x = self.coordinates(points)
        other = restored_grid(snapshot, self.grid.base)
        if not self._compared or self._compared[0].digest != other.digest:
            self._compared = (partitioned(other), Located(other, x.reshape(len(x), -1).T))
        other, located = self._compared
        element = reference(self.dimension, int(snapshot["degree"]))
        theirs = element.at(_of_cells(other, snapshot["modes"]), located)
        gaps = (self.element.tabulate(points) @ fields).reshape(theirs.shape) - theirs
        shares = weights[:, None] * self.volumes * self.measure(x=x[0]) / self.volume
        return np.sqrt(self.ranks.totals(gaps**2 @ shares.ravel()))

    def store(self, modes: np.ndarray) -> ToStore:
        """Return the modes in the order of the grid's cells."""
        home = Blocks(self.ranks, self.grid.ids, self.cell_count)
        return {"carry": home.portion(home.put(modes.T).T)._replace(axis=-1)}

    def restore(self, stored: Stored) -> np.ndarray:
        return _of_cells(self.grid, stored["carry"])


def _of_cells(grid: Grid, stored: Any) -> np.ndarray:
    """This rank's part of an array [..., cell] in a file."""
    ours = Blocks(grid.ranks, grid.ids, grid.count)
    return np.ascontiguousarray(ours.get(stored[..., ours.span].T).T)
