"""The balanced norm, with the Raviart-Thomas fluxes eliminated.

For each law and time mode this minimises (|F - s|^2 + gamma^2 |P(div s - G)|^2) / w over the
flux s. Each cell solves its own small problem, and multipliers on the facets restore the
continuity of s . n. Their matrix is like a Laplacian, which both MUMPS and multigrid solve well.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..linalg.condensed import CondensedSystem, chunks, invert
from ..method import Duals
from ..runtime import timing
from .residual import Pair
from .walls import SimplexWalls


class Flux(NamedTuple):
    """The minimum for one law."""

    J: float
    on_cells: np.ndarray
    gap: np.ndarray  # F - s, [time mode, direction, mode, cell]
    duals: Callable[[], Pair]  # half the derivatives of J
    ranges: Mapping[int, slice]  # the open facets of each patch

    def squares(self) -> np.ndarray:
        return self.on_cells

    def gaps(self) -> list[np.ndarray]:
        return list(self.gap.swapaxes(0, 1))

    def add_duals(self, duals: Duals, law: int) -> None:
        F, G, wall = self.duals()
        duals.set_law(law, G, F.swapaxes(0, 1))
        duals.on_walls.update({(law, i): wall[..., facets] for i, facets in self.ranges.items()})


class FluxSolver:
    """Minimises over the fluxes of the laws that are held on the same walls as `law`."""

    @timing.phase("flux operator")
    def __init__(self, walls: SimplexWalls, law: int, iterative: bool) -> None:
        self.walls = walls
        self.space = space = walls.space
        self.gamma = walls.problem.gamma
        element = space.element
        layout = space.facet_layout
        self._basis = element.raviart_thomas
        self._divergence = np.einsum("alm,amf->lf", element.derivative, self._basis)
        normals = -space.dimension * element.vertex_slopes
        weighted = element.multipliers.T * element.facet_weights
        tables = (weighted, element.facet_values, self._basis, normals)
        moments = np.einsum("jq,sqm,amf,sa->sjf", *tables)
        self._moments = moments.reshape(-1, self._basis.shape[2])
        free = layout.scatter(np.repeat(walls.holding[law].mask(), len(weighted), axis=0)) == 0
        method, coarse = ("multigrid", space.coarse(True)) if iterative else ("cholesky", None)
        self._system = CondensedSystem("flux", method, layout, free[None], coarse=coarse)
        # The cells' symmetric inverses are the largest arrays of a large mesh, which keeps half.
        self._packed = iterative
        size = self._basis.shape[2] + element.lower
        self._unpacking = np.zeros((size, size), int)
        upper = np.triu_indices(size)
        self._unpacking[upper] = self._unpacking.T[upper] = np.arange(len(upper[0]))
        self._piola = space.jacobian / space.volumes

    @timing.phase("flux operator")
    def factor(self, weight: np.ndarray | None = None) -> None:
        """Factor the system. `weight` is w at the points up to a factor, or None if constant."""
        space, element = self.space, self.space.element
        basis = self._basis
        n, m = basis.shape[2], element.lower
        # Congruent cells share one matrix, if there are fewer shapes than cells of each.
        shared = weight is None and len(space.grid.shape_starts) ** 2 < space.cells
        starts = space.grid.shape_starts if shared else np.arange(space.cells)
        self._ranges = np.append(starts, space.cells) if shared else None
        self._gram_inverse = None
        if weight is not None:
            self._gram_inverse = np.empty((space.cells, element.size, element.size))
        products = np.einsum("amf,bmg->abfg", basis, basis).reshape(-1, n * n)
        kept = np.triu_indices(n + m) if self._packed and not shared else np.s_[:, :]
        self._inverses = np.zeros(0)  # so that the old ones go first
        self._inverses = np.empty((len(starts), *np.empty((n + m, n + m))[kept].shape))
        for part in chunks(len(starts), (n + m) ** 2):
            cells = starts[part]
            volumes = space.volumes[cells, None, None]
            piola = self._piola[..., cells]
            if self._gram_inverse is None or weight is None:
                metric = np.einsum("iac,ibc->cab", piola, piola).reshape(len(cells), -1)
                mass = (metric @ products).reshape(-1, n, n)
                compliance = np.eye(m)
            else:
                gram = (element.project * weight.T[cells, None]) @ element.values
                self._gram_inverse[cells] = invert(gram)
                mapped = np.einsum("iac,amf->cimf", piola, basis)
                mass = (mapped.mT @ self._gram_inverse[cells, None] @ mapped).sum(axis=1)
                compliance = gram[:, :m, :m]
            # Scaled so that the blocks have no units.
            size = np.einsum("cff->c", mass)[:, None, None] * volumes / n
            local = np.empty((len(cells), n + m, n + m))
            local[:, :n, :n] = mass * volumes / size
            local[:, n:, :n] = self._divergence
            local[:, :n, n:] = self._divergence.T
            local[:, n:, n:] = -compliance * volumes * size / self.gamma**2
            scale = size ** np.repeat([-0.5, 0.5], [n, m])
            self._inverses[part] = (invert(local) * scale * scale.mT)[:, *kept]
        which = np.searchsorted(starts, np.arange(space.cells), side="right") - 1

        def matrices(cells: slice) -> np.ndarray:
            inverses = self._whole(slice(which[cells][0], which[cells][-1] + 1))[:, :n, :n]
            shapes = self._moments @ inverses @ self._moments.T
            return shapes[which[cells] - which[cells][0]][:, None, :, None]

        self._system.factor(matrices)

    def _whole(self, some: slice) -> np.ndarray:
        inverses = self._inverses[some]
        return inverses if inverses.ndim == 3 else np.take(inverses, self._unpacking, axis=1)

    def _solve_cells(self, x: np.ndarray) -> np.ndarray:
        y = np.empty(x.shape)
        if self._ranges is None:
            for some in chunks(x.shape[2], x.shape[1] ** 2):
                y[..., some] = (self._whole(some) @ np.ascontiguousarray(x[..., some].T)).T
            return y
        for matrix, a, b in zip(self._inverses, self._ranges, self._ranges[1:], strict=False):
            np.matmul(matrix, x[..., a:b], out=y[..., a:b])
        return y

    def _weigh(self, vectors: np.ndarray) -> np.ndarray:
        if self._gram_inverse is None:
            return vectors * self.space.volumes
        table = self._gram_inverse[:, :, : vectors.shape[-2]]
        weighted = table[:, None] @ vectors.transpose(3, 1, 2, 0)
        return weighted.transpose(3, 1, 2, 0) * self.space.volumes

    @timing.phase("flux operator")
    def minimise(self, pairs: list[Pair], factors: np.ndarray, accuracy: float) -> list[Flux]:
        """Minimise for some laws at once, each with its F and G and its factor of w."""
        loads, jumps = zip(*map(self._load, pairs), strict=True)
        multipliers = self._system.solve(np.vstack(jumps)[:, None], accuracy=accuracy)[:, 0]
        gathered = map(self.space.facet_layout.gather, np.split(multipliers, len(pairs)))
        return list(map(self._minimum, pairs, factors, loads, gathered))

    def _by_side(self, values: np.ndarray) -> np.ndarray:
        """View [time mode, multiplier, cell] as [time mode, side, multiplier, cell]."""
        space = self.space
        count = space.element.multipliers.shape[1]
        return values.reshape(len(values), space.dimension + 1, count, space.cells)

    def _load(self, pair: Pair) -> tuple[np.ndarray, np.ndarray]:
        """The cells' right-hand sides, and the moments of s . n that they would give alone."""
        facets = self.walls.open
        space, element = self.space, self.space.element
        k = len(pair.G)
        n, m = self._basis.shape[2], element.lower
        load = np.empty((k, n + m, space.cells))
        pulled = np.einsum("iac,kimc->kamc", self._piola, self._weigh(pair.F))
        table = self._basis[:, : pulled.shape[2]].reshape(-1, n)
        np.matmul(table.T, pulled.reshape(k, len(table), space.cells), out=load[:, :n])
        np.multiply(pair.G[:, :m], space.volumes, out=load[:, n:])
        jumps = self._moments @ self._solve_cells(load)[:, :n]
        given = np.einsum("qj,kqf->fkj", element.multipliers, pair.wall * facets.weights)
        self._by_side(jumps)[:, facets.sides, :, facets.cells] -= given
        return load, space.facet_layout.scatter(jumps)

    def _minimum(self, pair: Pair, w: float, load: np.ndarray, multipliers: np.ndarray) -> Flux:
        facets = self.walls.open
        space, element = self.space, self.space.element
        n = self._basis.shape[2]
        load[:, :n] -= self._moments.T @ multipliers
        local = self._solve_cells(load)
        gap = np.empty((len(local), *self._basis.shape[:2], space.cells))
        for of_mode, coefficients in zip(gap, local, strict=True):
            np.einsum("iac,amc->imc", self._piola, self._basis @ -coefficients[:n], out=of_mode)
        gap[:, :, : pair.F.shape[2]] += pair.F
        local_G = local[:, n:].copy()
        miss = pair.G[:, : element.lower] - self._divergence @ local[:, :n] / space.volumes
        squares = np.einsum("kmc,kmc->c", miss, local_G) * -space.volumes
        for of_mode in gap:
            squares += np.einsum("imc,imc->c", of_mode, self._weigh(of_mode[None])[0])
        at_walls = self._by_side(multipliers)[:, facets.sides, :, facets.cells]
        dual_wall = -np.einsum("qj,fkj->kqf", element.multipliers, at_walls)
        squares = np.maximum(squares / w, 0)
        return Flux(
            space.ranks.total(squares.sum()),
            squares,
            gap,
            lambda: Pair(self._weigh(gap) / (w * space.volumes), local_G / -w, dual_wall / w),
            self.walls.ranges,
        )
