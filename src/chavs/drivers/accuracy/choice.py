"""Choosing the next rung from the verdict on the last, or saying why none is worth solving."""

import math

import numpy as np

from .. import size
from .planner import Planner
from .rung import STEP_RATE, Rung, step_factor
from .verdict import Verdict

MOST_STEPS = 2.0  # at once; the rate is not known well enough for more
MOST_GROWTH = 100  # of the unknowns; a slow rate that needs more is given up
MANY_UNKNOWNS = 5_000_000  # unless they stay below so many
MUCH_WORK = 1e8  # unknowns times slabs, a few minutes: too much for a default accuracy


def _when(verdict: Verdict, chosen: np.ndarray, planner: Planner) -> str:
    return f"at t = {verdict.times[chosen][0]:g} " * bool(planner.case.time)


def _work_to_go(planner: Planner, verdict: Verdict) -> float:
    """Return the work of the rungs that the accuracy still needs, over that of the last one."""
    rung = verdict.last.rung
    slabs = STEP_RATE ** (-1 / (rung.time_degree + 1)) if planner.case.time else 1
    steps = np.arange(1, math.ceil(np.clip(verdict.steps_to_go().max(), 0, 100)) + 2)
    return float(np.sum((step_factor(rung.degree) ** planner.dimension * slabs) ** steps))


def _duration(seconds: float) -> str:
    unit, name = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return f"{max(float(f'{seconds / unit:.2g}'), 1):,.0f} {name}"


def forecast(planner: Planner, verdict: Verdict, seconds: float) -> str:
    """Say what the accuracy will cost, if the last rung took so many seconds."""
    cost = f"{_duration(seconds * _work_to_go(planner, verdict))} more"
    sought = f"the accuracy of {verdict.targets.min():.3g}"
    if verdict.unlike.any():
        return f"The rungs still differ widely. At a rough guess, {sought} would take {cost}."
    if not verdict.confirmed:  # the rate is assumed, and at a high degree it is often far faster
        return f"At a rough guess, {sought} would take {cost}."
    return f"Reaching {sought} would take about {cost}."


def not_worth_it(planner: Planner, verdict: Verdict) -> str:
    """Say why the default accuracy is given up, if the true pattern would cost too much."""
    rung = verdict.last.rung
    unknowns = size.unknowns(planner.case_of(rung), planner.counts(rung))
    work = unknowns * len(verdict.last.record.slabs) * _work_to_go(planner, verdict)
    costly = verdict.confirmed and verdict.unlike.any() and work > MUCH_WORK
    if planner.case.accuracy or not (planner.case.time and costly):
        return ""
    return (
        f"from t = {verdict.times[verdict.unlike][0]:g} on, the rungs have different patterns, as"
        " in long coarsening. Statistics such as the coarsening curve do not need the true one. To"
        f" seek it all the same, add --resume --set accuracy={verdict.targets.min():.3g}"
    )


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
            " amplifies the smallest errors, as long coarsening does, and a symmetric start that"
            " round-off breaks. From then on it is one of many that are as likely, and only its"
            " statistics can be used"
        )
    elif lost.any():
        cause = "finer rungs agree no better, so the problem may have several solutions"
    elif slow.any():
        cause = _when(verdict, slow, planner)
        cause += "the error falls too slowly, as it does at a jump in the data or at a sharp corner"
        if planner.case.time and slow[0] and not verdict.times[0]:
            cause += "; smooth the initial field, or leave 0 out of output.times"
    else:
        cause = ""
    return lost | slow | unstable, cause


def next_rung(planner: Planner, verdict: Verdict | None, last: Rung) -> Rung | str:
    """Return the next rung, or why there is none: nothing, if the accuracy is met."""
    steps = in_time = 1.0
    if verdict and last == verdict.last.rung and np.isfinite(verdict.last.record.gaps).all():
        if verdict.final:
            return ""
        if cause := not_worth_it(planner, verdict):
            return cause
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
