"""The preconditioner for the Galerkin Jacobian L: one spatial (u, q) system for each stage.

At the k collocation times of a slab, L couples the stages only through the time derivative. That
matrix is replaced by its lower triangular factor, so the stages are solved one after another, at
a cost that grows as k rather than k^3. Scaled, each stage's matrix is

    [ (lambda K + f'' M) / sigma        -M        ]
    [       -M - theta B           -theta sigma D K ]      sigma^2 = lambda / (theta D)

with theta its share of the slab's length. It is symmetric unless flow or D(u) brings in B.

With two stages, another triangular matrix does as well and has equal thetas. Where f'' changes
little over the slab, the stages can then share one factorisation.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from .. import timing
from ..linalg.condensed import CondensedSystem
from .equations import State
from .space import Space
from .timebasis import mix, modes
from .walls import Walls

# A block of a cell matrix: coefficients[term, cell] and the tables[term, dof, dof] they multiply.
Terms = tuple[np.ndarray, np.ndarray]


def mass_terms(space: Space, factor: np.ndarray | float) -> Terms:
    element, table = space.element, space.element.to_modal
    if np.ndim(factor) == 0:
        return factor * space.volumes[None], (table.T @ table)[None]
    values = element.values @ table
    return factor * space.volumes, np.einsum("q,qi,qj->qij", element.weights, values, values)


def stiffness_terms(space: Space, factor: np.ndarray | float) -> Terms:
    element, d = space.element, space.dimension
    a, b = np.triu_indices(d)
    metric = np.einsum("aic,bic->abc", space.inverse, space.inverse)[a, b] * space.volumes
    slopes = element.slopes @ element.to_modal
    tables = np.einsum("q,pqi,pqj->pqij", element.weights, slopes[a], slopes[b])
    tables = (tables + tables.mT) * np.where(a == b, 0.5, 1)[:, None, None, None]
    if np.ndim(factor) == 0:
        return factor * metric, tables.sum(axis=1)
    return np.vstack(list(metric[:, None] * factor)), np.vstack(list(tables))


def drift_terms(space: Space, drift: np.ndarray) -> Terms:
    element = space.element
    slopes, values = element.slopes @ element.to_modal, element.values @ element.to_modal
    tables = np.einsum("q,aqi,qj->aqij", element.weights, slopes, values)
    pulled = np.einsum("aic,iqc->aqc", space.inverse, drift) * space.volumes
    return np.vstack(list(pulled)), np.vstack(list(tables))


def factor_blocks(
    system: CondensedSystem,
    blocks: list[tuple[int, int, Terms]],
    extra: tuple[np.ndarray, np.ndarray] | None = None,
    rough: bool = False,
) -> None:
    """Factor the sum of the blocks. `extra` holds cells and matrices to add to their block 0, 0."""
    dofs, sums = blocks[0][2][1].shape[-1], {}
    for place in product(range(system.fields), repeat=2):
        coefficients, tables = zip(
            *(block[2] for block in blocks if block[:2] == place), strict=True
        )
        sums[place] = np.vstack(coefficients).T, np.vstack(tables).reshape(-1, dofs**2)

    def matrices(cells: slice) -> np.ndarray:
        A = np.empty((len(range(system.cells)[cells]), system.fields, dofs, system.fields, dofs))
        for (row, column), (coefficients, tables) in sums.items():
            A[:, row, :, column] = (coefficients[cells] @ tables).reshape(-1, dofs, dofs)
        if extra:
            here = (cells.start <= extra[0]) & (extra[0] < cells.stop)
            np.add.at(A[:, 0, :, 0], extra[0][here] - cells.start, extra[1][here])
        return A

    system.factor(matrices, rough)


def _triangular(rates: np.ndarray, shared: bool) -> np.ndarray:
    """A lower triangular T such that all eigenvalues of T^-1 rates are 1."""
    if shared:
        g = math.sqrt(np.linalg.det(rates))
        return np.array([[g, 0], [(np.trace(rates) - 2 * g) * g / rates[0, 1], g]])
    lower = rates.copy()
    for i in range(len(rates)):  # Crout
        lower[:, i + 1 :] -= np.outer(lower[:, i], lower[i, i + 1 :] / lower[i, i])
    return lower


class Stages:
    def __init__(self, walls: Walls, iterative: bool) -> None:
        self.walls, self.space, self.iterative = walls, walls.space, iterative
        problem, layout, interior = walls.problem, self.space.layout, self.space.element.interior
        if iterative:
            self._systems = [
                CondensedSystem("stage", "cycle", layout, free[None], interior)
                for free in walls.free
            ]
        else:
            drifts = problem.flows or "u" in problem.physics.D.variables
            method = "lu" if drifts or not problem.case.time else "cholesky"
            self._systems = [CondensedSystem("stage", method, layout, walls.free, interior)]
        self._large = len(self.space.grid) * self.space.element.size > 10_000
        if self._large and self.space.dimension == 2 and not iterative:
            # PORD's ordering shares planar factors among the ranks more evenly than METIS's.
            self._systems[0].solver.options["mat_mumps_icntl_7"] = 4
        self._cell_sizes = np.quantile(self.space.grid.sizes, [0, 1])
        self._frozen: tuple[float, ...] = (math.nan,)

    @timing.phase("assembly")
    def factor(self, state: State, typical_D: float, tau: float, smooth: bool) -> None:
        equations, space = state.equations, self.space
        basis, problem = equations.basis, equations.problem
        self._to_stages = modes(basis.k, basis.stages).T
        self._from_stages = np.linalg.inv(self._to_stages)
        self._to_rates = np.linalg.inv(self._to_stages @ basis.of_ramps)
        self._shared = shared = basis.k == 2 and (smooth or self.iterative)
        self._coupling = _triangular(self._to_stages @ self._to_rates, shared) / equations.length
        steady = basis.rule == "steady"
        self._theta = np.array([tau]) if steady else 1 / np.diag(self._coupling)
        self._sigma = np.sqrt(problem.typical_lambda / (typical_D * self._theta))

        means = (self._from_stages.T @ basis.modes) ** 2 * basis.weights
        means /= means.sum(axis=1, keepdims=True)
        if shared:
            means = basis.weights[None]
        D: list[Any] = [problem.physics.D.value] * len(means)
        if not problem.physics.D.constant:
            D = list(mix(means, np.asarray(state.D)) + 1e-6 * problem.largest_mobility)
        if self.iterative:
            self._freeze(state, sum(D) / len(D))
            return
        self._systems += [self._systems[0].twin() for _ in means[len(self._systems) :]]
        for system, mean, stage_D, theta, sigma in zip(
            self._systems, means, D, self._theta, self._sigma, strict=False
        ):
            blocks = [
                (0, 0, stiffness_terms(space, equations.lambda_ / sigma)),
                (0, 0, mass_terms(space, mix(mean / sigma, state.curvature))),
                (0, 1, mass_terms(space, -1.0)),
                (1, 0, mass_terms(space, 0.0 if steady else -1.0)),
                (1, 1, stiffness_terms(space, -theta * sigma * stage_D)),
            ]
            if state.drift is not None:
                blocks.append((1, 0, drift_terms(space, mix(-theta * mean, state.drift))))
            extra = None
            if (facets := self.walls.wetting).exist:
                trace = facets.table @ space.element.to_modal
                slope = mix(-mean / sigma, state.wall_slope) * facets.weights
                extra = facets.cells, np.einsum("qf,fqi,fqj->fij", slope, trace, trace)
            factor_blocks(system, blocks, extra, self._rough(theta * sigma * typical_D))

    def _rough(self, stiffness: float) -> bool:
        """Whether single precision will do: on no cell may K and M be far apart in size."""
        space, problem = self.space, self.walls.problem
        plain = problem.physics.D.constant and self._systems[0].solver.method == "cholesky"
        ratios = stiffness * space.element.degree**4 / self._cell_sizes**2
        return bool(plain and self._large and ratios.min() > 1 and ratios.max() < 5000)

    def _freeze(self, state: State, D: np.ndarray | float) -> None:
        """With f'' frozen, a stage factors into two Helmholtz operators that multigrid handles."""
        equations, space = state.equations, self.space
        theta, sigma = (float(np.exp(np.log(a).mean())) for a in (self._theta, self._sigma))
        shift = max(2.0, space.integral(np.maximum(state.curvature[-1], 0)) / space.volume / sigma)
        beta = shift / 2 + math.sqrt(shift**2 / 4 - 1)
        self._theta[:], self._sigma[:] = theta, sigma
        varies = not equations.problem.physics.D.constant
        if not varies and np.allclose((theta, beta), self._frozen, rtol=0.05, atol=0):
            return
        self._frozen = (theta, beta)
        factors = (equations.lambda_ / sigma, theta * sigma * D)
        for system, factor, mass in zip(self._systems, factors, (beta, 1 / beta), strict=True):
            terms = stiffness_terms(space, factor), mass_terms(space, mass)
            factor_blocks(system, [(0, 0, term) for term in terms])

    def _stage(self, i: int, b: np.ndarray, transpose: bool) -> np.ndarray:
        if not self.iterative:
            return self._systems[0 if self._shared else i].solve(b[None], transpose)[0]
        first, second = (lambda r, s=s: s.solve(r[None, None])[0, 0] for s in self._systems)
        alpha, free = 1 / self._frozen[1], self.walls.free
        b = b * free
        if transpose:
            z = second(b[1] + alpha * b[0])
            y = first(b[0] - self.space.mass(z))
            return np.array([y, alpha * y - z]) * free
        y = first(b[0] + alpha * b[1])
        q = second(-b[1] - self.space.mass(y))
        return np.array([y + alpha * q, q]) * free

    @timing.phase("preconditioner")
    def solve(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Approximately L^-1 b, or L^-T b."""
        timing.counts["preconditioner_applications"] += 1
        k, x = b.shape[1], np.empty(b.shape)
        rows = np.array([1 / self._sigma, -self._theta])[..., None]
        columns = np.array([np.ones(k), self._sigma])[..., None]
        if transpose:
            b = np.array([self._to_rates.T @ b[0], self._from_stages.T @ b[1]])
            for i in reversed(range(k)):
                x[:, i] = rows[:, i] * self._stage(i, columns[:, i] * b[:, i], True)
                if i:
                    b[0, :i] -= np.outer(self._coupling[i, :i], self.space.mass(x[1, i]))
            return self._to_stages.T @ x
        b = self._to_stages @ b
        for i in range(k):
            x[:, i] = columns[:, i] * self._stage(i, rows[:, i] * b[:, i], False)
            if i + 1 < k:
                b[1, i + 1 :] -= np.outer(self._coupling[i + 1 :, i], self.space.mass(x[0, i]))
        return np.array([self._to_rates @ x[0], self._from_stages @ x[1]])
