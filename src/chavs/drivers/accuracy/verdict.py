"""What the finished rungs show of the last one's error. Arrays are [output time, field]."""

import math
from dataclasses import dataclass

import numpy as np

from ...method import FIXED_TOLERANCE
from ...model import FAINT, LEAST_RANGE, VISIBLE, Scales
from ...roundoff import FLAT, NOISE
from ...runtime.budgets import SAFETY
from ..advice import RESOLVED, SOUND
from ..comparison import (
    CLEAR_GROWTH,
    RATE_MARGIN,
    RATES,
    Record,
    beyond,
    error_bound,
    measure_names,
    other_laws,
    rate_of,
)
from ..march.control import NEGLIGIBLE
from .planner import ACCURACY, Planner
from .rung import LEAST_STEP, STEP_RATE, Rung

SURE_HEIGHT = 3.5  # steps, over which a slow rate is no accident of the meshes
CANCELLED = 0.15  # of the gap that the one before foretold; a smaller one cannot make a claim alone
UNLIKE = 0.1  # of a field's scale: with a wider gap, two rungs have different patterns
PLAIN_RATE = 0.5  # of the error: twice what a step is meant to leave of a smooth solution's
SINGULAR_ORDER = 1.2  # estimate_space falls with a lower order in the spacing at a singularity


@dataclass
class Finished:
    level: int
    rung: Rung
    record: Record
    unstable: float  # from when it rests where the least ripple would have moved it
    erratic: bool = False  # whether its errors are amplified, or come from a few slabs


