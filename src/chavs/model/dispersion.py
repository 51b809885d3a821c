"""How fast ripples grow on the uniform mixture, from the laws themselves."""

from typing import NamedTuple

import numpy as np

from ..formula.expression import evaluate_all
from ..roundoff import FLAT, NEARLY
from .laws import RATE, VALUE, input_slots, slot_name
from .places import AXES, place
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


def _matrices(problem: Problem, axis: str, time: float) -> np.ndarray:
    """Linearise the laws: [F by the slopes or G by values or by rates, place, law, unknown]."""
    laws = problem.laws
    values = dict.fromkeys(input_slots(laws), 0.0) | place(problem.landmarks, time)
    values |= means(problem) | problem.bounds.floors(problem.bounds.known)
    values |= {name: formula(**values) for name, formula in problem.uniform_values.items()}
    fluxes, sources = [law.F[AXES.index(axis)] for law in laws], [law.G for law in laws]
    rows = [(f, p) for p in (axis, VALUE, RATE) for f in (fluxes if p == axis else sources)]
    formulas = [f.derivative(slot_name(law.name, part)) for f, part in rows for law in laws]
    entries = np.broadcast_arrays(values["x"], *evaluate_all(formulas, values))[1:]
    return np.moveaxis(np.reshape(entries, (3, len(laws), len(laws), -1)), -1, 1)


def _growth(problem: Problem, matrices: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return the largest growth rate of each wave number, with unknowns of no rate eliminated."""
    by_slope, by_value, by_rate = matrices
    still = k[:, None, None, None] ** 2 * by_slope + by_value
    evolves = np.isin(np.arange(len(problem.laws)), problem.evolving)
    system = np.where(evolves, by_rate, still)
    usable = np.isfinite(still).all(axis=(2, 3)) & (np.linalg.slogdet(system)[0] != 0)
    rates = np.full(usable.shape, -np.inf)
    response = np.linalg.solve(system[usable], -still[usable][..., evolves])[:, evolves]
    roots = np.linalg.eigvals(np.nan_to_num(response))
    rates[usable] = roots.real.max(axis=1) - NEARLY * abs(roots).max(axis=1)
    return rates.max(axis=1)


def fastest_ripple(problem: Problem, time: float = 0.0) -> Ripple | None:
    """Find the ripple that grows fastest, anywhere and along any axis, if any grows then."""
    found = []
    for axis in AXES[: problem.dimension]:
        matrices = _matrices(problem, axis, time)
        k = np.geomspace(*WAVE_NUMBERS, 73) / problem.grid.extent.max()
        rates = _growth(problem, matrices, k)
        if rates.max() <= 0:
            continue
        if rates[0] > rates.max() * (1 - FLAT):
            found.append(Ripple(np.inf, 1 / rates[0]))
            continue
        for _ in range(3):
            best = np.clip(rates.argmax(), 1, len(k) - 2)
            k = np.geomspace(k[best - 1], k[best + 1], 21)
            rates = _growth(problem, matrices, k)
        found.append(Ripple(2 * np.pi / k[rates.argmax()], 1 / rates.max()))
    return min(found, key=lambda ripple: ripple.time, default=None)
