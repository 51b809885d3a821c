"""The rigid motions of an elastic body that its walls leave free, and the loads on them."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..case.elastic_rules import held_components
from ..case.schema import Case, Wall
from ..mesh.boundary import assign_conditions, condition_entries, normals
from ..mesh.grid import Grid, describe
from ..mesh.lattice import composite
from ..roundoff import FLAT, ROUND_OFF
from ..runtime.exchange import Blocks
from .laws import MEASURES
from .places import AXES, evaluate, place
from .solid import Motion

# Of the load: a greater imbalance is refused, and a lesser one may be due to the mesh's facets.
UNBALANCED = 0.02
NEGLECTED = 1e-4  # and one below this needs no warning
SLENDER = 10  # length over thickness, from which bending is too soft for an iterative solver


def _areas(corners: np.ndarray) -> np.ndarray:
    """Return the sizes of facets, from their corners [facet, vertex, axis]."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.mT)) / math.factorial(edges.shape[1])


def wall_rule(case: Case, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return points [facet, point, axis] on facets, and their weights with the volume element."""
    d = corners.shape[2]
    points, weights = composite(d - 1, 8, 4) if d > 1 else (np.zeros((1, 0)), np.ones(1))
    x = corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1])
    return x, np.outer(_areas(corners), weights) * MEASURES[case.domain.coordinates](x=x[..., 0])


class RigidMotions:
    """Combinations of the translations and the rotations about the centre, as coefficients."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._case, self._grid = case, grid
        d = grid.dimension
        curved = case.domain.coordinates != "cartesian"
        turning = [axis for axis in range(d) if not (curved or axis in grid.periodic)]
        planes = [np.outer(*np.eye(d)[[j, i]]) for i, j in combinations(turning, 2)]
        self._shifts = np.vstack([np.eye(d), np.zeros((len(planes), d))])
        self._spins = np.array([*np.zeros((d, d, d)), *(plane - plane.T for plane in planes)])
        self._corners = grid.of_facets(grid.corners, grid.exterior)
        self._conditions = assign_conditions(case, grid, d)
        self._entries = condition_entries(case, d)
        self._walls = list(case.boundary.values())
        self._normals = normals(grid)
        self._holds = np.array([self._held_by(*entry) for entry in self._entries])[self._conditions]
        gram = self._gram()
        gram[0, 0] += curved  # no body can move along its radius
        self.along_axes = [axis for axis in range(d) if not gram[axis, axis]]
        self._shifted, self._turned = self._free(gram / (gram.max() or 1))

    def _at(self, points: np.ndarray) -> np.ndarray:
        """Evaluate each motion at points[..., axis]: [..., component, motion]."""
        grid = self._grid
        x = (points - (grid.low + grid.high) / 2) / grid.extent.max()
        return self._shifts.T + np.einsum("mij,...j->...im", self._spins, x)

    def _held_by(self, entry: int, across: int | None) -> np.ndarray:
        """Mark the components that one of the `condition_entries` holds."""
        axes = np.arange(self._grid.dimension)
        if entry > len(self._walls):
            return axes == 0  # on the axis of curved coordinates
        wall = self._walls[entry] if entry < len(self._walls) else Wall.model_construct()
        by_exact = self._case.manufactured and not (wall.slip or wall.traction)
        return np.isin(axes, held_components(wall)) | (axes == across) | by_exact

    def _gram(self) -> np.ndarray:
        """Return the Gram matrix of the motions' components that walls hold, at their vertices."""
        motions = self._at(self._corners)
        sloping = np.isin(self._conditions, np.flatnonzero([bool(w.slip) for w in self._walls]))
        across = np.einsum("if,fvim->fvm", self._normals[:, sloping], motions[sloping])
        rows = np.concatenate([motions.swapaxes(1, 2)[self._holds], across])
        return self._grid.ranks.totals(np.einsum("fvm,fvn->mn", rows, rows))

    @property
    def slender(self) -> bool:
        """Whether the body is a beam or a plate: thin along an axis, and mostly free to bend."""
        grid = self._grid
        held = grid.ranks.totals(_areas(self._corners) @ self._holds)
        thin = SLENDER * grid.extent < grid.extent.max()
        thin[list(grid.periodic)] = False
        return bool((thin & (held < grid.volume / grid.extent / 2)).any())

    def _free(self, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return bases [motion, coefficient] of the other free translations and the rotations."""
        d = self._grid.dimension

        def null_space(matrix: np.ndarray) -> np.ndarray:
            values, vectors = np.linalg.eigh(matrix)
            basis = vectors.T[values < ROUND_OFF]
            return np.where(abs(basis) > FLAT, basis, 0)

        of_axes = np.diag(np.isin(np.arange(d), self.along_axes))
        shifted = null_space(gram[:d, :d] + of_axes)
        pivots = -np.linalg.pinv(gram[:d, :d], ROUND_OFF) @ gram[:d, d:]
        turned = null_space(gram[d:, d:] + gram[d:, :d] @ pivots)
        shifted = np.pad(shifted, ((0, 0), (0, len(gram) - d)))
        return shifted, np.hstack([turned @ pivots.T, turned])

    def motions(self) -> tuple[Motion, ...]:
        """Return the free motions that are no translation along an axis."""
        shifts = [
            (c @ self._shifts / self._grid.extent.max(), 0 * self._spins[0]) for c in self._shifted
        ]
        spins = [(0 * self._shifts[0], np.tensordot(c, self._spins, 1)) for c in self._turned]
        return tuple(Motion(f"rigid motion {i}", *pair) for i, pair in enumerate(shifts + spins, 1))

    def check_balance(self, times: np.ndarray) -> Iterator[str]:
        """Refuse tractions that would set the body in motion. Yields a warning if slight."""
        case, grid = self._case, self._grid
        free = np.vstack([np.eye(len(self._shifts))[self.along_axes], self._shifted, self._turned])
        if not (len(free) and any(wall.traction for wall in self._walls)):
            return
        sums = np.zeros((2, len(times), len(free)))
        for index, wall in enumerate(self._walls):
            x, areas = wall_rule(case, self._corners[self._conditions == index])
            for axis, load in enumerate(wall.traction or ()):
                if load:
                    force = evaluate(
                        load.expression, place(np.moveaxis(x, -1, 0), times[..., None])
                    )
                    sums[0] += np.einsum(
                        "tfq,fqm->tm", force * areas, self._at(x)[..., axis, :] @ free.T
                    )
                    sums[1] += abs(force * areas).sum(axis=(1, 2))[:, None]
        net, whole = grid.ranks.totals(sums)
        shares = abs(net) / np.where(whole > 0, whole, np.inf)
        when, motion = (
            np.argwhere(shares >= min(shares.max(), UNBALANCED))[0]
            if np.isfinite(shares).all()
            else (0, 0)
        )
        if not (share := shares[when, motion]) > NEGLECTED:
            return
        what = "a torque" if motion >= len(free) - len(self._turned) else "a net force"
        what += f" along {AXES[self.along_axes[motion]]}" if motion < len(self.along_axes) else ""
        at = f" at t = {times[when, 0]:g}" * bool(when)
        text = f"the tractions do not balance: they leave {what}{at}, {share:.2%} of the load"
        if share >= UNBALANCED:
            cure = "add the opposite load, or hold a wall by displacement"
            raise case.error(("boundary",), f"{text}, and no wall resists that; {cure}")
        yield f"boundary: {text}. It is taken up evenly by the whole body."

    def check_junctions(self, times: np.ndarray) -> None:
        """Refuse walls that give a component two values where they meet, which tears the body."""
        case, grid = self._case, self._grid
        vertices = grid.of_facets(grid.cells, grid.exterior)
        for axis, name in enumerate(AXES[: grid.dimension] if not case.manufactured else ""):
            values = np.zeros((*vertices.shape, len(times)))
            for index, wall in enumerate(self._walls):
                if wall.displacement and (formula := wall.displacement[axis]):
                    x = self._corners[here := self._conditions == index].T
                    values[here] = evaluate(formula.expression, place(x, times[..., None])).T
            held = np.isfinite(values).all(axis=-1) & self._holds[:, axis, None]
            shared = Blocks(grid.ranks, vertices[held], grid.vertex_count)
            low = values[held]
            high = shared.get(shared.put(low, np.maximum, -np.inf))
            torn = (high - low > UNBALANCED * grid.ranks.largest(abs(low))).any(axis=1)
            if (point := grid.first(torn, self._corners[held])) is not None:
                text = (
                    f"walls contradict each other at {describe(point)}, where they give the"
                    f" displacement along {name} two values; make those agree there, or put null"
                    " for that component on one wall"
                )
                raise case.error(("boundary",), text)
