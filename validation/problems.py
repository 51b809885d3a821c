"""Problems whose solutions are known, exactly or from a spectral solver that shares no code.

Each has a case without cells, an accuracy, and a function from points[point, axis] and the output
times to the true values [time, field, point].
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from numpy import cos, exp, pi, sin, sqrt, tanh
from scipy import special
from spectral import Box, cahn_hilliard, march, reaction

from chavs.mesh import grid
from chavs.model.noise import SmoothNoise
from chavs.runtime.ranks import world

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
HEAT = "model: {D: 1, lambda: 0, free_energy: u^2 / 2}\n"


@dataclass
class Problem:
    name: str
    accuracy: float
    case: dict
    truth: Callable
    exact: bool
    inside: Callable | None = None  # which points of the bounding box lie in a mesh file's domain


PROBLEMS = {}


def exact(name, accuracy, text, solution, inside=None):
    """`solution` takes t and the coordinates."""

    def truth(points, times, finer=False):
        values = [solution(t, *points.T) for t in times]
        return np.reshape(values, (len(times), -1, len(points)))

    PROBLEMS[name] = Problem(name, accuracy, yaml.safe_load(text), truth, True, inside)


def spectral(name, accuracy, text, modes, steps, start, equations):
    """`start` and `equations` take the box, and give the modes and what `march` needs."""
    case = yaml.safe_load(text)

    def truth(points, times, finer=False):
        domain = case["domain"]
        box = Box(domain["size"], modes * (2 + finer) // 2, "periodic" in domain)
        first = np.reshape(start(box), (-1, *box.x[0].shape))
        found = march(first, *equations(box), times, steps * (1 + finer))
        return np.array([box.at(v, points) for v in found])

    PROBLEMS[name] = Problem(name, accuracy, case, truth, False)


def smooth(function):
    return lambda box: box.forward(np.array(function(*box.x)))


def quartic(lambda_, **more):
    return lambda box: cahn_hilliard(box, lambda u, t: (u * u - 1) * u, lambda_, **more)


def series(count, term):
    return term(np.arange(1, count + 1)[:, None]).sum(axis=0)


# --- Diffusion, with jumps, walls, sources and curved coordinates --------------------------------

exact(
    "a decaying mode",
    1e-4,
    """
    domain: {size: [1, 0.5]}
    model: {D: 0.7, lambda: 0.01, free_energy: u^2}
    initial: cos(2 * pi * x) * cos(2 * pi * y)
    time: {end: 0.02}
    """,
    lambda t, x, y: (
        cos(2 * pi * x) * cos(2 * pi * y) * exp(-0.7 * 8 * pi**2 * (2 + 0.08 * pi**2) * t)
    ),
)
exact(
    "anisotropic modes in 3D",
    1e-3,
    """
    domain: {size: [1, 1, 1]}
    model: {D: [1, 0.3, 0.1], lambda: 0, free_energy: u^2 / 2}
    initial: cos(pi * x) * cos(2 * pi * z) + cos(3 * pi * y)
    time: {end: 0.1}
    output: {times: 3}
    """,
    lambda t, x, y, z: (
        cos(pi * x) * cos(2 * pi * z) * exp(-1.4 * pi**2 * t)
        + cos(3 * pi * y) * exp(-2.7 * pi**2 * t)
    ),
)
exact(
    "a step that diffuses",
    1e-4,
    "domain: {size: [1]}\ninitial: x < 0.3137\ntime: {end: 0.002}\n" + HEAT,
    lambda t, x: special.erfc((x - 0.3137) / sqrt(4 * t)) / 2,
)
exact(
    "a held wall, at odds with the start",
    3e-4,
    "domain: {size: [1]}\ninitial: 0\nboundary: {left: {u: 1}}\ntime: {end: 0.01}\n" + HEAT,
    lambda t, x: special.erfc(x / sqrt(4 * t)),
)
exact(
    "a square with held sides",
    1e-3,
    "domain: {size: [1, 1]}\ninitial: 1\nboundary: {all: {u: 0}}\ntime: {end: 0.05}\n" + HEAT,
    lambda t, *x: np.prod(
        [
            series(
                99, lambda n, x=x: n % 2 * 4 / (n * pi) * sin(n * pi * x) * exp(-t * (n * pi) ** 2)
            )
            for x in x
        ],
        axis=0,
    ),
)
exact(
    "a sphere that empties",
    1e-4,
    "domain: {size: [1], coordinates: spherical}\ninitial: 1\nboundary: {right: {u: 0}}\n"
    "time: {end: 0.1}\n" + HEAT,
    lambda t, r: series(99, lambda n: -2 * (-1) ** n * np.sinc(n * r) * exp(-t * (n * pi) ** 2)),
)
ROOTS = special.jn_zeros(0, 60)[:, None]
exact(
    "a cylinder that empties",
    1e-3,
    "domain: {size: [1, 1], coordinates: axisymmetric}\ninitial: cos(pi * y)\n"
    "boundary: {right: {u: 0}}\ntime: {end: 0.05}\noutput: {times: 4}\n" + HEAT,
    lambda t, r, z: (
        cos(pi * z)
        * np.sum(
            2 * special.j0(ROOTS * r) / (ROOTS * special.j1(ROOTS)) * exp(-t * (ROOTS**2 + pi**2)),
            0,
        )
    ),
)


def _since(t, x):
    """The answer to a unit flux on the left since time 0."""
    ripples = series(
        400, lambda n: 2 * cos(n * pi * x) * exp(-abs(t) * (n * pi) ** 2) / (n * pi) ** 2
    )
    return (t > 0) * (t + x**2 / 2 - x + 1 / 3 - ripples)


exact(
    "a short pulse through a wall",
    3e-4,
    "domain: {size: [1]}\ninitial: 0\nboundary: {left: {flux: '50 * (0.031 < t < 0.033)'}}\n"
    "time: {end: 0.1}\n" + HEAT,
    lambda t, x: 50 * (_since(t - 0.031, x) - _since(t - 0.033, x)),
)
exact(
    "a drop far smaller than the first cells",
    1e-3,
    "domain: {size: [1, 1]}\ninitial: 1e3 * exp(-((x - 0.47)^2 + (y - 0.52)^2) / 4e-6)\n"
    "time: {end: 0.002}\noutput: {times: 2}\n" + HEAT,
    lambda t, x, y: 1e-3 / (t + 1e-6) * exp(-((x - 0.47) ** 2 + (y - 0.52) ** 2) / (4e-6 + 4 * t)),
)


def _spread(t, x, y):
    r2 = (x - 0.43) ** 2 + (y - 0.55) ** 2
    return 0.25 * (special.exp1(r2 / (2.5e-5 + 4 * t)) - special.exp1(r2 / 2.5e-5))


exact(
    "a source far smaller than the first cells",
    3e-4,
    """
    domain: {size: [1, 1]}
    model:
      D: 1
      lambda: 0
      free_energy: u^2 / 2
      source: 4e4 * exp(-((x - 0.43)^2 + (y - 0.55)^2) / 2.5e-5)
    initial: 0
    time: {end: 0.003}
    output: {times: 3}
    """,
    _spread,
)
exact(
    "a wave in a flow",
    1e-3,
    """
    domain: {size: [1, 1], periodic: [x, y]}
    model: {D: 0.002, lambda: 0, free_energy: u^2 / 2, velocity: [1, 0.5]}
    initial: sin(2 * pi * x) * sin(4 * pi * y)
    time: {end: 2}
    output: {times: 4}
    """,
    lambda t, x, y: sin(2 * pi * (x - t)) * sin(4 * pi * (y - t / 2)) * exp(-0.04 * pi**2 * t),
)
exact(
    "close output times",
    1e-4,
    """
    domain: {size: [1], periodic: [x]}
    model: {D: 1e-4, lambda: 0, free_energy: u^2 / 2, velocity: [20]}
    initial: sin(2 * pi * x)
    time: {end: 1}
    output: {times: 200}
    """,
    lambda t, x: sin(2 * pi * (x - 20 * t)) * exp(-4e-4 * pi**2 * t),
)
exact(
    "Barenblatt's front",
    1e-3,
    """
    domain: {bounds: [[-3, 3]]}
    model: {D: 2 * u, lambda: 0, free_energy: u^2 / 2}
    initial: max(0.2 - x^2 / 12, 0)
    time: {end: 2}
    output: {times: 4}
    """,
    lambda t, x: np.maximum(0.2 - x**2 / 12 / (1 + t) ** (2 / 3), 0) / (1 + t) ** (1 / 3),
)

# --- Fronts and fields with exact solutions ------------------------------------------------------

exact(
    "an Allen-Cahn front",
    1e-3,
    """
    domain: {size: [60]}
    model: {free_energy: eta^4 / 4 - 1.2 * eta^3 / 3 + 0.1 * eta^2}
    fields: {eta: {L: 1, lambda: 1, initial: 1 / (1 + exp((x - 18) / sqrt(2)))}}
    time: {end: 50}
    """,
    lambda t, x: special.expit((18 - x + 0.6 / sqrt(2) * t) / sqrt(2)),
)
exact(
    "Fisher's wave",
    3e-3,
    """
    domain: {size: [100]}
    model: {D: 1, lambda: 0, free_energy: u^2 / 2, source: u * (1 - u)}
    initial: (1 + exp((x - 30) / sqrt(6)))^-2
    time: {end: 12}
    """,
    lambda t, x: special.expit((30 - x + 5 / sqrt(6) * t) / sqrt(6)) ** 2,
)
exact(
    "logistic growth from 1e-6",
    1e-3,
    """
    domain: {size: [1]}
    model: {D: 1, lambda: 0, free_energy: u^2 / 2, source: u * (1 - u)}
    initial: 1e-6
    time: {end: 15}
    output: {times: 1}
    """,
    lambda t, x: special.expit(t + special.logit(1e-6)) + 0 * x,
)
exact(
    "a stripe in a flow",
    1e-2,
    """
    domain: {size: [1], periodic: [x]}
    model: {D: 0.01, lambda: 2e-4, velocity: [1]}
    initial: tanh((0.25 - abs(x - 0.5)) / 0.02)
    time: {end: 1}
    output: {times: 3}
    """,
    lambda t, x: tanh((0.25 - abs((x - t) % 1 - 0.5)) / 0.02),
)
exact(
    "a charged mixture",
    3e-4,
    """
    domain: {size: [1, 1]}
    model: {free_energy: c^2 / 2 + 3 * c * phi}
    fields:
      c: {D: 1, lambda: 0.01, initial: cos(pi * x) + cos(pi * x) * cos(2 * pi * y)}
      phi: {permittivity: 0.5}
    time: {end: 0.05}
    """,
    lambda t, x, y: sum(
        cos(pi * x) * cos(n * pi * y) * exp(-t * (k2 + 0.01 * k2**2 + 18))
        for n, k2 in ((0, pi**2), (2, 5 * pi**2))
    ),
)
exact(
    "manufactured, with variable coefficients",
    1e-4,
    """
    domain: {size: [1, 1]}
    model: {D: 1 + u^2, lambda: 0.05 * (1 + x)}
    exact: 0.8 * sin(3 * x + 5 * t) * cos(2 * y)
    time: {end: 0.5}
    output: {times: 3}
    """,
    lambda t, x, y: 0.8 * sin(3 * x + 5 * t) * cos(2 * y),
)


def _in_the_t(x, y):
    return (y > 100) | (abs(x - 10) < 10)


exact(
    "modes on a mesh file",
    1e-3,
    f"domain: {{mesh: {CONFIGS}/t-shape.msh}}\ntime: {{end: 10}}\noutput: {{times: 3}}\n"
    "initial: cos(pi * x / 10) * cos(pi * y / 20) + cos(pi * y / 5)\n" + HEAT,
    lambda t, x, y: (
        cos(pi * x / 10) * cos(pi * y / 20) * exp(-t * pi**2 / 80)
        + cos(pi * y / 5) * exp(-t * pi**2 / 25)
    ),
    _in_the_t,
)

# --- Stationary problems -------------------------------------------------------------------------

exact(
    "an interface at rest",
    1e-4,
    """
    domain: {size: [1]}
    model: {D: 1, lambda: 2e-3}
    initial: 2 * x
    boundary: {left: {u: 0, q: 0}, right: {u: 1, q: 0}}
    """,
    lambda t, x: tanh(x / sqrt(4e-3)),
)
exact(
    "a layer at a wall",
    1e-3,
    """
    domain: {size: [1, 1]}
    model: {D: 1, lambda: 4e-4, free_energy: u^2 / 2}
    boundary: {all: {q: 0}, left: {u: cos(pi * y), q: 0}}
    """,
    lambda t, x, y: cos(pi * y) * exp(-x * sqrt(pi**2 + 2500)),
)
exact(
    "a wall that is held in part",
    1e-3,
    """
    domain: {size: [1, 1]}
    parameters: {root: 'sqrt(abs(hypot(x - 0.4137, y) + x - 0.4137) / 2)'}
    model: {D: 1, lambda: 0, free_energy: u^2 / 2}
    boundary:
      held: {where: y > 0 or x < 0.4137, u: root}
    """,
    lambda t, x, y: sqrt(x - 0.4137 + 1j * y).real,
)
exact(
    "a wall value that jumps",
    3e-3,
    """
    domain: {size: [1, 1]}
    model: {D: 1, lambda: 0, free_energy: u^2 / 2}
    boundary: {all: {u: 'atan2(y, x - 0.37) / pi'}}
    """,
    lambda t, x, y: np.arctan2(y, x - 0.37) / pi,
)
exact(
    "a re-entrant corner",
    3e-4,
    f"""
    domain: {{mesh: {CONFIGS}/t-shape.msh}}
    model: {{D: 1, lambda: 0, free_energy: u^2 / 2}}
    boundary:
      all: {{u: 'hypot(x - 20, y - 100)^(2/3) * cos(2 / 3 * atan2(120 - x - y, y - x - 80))'}}
    """,
    lambda t, x, y: (
        np.hypot(x - 20, y - 100) ** (2 / 3) * cos(2 / 3 * np.arctan2(120 - x - y, y - x - 80))
    ),
    _in_the_t,
)
exact(
    "a source in a cube",
    1e-3,
    """
    domain: {size: [1, 1, 1]}
    model:
      D: 1
      lambda: 0
      free_energy: u^2 / 2
      source: 6 * pi^2 * sin(pi * x) * sin(pi * y) * sin(2 * pi * z)
    boundary: {all: {u: 0}}
    """,
    lambda t, x, y, z: sin(pi * x) * sin(pi * y) * sin(2 * pi * z),
)

# --- Against the spectral solver -----------------------------------------------------------------


def _ripples(box):
    """They have slopes at the walls, so their modes need a finer grid."""
    x, y = Box(box.sides, 8 * box.modes).x
    ripples = cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y)) ** 2
    ripples += cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y)
    return box.forward(0.5 + 0.01 * ripples)[: box.modes, : box.modes]


PFHUB = yaml.safe_load((CONFIGS / "pfhub-1b.yaml").read_text())
spectral(
    "PFHub 1b",
    2e-3,
    yaml.safe_dump(
        {key: PFHUB[key] for key in ("model", "initial", "output")}
        | {"domain": {"size": [200, 200]}, "time": {"end": 1000}}
    ),
    192,
    1000,
    _ripples,
    lambda box: cahn_hilliard(
        box, lambda u, t: 10 * (u - 0.3) * (0.7 - u) * (1 - 2 * u), 2, D=5, shift=0.8
    ),
)
spectral(
    "a ripple of 1e-6",
    1e-3,
    """
    domain: {size: [1]}
    model: {D: 1, lambda: 1e-3}
    initial: 1e-6 * cos(7 * pi * x)
    time: {end: 0.058}
    output: {times: 1}
    """,
    128,
    4000,
    smooth(lambda x: 1e-6 * cos(7 * pi * x)),
    quartic(1e-3),
)
spectral(
    "a ripple that waits for a quench",
    1e-2,
    """
    domain: {size: [1]}
    model: {D: 1, lambda: 0.02, free_energy: u^4 / 4 + (0.1 - 1.5 * t^4) * u^2 / 2}
    initial: 1e-4 * cos(pi * x)
    time: {end: 1.35}
    output: {times: 1}
    """,
    48,
    8000,
    smooth(lambda x: 1e-4 * cos(pi * x)),
    lambda box: cahn_hilliard(box, lambda u, t: u**3 + (0.1 - 1.5 * t**4) * u, 0.02, shift=5),
)


def _noise(box, length, seed, height):
    """The initial field is data, so it is taken from chavs."""
    fine = Box(box.sides, 4 * box.modes, box.periodic)
    periodic = range(len(box.sides)) if box.periodic else ()
    mesh = grid.box(world(), [(0, side) for side in box.sides], [3] * len(box.sides), periodic)
    field = SmoothNoise(mesh, length, seed, 0)
    values = field(fine.x) * height / sqrt(3)
    index = np.round(box.k[0].ravel() * box.sides[0] / pi / (1 + box.periodic)).astype(int)
    return fine.forward(values - values.mean())[np.ix_(*[index] * len(box.sides))]


spectral(
    "noise",
    1e-2,
    """
    domain: {size: [1, 1]}
    model: {D: 1, lambda: 6e-4}
    initial: {mean: 0, noise: 0.1, seed: 1, length: 0.07}
    time: {end: 0.05}
    output: {times: 5}
    """,
    96,
    600,
    lambda box: _noise(box, 0.07, 1, 0.1),
    quartic(6e-4),
)
spectral(
    "noise in a periodic box",
    1e-3,
    """
    domain: {size: [1, 1], periodic: [x, y]}
    model: {D: 1, lambda: 1.5e-3}
    initial: {mean: 0, noise: 0.2, seed: 5, length: 0.15}
    time: {end: 0.08}
    output: {times: 4}
    """,
    80,
    800,
    lambda box: _noise(box, 0.15, 5, 0.2),
    quartic(1.5e-3),
)


def _drops(x, y):
    big = tanh((0.17 - np.hypot(x - 0.4, y - 0.42)) / 0.03)
    return 1 + big + tanh((0.1 - np.hypot(x - 0.68, y - 0.6)) / 0.03)


DROPS = """
domain: {size: [1, 1]}
model: {D: 1, lambda: 4.5e-4}
initial: 1 + tanh((0.17 - hypot(x - 0.4, y - 0.42)) / 0.03)
  + tanh((0.1 - hypot(x - 0.68, y - 0.6)) / 0.03)
