"""PFHub's benchmark 1b: its constants, the points at which u is compared, and the error."""

import numpy as np

SIDE, MOBILITY, LAMBDA = 200.0, 5.0, 2.0
TIMES = (1, 5, 10, 20, 50, 100, 200, 500, 1000)
LEVELS = {"A": (5e-3, 1e-2), "B": (1e-3, 1e-3)}  # worst RMS error of u, and of the energy
# An additive recurrence with the plastic number covers the square evenly, in step with no mesh.
POINTS = SIDE * ((0.5 + np.arange(2500)[:, None] / 1.324717957244746 ** np.array([1, 2])) % 1)

CUBE_TIMES = (25, 50, 75, 100)
CUBE_POINTS = SIDE * ((0.5 + np.arange(2500)[:, None] / 1.22074408460576 ** np.arange(1, 4)) % 1)


def initial(x, y, cos=np.cos):
    ripples = cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y)) ** 2
    return 0.5 + 0.01 * (ripples + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))


def initial_in_cube(x, y, z):
    """That of the example spinodal-cube."""
    further = np.cos(0.09 * x + 0.14 * z) * np.cos(0.17 * y - 0.06 * z)
    return 0.5 + (initial(x, y) - 0.5) * np.cos(0.12 * z) + 0.01 * further


def bulk(u):
    return 5 * (u - 0.3) ** 2 * (0.7 - u) ** 2


def slope(u):
    return 10 * (u - 0.3) * (0.7 - u) * (1 - 2 * u)


def steps(share, floor=10):
    """For each output time, steps of about share * max(t, floor) that end on it."""
    now = 0.0
    for stop in TIMES:
        lengths = []
        while now < stop * (1 - 1e-12):
            count = np.ceil((stop - now) / (share * max(now, floor)) - 1e-9)
            lengths.append((stop - now) / count)
            now += lengths[-1]
        yield lengths


def errors(result, reference):
    """The worst RMS error of u and relative error of the energy, over the times reached."""
    count = len(result["energy"])
    if not count:
        return np.nan, np.nan
    rms = np.sqrt(np.mean((result["u"] - reference["u"][:count]) ** 2, axis=1))
    return float(rms.max()), float(abs(result["energy"] / reference["energy"][:count] - 1).max())
