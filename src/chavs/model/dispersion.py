"""How fast ripples grow on the uniform mixture, from the laws themselves."""

from typing import NamedTuple

import numpy as np

from ..formula.expression import evaluate_all, symbol
from ..roundoff import FLAT, NEARLY
from .laws import RATE, VALUE, ZERO, slot_name, zero_derivatives
from .places import AXES, Values, place
from .problem import Problem

WAVE_NUMBERS = (1e-2, 1e7)  # over the domain's size, between which the fastest ripple is sought


class Ripple(NamedTuple):
    wavelength: float  # infinite if longer ripples grow ever faster
    time: float  # in which it grows e times


def means(problem: Problem) -> dict[str, float]:
    """Return the mean of each initial field, without its noise."""
    samples = problem.samples
    found = {}
    for law, start in problem.initial.items():
        values = np.broadcast_to(start.formula(**place(samples.bulk.x)), samples.volumes.shape)
        values = samples.bulk.values[problem.names[law]] if start.stored else values
        weights = samples.volumes * problem.measure(x=samples.bulk.x[0])
        found[problem.names[law]] = float(np.average(values, weights=weights))
    return found


class Dispersion:
    """The laws, linearised for ripples along one axis. A family has its first few members."""

    def __init__(self, problem: Problem, axis: str = "x") -> None:
        self._problem = problem
        self._laws = chosen = problem.representatives
        laws = problem.laws
        fluxes, sources = [law.F[AXES.index(axis)] for law in laws], [law.G for law in laws]
        for index in (*problem.numbers, *problem.of_flow):  # a ripple drives no flow
            fluxes[index] = ZERO
            sources[index] = symbol(laws[index].name)
        fluxes, sources = ([terms[law] for law in chosen] for terms in (fluxes, sources))
        rows = [(f, p) for p in (axis, VALUE, RATE) for f in (fluxes if p == axis else sources)]
        # A displacement is a sine where the fields are cosines, so odd derivatives couple the two.
        if problem.displacement:
            rows += [(f, VALUE) for f in fluxes] + [(f, axis) for f in sources]
        still = zero_derivatives(laws)
        formulas = (f.derivative(slot_name(laws[i].name, part)) for f, part in rows for i in chosen)
        self._formulas = [formula.substitute(still) for formula in formulas]
        self.variables = set[str]().union(*(formula.variables for formula in self._formulas))

    def growth(
        self, values: Values, k: np.ndarray, rippled: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the largest growth rate [wave number, place] at some places and states.

        Only the unknowns that are marked in rippled[place, law] take part.
        """
        problem = self._problem
        if not problem.local_rates:
            return np.full((len(k), np.size(values["x"])), -np.inf)
        n = len(self._laws)
        values = {**values, **problem.bounds.floors(problem.bounds.known)}
        entries = np.broadcast_arrays(values["x"], *evaluate_all(self._formulas, values))[1:]
        matrices = np.reshape(entries, (len(entries) // n**2, n, n, -1))
        by_slope, by_value, by_rate, *crossed = np.moveaxis(matrices, -1, 1)
        still = k[:, None, None, None] ** 2 * by_slope + by_value
        sine = np.isin(self._laws, problem.displacement)
        if crossed:
            coupling = np.outer(sine, ~sine) * crossed[0] + np.outer(~sine, sine) * crossed[1]
            still = still + k[:, None, None, None] * coupling
        evolves = np.isin(self._laws, list(problem.local_rates))
        if rippled is not None:  # the others have the root 0, which is taken out below
            rippled = rippled[:, self._laws] | sine
            both = rippled[:, :, None] & rippled[:, None]
            still = np.where(both, still, np.diag(~evolves))
            by_rate = np.where(both, by_rate, np.eye(n))
        system = np.where(evolves, by_rate, still)  # unknowns without a rate are eliminated
        usable = np.isfinite(still).all(axis=(2, 3)) & (np.linalg.slogdet(system)[0] != 0)
        rates = np.full(usable.shape, -np.inf)
        response = np.linalg.solve(system[usable], -still[usable][..., evolves])[:, evolves]
        roots = np.linalg.eigvals(np.nan_to_num(response))
        largest = np.where(roots != 0, roots.real, -np.inf).max(axis=1)
        rates[usable] = largest - NEARLY * abs(roots).max(axis=1)
        return rates


def fastest_ripple(problem: Problem, time: float = 0.0) -> Ripple | None:
    """Find the ripple that grows fastest, anywhere and along any axis, if any grows then."""
    values = place(problem.landmarks, time) | means(problem)
    values |= {name: formula(**values) for name, formula in problem.uniform_values.items()}
    found = []
    for axis in AXES[: problem.dimension]:
        dispersion = Dispersion(problem, axis)
        k = np.geomspace(*WAVE_NUMBERS, 73) / problem.grid.extent.max()
        rates = dispersion.growth(values, k).max(axis=1)
        if rates.max() <= 0:
            continue
        if rates[0] > rates.max() * (1 - FLAT):
            found.append(Ripple(np.inf, 1 / rates[0]))
            continue
        for _ in range(3):
            best = np.clip(rates.argmax(), 1, len(k) - 2)
            k = np.geomspace(k[best - 1], k[best + 1], 21)
            rates = dispersion.growth(values, k).max(axis=1)
        found.append(Ripple(2 * np.pi / k[rates.argmax()], 1 / rates.max()))
    return min(found, key=lambda ripple: ripple.time, default=None)
