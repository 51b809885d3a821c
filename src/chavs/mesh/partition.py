"""A grid as a distributed DOLFINx mesh. DOLFINx is loaded only when one is made."""

from typing import Any

import numpy as np

from ..runtime.exchange import Blocks, numbered_rows
from .grid import Grid

PARTITION_FROM = 50  # cells a rank; with fewer, the partitioners leave ranks empty and print noise


def to_dolfinx(comm: Any, cells: np.ndarray, points: np.ndarray, share_out: bool = False) -> Any:
    """Make a mesh from consecutive cells and points on each rank. Cells keep their vertex order."""
    import basix.ufl
    import dolfinx

    dimension = points.shape[1]
    simplex = cells.shape[1] == dimension + 1
    name = (("interval", "quadrilateral", "hexahedron"), ("interval", "triangle", "tetrahedron"))

    def stay(_comm: Any, _parts: int, graph: Any, _: bool) -> object:
        ranks = np.full((graph.num_nodes, 1), comm.rank, np.int32)
        return dolfinx.graph.adjacencylist(ranks)._cpp_object

    partitioner = None  # DOLFINx's choice: ParMETIS or PT-SCOTCH, whichever it has
    if comm.size > 1 and not share_out:
        partitioner = dolfinx.mesh.create_cell_partitioner(stay, dolfinx.mesh.GhostMode.none, 2)
    element = basix.ufl.element("P", name[simplex][dimension - 1], 1, shape=(dimension,))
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
        large = grid.count >= PARTITION_FROM * ranks.size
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
        self.lines = grid.lines
        if "entity_counts" in vars(grid):
            self.entity_counts = grid.entity_counts


def partitioned(grid: Grid) -> Part:
    """Return the same mesh as DOLFINx shares it out. It is made once."""
    if isinstance(grid, Part):
        return grid
    if "part" not in grid.derived:
        grid.derived["part"] = Part(grid)
    return grid.derived["part"]


def with_corners(mesh: Any, corners: np.ndarray) -> Any:
    """Give each cell of a mesh its own corners[cell, vertex, axis], and keep the topology.

    A periodic mesh needs that, since a vertex on its seam lies in two places.
    """
    import dolfinx
    import ufl

    count, vertices, dimension = corners.shape
    nodes = dolfinx.common.IndexMap(mesh.comm, count * vertices)
    dofmap = np.arange(count * vertices, dtype=np.int32).reshape(count, vertices)
    x, numbers = corners.reshape(-1, dimension).copy(), np.arange(*nodes.local_range)
    geometry = dolfinx.mesh.create_geometry(nodes, dofmap, mesh.geometry.cmaps[0], x, numbers)
    parts = (mesh.topology._cpp_object, geometry._cpp_object)
    domain = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())
    return dolfinx.mesh.Mesh(dolfinx.cpp.mesh.Mesh_float64(mesh.comm, *parts), domain)
