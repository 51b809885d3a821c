"""The error that a slab adds in time, and the stiff modes that it leaves ringing."""

import math

import numpy as np

from .. import settings, timing
from ..avs.norm import Typical
from ..avs.residual import Residual
from ..avs.slab import Slab
from ..fem.timebasis import mix, time_basis
from .gauge import Gauge
from .linear import Linearisation


@timing.phase("time error")
def time_errors(
    residual: Residual, jacobian: Linearisation, gauge: Gauge, typical: Typical
) -> np.ndarray:
    """The RMS change in each evolving field that the first untested time mode would cause."""
    slab = residual.slab
    space = residual.slab.space
    k = slab.basis.k
    evolving = slab.problem.evolving
    miss = np.zeros(residual.X.shape)
    miss[:, -1:] = residual.on(slab.with_basis(time_basis(k, "untested"))).galerkin
    lift = np.zeros(residual.X.shape)  # the same mode of wall values that move
    if slab.length <= _instant(slab, typical):
        # Where a chemical potential is held, its field's law has no rate in it. So the field takes
        # up a jump in it at once: by the wall, or without gradient energy everywhere.
        for law in slab.problem.balances:
            if any(condition.held[law] for condition in slab.problem.conditions):
                miss[slab.problem.laws[law].field] = 0
    elif slab.walls.moving:
        lift[:, -1] = slab.with_basis(time_basis(k + 1, "exact")).held_values()[:, -1]
        miss += residual.apply(lift)

    def sizes(change: np.ndarray) -> np.ndarray:
        tested = (mix(slab.basis.of_ramps, change[law] - lift[law]) for law in evolving)
        found = [space.rms(space.modal(field)) for field in tested]
        return np.nan_to_num(found, nan=math.inf, posinf=math.inf)

    # Factored stages are close to L. Do better where that may decide, or where they are rough.
    change = jacobian.precondition(miss)
    if not jacobian.rough:
        errors = sizes(change)
        if not (gauge.adaptive and (errors > settings.DECISIVE_ERROR * gauge.allowed).any()):
            return errors
    return sizes(jacobian.refine(residual, change, gauge.weights, settings.ERROR_REDUCTION))


def _instant(slab: Slab, typical: Typical) -> float:
    """Within a shorter slab, it does not matter when a wall value jumps: nothing can react."""
    problem = slab.problem
    end = problem.case.time.end if problem.case.time else 0
    return float(np.clip(typical.reaction_time, *end * np.array(settings.INSTANT)))


def rings(residual: Residual, errors: np.ndarray, sizes: np.ndarray) -> bool:
    """Where the error rivals the change itself, it is stiff modes that ring.

    A vanished drop leaves a speck of them, too small for any RMS to notice.
    """
    slab = residual.slab
    evolving = residual.slab.problem.evolving
    changes = [slab.space.rms(field[0]) for field in residual.unknowns.coefficients[evolving]]
    if (errors / sizes).max() > settings.RINGING * (changes / sizes).max():
        return True
    specks = [_speck(residual, law) for law in evolving]
    return bool((specks > settings.SPECK * sizes).any())


def _speck(residual: Residual, law: int) -> float:
    """The height of the largest speck that exact integration has left undamped.

    A stiff mode follows the Legendre polynomial of degree k, and comes back to its own size.
    Only the bulk of a phase is searched, where nothing else moves like that.
    """
    slab = residual.slab
    k = slab.basis.k
    wells = slab.problem.wells[law]
    if not wells or k < 2 or slab.basis.rule != "exact":
        return 0.0
    begun, U = residual.unknowns.sampled(law)
    height = U[-1] / (2 * math.sqrt(2 * k - 1))
    high = abs(height) > settings.SPECK * wells.gap  # the field's scale is at least that gap
    height = height[high]
    rest = U[0][high] - (1 - (-1) ** k) * height
    middle = begun[high] - (-1) ** k * height
    in_bulk = np.minimum(abs(middle - wells.low), abs(middle - wells.high)) < abs(height) / 2
    returns = abs(rest) < settings.SPECK_RETURN * abs(height)
    return max(slab.space.ranks.largest(abs(height[in_bulk & returns])), 0)
