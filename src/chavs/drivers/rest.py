"""Whether a state of rest would last. Long slabs damp a mode that grows much faster than they."""

import math

import numpy as np

from .. import settings
from ..avs.solution import State
from ..errors import NotConverged
from ..model.scales import Scales
from ..solve.fast import SlabSolver


def distance(solver: SlabSolver, one: State, other: State, scales: Scales) -> float:
    """The RMS difference of the field that differs most, over its scale."""
    laws = solver.setting.problem.evolving
    gaps = np.array([solver.space.rms(one.values[law] - other.values[law]) for law in laws])
    return float((gaps / scales.sizes[laws]).max())


def _shaken(solver: SlabSolver, state: State, time: float) -> State:
    space = solver.space
    problem = solver.setting.problem
    random = np.random.default_rng(space.ranks.comm.rank)
    room = math.inf
    if problem.bounds and not problem.bounds.softness:
        room = float(np.min(solver.setting.margins.least(state.values, time))) / 2
    values = state.values.copy()
    for law in problem.evolving:
        noise = space.modal(random.normal(size=(1, space.size)))
        height = min(settings.SHAKE * state.scales.sizes[law], room)
        values[law] += noise[0] * height / np.abs(space.extremes(noise)).max()
    return solver.begin(values, state.scales)


def growth_time(solver: SlabSolver, state: State, start: float, length: float) -> float:
    """In which a ripple on the state grows e times, or infinity if that exceeds `length`.

    The state has rested in the slab from `start` of that length. It is shaken, and followed through
    slabs that double, so that some are about as long as any growth time.
    """
    typical = solver.setting.typical(state.values, start)
    fastest = min(
        typical.reaction_time, *map(typical.interface_time, solver.setting.problem.evolving)
    )
    if not fastest < length:
        return math.inf
    shaken = _shaken(solver, state, start)
    least = math.inf
    doublings = math.log2(length / max(fastest, settings.SHORTEST_SLAB * length))
    for span in length / 2.0 ** np.arange(math.ceil(doublings) + 1, -1, -1):
        try:
            shaken = solver.solve(shaken, start, float(span), "radau").end
        except NotConverged:  # the equations of a slab are singular at a few growth times
            return float(span) / settings.SHAKE_GROWTH
        away = max(distance(solver, shaken, state, state.scales), settings.AT_REST)
        if away > settings.SHAKE_GROWTH * least:
            return float(span) / math.log(away / least)
        least = min(least, away)
    return math.inf
