"""Problems in which all rungs could be blind alike, with seeded random positions and widths.

Each function adds one kind, in one and two dimensions, from a generator of random numbers.
"""

from itertools import product

import numpy as np
from numpy import cos, exp, pi, sqrt
from problems import PROBLEMS, exact
from scipy import integrate, interpolate, special

SEEDS = 2


def case(d, initial, end, accuracy, name, solution, sides=(1, 1), more="", **model):
    keys = {"D": 1, "lambda": 0, "free_energy": "u^2 / 2"} | model
    text = f"domain: {{size: {list(sides[:d])}}}\ninitial: {initial}\n{more}\n"
    text += "model:\n" + "".join(f"  {key}: {value}\n" for key, value in keys.items())
    text += f"time: {{end: {end}}}\noutput: {{times: 2}}\n" * bool(end)
    exact(name, accuracy, text, solution)


def regrowth(name, d, random):
    """The field falls by e^depth, and comes back."""
    turn, depth = random.uniform(2, 8), random.uniform(10, 24)
    rate = 2 * depth / turn**2

    def solution(t, x, y=0):
        ripple = cos(pi * x) * cos(pi * y) * exp(-0.01 * d * pi**2 * t)
        return exp(rate * t * (t / 2 - turn)) * (0.5 + ripple)

    start = "0.5 + cos(pi * x)" + " * cos(pi * y)" * (d == 2)
    source = f"{rate} * (t - {turn}) * u"
    case(d, start, 2 * turn, 1e-2, name, solution, D=0.01, source=source)


def invasion(name, d, random):
    """Fisher's front, against finite differences, which keep a tiny leading edge."""
    width, end = random.uniform(0.7, 2), round(random.uniform(14, 20), 1)
    x = np.linspace(0, 50, 501)

    def rate(_, u):
        bend = np.convolve(np.pad(u, 3, "reflect"), [2, -27, 270, -490, 270, -27, 2], "valid")
        return bend / (180 * x[1] ** 2) + u * (1 - u)

    def solution(t, places, y=0):
        found = integrate.solve_ivp(
            rate, (0, t), exp(-((x / width) ** 2)), t_eval=[t], max_step=2e-3
        )
        return interpolate.CubicSpline(x, found.y[:, 0])(places)

    case(d, f"exp(-(x / {width})^2)", end, 1e-2, name, solution, (50, 2), source="u * (1 - u)")


def layer(name, d, random):
    """A thin layer that conducts badly, between held walls."""
    low, width, D = (
        random.uniform(0.1, 0.8),
        10 ** random.uniform(-3, -1.7),
        10 ** -random.uniform(1, 3),
    )

    def solution(t, x, y=0):
        return (x + (1 / D - 1) * np.clip(x - low, 0, width)) / (1 + (1 / D - 1) * width)

    walls = "boundary: {left: {u: 0}, right: {u: 1}}"
    case(d, 0, 0, 1e-3, name, solution, more=walls, D=f"where({low} < x < {low + width}, {D}, 1)")


def inclusion(name, d, random):
    """In 2D a disc that conducts otherwise, in a uniform gradient. In 1D a steep, smooth step."""
    (a, b), radius, D = (
        random.uniform(0.4, 0.6, 2),
        random.uniform(0.1, 0.3),
        10 ** random.uniform(-2, 2),
    )
    if d == 1:
        width = 10 ** random.uniform(-4, -2.5)
        walls = "boundary: {left: {u: 0}, right: {u: 1}}"

        def resistance(x):
            bend = width * np.logaddexp((x - a) / width, (a - x) / width)
            return x + (1 / D - 1) * (x + bend) / 2

        def steps(t, x):
            return (resistance(x) - resistance(0)) / (resistance(1) - resistance(0))

        mobility = f"1 / (1 + {1 / D - 1} * (1 + tanh((x - {a}) / {width})) / 2)"
        return case(1, 0, 0, 1e-3, name, steps, more=walls, D=mobility)
    dipole = (1 - D) / (1 + D) * radius**2
    r2 = f"((x - {a})^2 + (y - {b})^2)"
    walls = f"boundary: {{all: {{u: (x - {a}) * (1 + {dipole} / {r2})}}}}"

    def solution(t, x, y):
        return (x - a) * (1 + dipole / np.maximum((x - a) ** 2 + (y - b) ** 2, radius**2))

    return case(2, 0, 0, 1e-3, name, solution, more=walls, D=f"where({r2} < {radius**2}, {D}, 1)")


def window(name, d, random):
    """A source that all but stops in a narrow range of u. Time is the integral of 1 / source."""
    centre, width, depth = (
        random.uniform(0.2, 0.7),
        10 ** random.uniform(-3.5, -2),
        random.uniform(5, 20),
    )

    def solution(t, x, y=0):
        u = np.linspace(0, 1, 2_000_001)
        times = u + depth * width * sqrt(pi) / 2 * (1 + special.erf((u - centre) / width))
        return np.interp(t, times, u) + 0 * x

    source = f"1 / (1 + {depth} * exp(-((u - {centre}) / {width})^2))"
    case(d, 0, 1, 1e-3, name, solution, source=source)


def spike(name, d, random):
    """A narrow source beside a tall smooth one. Its images stand for the closed walls."""
    centre, width = random.uniform(0.1, 0.9, d), 10 ** random.uniform(-3.3, -2.5) * d
    height = 0.015 / (width * sqrt(pi)) ** d
    tall = round(height * random.uniform(100, 400)) if d == 1 else 3000

    def primitive(r, spread):
        if d == 2:
            return width**2 / 4 * special.exp1((r / spread) ** 2)
        return (
            width
            / 2
            * (spread * exp(-((r / spread) ** 2)) + sqrt(pi) * r * special.erf(r / spread))
        )

    def solution(t, *x):
        total = tall * cos(pi * x[0]) * (1 - exp(-(pi**2) * t)) / pi**2
        for image in product(*([s * c + n for s in (1, -1) for n in (-2, 0, 2)] for c in centre)):
            r = np.linalg.norm(np.transpose(x) - image, axis=1)
            total += height * (primitive(r, sqrt(width**2 + 4 * t)) - primitive(r, width))
        return total

    r2 = " + ".join(f"({axis} - {c})^2" for axis, c in zip("xy", centre, strict=False))
    source = f"{tall} * cos(pi * x) + {height} * exp(-({r2}) / {width}^2)"
    case(d, 0, 0.1, 1e-4 * d**2, name, solution, source=source)


def add(seeds=range(SEEDS)):
    """Add the problems of every kind to PROBLEMS, and return their names."""
    before = set(PROBLEMS)
    for kind, d, seed in product(
        (regrowth, invasion, layer, inclusion, window, spike), (1, 2), seeds
    ):
        kind(f"hard: {kind.__name__} in {d}D, seed {seed}", d, np.random.default_rng([seed, d]))
    return set(PROBLEMS) - before
