"""Moving values between distributed vectors and the cells that share them."""

import math

import dolfinx
import numpy as np

from ..parallel import COMM


class Layout:
    """Vectors are arrays [..., owned dof], and their cell values are [..., local dof, cell]."""

    def __init__(
        self, index_map: dolfinx.common.IndexMap, nodes: np.ndarray, block: int = 1
    ) -> None:
        """`nodes[cell]` are entries of the index map, each of which carries `block` dofs."""
        self._map, self._block = index_map, block
        self.size = index_map.size_local * block
        self._ghosts = index_map.num_ghosts * block
        dofs = nodes.T[:, None, :] * block + np.arange(block)[:, None]
        self.dofs = dofs.reshape(nodes.shape[1] * block, len(nodes)).astype(np.intp)
        self._buffers: dict[int, dolfinx.la.Vector] = {}

    def _buffer(self, rows: int) -> tuple[dolfinx.la.Vector, np.ndarray]:
        if rows not in self._buffers:
            self._buffers[rows] = dolfinx.la.vector(self._map, self._block * rows)
        return self._buffers[rows], self._buffers[rows].array.reshape(-1, rows).T

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        if COMM.size == 1:
            return owned
        lead = owned.shape[:-1]
        vector, view = self._buffer(math.prod(lead))
        view[:, : self.size] = owned.reshape(len(view), self.size)
        vector.scatter_forward()
        ghosts = view[:, self.size :].reshape(*lead, self._ghosts)
        return np.concatenate([owned, ghosts], axis=-1)

    def gather(self, owned: np.ndarray, count: int | None = None) -> np.ndarray:
        """Each cell's values, at its first `count` dofs or at all."""
        return np.take(self.with_ghosts(owned), self.dofs[:count], axis=-1, mode="clip")

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """Sum the cells' contributions to each dof."""
        lead, dofs = values.shape[:-2], self.dofs[: values.shape[-2]].ravel()
        rows = values.reshape(math.prod(lead), len(dofs))
        sums = np.array([np.bincount(dofs, r, self.size + self._ghosts) for r in rows], float)
        if COMM.size > 1:
            vector, view = self._buffer(len(rows))
            view[:] = sums
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            sums = view[:, : self.size].copy()
        return sums.reshape(*lead, self.size)

    def number(self, kept: np.ndarray, first: int | None = None) -> np.ndarray:
        """Global numbers for the entries of kept[field, dof] that are true, -1 for the rest."""
        if first is None:
            first = COMM.exscan(int(kept.sum())) or 0
        numbers = np.full(kept.shape, -1.0)
        numbers.T[kept.T] = first + np.arange(kept.sum())
        return numbers
