"""The choice of each slab's length and integration rule."""

import math
from dataclasses import dataclass

import numpy as np

from .. import settings
from ..fem.space import Space
from ..model.places import place
from ..model.problem import Problem


@dataclass
class Controller:
    """Its fields are the whole of its state, and go into checkpoints under these names."""

    length: float = math.inf  # proposed for the next slab
    rough: bool = True  # stiff modes of the initial field may be left
    damp: bool = False  # the next slab uses Radau's rule in any case
    last_length: float = 0.0  # zero after a rejection
    last_ratio: float = 0.0
    pressed: int = 0  # slabs that failed near an edge of f's domain, or were pulled back from it
    speed: float = 0.0  # at which the fields changed in the last slab, where that is followed
    moved: float = 0.0  # the end of the last slab that was not at rest, where that is followed
    unstable: float = math.inf  # from when an unstable rest would have ended by round-off

    @property
    def rule(self) -> str:
        return "radau" if self.rough or self.damp else "exact"

    @property
    def soft(self) -> bool:
        """Whether the floors of a bounded free energy are raised."""
        return self.pressed >= settings.PRESSED_SLABS

    def next_end(self, now: float, stop: float, longest: float) -> float:
        """The next slab's end, such that equal slabs reach `stop` exactly."""
        count = math.ceil((stop - now) / min(self.length, longest) * (1 - settings.STRETCH))
        return stop if count <= 1 else now + (stop - now) / count

    def shorten(self, length: float) -> None:
        self.length = length
        self.last_length = 0.0

    def rejected(self, length: float, ratio: float, k: int) -> None:
        """`ratio` is the slab's error over what is allowed, infinite if it failed."""
        factor = max(settings.SAFETY * ratio ** (-1 / (k + 1)), settings.AFTER_REJECTION)
        self.damp |= not self.last_length  # a second rejection in a row: stiff modes ring
        self.shorten(length * _rounded(settings.AFTER_FAILURE if math.isinf(ratio) else factor))

    def accepted(self, length: float, ratio: float, k: int) -> None:
        ratio = max(ratio, settings.ROUND_OFF)
        factor = settings.SAFETY * ratio ** (-1 / (k + 1))
        self.damp = False
        if self.last_length and min(ratio, self.last_ratio) > settings.TREND_FROM:
            trend = length / self.last_length * (self.last_ratio / ratio) ** (1 / (k + 1))
            # An error that a shorter slab did not lessen is that of stiff modes.
            self.damp = max(length / self.last_length, trend) < settings.STIFF_TREND
            factor *= float(np.clip(trend, *settings.TREND_LIMITS)) ** settings.TREND_POWER
        most = max(settings.GROWTH[self.rough], self.length / length)
        if not (self.last_length or self.rough or math.isinf(most)):
            most = 1.0  # what a longer slab has just failed on is still ahead
        self.length = length * _rounded(min(max(factor, settings.AFTER_ACCEPTANCE), most))
        self.last_length = length
        self.last_ratio = ratio

    def follow_growth(self, speed: float, length: float) -> None:
        """A mode that grows unseen by the tolerance would be damped by slabs that outgrew it."""
        if self.speed and speed > self.speed:
            most = max(settings.GROWTH_IN_A_SLAB / math.log(speed / self.speed), settings.SAFETY)
            self.length = min(self.length, length * _rounded(most))
        self.speed = speed

    def follow_decay(self, before: float, rate: float, length: float) -> None:
        """A small rate is known only if slabs follow its fall, and no stiff mode rings."""
        self.damp = True
        if before > rate > 0:
            most = max(
                settings.DECAY_IN_A_SLAB / math.log(before / rate), settings.AFTER_ACCEPTANCE
            )
            self.length = min(self.length, length * _rounded(most))


def _rounded(factor: float) -> float:
    """Round-off, which differs with the number of ranks, then seldom changes the slabs."""
    steps = settings.STEPS_PER_OCTAVE
    return float(2 ** (round(math.log2(factor) * steps) / steps))


def caution(
    problem: Problem,
    space: Space,
    values: np.ndarray,
    span: tuple[float, float],
    allowed: np.ndarray,
) -> float:
    """The share of the tolerance to use. Errors in an unstable mixture grow with its ripples.

    A quench may make it unstable only within the slab's `span`.
    """
    means = space.masses(values) / space.volume
    uniform = dict(zip(problem.names, means, strict=True))
    times = np.linspace(*span, 4) if "t" in problem.material.f.variables else span[:1]
    curvatures = np.vstack([problem.hessian(place(problem.landmarks, t) | uniform) for t in times])
    if not (np.linalg.eigvalsh(np.nan_to_num(curvatures))[:, 0] < 0).any():
        return 1.0
    shares = []
    without_wells = []
    for law, tolerance in zip(problem.evolving, allowed, strict=True):
        ripples = space.rms(values[law] - means[law] * space.modal(space.one))
        if wells := problem.wells[law]:
            shares.append(ripples / (settings.YOUNG_RIPPLES * wells.gap))
        without_wells.append(
            ripples * settings.TIME_TOLERANCE / (settings.YOUNG_RIPPLES * tolerance)
        )
    return min(max(*shares or without_wells, settings.LEAST_CAUTION), 1.0)
