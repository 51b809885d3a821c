"""Independent solutions: cosine or Fourier modes, with fourth-order exponential time stepping."""

from functools import reduce

import numpy as np
from scipy import fft


class Box:
    """Arrays of modes are [field, along x, ...]. Its sides are closed, or all periodic."""

    def __init__(self, sides, modes, periodic=False):
        self.sides, self.modes, self.periodic = sides, modes, periodic
        self.axes = tuple(range(-len(sides), 0))
        index = 2 * fft.fftfreq(modes, 1 / modes) if periodic else np.arange(modes)
        self.k = np.meshgrid(*(np.pi * index / side for side in sides), indexing="ij", sparse=True)
        self.k2 = sum(k**2 for k in self.k)
        places = (np.arange(modes) + 0.5 * (not periodic)) / modes
        self.x = np.meshgrid(*(places * side for side in sides), indexing="ij")

    def forward(self, u):
        return (fft.fftn if self.periodic else fft.dctn)(u, axes=self.axes, norm="forward")

    def back(self, v):
        return (fft.ifftn if self.periodic else fft.idctn)(v, axes=self.axes, norm="forward").real

    def stripe(self, axis, low, high):
        """The exact cosine modes of a function that is 1 from low to high along one axis."""
        k = self.k[axis]
        return (high * np.sinc(k * high / np.pi) - low * np.sinc(k * low / np.pi)) / self.sides[
            axis
        ]

    def at(self, v, points):
        """[field, point]"""
        tables = [np.outer(x, k.ravel()) for x, k in zip(points.T, self.k, strict=True)]
        twice = np.where(np.arange(self.modes) > 0, 2, 1)
        tables = [np.exp(1j * t) if self.periodic else twice * np.cos(t) for t in tables]
        first = np.moveaxis(v @ tables[-1].T, -1, 0)
        values = reduce(lambda a, t: np.einsum("p...m,pm->p...", a, t), tables[-2::-1], first)
        return values.T.real


def _weights(z):
    """Those of Cox and Matthews, averaged on a circle against cancellation."""
    z = z[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    grown = np.exp(z)
    parts = (
        (np.exp(z / 2) - 1) / z,
        (grown * (4 - 3 * z + z**2) - 4 - z) / z**3,
        (grown * (z - 2) + 2 + z) / z**3,
        (grown * (4 - z) - 4 - 3 * z - z**2) / z**3,
    )
    return [part.mean(axis=-1).real for part in parts]


def march(v, linear, rest, times, steps):
    """Yield the modes of v' = linear v + rest(v, t) at each time, with so many steps between.

    The way to the first time is split in ever longer parts, for the sake of a sharp start.
    """
    now = 0.0
    for stop in [*(times[0] * 4.0 ** np.arange(-3, 0)), *times]:
        count = steps if stop >= times[0] else steps // 4
        dt = (stop - now) / count
        half = np.exp(dt * linear / 2)
        q, f1, f2, f3 = (dt * w for w in _weights(dt * linear))
        for t in now + dt * np.arange(count):
            a = half * v + q * (at_v := rest(v, t))
            b = half * v + q * (at_a := rest(a, t + dt / 2))
            c = half * a + q * (2 * (at_b := rest(b, t + dt / 2)) - at_v)
            v = half**2 * v + f1 * at_v + 2 * f2 * (at_a + at_b) + f3 * rest(c, t + dt)
        now = stop
        if stop >= times[0]:
            yield v


def cahn_hilliard(box, slope, lambda_, D=1.0, shift=2.0, decay=0.0):
    """`linear` and `rest`. `slope` is f'(u, t), and `shift` the part of f'' in `linear`."""

    def rest(v, t):
        u = box.back(v)
        return -D * box.k2 * box.forward(slope(u, t) - shift * u)

    return -D * box.k2 * (lambda_ * box.k2 + shift) - decay, rest


def reaction(box, rates, diffusivities):
    """The same for fields that diffuse and react."""
    linear = -np.multiply.outer(diffusivities, box.k2)
    return linear, lambda v, t: box.forward(np.array(rates(*box.back(v))))
