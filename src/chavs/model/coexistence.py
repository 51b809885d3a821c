"""The phases of fields that the free energy couples: the minima of f - mu c in all of them at once.

The chemical potentials mu of the conserved fields c are the slopes of the common tangent plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..formula.expression import Expression
from ..formula.program import Program
from ..roundoff import FLAT, NEARLY, ROUND_OFF, TINY
from ..runtime.budgets import FEW_SAMPLES, MOST_ITERATIONS, RESTART
from .detail import FAINT

CLEAR_GAP = 2 / 3  # of a field's span over the phases: one such gap divides them into two groups


class Landscape:
    """f as a function of states [state, field]. `scales` are the sizes of the fields."""

    def __init__(self, f: Expression, names: Sequence[str], scales: np.ndarray) -> None:
        self.names = list(names)
        self.scales = scales
        slopes = [f.derivative(name) for name in names]
        curvatures = [slope.derivative(name) for slope in slopes for name in names]
        self._program = Program([f, *slopes, *curvatures], names)
        self._data = self._program.bind({})
        self._steps = RESTART if f.implicit else MOST_ITERATIONS  # most go to creeping along edges

    def __call__(self, states: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return f - mu c, its gradient and its Hessian. It is infinite where f is not defined."""
        n = len(self.names)
        inputs = [states[:, self.names.index(name)] for name in self._program.inputs]
        found = np.transpose(np.broadcast_arrays(inputs[0], *self._program(self._data, inputs))[1:])
        defined = np.isfinite(found).all(axis=1)
        found[~defined] = 0
        energy = np.where(defined, found[:, 0] - (mu * states).sum(axis=1), np.inf)
        return energy, found[:, 1 : n + 1] - mu, found[:, n + 1 :].reshape(-1, n, n)

    def minima(self, starts: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Descend from each start by Newton's method in a trust region. Failures give NaN."""
        states, scales = starts.copy(), self.scales
        mu = np.broadcast_to(mu, states.shape)
        found = np.full(states.shape, np.nan)
        energy, slopes, hessian = self(states, mu)
        radii = np.full(len(states), 0.1)
        going = np.flatnonzero(np.isfinite(energy))
        for _ in range(self._steps):
            values, vectors = np.linalg.eigh(hessian[going] * np.outer(scales, scales))
            along = np.einsum("nij,ni->nj", vectors, slopes[going] * scales)
            steps = -np.einsum("nij,nj->ni", vectors, along / np.maximum(abs(values), TINY))
            lengths = np.maximum(np.linalg.norm(steps, axis=1), TINY)
            shares = np.minimum(radii[going] / lengths, 1)
            trials = states[going] + steps * shares[:, None] * scales
            there = self(trials, mu[going])
            arrived = (lengths < FLAT) & (there[0] < np.inf)
            arrived &= abs(there[2] - hessian[going]).max((1, 2)) < abs(there[2]).max((1, 2)) / 10
            stable = arrived & (values[:, 0] > -ROUND_OFF * values[:, -1])
            found[going[stable]] = trials[stable]
            lower = there[0] <= energy[going] + ROUND_OFF * abs(energy[going])
            for array, new in zip((states, energy, slopes, hessian), (trials, *there), strict=True):
                array[going[lower]] = new[lower]
            radii[going] = shares * lengths * np.where(lower, 2, 0.25)
            escaped = (abs(states - starts)[going] > scales / FAINT).any(axis=1)
            if not len(going := going[~arrived & ~escaped & (radii[going] > TINY)]):
                break
        return found

    def distinct(self, states: np.ndarray) -> np.ndarray:
        """Return each of the states once."""
        states = states[np.isfinite(states).all(axis=1)]
        return states[~np.tril(self.alike(states, states), -1).any(axis=1)]

    def alike(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Say for each pair of states whether they are the same."""
        return (abs(some[:, None] - others) < FAINT * self.scales).all(axis=2)


@dataclass(frozen=True)
class Phases:
    """The minima of f - mu c. Arrays have an entry for each."""

    landscape: Landscape
    mu: np.ndarray  # [field], with 0 for those that are not conserved
    states: np.ndarray  # [phase, field]
    stable: np.ndarray  # whether it lies on the common tangent, and not above it
    reached: np.ndarray  # whether some of the initial field lies in its basin

    def that_differ_in(self, name: str) -> np.ndarray:
        """Return the likeliest phases in which a field has several values, sorted by those."""
        column = self.landscape.names.index(name)
        for chosen in (self.stable & self.reached, self.reached, self.stable, slice(None)):
            states = self.states[chosen]
            if len(states) and np.ptp(states[:, column]) > FAINT * self.landscape.scales[column]:
                return states[np.argsort(states[:, column])]
        return self.states[:0]

    def values(self, name: str) -> np.ndarray:
        """Return a field's sorted values in those phases."""
        return self.that_differ_in(name)[:, self.landscape.names.index(name)]

    def wells(self, name: str) -> tuple[float, float] | None:
        """Return a field's values on either side of the one wide gap among them, if any."""
        if len(values := self.values(name)) and np.diff(values).max() > CLEAR_GAP * np.ptp(values):
            index = np.diff(values).argmax()
            return float(values[index]), float(values[index + 1])
        return None


def _tangent(
    landscape: Landscape, conserved: np.ndarray, starts: np.ndarray, mean: np.ndarray
) -> np.ndarray | None:
    """Return the slopes of the convex hull of f at a mean composition, by column generation.

    A linear program mixes the minima found so far. Its multipliers are the slopes for the next.
    """
    from scipy.optimize import linprog

    none = np.zeros(len(mean))
    slopes = landscape(starts, none)[1] * conserved
    pool = landscape.distinct(landscape.minima(starts, slopes))
    mu = None
    for _ in range(RESTART * bool(len(pool))):
        energies = landscape(pool, none)[0]
        energies -= energies.min()
        unit = np.median(energies) or 1.0
        offsets = ((pool - mean) / landscape.scales)[:, conserved]
        rows = np.vstack([np.ones(len(pool)), offsets.T])
        tight = {f"{side}_feasibility_tolerance": NEARLY / 10 for side in ("primal", "dual")}
        mixture = linprog(energies / unit, A_eq=rows, b_eq=np.eye(len(rows))[0], options=tight)
        if not mixture.success:
            break
        before, mu = mu, none.copy()
        mu[conserved] = unit * mixture.eqlin.marginals[1:] / landscape.scales[conserved]
        if before is not None and abs((mu - before) * landscape.scales).max() <= FLAT * unit:
            break
        trials = pool[mixture.x > 0] if before is not None else pool
        pool = np.vstack([pool, landscape.distinct(landscape.minima(trials, mu))])
    return mu


def find_phases(
    f: Expression,
    names: Sequence[str],
    conserved: np.ndarray,
    initial: np.ndarray,
    ends: np.ndarray,
) -> Phases:
    """Find the phases of f, which depends on these fields alone.

    `initial` are states of the initial field, and ends[field] the range in which to look first.
    The composition is the initial mean, or if that is a single phase, another that separates.
    """
    scales = np.ptp(ends, axis=1)
    scales = np.where(scales > FLAT * abs(ends).max(axis=1), scales, abs(ends).max(axis=1))
    landscape = Landscape(f, names, np.where(scales > 0, scales, 1.0))
    random = np.random.default_rng(0)
    spread = random.uniform(-1, 1, (2 * FEW_SAMPLES, len(names)))
    spread *= 2.0 ** random.uniform(-1, 3, (len(spread), 1))
    mean = initial.mean(axis=0)
    initial = initial[:: -(-len(initial) // FEW_SAMPLES)]
    if f.implicit:  # far from the fields, most starts would only creep to an edge of the domain
        spread = spread[(abs(spread) < 3 / 4).all(axis=1)]
    starts = np.vstack([initial, ends.mean(axis=1) + spread * landscape.scales])
    best = None
    composition = mean
    for _ in range(3 if conserved.any() else 1):
        mu = _tangent(landscape, conserved, starts, composition) if conserved.any() else 0 * mean
        mu = landscape(composition[None], 0 * mean)[1][0] * conserved if mu is None else mu
        found = landscape.minima(starts, mu)
        states = landscape.distinct(found)
        energies, _, hessians = landscape(states, mu)
        depth = abs(hessians * np.outer(*[landscape.scales] * 2)).max(axis=(1, 2), initial=0)
        stable = energies - energies.min(initial=np.inf) <= FAINT**2 * depth.min(initial=np.inf)
        reached = landscape.alike(states, found[: len(initial)]).any(axis=1)
        phases = Phases(landscape, mu, states, stable, reached)
        best = phases if not best or stable.sum() > 1 or len(best.states) < 2 else best
        if stable.sum() > 1:
            break
        composition = (states if len(states) > 1 else ends.T).mean(axis=0)
    assert best
    return best


def interface(phases: Phases, name: str, stiffness: Program) -> tuple[float, float]:
    """Return the width and energy of the flat interface across which a field changes its wells.

    `stiffness` gives the matrix of lambda. Along the path of least energy, the gradient energy
    equals W, which is f less its tangent. So the energy is the integral of sqrt(2 W du lambda du).
    """
    from scipy.optimize import minimize

    landscape = phases.landscape
    column, n = landscape.names.index(name), len(landscape.names)
    states, wells = phases.that_differ_in(name), phases.wells(name)
    assert wells
    shares = np.linspace(0, 1, FEW_SAMPLES // 4 + 1)[:, None]
    free = np.outer((0 < shares) & (shares < 1), np.arange(n) != column)

    def pieces(path: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return 2 W and its gradient, du lambda du and lambda du, on each piece of a path."""
        middles, steps = (path[1:] + path[:-1]) / 2, np.diff(path, axis=0)
        energies, slopes, _ = landscape(middles, phases.mu)
        tangent = np.interp(
            (shares[1:] + shares[:-1])[:, 0], [0, 2], landscape(path[[0, -1]], phases.mu)[0]
        )
        inputs = [middles[:, landscape.names.index(field)] for field in stiffness.inputs]
        entries = np.broadcast_arrays(energies, *stiffness(stiffness.bind({}), inputs))[1:]
        fluxes = np.einsum("ijn,nj->ni", np.reshape(entries, (n, n, -1)), steps)
        return 2 * np.maximum(energies - tangent, TINY), 2 * slopes, (fluxes * steps).sum(1), fluxes

    def energy(path: np.ndarray) -> float:
        barriers, _, squares, _ = pieces(path)
        return float(np.sqrt(barriers * squares).sum())

    pairs = product(states[states[:, column] <= wells[0]], states[states[:, column] >= wells[1]])
    path = min((low + shares * (high - low) for low, high in pairs), key=energy)
    unit, scales = energy(path), np.broadcast_to(landscape.scales, path.shape)[free]

    def relative(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        path[free] = unknowns * scales
        barriers, slopes, squares, fluxes = pieces(path)
        if not np.isfinite(barriers).all():
            return 2.0, 0 * unknowns
        lengths = np.sqrt(squares / barriers)[:, None]
        of_values, of_steps = (
            slopes * lengths / 4 * (barriers > 2 * TINY)[:, None],
            fluxes / lengths,
        )
        gradient = (of_values + of_steps)[:-1] + (of_values - of_steps)[1:]
        return np.sqrt(barriers * squares).sum() / unit, gradient[free[1:-1]] * scales / unit

    best = minimize(relative, path[free] / scales, jac=True, method="L-BFGS-B", tol=ROUND_OFF)
    path[free] = best.x * scales
    barriers, _, squares, _ = pieces(path)
    return float(np.sqrt(squares / barriers).min() * len(barriers)), energy(path)
