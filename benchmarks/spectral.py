"""A cosine spectral solver for PFHub 1b, with fourth-order exponential time differencing."""

import time

import numpy as np
import pfhub
from scipy.fft import dctn, idctn

SHIFT = 0.8  # the part of f'' that is integrated exactly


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


def solve(modes, step, later, points=pfhub.POINTS):
    """Yield u at the points, the energy and the seconds spent stepping, at each output time.

    Steps have the length `later` from t = 100 on.
    """
    k = np.pi * np.arange(modes) / pfhub.SIDE
    squares = k[:, None] ** 2 + k**2
    linear = -pfhub.MOBILITY * squares * (pfhub.LAMBDA * squares + SHIFT)

    def rate(spectrum):
        u = idctn(spectrum, norm="forward")
        return -pfhub.MOBILITY * squares * dctn(pfhub.slope(u) - SHIFT * u, norm="forward")

    x = (np.arange(8 * modes) + 0.5) * pfhub.SIDE / (8 * modes)
    v = dctn(pfhub.initial(x[:, None], x), norm="forward")[:modes, :modes]
    twice, now = np.where(k > 0, 2, 1), 0
    across, up = (twice * np.cos(np.outer(axis, k)) for axis in points.T)
    known = {}
    for stop in pfhub.TIMES:
        began = time.perf_counter()
        count = int(np.ceil((stop - now) / (step if stop <= 100 else later)))
        dt, now = (stop - now) / count, stop
        if dt not in known:
            known[dt] = np.exp(dt * linear / 2), *(dt * w for w in weights(dt * linear))
        half, q, f1, f2, f3 = known[dt]
        for _ in range(count):
            a = half * v + q * (at_v := rate(v))
            b = half * v + q * (at_a := rate(a))
            c = half * a + q * (2 * (at_b := rate(b)) - at_v)
            v = half**2 * v + f1 * at_v + 2 * f2 * (at_a + at_b) + f3 * rate(c)
        seconds = time.perf_counter() - began
        gradient = pfhub.LAMBDA / 2 * twice @ (squares * v**2) @ twice
        energy = (pfhub.bulk(idctn(v, norm="forward")).mean() + gradient) * pfhub.SIDE**2
        yield np.sum(across @ v * up, axis=1), energy, seconds