time: {end: 0.03}
output: {times: 3}
"""
for name, accuracy, more in (
    ("two drops", 1e-4, ""),
    ("two drops, with tracking", 3e-3, "refinement: {strategy: tracking}"),
    ("two drops, in the other scheme", 1e-2, "method: {scheme: galerkin}"),
):
    spectral(name, accuracy, DROPS + more, 128, 400, smooth(_drops), quartic(4.5e-4))
spectral(
    "two drops, on triangles",
    1e-2,
    DROPS.replace("[1, 1]", "[1, 1], shape: simplices"),
    128,
    400,
    smooth(_drops),
    quartic(4.5e-4),
)
spectral(
    "a sharp rectangle",
    1e-3,
    """
    domain: {size: [1, 1]}
    model: {D: 1, lambda: 5e-4}
    initial: 2 * (0.213 < x < 0.771 and 0.35 < y < 0.617) - 1
    time: {end: 0.05}
    output: {times: [0.002, 0.01, 0.05]}
    """,
    192,
    500,
    lambda box: 2 * box.stripe(0, 0.213, 0.771) * box.stripe(1, 0.35, 0.617) - (box.k2 == 0),
    quartic(5e-4),
)
spectral(
    "spinodal decomposition in 3D",
    1e-2,
    """
    domain: {size: [1, 1, 1]}
    model: {D: 1, lambda: 3e-3}
    initial: 0.1 + 0.2 * cos(2 * pi * x) * cos(pi * y) + 0.15 * cos(pi * x) * cos(3 * pi * z)
      + 0.1 * cos(3 * pi * y) * cos(pi * z)
    time: {end: 0.1}
    output: {times: 2}
    """,
    32,
    300,
    smooth(
        lambda x, y, z: (
            0.1
            + 0.2 * cos(2 * pi * x) * cos(pi * y)
            + 0.15 * cos(pi * x) * cos(3 * pi * z)
            + 0.1 * cos(3 * pi * y) * cos(pi * z)
        )
    ),
    quartic(3e-3),
)
spectral(
    "a reacting mixture",
    3e-3,
    """
    domain: {size: [1, 1]}
    model: {D: 1, lambda: 1e-3, source: -60 * u}
    initial: 0.2 * cos(5 * pi * x) * cos(3 * pi * y) + 0.1 * cos(2 * pi * x) * cos(7 * pi * y) + 0.1
    time: {end: 0.08}
    output: {times: 4}
    """,
    80,
    500,
    smooth(
        lambda x, y: (
            0.2 * cos(5 * pi * x) * cos(3 * pi * y) + 0.1 * cos(2 * pi * x) * cos(7 * pi * y) + 0.1
        )
    ),
    quartic(1e-3, decay=60),
)
spectral(
    "a logarithmic free energy",
    1e-3,
    """
    domain: {size: [1, 1]}
    model:
      D: 1
      lambda: 3e-3
      free_energy: u * log(u) + (1 - u) * log(1 - u) + 2.6 * u * (1 - u)
    initial: 0.45 + 0.1 * cos(3 * pi * x) * cos(pi * y) + 0.05 * cos(pi * x) * cos(4 * pi * y)
    time: {end: 0.06}
    output: {times: 3}
    """,
    72,
    800,
    smooth(
        lambda x, y: (
            0.45 + 0.1 * cos(3 * pi * x) * cos(pi * y) + 0.05 * cos(pi * x) * cos(4 * pi * y)
        )
    ),
    lambda box: cahn_hilliard(
        box, lambda u, t: special.logit(u) + 2.6 * (1 - 2 * u), 3e-3, shift=4
    ),
)
spectral(
    "a grain that vanishes",
    3e-3,
    """
    domain: {size: [1, 1]}
    model: {free_energy: (eta^2 - 1)^2 / 4}
    fields: {eta: {L: 1, lambda: 4e-4, initial: 'tanh((0.2 - hypot(x - 0.45, y - 0.52)) / 0.03)'}}
    time: {end: 60}
    output: {times: [20, 40, 48, 60]}
    """,
    128,
    300,
    smooth(lambda x, y: tanh((0.2 - np.hypot(x - 0.45, y - 0.52)) / 0.03)),
    lambda box: reaction(box, lambda eta: [eta * (1 - eta * eta)], [4e-4]),
)
spectral(
    "Turing's stripes from a ripple of 1e-6",
    1e-2,
    """
    domain: {size: [30]}
    model: {free_energy: a^2 / 2 + b^2 / 2}
    fields:
      a: {D: 1, lambda: 0, initial: 1 + 1e-6 * cos(pi * x / 6), source: 0.1 - a + a^2 * b}
      b: {D: 30, lambda: 0, initial: 0.9, source: 0.9 - a^2 * b}
    time: {end: 50}
    output: {times: [45, 50]}
    """,
    128,
    4000,
    smooth(lambda x: [1 + 1e-6 * cos(pi * x / 6), 0.9 + 0 * x]),
    lambda box: reaction(box, lambda a, b: [0.1 - a + a**2 * b, 0.9 - a**2 * b], [1, 30]),
)


def _precipitate(box):
    def rest(v, t):
        c, eta = box.back(v)
        excess = c - 0.3 - 0.4 * eta
        force = 0.8 * excess - 2 * eta * (1 - eta) * (1 - 2 * eta)
        return np.array([0.8 * box.k2 * v[1], 50 * box.forward(force)])

    return np.array([-box.k2 * (1e-3 * box.k2 + 2), -50 * 1e-3 * box.k2]), rest


spectral(
    "a precipitate, in two fields",
    1e-3,
    """
    domain: {size: [1, 1]}
    model: {free_energy: (c - 0.3 - 0.4 * eta)^2 + eta^2 * (1 - eta)^2}
    fields:
      c: {D: 1, lambda: 1e-3, initial: 0.5}
      eta: {L: 50, lambda: 1e-3, initial: 0.5 + 0.5 * tanh((0.04 - (x - 0.5)^2 - 2 * y^2) / 0.02)}
    time: {end: 1}
    output: {times: [0.05, 0.3, 1]}
    """,
    96,
    800,
    smooth(lambda x, y: [0.5 + 0 * x, 0.5 + 0.5 * tanh((0.04 - (x - 0.5) ** 2 - 2 * y**2) / 0.02)]),
    _precipitate,
)
