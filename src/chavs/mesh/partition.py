"""A grid as a distributed DOLFINx mesh."""

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI

from .. import settings
from ..exchange import Blocks, numbered_rows
from .grid import Grid

CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def to_dolfinx(
    comm: MPI.Intracomm, cells: np.ndarray, points: np.ndarray, share_out: bool = False
) -> dolfinx.mesh.Mesh:
    """From consecutive cells and points on each rank. The cells keep their vertex order."""
    dimension = points.shape[1]

    def stay(_comm: MPI.Comm, _parts: int, graph: dolfinx.graph.AdjacencyList, _: bool) -> object:
        ranks = np.full((graph.num_nodes, 1), comm.rank, np.int32)
        return dolfinx.graph.adjacencylist(ranks)._cpp_object

    partitioner = None  # DOLFINx's choice: ParMETIS or PT-SCOTCH, whichever it has
    if comm.size > 1 and not share_out:
        partitioner = dolfinx.mesh.create_cell_partitioner(stay, dolfinx.mesh.GhostMode.none, 2)
    element = basix.ufl.element("P", CELL_NAMES[dimension], 1, shape=(dimension,))
    return dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner)


class Part(Grid):
    """The cells that DOLFINx gives this rank. Congruent ones stand together.

    A periodic `mesh` has the glued topology, and its own geometry is then not to be used.
    """

    def __init__(self, grid: Grid) -> None:
        ranks = grid.ranks
        d = grid.dimension
        home = Blocks(ranks, grid.ids, grid.count)
        corners, cells, ancestor = map(home.put, (grid.corners, grid.cells, grid.ancestor))
        points = Blocks(ranks, cells.ravel(), grid.vertex_count).put(corners.reshape(-1, d))
        large = grid.count >= settings.PARTITION_FROM * ranks.size
        self.mesh = to_dolfinx(ranks.comm, cells, points, large)
        ids = np.array(self.mesh.topology.original_cell_index)
        ours = Blocks(ranks, ids, grid.count)
        corners = ours.get(corners)

        edges = (corners[:, 1:] - corners[:, :1]).reshape(len(ids), d * d)
        steps = np.round(edges / grid.size.least * 2**32 + 0.37).astype(np.int64)
        shapes = numbered_rows(ranks.alone, steps - steps.min(initial=0))[0]
        self.local_cells = order = np.argsort(shapes, kind="stable")  # DOLFINx's numbers
        self.shape_starts = np.flatnonzero(np.diff(shapes[order], prepend=-1))
        arrays = (corners[order], ours.get(cells)[order], ids[order])
        super().__init__(ranks, *arrays, grid.periodic, grid.base, ours.get(ancestor)[order])
        self.counts = grid.counts
        if "entity_counts" in vars(grid):
            self.entity_counts = grid.entity_counts

    @property
    def part(self) -> "Part":
        return self
