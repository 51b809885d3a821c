"""The error that a slab adds in time, and the stiff modes that it leaves ringing."""

import math
from dataclasses import replace

import numpy as np

from ..fem import mix, time_basis
from ..model import INNER_SHIFT, VALUE, VISIBLE, Problem, Slot
from ..runtime import timing
from .discretisation import Linearisation
from .norm import MeanCoefficients
from .residual import Residual
from .slab import Slab
from .step_norm import StepNorm

ESTIMATE_SLACK = 0.3  # relative error of the estimate; the slab's length goes as its cube root
INSTANT = 1e-5  # of the run: so short a time does not matter, as to when a wall value jumps
NUMBER_SHARE = 0.1  # of an unknown number's relative error: what counts as a field's does
RINGING = 0.15  # of a slab's change: a smooth solution has far less error in time than that
SPECK_RETURN = 0.3  # of its height: how nearly a stiff mode comes back to its own size


def loosely_followed(problem: Problem) -> list[int]:
    """List what shortens slabs beside the fields, but less: numbers, and a flow with inertia."""
    return [*problem.stated_numbers, *(i for i in problem.continuous if i not in problem.evolving)]


@timing.phase("time error")
def time_errors(
    residual: Residual, jacobian: Linearisation, step_norm: StepNorm, averages: MeanCoefficients
) -> np.ndarray:
    """Estimate the errors in time: the RMS change that one more time mode would make.

    They are those of the evolving fields, and then of the `loosely_followed` unknowns.
    """
    slab, space = residual.slab, residual.slab.space
    k = slab.basis.k
    evolving = slab.problem.evolving
    miss: np.ndarray = np.zeros(residual.X.shape, step_norm.precision)
    miss[:, -1:] = residual.on(replace(slab, basis=time_basis(k, "untested"))).galerkin
    lift = None  # the same mode of wall values that move
    if slab.length <= _instant(slab, averages):
        # Where a chemical potential is held, its field's law has no rate in it. So the field takes
        # up a jump in it at once: by the wall, or without gradient energy everywhere.
        for unknown, law in slab.problem.explicit.items():
            if any(condition.held[unknown] for condition in slab.problem.conditions):
                miss[law] = 0
    elif slab.walls.moving:
        lift = np.zeros(residual.X.shape)
        lift[:, -1] = replace(slab, basis=time_basis(k + 1, "exact")).held_values()[:, -1]
        miss += residual.apply(lift)

    def sizes(change: np.ndarray) -> np.ndarray:
        change = change if lift is None else change - lift
        laws = [*evolving, *loosely_followed(slab.problem)]
        tested = (mix(slab.tables(Slot(law, VALUE))[1], change[law]) for law in laws)
        found = [space.rms(space.modal(field)) for field in tested]
        return np.fmin(found, math.inf)  # in place of NaN

    # Factored stages are close to L. Do better where that may decide, or where they are not.
    change = jacobian.precondition(miss)
    if not jacobian.approximate:
        errors = sizes(change)
        if not (
            step_norm.adaptive
            and (errors[: len(evolving)] > ESTIMATE_SLACK * step_norm.allowed).any()
        ):
            return errors
    return sizes(jacobian.refine(residual, change, step_norm.weights, ESTIMATE_SLACK))


def number_error(residual: Residual, errors: np.ndarray, step_norm: StepNorm) -> float:
    """Return the largest relative error of the numbers, as far as it is to shorten a slab.

    They have one order less than the fields, and may be singular where the fields start or switch.
    """
    slab = residual.slab
    if not (laws := loosely_followed(slab.problem)) or not slab.problem.case.time:
        return 0.0
    sizes = np.maximum(step_norm.rms(residual.X)[laws], NUMBER_SHARE**2 * step_norm.sizes[laws])
    sizes = np.where(np.isin(laws, slab.problem.vector), step_norm.sizes[laws], sizes)
    counts = min(slab.length / (NUMBER_SHARE**3 * slab.problem.case.time.end), 1)
    return NUMBER_SHARE * counts * float((errors / sizes).max())


def _instant(slab: Slab, averages: MeanCoefficients) -> float:
    """Return the length of a slab so short that nothing can react to a jump on a wall."""
    end = slab.problem.case.time.end if slab.problem.case.time else 0
    return float(min(max(averages.reaction_time, end * INNER_SHIFT), end * INSTANT))


def rings(residual: Residual, errors: np.ndarray, sizes: np.ndarray) -> bool:
    """Say whether stiff modes oscillate, from the evolving fields' errors in time and scales.

    They make the error rival the change itself, or leave a speck too small for any RMS to notice.
    """
    slab, evolving = residual.slab, residual.slab.problem.evolving
    changes = list(map(slab.space.rms, residual.unknowns.coefficients[evolving, 0]))
    if (errors / sizes).max() > RINGING * (changes / sizes).max():
        return True
    return bool(([_speck(residual, law) for law in evolving] > VISIBLE * sizes).any())


def _speck(residual: Residual, law: int) -> float:
    """Return the height of the largest speck that exact integration has left undamped.

    A stiff mode follows the Legendre polynomial of degree k, and comes back to its own size. Only
    the bulk of a phase is searched, where nothing else moves like that.
    """
    slab = residual.slab
    k = slab.basis.k
    wells = slab.problem.wells[law]
    if not wells or k < 2 or slab.basis.rule != "exact":
        return 0.0
    start_dofs, U = residual.unknowns.sampled(law)
    height = U[-1] / (2 * math.sqrt(2 * k - 1))
    high = abs(height) > VISIBLE * wells.gap  # the field's scale is at least that gap
    height = height[high]
    rest = U[0][high] - (1 - (-1) ** k) * height
    middle = start_dofs[high] - (-1) ** k * height
    in_bulk = np.minimum(abs(middle - wells.low), abs(middle - wells.high)) < abs(height) / 2
    returns = abs(rest) < SPECK_RETURN * abs(height)
    return max(slab.space.ranks.largest(abs(height[in_bulk & returns])), 0)
