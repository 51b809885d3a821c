"""The method on simplices, put together, with its frames and its cells for the mixed system."""

import math
from functools import cached_property
from itertools import combinations

import numpy as np

from ..fem import LocalSamples
from ..linalg.sparse import release
from ..mesh.grid import Grid
from ..mesh.lattice import lattice_weights, piece_points, pieces, point_keys, quadrature
from ..mesh.partition import with_corners
from ..method import Discretisation, DolfinxCells, Slab, StepNorm, WallFacets, index_type
from ..model import Problem
from ..runtime.exchange import Blocks, Portion, numbered
from .element import quadrature_degree
from .functional import SimplexFunctional
from .jacobian import Jacobian
from .projection import SimplexProjector
from .residual import SimplexResidual, SimplexUnknowns
from .size import wants_iterative
from .space import SimplexSpace
from .stages import Stages
from .walls import SimplexWalls


class SimplexCells(DolfinxCells):
    """The space and the mixed system hold the same cells in the same order."""

    def __init__(self, walls: SimplexWalls) -> None:
        space = walls.space
        d = space.dimension
        self.numbers = space.local_cells
        self.mesh = space.mesh
        if space.grid.periodic:
            self.mesh = with_corners(space.mesh, space.grid.corners[np.argsort(self.numbers)])
        self.determinants = space.volumes * math.factorial(d)
        self.rule = space.element.points, space.element.weights / math.factorial(d)
        points, weights = quadrature(d - 1, quadrature_degree(space.degree))
        self.facet_rule = points, weights / math.factorial(d - 1)
        sides = walls.all.sides  # ours lie opposite their vertex, but an interval's facet is it
        self.walls = WallFacets(walls.all.cells, sides if d > 1 else 1 - sides, walls.all.parts)
        self._shape = (len(space.element.weights), space.cells)

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Broadcast values to [..., point, cell]; they need not move."""
        return np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self._shape))

    def scatter(self, values: np.ndarray) -> np.ndarray:
        return values


class SimplexSubdivision:
    def __init__(self, space: SimplexSpace) -> None:
        self._space = space
        self.attributes = {"pieces": space.degree**space.dimension}
        keys = point_keys(space.grid.unglued, space.degree)
        keys, self._which = np.unique(keys, return_inverse=True)
        self._numbers, count = numbered(space.ranks, keys)
        self._points = Blocks(space.ranks, self._numbers, count)
        self._cells = Blocks(space.ranks, space.grid.ids, space.cell_count)
        self._sharing = self._summed(np.ones(self._which.shape))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        local = np.bincount(self._which.ravel(), values.ravel(), len(self._numbers))
        return self._points.put(local.astype(float), np.add)

    @cached_property
    def _places(self) -> np.ndarray:
        space = self._space
        places = lattice_weights(space.dimension, space.degree) / space.degree
        points = np.full((len(self._numbers), space.dimension), -np.inf)
        np.maximum.at(points, self._which, places @ space.grid.corners)  # alike on any ranks
        return self._points.put(points, np.maximum)

    def mesh(self) -> tuple[Portion, Portion]:
        """Return the points of each cell's lattice, each once, and the simplices between them."""
        space = self._space
        d = space.dimension
        nodes = self._numbers.astype(index_type(self._points.count))[self._which]
        cells = self._cells.put(nodes)[:, piece_points(d, space.degree)]
        steps = pieces(d, space.degree)
        signs = self._cells.put(np.sign(np.linalg.det(space.jacobian.T)))
        flipped = np.outer(signs, np.linalg.det(steps[:, 1:] - steps[:, :1])) < 0
        cells[flipped, :2] = cells[flipped, 1::-1]
        first, count = self._cells.span.start * len(steps), space.cell_count * len(steps)
        return self._points.portion(self._places), Portion(cells.reshape(-1, d + 1), first, count)

    def places(self, share: slice) -> np.ndarray:
        """Return this rank's points, which are those of every array."""
        return self._places

    def at_points(self, field: np.ndarray) -> Portion:
        """Evaluate a function at the points, as the mean over the cells that share each."""
        element = self._space.element
        table = element.tabulate(element.lattice / element.degree)
        return self._points.portion(self._summed(field.T @ table.T) / self._sharing)

    def on_cells(self, values: np.ndarray) -> Portion:
        return self._cells.portion(self._cells.put(values))


class SimplexDiscretisation(Discretisation):
    """The method on simplices. It keeps the factors and multigrid's levels from slab to slab."""

    walls: SimplexWalls

    def __init__(self, problem: Problem, grid: Grid) -> None:
        release(problem.ranks)
        space = SimplexSpace(problem.ranks, grid, problem.case.order.space, problem.measure)
        super().__init__(SimplexProjector(SimplexWalls(problem, space)))
        self.iterative = wants_iterative(problem.case, grid.entity_counts)
        self._stages: dict[tuple[int, ...], Stages] = {}

    def residual(self, slab: Slab, X: np.ndarray) -> SimplexResidual:
        """Evaluate the laws at X, as polynomials on each cell."""
        return SimplexResidual(SimplexUnknowns(self.walls, slab, X))

    def functional(self) -> SimplexFunctional:
        return SimplexFunctional(self.walls, self.iterative)

    def linearise(self, laws: tuple[int, ...], step_norm: StepNorm, smooth: bool) -> Jacobian:
        """Make the slab's solver: GMRES under the stages' factors or multigrid cycles."""
        if laws not in self._stages:
            self._stages[laws] = Stages(self.walls, self.terms.kernel, list(laws), self.iterative)
        return Jacobian(self._stages[laws], step_norm.averages, smooth)

    def subdivision(self) -> SimplexSubdivision:
        return SimplexSubdivision(self.walls.space)

    def samples(self) -> LocalSamples:
        """Return the Lagrange nodes."""
        space = self.walls.space
        numbers = space.layout.number(np.ones((1, space.size), bool))[0]

        def edges() -> np.ndarray:
            d = space.dimension
            corners = space.element.lattice_nodes[piece_points(d, space.degree)]
            pairs = np.vstack([corners[:, pair] for pair in combinations(range(d + 1), 2)])
            pairs = np.unique(np.sort(pairs, axis=1), axis=0).T
            return space.layout.gather(numbers).astype(np.int32)[pairs].reshape(2, -1)

        x = self.walls.nodes[: space.dimension].T
        return LocalSamples(x, space.integrals, numbers.astype(int), edges)

    def dolfinx_cells(self) -> DolfinxCells:
        return SimplexCells(self.walls)


discretise = SimplexDiscretisation
