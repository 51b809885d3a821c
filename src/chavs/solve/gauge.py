"""Measuring steps of X, each field against its own tolerance, and saying when one is small."""

import math

import numpy as np

from .. import settings
from ..avs.norm import Typical
from ..avs.residual import Residual
from ..model.scales import Scales


class Gauge:
    """A step of size 1 changes the fields by their tolerance, or without one by their scale."""

    def __init__(self, typical: Typical, scales: Scales, adaptive: bool) -> None:
        self.problem = problem = typical.problem
        self.space = typical.space
        self.ranks = typical.space.ranks
        self.adaptive = adaptive  # whether the slab's length follows a tolerance
        self.typical = typical
        self._gaps = scales.gaps
        self._evolves = np.isin(np.arange(len(problem.laws)), problem.evolving)
        energy_sizes = settings.POTENTIAL_FLOOR * typical.energy_sizes(scales)
        self._known = np.maximum(typical.sizes(scales), energy_sizes * ~self._evolves)
        self._magnitudes = np.maximum.reduce([abs(scales.low), abs(scales.high), energy_sizes])
        # A field without wells has no scale but its own change, which may be far beyond its range.
        self._growing = [law for law in problem.fields if not scales.gaps[law]]
        self._use(self._known)

    def _use(self, sizes: np.ndarray) -> None:
        problem = self.problem
        typical = self.typical
        evolving = self.problem.evolving
        allowed = problem.slab_tolerances(sizes)
        self.sizes = sizes
        self.allowed = allowed[evolving]  # the error that an adaptive slab may add
        self.units = allowed if self.adaptive else sizes.copy()
        if given := problem.case.solver.tolerance:
            self.units = np.full(len(sizes), given)
        relative = (self.units / sizes)[evolving].min()
        self.units[problem.potentials] = relative * sizes[problem.potentials]
        # A chemical potential counts as the change in its field that causes it most cheaply.
        sharpest = (4 * self.space.degree / self.space.smallest_cell) ** 2
        for law in problem.balances:
            field = problem.laws[law].field
            stiffest = typical.coefficient[field] * sharpest + typical.curvature[field]
            self.units[law] = self.units[field] * stiffest
        self.weights = np.sqrt(self.space.shares) / self.units[:, None, None]
        self.whole = 1 / relative  # the size of a step as large as the fields
        spans = np.maximum(sizes, self._magnitudes) / self.units
        self.noise = settings.STAGNATION * spans[list(problem.fields)].max()

    def rms(self, X: np.ndarray) -> np.ndarray:
        """Nearly the RMS of each law's part of X."""
        return np.sqrt(self.space.squares(X))

    def follow(self, X: np.ndarray, step: np.ndarray) -> bool:
        """Let the scales take in the change that X + step makes. Returns whether they moved."""
        if not self._growing:
            return False
        sizes = self._known.copy()
        sizes[self._growing] = np.fmax(sizes, self.rms(X + step))[self._growing]
        moved = bool(((sizes > 2 * self.sizes) | (2 * sizes < self.sizes)).any())
        if moved := moved and sizes.max() < 1 / settings.TINY:
            self._use(sizes)
        return moved

    def scaled(self, step: np.ndarray) -> np.ndarray:
        return step * self.weights

    def size(self, step: np.ndarray) -> float:
        return math.hypot(*self.rms(step) / self.units)

    def change(self, step: np.ndarray) -> float:
        """The size of a step in the evolving fields alone."""
        return math.hypot(*(self.rms(step) / self.units)[self._evolves])

    @property
    def tolerance(self) -> float:
        """The size of a step that does not matter."""
        if self.problem.case.solver.tolerance:
            return 1.0
        if not self.adaptive:
            return settings.FIXED_TOLERANCE
        return settings.RUNG_SOLVER_SHARE if self.problem.demand else settings.SOLVER_SHARE

    def negligible(self, errors: np.ndarray) -> float:
        """The same beside the evolving fields' errors in time, which fixed slabs do not bound."""
        if self.problem.case.solver.tolerance or self.adaptive:
            return self.tolerance
        added = np.min(errors / self.units[self.problem.evolving])
        return max(self.tolerance, settings.SOLVER_SHARE * float(np.nan_to_num(added, posinf=0)))

    def goal(self, X: np.ndarray) -> float:
        """Small changes, such as young instabilities, are resolved relative to their size."""
        if self.problem.case.solver.tolerance or not self.adaptive:
            return self.tolerance
        least = settings.ROUND_OFF * self.whole
        return min(self.tolerance, max(settings.CHANGE_SHARE * self.change(X), least))

    def wild(self, step: np.ndarray) -> bool:
        """Whether a step is so long that a shorter slab will be cheaper than going on."""
        reach = np.where(self._gaps > 0, settings.WILD_STEP * self.sizes, np.inf)
        return self.adaptive and bool((self.rms(step) > reach).any())

    def share_in_reach(self, X: np.ndarray, step: np.ndarray) -> float:
        """The share of a step that moves no field with wells by more than its scale anywhere."""
        wells = np.flatnonzero(self._gaps)
        moves = self.space.peaks(step[wells], self.sizes[wells])
        if (moves <= self.sizes[wells]).all():
            return 1.0
        reach = self.space.peaks(X[wells], self.sizes[wells])
        return float((reach / np.maximum(moves, reach)).min())

    def share_inside(self, residual: Residual, step: np.ndarray) -> float:
        """The share of a step that keeps the fields inside the free energy's domain."""
        slab = residual.slab
        share = 1.0
        if not self.problem.bounds or self.problem.bounds.softness:
            return share
        now = slab.evaluate(slab.kernel.margins, residual.unknowns)
        then = slab.evaluate(slab.kernel.margins, slab.unknowns(residual.X + step))
        for index, least in enumerate(slab.least):
            room = now[index] - settings.BRINK * least
            fall = now[index] - then[index]
            crossing = (room > settings.BRINK**2 * least) & (fall > settings.ROOM_SHARE * room)
            allowed = self.ranks.smallest(settings.ROOM_SHARE * room[crossing] / fall[crossing])
            share = min(share, max(settings.LEAST_DAMPING, allowed))
        return share
