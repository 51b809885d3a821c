"""The first guess on a slab: that the fields go on as in the one before."""

from functools import cache

import numpy as np

from ..fem import modes
from ..formula.expression import Expression, apply, number, symbol
from ..formula.program import ONE, Program
from ..kernels.sums import combine, combined
from ..model import Wells
from .slab import Slab

GUESS_SPAN = 1.06  # of the gap between the wells, since curved phases lie a little outside them
GUESS_EDGE = 0.98  # where atanh is cut off, so that the bulk of a phase stays still


def first_guess(slab: Slab, rates: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Extrapolate X from the dofs of each evolving field's rate and change in the last slab."""
    problem, space = slab.problem, slab.space
    duration = slab.length if np.isfinite(slab.length) else 0
    X = np.zeros((len(slab.start_dofs), slab.basis.k, space.size))
    for law in set(range(len(X))) - set(problem.continuous):
        X[law, 0] = slab.start_dofs[law]
    for law, rate, change in zip(problem.evolving, rates, changes, strict=True):
        if not (wells := problem.wells[law]) or (problem.bounds and not wells.exact):
            X[law, 0] = rate * duration * (not problem.bounds)
            continue
        product, square = space.ranks.totals([rate @ change, change @ change])
        if square and product * duration > 0:
            ratio = duration * product / square
            X[law] = _moving_interface(slab, wells, slab.start_dofs[law], change, ratio)
    return slab.masked(X) + slab.held_values() if slab.terms.holds else X


def _moving_interface(
    slab: Slab, wells: Wells, u: np.ndarray, change: np.ndarray, ratio: float
) -> np.ndarray:
    """Return a field's ramps on a slab `ratio` times as long as the last, in single precision."""
    space, program = slab.space, _extrapolation(slab.basis.k)
    half = wells.gap / 2 * (1 if slab.problem.bounds else GUESS_SPAN)
    scaled = np.empty((2, 1, space.size), np.float32)
    combine([(u, 1 / half, None)], scaled[0])
    combine([(change, 1 / half, None)], scaled[1])
    samples = dict(zip(("u", "change"), space.sampled(scaled[:, 0])[:, None], strict=True))
    data = program.bind({"middle": (wells.low + wells.high) / 2 / half, "ratio": ratio})
    ramps = np.empty((slab.basis.k, samples["u"].size), np.float32)
    inputs = [(samples[name], ONE) for name in program.inputs]
    program.fill([*data, *inputs], {j: (row[None], ONE, 0.0) for j, row in enumerate(ramps)})
    return combined([(space.from_samples(ramps), half, None)], (len(ramps), space.size))


def _clipped(value: Expression) -> Expression:
    return apply("max", -GUESS_EDGE, apply("min", GUESS_EDGE, value))


@cache
def _extrapolation(k: int) -> Program:
    """Go on in atanh(u), in which a moving interface changes linearly.

    The addition theorem and Pade's form of tanh(p atanh(q)) leave only arithmetic.
    """
    u, change, middle, ratio = map(symbol, ("u", "change", "middle", "ratio"))
    now, before = _clipped(u - middle), _clipped(u - middle - change)
    q = (now - before) / (1 - now * before)
    times = np.arange(1, k + 1) / k
    rises = []
    for p in (ratio * time for time in times.tolist()):
        step = _clipped(p * q / (1 + (p * p - 1) / 3 * (q * q)))
        rises.append(step * (1 - now * now) / (1 + now * step))
    matrix = np.linalg.inv(modes(k, times, -1).T).tolist()
    ramps = [sum(map(Expression.__mul__, rises, row), number(0)) for row in matrix]
    return Program(ramps, ("u", "change"))
