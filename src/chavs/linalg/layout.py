"""Moving values between distributed vectors and the cells that share them."""

import math

import dolfinx
import numpy as np

from ..runtime.ranks import Ranks


class Layout:
    """Vectors are arrays [..., owned dof], and their cell values are [..., local dof, cell]."""

    def __init__(
        self, ranks: Ranks, index_map: dolfinx.common.IndexMap, nodes: np.ndarray, block: int = 1
    ) -> None:
        """`nodes[cell]` are entries of the index map, each of which carries `block` dofs."""
        self.ranks = ranks
        self._map = index_map
        self._block = block
        self.size = index_map.size_local * block
        self._ghosts = index_map.num_ghosts * block
        dofs = nodes.T[:, None, :] * block + np.arange(block)[:, None]
        self.dofs = dofs.reshape(nodes.shape[1] * block, len(nodes)).astype(np.intp)
        self._buffers: dict[int, dolfinx.la.Vector] = {}
        # Only the owned dofs that are ghosts elsewhere need to pass through the buffers.
        vector, view = self._buffer(1)
        view[:, self.size :] = 1
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        self._shared = np.flatnonzero(view[0, : self.size])

    def _buffer(self, rows: int) -> tuple[dolfinx.la.Vector, np.ndarray]:
        if rows not in self._buffers:
            self._buffers[rows] = dolfinx.la.vector(self._map, self._block * rows)
        return self._buffers[rows], self._buffers[rows].array.reshape(-1, rows).T

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """Append to this rank's dofs the values of its ghosts."""
        if self.ranks.size == 1:
            return owned
        lead = owned.shape[:-1]
        vector, view = self._buffer(math.prod(lead))
        view[:, self._shared] = owned[..., self._shared].reshape(len(view), len(self._shared))
        vector.scatter_forward()
        ghosts = view[:, self.size :].reshape(*lead, self._ghosts)
        return np.concatenate([owned, ghosts], axis=-1)

    def gather(self, owned: np.ndarray, count: int | None = None) -> np.ndarray:
        """Return each cell's values, at its first `count` dofs or at all."""
        return np.take(self.with_ghosts(owned), self.dofs[:count], axis=-1, mode="clip")

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """Sum the cells' contributions to each dof."""
        lead = values.shape[:-2]
        dofs = self.dofs[: values.shape[-2]].ravel()
        rows = values.reshape(math.prod(lead), len(dofs))
        sums = np.array([np.bincount(dofs, r, self.size + self._ghosts) for r in rows], float)
        if self.ranks.size > 1:
            vector, view = self._buffer(len(rows))
            view[:, self._shared] = 0
            view[:, self.size :] = sums[:, self.size :]
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            sums[:, self._shared] += view[:, self._shared]
        return sums[:, : self.size].reshape(*lead, self.size)

    def number(self, kept: np.ndarray, first: int | None = None) -> np.ndarray:
        """Number the true entries of kept[field, dof] across the ranks. The rest get -1."""
        if first is None:
            first = self.ranks.before(int(kept.sum()))
        numbers = np.full(kept.shape, -1.0)
        numbers.T[kept.T] = first + np.arange(kept.sum())
        return numbers
