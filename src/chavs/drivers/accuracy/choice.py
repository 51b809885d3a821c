"""Which rung comes next, or why none does."""

import math

import numpy as np

from .. import size
from .planner import Planner
from .rung import Rung, step_factor
from .verdict import Verdict

MOST_STEPS = 2.0  # at once; the rate is not known well enough for more
MOST_GROWTH = 100  # of the unknowns; a slow rate that needs more is given up
MANY_UNKNOWNS = 5_000_000  # unless they stay below so many


def _when(verdict: Verdict, chosen: np.ndarray, planner: Planner) -> str:
    return f"at t = {verdict.times[chosen][0]:g} " * bool(planner.case.time)


def _hopeless(planner: Planner, verdict: Verdict) -> tuple[np.ndarray, str]:
    """The output times that no affordable rung would make accurate, and why."""
    rung = verdict.last.rung
    lost = verdict.stuck & ~verdict.singular
    growth = step_factor(rung.degree) ** (verdict.steps_to_go() * planner.dimension)
    unknowns = size.unknowns(planner.case_of(rung), planner.counts(rung)) * growth
    costly = (growth > MOST_GROWTH) & (unknowns > MANY_UNKNOWNS)
    settled = verdict.settled | ((verdict.times == 0) & bool(planner.case.time))
    slow = ~verdict.met & verdict.singular & (verdict.stuck | costly & settled)
    unstable = verdict.unstable & verdict.confirmed  # a finer rung may see the ripple
    if unstable.any() and not (lost & ~unstable).any():
        cause = (
            f"the least ripple, even of round-off, would end that by t ="
            f" {verdict.last.unstable:.2g}, so a symmetric start does not settle what follows; add"
            " noise to the initial field, or end the run earlier"
        )
    elif verdict.at_round_off and lost.any():
        cause = "so small an error is lost in round-off; ask for less"
    elif lost.any() and planner.case.time:
        cause = (
            f"from t = {verdict.times[~verdict.met][0]:g} on, finer rungs agree no better. The run"
            " amplifies the"
            " smallest errors, as long coarsening does, and a symmetric start that round-off"
            " breaks. From then on it is one of many that are as likely, and only its statistics"
            " can be used"
        )
    elif lost.any():
        cause = "finer rungs agree no better, so the problem may have several solutions"
    elif slow.any():
        cause = (
            f"{_when(verdict, slow, planner)}the error falls too slowly, as it does at a jump in"
            " the data or at a sharp corner"
        )
        if planner.case.time and slow[0] and not verdict.times[0]:
            cause += "; smooth the initial field, or leave 0 out of output.times"
    else:
        cause = ""
    return lost | slow | unstable, cause


def next_rung(planner: Planner, verdict: Verdict | None, last: Rung) -> Rung | str:
    """Or the cause of the end, which is empty if the accuracy is met. `last` may have failed."""
    steps = in_time = 1.0
    if verdict and last == verdict.last.rung and np.isfinite(verdict.last.record.gaps).all():
        if verdict.met.all() and verdict.confirmed:
            return ""
        hopeless, cause = _hopeless(planner, verdict)
        to_go = verdict.steps_to_go()
        wanted = ~verdict.met & ~hopeless
        if (lost := hopeless & ~verdict.singular).any():  # only what is within easy reach
            wanted &= ~np.logical_or.accumulate(lost) & (to_go < 1)
        if cause and not wanted.any():
            return cause
        if wanted.any():
            most = np.where(verdict.unlike, 1, MOST_STEPS)
            in_time = float(np.clip(to_go, 1, most)[wanted & ~verdict.singular].max(initial=1))
            # Where the rate is slow, only halved cells leave so little that the gap is a bound.
            halving = math.log(2, step_factor(last.degree))
            steps = max(in_time, halving * (wanted & verdict.singular).any())
    # Cells that the case gives may be far too few.
    shortfall = max(planner.spot_shortfall(last), planner.shortfall(last), 1)
    steps = max(round(float(steps), 1), round(math.log(shortfall, step_factor(last.degree)), 1))
    in_time = round(in_time, 1)
    while True:
        rung = last.finer(steps, min(in_time, steps), planner.dimension)
        if not (obstacle := planner.obstacle(rung)):
            return rung
        if steps <= 1:
            return obstacle
        steps = max(steps - 1, 1)
