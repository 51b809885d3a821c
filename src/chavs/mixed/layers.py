"""The mixed system's residual and derivatives on a stack of slabs, cell by cell.

The unknowns are X[time dof, dof], where slab l has the time dofs l k to (l + 1) k. The evolving
fields, and in the paper's norm everything, are nodal in time and so continuous. The rest hold their
k Legendre modes in a slab's last k places. A stationary problem, or a mesh of space and time, has
one place.

Broken tests are scaled by the Cholesky factor of the Gram matrix. So their scaled residual is the
error representation in an orthonormal basis, and its squares are the indicators.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from ..fem import gauss, mix, modes, time_basis
from ..linalg.condensed import CondensedSystem, chunks
from ..model import AXES, RATE, output_slots
from .forms import Forms


class Layers:
    """The slabs of one solve. Arrays of tests are [layer, cell, time mode, test]."""

    def __init__(
        self, forms: Forms, starts: list[float], length: float, rule: str, floors: dict[str, float]
    ) -> None:
        self.forms = forms
        self.spaces = spaces = forms.spaces
        self.starts = starts
        self.length = length
        self.rule = rule
        problem = spaces.problem
        self.k = k = 0 if rule == "steady" else problem.case.order.time
        self._time_tables()
        self.evolving = spaces.mask(problem.continuous)
        self._kind = np.ones(len(spaces.layout.dofs), int)  # of each of a cell's dofs, for `trial`
        for law in problem.continuous:
            self._kind[spaces.scalar_rows(law)] = 0
        times = [start + (length if k else 0) * self.nodes for start in starts]
        self.data = [[forms.data(time, floors) for time in of_layer] for of_layer in times]
        rates = [name for name, slot in problem.slots.items() if slot.part == RATE]
        inertias = (
            f.derivative(rate) for f in output_slots(problem.laws).values() for rate in rates
        )
        self._fixed_inertia = all(inertia.variables <= set(AXES) for inertia in inertias)
        # The mass of each of a cell's Lagrange functions, [cell, dof].
        self.masses = spaces.integrals(spaces.scalar)

        gram = forms.gram()
        broken = slice(spaces.broken)
        self._scale = np.linalg.inv(np.linalg.cholesky(gram[:, broken, broken]))
        self.norm_of_z = gram[:, spaces.broken :, spaces.broken :]
        fields = range(0 if spaces.paper else spaces.count - len(problem.numbers))
        self._norms = list(map(self._factored, fields))
        self.tests = len(self.test) * spaces.tests
        self.trials = (k + 1) * len(spaces.layout.dofs)

    def _time_tables(self) -> None:
        k = self.k
        paper = self.spaces.paper
        if k:
            basis = time_basis(k, self.rule)
            self.nodes, weights = gauss(2 * k + 1) if paper else (basis.nodes, basis.weights)
            self.test = modes(k + paper, self.nodes) * weights * np.sqrt(self.length)
            inner = legendre.legroots(legendre.legder([0] * k + [1])).real
            self.places = np.concatenate([[0], (inner + 1) / 2, [1]])
            nodal = np.linalg.inv(modes(k + 1, self.places))
            other = nodal if paper else np.eye(k + 1, k=-1)
            self.to_modes = np.array([nodal.T, other.T])  # [evolving or not, time mode, place]
            self.rate = modes(k + 1, self.nodes, 1).T @ nodal.T / self.length  # [node, place]
        else:
            self.nodes = self.places = np.zeros(1)
            self.test = np.ones((1, 1))
            self.to_modes = np.ones((2, 1, 1))
            self.rate = np.zeros((1, 1))
        self.trial = modes(k + 1, self.nodes).T @ self.to_modes  # [evolving or not, node, place]

    def _factored(self, law: int) -> CondensedSystem:
        dofs = self.spaces.scalar_rows(law)
        free = self.forms.dirichlet.free[law][None]
        system = CondensedSystem("norm", "cholesky", self.spaces.scalar_layout, free)
        system.factor(lambda cells: self.norm_of_z[cells, None, dofs, None, dofs])
        return system

    def rows(self, layer: int) -> slice:
        """Return the rows of X that a layer has."""
        return slice(layer * self.k, (layer + 1) * self.k + 1)

    def combine(self, tables: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Apply the first table in time to the evolving fields, and the second to the rest."""
        return np.where(self.evolving, tables[0] @ X, tables[1] @ X)

    def _visit(self, X: np.ndarray, layer: int) -> Iterator[int]:
        """Set the forms to each of a layer's nodes in turn."""
        rows = X[self.rows(layer)]
        values, rates = self.combine(self.trial, rows), self.rate @ rows
        at_nodes = zip(values, rates, self.data[layer], strict=True)
        for index, node in enumerate(at_nodes):
            self.forms.set(*node)
            yield index

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        """Make the broken tests of rows[cell, test, any] orthonormal."""
        rows[:, : self.spaces.broken] = self._scale @ rows[:, : self.spaces.broken]
        return rows

    def unscaled(self, e: np.ndarray) -> np.ndarray:
        """Return B against the broken tests, from one layer's error representation."""
        return np.linalg.solve(self._scale, e[..., : self.spaces.broken].mT).mT

    def _instant(self) -> np.ndarray:
        """Assemble the residual at one node. A law with a null space loses a constant from G."""
        spaces = self.spaces
        B = self.forms.residual()
        for law in spaces.problem.null_space:
            of_z = spaces.scalar_rows(law, spaces.broken)
            constant = spaces.space.ranks.total(B[:, of_z].sum()) / spaces.space.volume
            B[:, of_z] -= constant * self.masses
            if law in spaces.with_flux:
                first = spaces.with_flux.index(law) * spaces.of_v.dim
                B[:, first : first + spaces.of_v.dim] -= constant * spaces.integrals(spaces.of_v)
        return B

    def tested(self, X: np.ndarray, layer: int) -> np.ndarray:
        """Return one layer's residual [cell, time mode, test], its broken tests not yet scaled."""
        at_nodes = np.array([self._instant() for _ in self._visit(X, layer)])
        return mix(self.test, at_nodes).swapaxes(0, 1)

    def residual(self, X: np.ndarray) -> np.ndarray:
        """Return B(X)."""
        return np.array([self._scaled(self.tested(X, i).mT).mT for i in range(len(self.starts))])

    def represent(self, B: np.ndarray) -> np.ndarray:
        """Solve (e, test) = B(X; test) for the error representation e. Then J is e . B."""
        e = B.copy()
        layout = self.spaces.scalar_layout
        for law, system in enumerate(self._norms):
            dofs = self.spaces.scalar_rows(law, self.spaces.broken)
            moments = layout.scatter(B[..., dofs].transpose(0, 2, 3, 1))
            z = system.solve(moments.reshape(len(B) * B.shape[2], 1, layout.size))
            e[..., dofs] = layout.gather(z.reshape(moments.shape)).transpose(0, 3, 1, 2)
        for law in self.spaces.problem.numbers:  # its only test function is 1
            ranks, dofs = self.spaces.space.ranks, self.spaces.scalar_rows(law)
            norm = ranks.total(self.norm_of_z[:, dofs, dofs].sum())
            dofs = self.spaces.scalar_rows(law, self.spaces.broken)
            e[..., dofs] = ranks.totals(B[..., dofs].sum(axis=(1, 3), keepdims=True)) / norm
        return e

    def _jacobians(self, X: np.ndarray, layer: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Cell matrices, each with its table [tested time mode, place, cell's dof]."""
        for node in self._visit(X, layer):
            table = np.einsum("i,bj->ijb", self.test[:, node], self.trial[self._kind, node])
            yield self._scaled(self.forms.jacobian()), table
            if self.k and not (self._fixed_inertia and node):
                nodes = slice(None) if self._fixed_inertia else slice(node, node + 1)
                rates = (self.test[:, nodes] @ self.rate[nodes])[..., None]
                yield self._scaled(self.forms.by_rate()), np.broadcast_to(rates, table.shape)

    def gradient(self, X: np.ndarray, e: np.ndarray) -> np.ndarray:
        """Apply the transpose of B'(X) to e."""
        result = np.zeros(X.shape)
        for layer, of_layer in enumerate(e):
            terms = self._jacobians(X, layer)
            cells = sum(np.einsum("cib,ijb->jbc", of_layer @ J, table) for J, table in terms)
            result[self.rows(layer)] += self.spaces.layout.scatter(np.asarray(cells))
        return result

    def derivatives(
        self, X: np.ndarray, e: np.ndarray | None
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield cells with their B'[cell, time mode, test, trial] and B'' e[cell, trial, trial]."""
        places = self.k + 1
        scalars = self.spaces.count * self.spaces.scalar.dim
        trial = self.trial[self._kind[:scalars]]
        for layer in range(len(self.starts)):
            jacobians, tables = map(np.array, zip(*self._jacobians(X, layer), strict=True))
            products = tables.transpose(3, 0, 1, 2).reshape(tables.shape[3], len(tables), -1)
            hessians = None if e is None else self._hessians(X, e[layer], layer)
            for cells in chunks(len(self.masses), self.trials**2 // 8):
                part = jacobians[:, cells]
                count, tests, dofs = part.shape[1:]
                J = part.transpose(3, 1, 2, 0).reshape(dofs, count * tests, -1) @ products
                J = J.reshape(dofs, count, tests, -1, places).transpose(1, 3, 2, 4, 0)
                H = np.zeros((count, places, dofs, places, dofs))
                if hessians is not None:
                    H[:, :, :scalars, :, :scalars] = np.einsum(
                        "ani,bnj,ncab->ciajb", trial, trial, hessians[:, cells], optimize=True
                    )
                yield cells, J.reshape(*J.shape[:3], self.trials), H.reshape(count, self.trials, -1)

    def _hessians(self, X: np.ndarray, e: np.ndarray, layer: int) -> np.ndarray:
        """Return B'' e as [node, cell, dof, dof]."""
        at_nodes = self.test.T @ e
        broken = slice(self.spaces.broken)
        at_nodes[..., broken] = at_nodes[..., broken] @ self._scale
        return np.array([self.forms.hessian(at_nodes[:, node]) for node in self._visit(X, layer)])
