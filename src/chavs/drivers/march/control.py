"""The step controller: each slab's length and rule in time, from the errors of those before."""

import math
from dataclasses import dataclass

import numpy as np

from ...roundoff import FLAT, ROUND_OFF
from ...runtime.budgets import SAFETY

GROWTH = {True: 8.0, False: 3.0}  # the most from slab to slab, within the initial layer and after
AFTER_FAILURE = 0.4  # on the length of a slab that did not converge, and so has no estimate
NEGLIGIBLE = 0.01  # of what is allowed: smaller errors have no trend worth following
TREND_LIMITS = (0.6, 1.6)  # on the factor by which the error's trend changes the length
TREND_POWER = 0.7  # damps that factor, which would otherwise overshoot
STIFF_TREND = 0.9  # a shorter slab with no smaller error has met stiff modes
STEPS_PER_OCTAVE = 16  # lengths change in these steps, so that round-off seldom changes them
E_FOLDS = 1.0  # of a rate that is followed, in one slab; from 3 on, a slab damps a growing mode


@dataclass
class Controller:
    """Gustafsson's predictive controller. Its fields are the whole state of the slabs' rules."""

    length: float = math.inf  # proposed for the next slab
    initial_layer: bool = True  # stiff modes of the initial field may be left
    damp: bool = False  # the next slab uses Radau's rule in any case
    last_length: float = 0.0  # zero after a rejection
    last_ratio: float = 0.0
    soft: bool = False  # whether the floors of a bounded free energy are raised
    speed: float = 0.0  # at which the fields changed in the last slab, where that is followed
    moved: float = 0.0  # the end of the last slab that was not at rest, where that is followed
    unstable: float = math.inf  # from when an unstable rest would have ended by round-off
    growing: bool = False  # whether the fields have a plateau on which ripples grow
    folds: float = 0.0  # the e-folds that have been followed there, since that last changed
    decayed: bool = False  # whether there has been a time without such growth
    erratic: bool = False  # whether the run has met such growth, or a narrow feature in the fields
    regrew: float = 0.0  # the end of the last slab with clear growth after such a time

    @property
    def rule(self) -> str:
        """The next slab's rule in time: Radau's, which damps stiff modes, or exact integration."""
        return "radau" if self.initial_layer or self.damp else "exact"

    def next_end(self, now: float, stop: float, longest: float) -> float:
        """Return the next slab's end, such that equal slabs reach `stop` exactly."""
        count = math.ceil((stop - now) / min(self.length, longest) * (1 - FLAT))
        return stop if count <= 1 else now + (stop - now) / count

    def shorten(self, length: float) -> None:
        """Propose this length, and forget the trend of the errors."""
        self.length = length
        self.last_length = 0.0

    def rejected(self, length: float, ratio: float, k: int) -> None:
        """Shorten after a slab with `ratio` times the allowed error; infinite if it failed."""
        factor = max(SAFETY * ratio ** (-1 / (k + 1)), 1 / GROWTH[True])
        self.damp |= not self.last_length  # a second rejection in a row: stiff modes ring
        self.shorten(length * _rounded(AFTER_FAILURE if math.isinf(ratio) else factor))

    def accepted(self, length: float, ratio: float, k: int) -> None:
        """Propose the next length, after a slab with `ratio` times the allowed error."""
        ratio = max(ratio, ROUND_OFF)
        factor = SAFETY * ratio ** (-1 / (k + 1))
        self.damp = False
        if self.last_length and min(ratio, self.last_ratio) > NEGLIGIBLE:
            trend = length / self.last_length * (self.last_ratio / ratio) ** (1 / (k + 1))
            # An error that a shorter slab did not lessen is that of stiff modes.
            self.damp = max(length / self.last_length, trend) < STIFF_TREND
            factor *= float(np.clip(trend, *TREND_LIMITS)) ** TREND_POWER
        most = max(GROWTH[self.initial_layer], self.length / length)
        if not (self.last_length or self.initial_layer or math.isinf(most)):
            most = 1.0  # what a longer slab has just failed on is still ahead
        self.length = length * _rounded(min(factor, most))
        self.last_length = length
        self.last_ratio = ratio

    def follow(self, ratio: float, length: float, least: float, folds: float = E_FOLDS) -> None:
        """Keep a rate from changing by over so many e-folds in a slab; it has just by `ratio`.

        The next slab is at least the share `least` of the last one's length.
        """
        if ratio > 1:
            self.limit(length * max(folds / math.log(ratio), least), length)

    def limit(self, most: float, length: float) -> None:
        """Propose no more than about `most`, after a slab of that length."""
        if most / length < math.inf:
            self.length = min(self.length, length * _rounded(most / length))


def _rounded(factor: float) -> float:
    """Round a factor, so that round-off, which differs with the ranks, seldom changes the slabs."""
    steps = STEPS_PER_OCTAVE
    return float(2 ** (round(math.log2(factor) * steps) / steps))
