"""Finding the cells that hold given points."""

import numpy as np
from mpi4py import MPI

from .. import settings
from .grid import Grid


def locate(grid: Grid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each point, or -1 outside the domain, and its reference coordinates there."""
    cells = np.full(len(points), -1)
    reference = np.zeros(points.shape)
    if not len(points):
        return cells, reference
    import dolfinx  # runs on boxes start sooner without it

    from .partition import to_dolfinx

    mesh = to_dolfinx(MPI.COMM_SELF, grid.cells, (grid.points - grid.low) / grid.extent)
    tree = dolfinx.geometry.bb_tree(mesh, grid.dimension, padding=settings.POINT_SLACK)
    scaled = np.pad((points - grid.low) / grid.extent, ((0, 0), (0, 3 - grid.dimension)))
    slack = settings.POINT_SLACK * grid.extent.max() / grid.sizes
    for start in range(0, len(points), 100_000):
        near = dolfinx.geometry.compute_collisions_points(tree, scaled[start : start + 100_000])
        owner = start + np.repeat(np.arange(len(near.offsets) - 1), np.diff(near.offsets))
        candidates = mesh.topology.original_cell_index[near.array]
        weights = grid.barycentric(candidates, points[owner])
        depth = weights.min(axis=1)
        inside = np.flatnonzero(depth > -slack[candidates])
        inside = inside[np.argsort(depth[inside], kind="stable")]  # the deepest is written last
        cells[owner[inside]] = candidates[inside]
        reference[owner[inside]] = weights[inside, 1:]
    return cells, reference
