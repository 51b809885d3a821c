"""Polynomials on the reference slab [0, 1].

u_t, q and the fluxes are sums of k orthonormal Legendre modes, and u = u0 + sum U_j ramp_j, where
ramp_j is the integral of mode j. So U_0 is the change in u over the slab.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre


def modes(count: int, times: np.ndarray, derivative: int = 0) -> np.ndarray:
    """Evaluate Legendre's modes or their derivatives: [mode, time]. Derivative -1 gives ramps."""
    coefficients = np.diag(np.sqrt(2 * np.arange(count) + 1))
    if derivative < 0:
        coefficients = legendre.legint(coefficients, lbnd=-1, scl=0.5)
    else:
        coefficients = legendre.legder(coefficients, derivative, scl=2)
    return legendre.legval(2 * np.asarray(times) - 1, coefficients)


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Gauss's rule on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def radau(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Radau's rule on [0, 1], whose last node is 1."""
    nodes = (legendre.legroots([0] * (count - 1) + [-1, 1]).real + 1) / 2
    return nodes, np.linalg.solve(modes(count, nodes), np.eye(count)[0])


def mix(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Apply a time matrix along the first axis."""
    flat = array.reshape(len(array), array.size // len(array))
    return (matrix @ flat).reshape(*matrix.shape[:-1], *array.shape[1:])


class TimeBasis:
    """Degree k with a rule: exact, radau, steady, or untested (exact, testing mode k alone)."""

    def __init__(self, k: int, rule: str) -> None:
        self.k, self.rule = k, rule
        self.nodes, self.weights = radau(k) if rule in ("radau", "steady") else gauss(2 * k)
        self.modes = modes(k, self.nodes)
        self.ramp = modes(k, self.nodes, -1)
        tested = modes(k + 1, self.nodes)[k:] if rule == "untested" else self.modes
        self.test = tested * self.weights  # values at the nodes -> tested modes
        self.of_ramps = self.test @ self.ramp.T  # U -> tested modes of u - u0
        self.of_modes = np.round(self.test @ self.modes.T)  # Q -> tested modes of q
        self.of_constant = np.round(self.test.sum(axis=1, keepdims=True))
        self.at_end = modes(k, np.ones(1))[:, 0]
        self.stages = gauss(k)[0] if rule == "exact" else self.nodes


time_basis = cache(TimeBasis)
