"""A cosine spectral solver for PFHub 1b and the cube, with ETDRK4 in time."""

import time
from functools import reduce

import numpy as np
import pfhub
from scipy.fft import dctn, idctn

SHIFT = 0.8  # the part of f'' that is integrated exactly
# By dimension: the start, the points, the output times, the time by which the phases have formed,
# and how many times finer the start is sampled.
PROBLEMS = {
    2: (pfhub.initial, pfhub.POINTS, pfhub.TIMES, 100, 8),
    3: (pfhub.initial_in_cube, pfhub.CUBE_POINTS, pfhub.CUBE_TIMES, 25, 2),
}


def weights(z):
    """The coefficients of Cox and Matthews, averaged on a circle against cancellation."""
    z = z[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    grown = np.exp(z)
    parts = (
        (np.exp(z / 2) - 1) / z,
        (grown * (4 - 3 * z + z**2) - 4 - z) / z**3,
        (grown * (z - 2) + 2 + z) / z**3,
        (grown * (4 - z) - 4 - 3 * z - z**2) / z**3,
    )
    return [part.mean(axis=-1).real for part in parts]


def solve(modes, step, later, dimension=2):
    """Yield u at the points, the energy and the seconds spent stepping, at each output time.

    Steps have the length `later` once the phases have formed.
    """
    initial, points, times, formed, finer = PROBLEMS[dimension]
    k = np.pi * np.arange(modes) / pfhub.SIDE
    squares = sum(np.ix_(*[k**2] * dimension))
    transport = -pfhub.MOBILITY * squares
    linear, places = np.unique(transport * (pfhub.LAMBDA * squares + SHIFT), return_inverse=True)

    def rate(spectrum):
        u = idctn(spectrum, norm="forward")
        return transport * dctn(pfhub.slope(u) - SHIFT * u, norm="forward", overwrite_x=True)

    x = (np.arange(finer * modes) + 0.5) * pfhub.SIDE / (finer * modes)
    v = dctn(initial(*np.ix_(*[x] * dimension)), norm="forward")[(slice(modes),) * dimension].copy()
    twice, now = np.where(k > 0, 2, 1), 0
    first, *others = (twice * np.cos(np.outer(axis, k)) for axis in points.T)
    known = {}
    for stop in times:
        began = time.perf_counter()
        count = int(np.ceil((stop - now) / (step if stop <= formed else later)))
        dt, now = (stop - now) / count, stop
        if dt not in known:
            factors = np.exp(dt * linear / 2), *(dt * w for w in weights(dt * linear))
            known = {dt: [factor[places] for factor in factors]}
        half, q, f1, f2, f3 = known[dt]
        for _ in range(count):
            a = half * v + q * (at_v := rate(v))
            b = half * v + q * (at_a := rate(a))
            c = half * a + q * (2 * (at_b := rate(b)) - at_v)
            v = half**2 * v + f1 * at_v + 2 * f2 * (at_a + at_b) + f3 * rate(c)
        seconds = time.perf_counter() - began
        gradient = pfhub.LAMBDA / 2 * reduce(np.dot, [twice] * dimension, squares * v**2)
        energy = (pfhub.bulk(idctn(v, norm="forward")).mean() + gradient) * pfhub.SIDE**dimension
        values = np.tensordot(first, v, 1)
        for table in others:
            values = np.einsum("nk...,nk->n...", values, table)
        yield values, energy, seconds
