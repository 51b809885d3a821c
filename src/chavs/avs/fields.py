"""A slab's solution as polynomials in time, for frames and errors."""

import numpy as np

from ..fem.timebasis import gauss, mix, modes
from .functional import Point
from .norm import Weights


def time_modes(point: Point, weights: Weights, coefficients: np.ndarray) -> np.ndarray:
    """The time modes of the unknowns, and of their gradients as the fluxes have them."""
    slab = point.residual.slab
    unknowns = point.residual.unknowns
    k = slab.basis.k
    space = slab.space
    count = len(coefficients)
    values = np.zeros((k + 1, count, *coefficients.shape[2:]))
    slopes = np.zeros((k + 1, count, space.dimension, *coefficients.shape[2:]))
    nodes, shares = gauss(k + 1)
    of_ramps = modes(k + 1, nodes) * shares @ modes(k, nodes, -1).T
    for law in range(count):
        if slab.evolves(law) and slab.basis.rule != "steady":
            values[:, law] = mix(of_ramps, coefficients[law])
        else:
            values[:-1, law] = coefficients[law]
        values[0, law] += slab.begun_modes[law] * slab.evolves(law)
        if law in point.minima:
            slopes[:-1, law] = weights.recovered(law, unknowns.gradient(law), point.minima[law].gap)
        else:
            slopes[:-1, law, :, : space.element.lower] = unknowns.gradient(law)
    slopes = slopes.reshape(k + 1, count * space.dimension, *coefficients.shape[2:])
    fields = np.concatenate([values, slopes], axis=1)
    return fields[:1] if slab.basis.rule == "steady" else fields
