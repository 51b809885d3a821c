"""The mixed system's residual and derivatives on a stack of slabs, cell by cell.

The unknowns are X[time dof, dof], where slab l has the time dofs l k to (l + 1) k. u, and in the
paper's norm every field, is nodal in time and so continuous. The other fields hold their k Legendre
modes in a slab's last k places. A stationary problem, or a mesh of space and time, has one place.

Tests are scaled by the Cholesky factor of the Gram matrix. So the scaled residual is the error
representation in an orthonormal basis, and its squares are the indicators.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from ..linalg.condensed import chunks
from .forms import Forms
from .timebasis import gauss, mix, modes, time_basis


class Layers:
    def __init__(
        self, forms: Forms, starts: list[float], length: float, rule: str, tau: float
    ) -> None:
        self.forms, self.starts, self.length, self.rule = forms, starts, length, rule
        case, space, layout = forms.problem.case, forms.space, forms.layout
        self.is_u = forms.embed(0, np.ones(space.layout.size)) > 0
        self.paper = case.method.norm == "paper"
        self.k = k = 0 if rule == "steady" else case.order.time
        if k:
            basis = time_basis(k, rule)
            self.nodes, weights = gauss(2 * k + 1) if self.paper else (basis.nodes, basis.weights)
            self.test = modes(k + self.paper, self.nodes) * weights * np.sqrt(length)
            inner = legendre.legroots(legendre.legder([0] * k + [1])).real
            self.places = np.concatenate([[0], (inner + 1) / 2, [1]])
            nodal = np.linalg.inv(modes(k + 1, self.places))
            other = nodal if self.paper else np.eye(k + 1, k=-1)
            self.to_modes = np.array([nodal.T, other.T])  # [u or the rest, time mode, place]
            self.rate = modes(k + 1, self.nodes, 1).T @ nodal.T / length  # [node, place]
        else:
            self.nodes = self.places = np.zeros(1)
            self.test, self.to_modes, self.rate = (
                np.ones((1, 1)),
                np.ones((2, 1, 1)),
                np.zeros((1, 1)),
            )
        self.trial = modes(k + 1, self.nodes).T @ self.to_modes  # [u or the rest, node, place]
        self.times = [start + (length if k else 0) * self.nodes for start in starts]
        self.data = [[forms.data(time) for time in times] for times in self.times]
        self._scale = np.linalg.inv(np.linalg.cholesky(forms.gram(tau)))
        self._by_rate = self._scale @ forms.by_rate()
        self._kind = (np.arange(len(layout.dofs)) >= space.element.size).astype(int)
        self.tests, self.trials = len(self.test) * forms.tests, (k + 1) * len(layout.dofs)

    def own(self, layer: int) -> slice:
        return slice(layer * self.k, (layer + 1) * self.k + 1)

    def combine(self, tables: np.ndarray, X: np.ndarray) -> np.ndarray:
        return np.where(self.is_u, tables[0] @ X, tables[1] @ X)

    def residual(self, X: np.ndarray) -> np.ndarray:
        """[layer, cell, time mode, test]"""
        result = []
        for layer, data in enumerate(self.data):
            own = X[self.own(layer)]
            at_nodes = zip(self.combine(self.trial, own), self.rate @ own, data, strict=True)
            tested = mix(self.test, np.array([self.forms.residual(*node) for node in at_nodes]))
            result.append(tested.transpose(1, 0, 2) @ self._scale.mT)
        return np.array(result)

    def _jacobians(self, X: np.ndarray, layer: int) -> Iterator[np.ndarray]:
        at_nodes = zip(self.combine(self.trial, X[self.own(layer)]), self.data[layer], strict=True)
        return (self._scale @ self.forms.jacobian(*node) for node in at_nodes)

    def gradient(self, X: np.ndarray, e: np.ndarray) -> np.ndarray:
        """B'(X) transposed, applied to e."""
        result = np.zeros(X.shape)
        for layer, own in enumerate(e):
            at_nodes = self.test.T @ own  # [cell, node, test]
            cells = np.einsum("nj,cnb->jbc", self.rate, at_nodes @ self._by_rate)
            for n, jacobian in enumerate(self._jacobians(X, layer)):
                cells += (
                    self.trial[self._kind, n].T[..., None]
                    * (at_nodes[:, n, None] @ jacobian)[:, 0].T
                )
            result[self.own(layer)] += self.forms.layout.scatter(cells)
        return result

    def derivatives(
        self, X: np.ndarray, e: np.ndarray | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """B'(X)[cell, test, trial] and B''(X) e[cell, trial, trial], for some cells at a time."""
        space, size, places = self.forms.space, self.forms.space.element.size, self.k + 1
        products = np.einsum("in,bnj->bnij", self.test, self.trial[self._kind])
        products = products.reshape(*products.shape[:2], -1)
        for layer in range(len(self.starts)):
            jacobians = np.array(list(self._jacobians(X, layer)))
            bending = None if e is None else self._bending(X[self.own(layer)], e[layer])
            for cells in chunks(space.cells, self.trials**2 // 8):
                part = jacobians[:, cells]
                count, tests, dofs = part.shape[1:]
                J = part.transpose(3, 1, 2, 0).reshape(dofs, count * tests, -1) @ products
                J = J.reshape(dofs, count, tests, -1, places).transpose(1, 3, 2, 4, 0)
                J = J + np.einsum("ij,cab->ciajb", self.test @ self.rate, self._by_rate[cells])
                H = np.zeros((count, places, dofs, places, dofs))
                if bending is not None:
                    trial = self.trial[0]
                    H[:, :, :size, :, :size] = np.einsum(
                        "ni,nj,ncab->ciajb", trial, trial, bending[:, cells], optimize=True
                    )
                yield J.reshape(count, self.tests, self.trials), H.reshape(count, self.trials, -1)

    def _bending(self, X: np.ndarray, e: np.ndarray) -> np.ndarray:
        """[node, cell, dof, dof]: f'''(u) e_v, between two trial functions of u."""
        forms, space, element = self.forms, self.forms.space, self.forms.space.element
        orthonormal = np.sqrt(np.prod(np.arange(1, space.dimension + 1)))
        e_v = (self.test.T @ e @ self._scale)[..., : forms.scalar_tests].transpose(1, 2, 0)
        u = space.values(forms.u_modes(self.trial[0] @ X))
        density = forms.problem.energy(u, 3) * space.values(e_v) * orthonormal * space.volumes
        values = element.values @ element.to_modal
        tables = np.einsum("q,qa,qb->qab", element.weights, values, values)
        return np.tensordot(density, tables, (1, 0))
