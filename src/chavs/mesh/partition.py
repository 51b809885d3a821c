"""Each rank's share of a grid, as a DOLFINx mesh."""

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI

from .grid import Grid

CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def share(grid: Grid, rank: int, size: int) -> np.ndarray:
    """The cells of one rank, by recursive coordinate bisection into equal counts."""
    cells = np.arange(len(grid))
    while size > 1 and len(cells):
        centres = grid.centres[cells]
        half = size // 2
        cells = cells[np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")]
        cut = len(cells) * half // size
        if rank < half:
            cells = cells[:cut]
            size = half
        else:
            cells = cells[cut:]
            rank = rank - half
            size = size - half
    return cells


def to_dolfinx(comm: MPI.Intracomm, cells: np.ndarray, points: np.ndarray) -> dolfinx.mesh.Mesh:
    """A mesh in which every rank keeps the cells that it passes, with their vertex order."""
    dimension = points.shape[1]

    def stay(_comm: MPI.Comm, _parts: int, graph: dolfinx.graph.AdjacencyList, _: bool) -> object:
        ranks = np.full((graph.num_nodes, 1), comm.rank, np.int32)
        return dolfinx.graph.adjacencylist(ranks)._cpp_object

    partitioner = dolfinx.mesh.create_cell_partitioner(stay, dolfinx.mesh.GhostMode.none, 2)
    element = basix.ufl.element("P", CELL_NAMES[dimension], 1, shape=(dimension,))
    mine = np.array_split(points, comm.size)[comm.rank]
    return dolfinx.mesh.create_mesh(
        comm, cells, element, mine, partitioner if comm.size > 1 else None
    )


def distribute(comm: MPI.Intracomm, grid: Grid) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """The mesh, and the grid's number of each local cell.

    A periodic mesh has the glued topology, and its own geometry is then not to be used.
    """
    mine = share(grid, comm.rank, comm.size)
    points = np.zeros((grid.glued.max() + 1, grid.dimension))
    points[grid.glued] = grid.points
    mesh = to_dolfinx(comm, grid.glued[grid.cells[mine]], points)
    return mesh, mine[mesh.topology.original_cell_index - (comm.exscan(len(mine)) or 0)]
