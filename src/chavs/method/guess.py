"""The first guess on a slab: that the fields go on as in the one before."""

import numpy as np

from ..fem import modes
from ..model import Wells
from .slab import Slab

GUESS_SPAN = 1.06  # of the gap between the wells, since curved phases lie a little outside them
GUESS_EDGE = 0.98  # where atanh is cut off, so that the bulk of a phase stays still


def first_guess(slab: Slab, rates: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Extrapolate X from the dofs of each evolving field's rate and change in the last slab."""
    problem = slab.problem
    duration = slab.length if np.isfinite(slab.length) else 0
    X = np.zeros((len(slab.start_dofs), slab.basis.k, slab.space.size))
    X[:, 0] = slab.start_dofs
    for law, rate, change in zip(problem.evolving, rates, changes, strict=True):
        X[law, 0] = rate * duration * (not problem.bounds)
        if (wells := problem.wells[law]) and (wells.exact or not problem.bounds):
            samples = slab.space.sampled(np.array([slab.start_dofs[law], rate * duration, change]))
            X[law] = slab.space.from_samples(_moving_interface(slab, wells, *samples))
    return slab.masked(X) + slab.held_values() if slab.terms.holds else X


def _moving_interface(
    slab: Slab, wells: Wells, u: np.ndarray, rise: np.ndarray, change: np.ndarray
) -> np.ndarray:
    """Go on in atanh(u), in which a moving interface changes linearly."""
    middle = (wells.low + wells.high) / 2
    half = wells.gap / 2 * (1 if slab.problem.bounds else GUESS_SPAN)
    now, before = np.clip((np.array([u, u - change]) - middle) / half, -GUESS_EDGE, GUESS_EDGE)
    ratio = np.divide(rise, change, out=np.zeros(len(u)), where=change != 0)
    speed = (np.arctanh(now) - np.arctanh(before)) * ratio.clip(0)
    times = np.arange(1, slab.basis.k + 1) / slab.basis.k
    rises = (np.tanh(np.arctanh(now) + np.outer(times, speed)) - now) * half
    return np.linalg.inv(modes(slab.basis.k, times, -1).T) @ rises
