"""A first guess for the mixed system that meets its linear constraints, which steps then keep.

They are the wall values, the masses that are known beforehand, and the means of unknowns with a
null space.
"""

import numpy as np

from ..fem import gauss, modes
from ..mesh.grid import POINT_SLACK
from .layers import Layers


def constrained_guess(layers: Layers, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return X[time dof, dof] for fields that stay at the vector `first`, and its free dofs."""
    spaces = layers.spaces
    problem = spaces.problem
    dirichlet = layers.forms.dirichlet
    X = np.tile(first, (layers.k * len(layers.starts) + 1, 1))
    free = np.tile(~dirichlet.fixed, (len(X), 1))
    if layers.k:
        # The paper's norm solves for q and the fluxes at time 0 too, and later carries them over.
        from_nothing = spaces.paper and layers.starts[0] == 0
        free[0] &= ~layers.evolving & from_nothing
        X[:, ~layers.evolving] *= spaces.paper and not from_nothing
    elif spaces.space.dimension > problem.dimension:
        at_start = dirichlet.nodes[-1] < POINT_SLACK * spaces.space.grid.high[-1]
        for law in problem.evolving:
            free[0] &= spaces.embed(law, 1.0 * at_start) == 0
    for layer, start in enumerate(layers.starts):
        rows = X[layers.rows(layer)]
        if layers.k and not spaces.paper:
            rows[1:] = rows[0] * layers.evolving
            rows[1] += first * (spaces.mask(range(spaces.count)) & ~layers.evolving)
        for law in range(spaces.count):
            _hold(layers, rows, law, start)
        for law, field in problem.known_masses.items() if not spaces.paper else ():
            _balance(layers, X, layer, law, field)
        for law in problem.null_space:
            rows -= np.outer(_masses(layers, rows, law) / spaces.space.volume, spaces.mask([law]))
    return X, free


def _masses(layers: Layers, vectors: np.ndarray, law: int) -> np.ndarray:
    """Integrate a law's unknown in each of some trial vectors."""
    spaces = layers.spaces
    by_cell = spaces.layout.gather(vectors)[:, spaces.scalar_rows(law)]
    return spaces.space.ranks.totals(np.einsum("vnc,cn->v", by_cell, layers.masses))


def _hold(layers: Layers, rows: np.ndarray, law: int, start: float) -> None:
    """Give one layer's rows of X a law's wall values."""
    spaces = layers.spaces
    dirichlet = layers.forms.dirichlet
    k = layers.k
    held = spaces.embed(law, 1.0 * ~dirichlet.free[law]) > 0

    def values(fractions: np.ndarray) -> np.ndarray:
        times = start + (layers.length if k else 0) * fractions
        return spaces.embed(law, dirichlet.values(law, times))[:, held]

    if spaces.paper or not k:
        rows[:, held] = values(layers.places)
    elif spaces.problem.laws[law].evolves:
        # It has the wall's value at the slab's end, and the wall's moments up to degree k - 2.
        nodes, weights = gauss(2 * k)
        wanted = np.vstack([(modes(k, nodes) * weights)[:-1] @ values(nodes), values(np.ones(1))])
        conditions = np.vstack([layers.to_modes[0, : k - 1], np.eye(k + 1)[-1]])
        wanted -= np.outer(conditions[:, 0], rows[0, held])
        rows[1:, held] = np.linalg.solve(conditions[:, 1:], wanted)
    else:
        rows[1:, held] = layers.test / layers.test[0].sum() @ values(layers.nodes)


def _balance(layers: Layers, X: np.ndarray, layer: int, law: int, field: int) -> None:
    """Shift a field so that its balance of mass holds when it is tested with 1."""
    spaces = layers.spaces
    tested = layers.tested(X, layer)[..., spaces.scalar_rows(law, spaces.broken)]
    lacking = spaces.space.ranks.totals(tested.sum(axis=(0, 2)))
    shift = spaces.embed(field, 1.0 * layers.forms.dirichlet.free[field])
    if room := _masses(layers, shift[None], field)[0]:
        amounts = np.linalg.solve((layers.test @ layers.rate)[:, 1:], lacking)
        X[layers.rows(layer)][1:] -= np.outer(amounts / room, shift)
