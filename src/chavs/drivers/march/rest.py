"""Whether a state of rest would last. Long slabs damp a mode that grows much faster than they."""

import math

import numpy as np

from ...errors import NotConverged
from ...method import SlabSolver, State
from ...model import FAINT, Scales
from ...roundoff import FLAT, RESOLUTION
from ..comparison import CLEAR_GROWTH


def distance(solver: SlabSolver, one: State, other: State, scales: Scales) -> float:
    """Return the RMS difference of the field that differs most, over its scale."""
    laws = solver.discretisation.problem.evolving
    gaps = np.array(list(map(solver.discretisation.space.rms, (one.values - other.values)[laws])))
    return float((gaps / scales.sizes[laws]).max())


def _shaken(solver: SlabSolver, state: State, time: float) -> State:
    space, problem = solver.discretisation.space, solver.discretisation.problem
    random = np.random.default_rng(space.ranks.comm.rank)
    room = math.inf
    if problem.bounds and not solver.discretisation.margins.soft:
        room = float(np.min(solver.discretisation.margins.least(state.values, time))) / 2
    values = state.values.copy()
    for law in problem.evolving:
        noise = space.modal(random.normal(size=(1, space.size)))
        height = min(FAINT * state.scales.sizes[law], room)
        values[law] += noise[0] * height / np.abs(space.extremes(noise)).max()
    return solver.begin(values, state.scales)


def growth_time(solver: SlabSolver, state: State, start: float, length: float) -> float:
    """Return the time in which a ripple on a state grows e times, or infinity if over `length`.

    The state has rested in the slab from `start` of that length. It is shaken, and followed through
    slabs that double, so that some are about as long as any growth time.
    """
    averages = solver.discretisation.averages(state.values, start)
    fastest = min(averages.reaction_time, *map(averages.interface_time, averages.problem.evolving))
    if not fastest < length:
        return math.inf
    shaken = _shaken(solver, state, start)
    least = math.inf
    doublings = math.log2(length / max(fastest, RESOLUTION * length))
    for span in length / 2.0 ** np.arange(math.ceil(doublings) + 1, -1, -1):
        try:
            shaken = solver.solve(shaken, start, float(span), "radau").end
        except NotConverged:  # the equations of a slab are singular at a few growth times
            return float(span) / CLEAR_GROWTH
        away = max(distance(solver, shaken, state, state.scales), FLAT)
        if away > CLEAR_GROWTH * least:
            return float(span) / math.log(away / least)
        least = min(least, away)
    return math.inf