class Verdict:
    """The errors of the last of the `finished` rungs, and whether they meet the accuracy."""

    def __init__(self, planner: Planner, finished: list[Finished]) -> None:
        self._planner = planner
        self._finished = finished
        self.last = last = finished[-1]
        self.times = last.record.times
        pilot = planner.pilot
        low, high = finished[0].record.ranges
        spans = np.maximum(high - low, FLAT * np.maximum(abs(low), abs(high)))
        spans = np.maximum(spans, max(FLAT * spans.max(), LEAST_RANGE))
        if not pilot.fields:  # a displacement has one scale
            spans[:] = max(spans.max(), Scales.of(pilot).sizes[pilot.evolving].max())
        self.targets = np.where(np.isnan(planner.targets), ACCURACY * spans, planner.targets)
        low, high = last.record.ranges
        self.sizes = np.maximum.reduce([Scales.of(pilot).gaps[pilot.evolving], high - low, spans])
        self._noise = NOISE * np.maximum.reduce([abs(low), abs(high), self.sizes])
        self._gaps = [self._with_partings(done.record) for done in finished[1:]]
        self._steps = np.diff([done.rung.height for done in finished]).tolist()
        self.rates = np.full((len(self.times), len(self.targets)), RATES[1])
        self.errors = np.full(self.rates.shape, np.nan)
        self._values = [done.record.values(pilot) for done in finished[-3:]]
        self._value_errors = np.full(self._values[-1].shape, np.nan)  # the energy's, and measures'
        self.doubt = ""  # why a small gap shows nothing
        if self._gaps:
            self._estimate()
            self._withhold()
        self.met = (self.errors <= self.targets).all(axis=1)
        # Two rungs that meet the accuracy at the slowest rate need no third to measure it.
        self.final = bool(self.met.all()) and (self.confirmed or self._plain())
        if self.final and not self.confirmed:
            self.rates[:] = PLAIN_RATE
            self._estimate()

    def _with_partings(self, record: Record) -> np.ndarray:
        """Return a rung's gaps, raised to the widest that the run has had before each time.

        Rungs that have parted widely may meet again by chance, in one of a few final states. A gap
        that is there from the start, or from a switch in the data, is that of a jump, and dies
        away.
        """
        gaps = np.maximum(record.gaps, self._noise)
        if not len(record.path):
            return gaps
        times = record.path[:, 0]
        path = record.path[:, 1:]
        firsts = np.searchsorted(times, [0, *self._planner.pilot.switches], "right")
        fresh = np.isin(np.arange(len(times)), firsts)[:, None]
        given = np.maximum.accumulate(path * fresh)
        parted = (path > VISIBLE * self.sizes) & (path > CLEAR_GROWTH * given)
        widest = np.maximum.accumulate(np.vstack([0 * path[:1], path * parted]))
        return np.maximum(gaps, widest[np.searchsorted(times, record.times, "right")])

    def _estimate(self) -> None:
        gaps = self._gaps[-1]
        steps = self._steps[-1]
        moves = abs(np.diff(self._values, axis=0))
        cancellation = 0.0
        before = gaps
        if len(self._gaps) > 1:
            before = self._gaps[-2]
            self.rates = rate_of(gaps / before, self._steps[-2], steps)
            if len(self._gaps) > 2:  # one ratio is erratic
                earlier = rate_of(before / self._gaps[-3], *self._steps[-3:-1])
                self.rates = np.minimum(self.rates, self.rates**0.75 * earlier**0.25)
            self.rates[gaps <= self._noise] = RATES[0]
            # Errors in space and in time can cancel, so that two rungs agree too well.
            cancellation = CANCELLED * float(beyond(np.array(STEP_RATE), self._steps[-2]))
        suspect = cancellation * before > self.targets
        floor = before * np.where(suspect, cancellation, RATES[0] ** steps)
        if self.last.erratic and self.confirmed:  # then the last two rungs often agree by luck
            floor = np.maximum(floor, np.minimum(before * STEP_RATE**steps, self.sizes))
        errors = np.minimum(error_bound(gaps, self.rates, steps), np.maximum(self.sizes, gaps))
        self.errors = np.maximum(errors, floor)
        self.errors = np.maximum(self.errors, self._of_jumps())
        bounds = error_bound(moves[-1], self.rates.max(axis=1)[:, None], steps)
        self._value_errors = np.maximum(bounds, cancellation * np.nan_to_num(moves[0]))  # if lucky

    def _of_jumps(self) -> np.ndarray:
        """Return the least error that is believed where a coefficient jumps within cells.

        That error falls as the cells' size does, but unevenly. So both of the last gaps count.
        """
        rungs = (self._planner.layer_sizes(done.rung) for done in self._finished[-3:])
        sizes = [
            max((cell for layer, cell in rung if not layer.width), default=0) for rung in rungs
        ]
        slopes = (gap / (a - b) for gap, a, b in zip(self._gaps[-2:], sizes, sizes[1:]) if a > b)  # noqa: B905
        return RATE_MARGIN * sizes[-1] * np.max([0 * self._gaps[-1], *slopes], axis=0)

    def _withhold(self) -> None:
        """Withdraw the small errors that could be two rungs which agree and are both wrong."""
        doubts = {"the run rests at an unstable equilibrium": self.unstable[:, None]}
        if self._planner.spot_shortfall(self._finished[-2].rung) > LEAST_STEP:
            doubts["the rungs do not resolve a narrow feature of the case"] = np.array(True)
        width = self._planner.pilot.magnitudes.guessed_width or np.inf
        across = width / self._planner.spacing(self.last.rung).max()
        if across * 2 ** (self.last.rung.levels or 0) < RESOLVED:
            coarse = self.last.record.estimates[:, None] > SOUND
            doubts["the rungs do not resolve the interface"] = coarse
        if len(self._gaps) > 1:
            least = np.maximum(2 * self._gaps[-2], NEGLIGIBLE * self.targets)
            doubts["the gaps between the rungs are still growing"] = self._gaps[-1] > least
        for text, where in doubts.items():
            if (unshown := where & (self.errors <= self.targets)).any():
                self.errors[unshown] = np.nan
                self._value_errors[unshown.any(axis=1)] = np.nan
                self.doubt = self.doubt or text

    @property
    def unstable(self) -> np.ndarray:
        """For each time, whether the least ripple would have ended a rest before it."""
        return self.times > self.last.unstable

    @property
    def confirmed(self) -> bool:
        """Whether there are enough rungs to have measured a rate."""
        return len(self._gaps) > 1

    def _plain(self) -> bool:
        """Say whether nothing in the case or its rungs suggests that two could be blind alike."""
        features, pilot = self._planner.features, self._planner.pilot
        if features.spots or features.layers or pilot.nuclei or pilot.grains:
            return False
        return all(
            not done.erratic and done.unstable == math.inf and done.record.estimates.max() < SOUND
            for done in self._finished
        )

    @property
    def unlike(self) -> np.ndarray:
        """For each time, whether the last two rungs are unlike, so that their gap is no guide."""
        return (self._gaps[-1] > UNLIKE * self.sizes).any(axis=1)

    @property
    def _baseline(self) -> tuple[int, float]:
        """The last gap that lies SURE_HEIGHT steps below the latest, or the first; and how far."""
        spans = np.cumsum([0, *self._steps[-2::-1]])[::-1]
        index = max(int(np.sum(spans >= SURE_HEIGHT)) - 1, 0)
        return index, float(spans[index])

    @property
    def settled(self) -> bool:
        """Whether the `trend` rests on enough rungs."""
        return self._baseline[1] >= SURE_HEIGHT

    @property
    def trend(self) -> np.ndarray:
        """For each time, the share of the worst field's gap that a step has lately left."""
        index, span = self._baseline
        shares = (self._gaps[-1] / self._gaps[index]) ** (1 / (span or math.inf))
        return shares[np.arange(len(shares)), (self._gaps[-1] / self.targets).argmax(axis=1)]

    @property
    def stuck(self) -> np.ndarray:
        """For each time, whether it is not accurate, and refinement has stopped doing anything."""
        if len(self._gaps) < 3:
            return np.zeros(len(self.times), bool)
        last, before = self._gaps[-1], self._gaps[-2]
        still = ((last > before / 2) & (before > last / 10) & ~(self.errors <= self.targets)).any(1)
        return (self.settled | self.unlike) & (self.trend > RATES[1]) & still

    @property
    def at_round_off(self) -> bool:
        return bool((self.targets < FIXED_TOLERANCE * self.sizes).any())

    @property
    def singular(self) -> np.ndarray:
        """For each time, whether the error falls slowly, as the estimate in space does."""
        first = self._finished[self._baseline[0]]
        finer = self.last.rung.nodes / first.rung.nodes
        slow = self.last.record.estimates >= first.record.estimates * finer**-SINGULAR_ORDER
        slow &= (self.last.record.estimates > FAINT) & ~self.unlike
        at_start = (self.times == 0) & bool(self._planner.case.time)
        gap_is_no_bound = self.trend > 1 / (1 + RATE_MARGIN)
        return (slow | at_start) & gap_is_no_bound & self.confirmed

    def steps_to_go(self) -> np.ndarray:
        """Return for each time the steps to a rung that is accurate. One more then shows it."""
        slow = np.minimum(self.trend, RATES[1])
        rates = np.where(self.singular, slow, STEP_RATE)[:, None]
        likely = self._gaps[-1] * np.minimum(beyond(rates, self._steps[-1]), 1)
        steps = np.log(SAFETY * self.targets / likely) / np.log(rates)
        return np.nan_to_num(steps).max(axis=1)

    def table(self) -> dict[str, np.ndarray]:
        """Return the columns of accuracy.csv."""
        pilot = self._planner.pilot
        names = [f"error_{pilot.names[law]}" for law in pilot.evolving]
        errors = dict(zip(names, self.errors.T, strict=True))
        times, firsts = np.unique(self.times, return_index=True)  # a stop stands for several
        steps = self._steps[-1] if self._steps else 1.0
        for law, gaps in zip(other_laws(pilot), self.last.record.others.T, strict=False):
            bounds = error_bound(gaps, self.rates.max(axis=1), steps)
            errors[f"error_{pilot.names[law]}"] = bounds + 0 * self._value_errors[:, 0]
        for name, values in zip(
            ["free_energy", *measure_names(pilot)], self._value_errors.T, strict=True
        ):
            errors.setdefault(f"error_{name}", values)
        return {"time": times} | {k: np.maximum.reduceat(v, firsts) for k, v in errors.items()}

    @property
    def error(self) -> float | None:
        """The worst error, unless one that is not known could be the worst."""
        known = self.errors[np.isfinite(self.errors)]
        if known.size < self.errors.size and not (self.errors > self.targets).any():
            return None
        return float(known.max())

    @property
    def until(self) -> float | None:
        """The last output time up to which all are accurate."""
        good = self.times[np.logical_and.accumulate(self.met)]
        return float(good[-1]) if len(good) else None
