"""Measuring steps of X, each field against its own tolerance, and saying when one is small."""

import math
from dataclasses import replace

import numpy as np

from ..model import Scales
from ..roundoff import NEARLY, ROUND_OFF, TINY
from .norm import MeanCoefficients

SOLVER_SHARE = 1 / 15  # of the time tolerance: what iterations may leave adds little to it
CHANGE_SHARE = 3e-3  # of a slab's own change, so that young ripples grow at the right rate
PRECISE = 1e-7  # of a scale: for results that are differenced or searched, and so must be smooth
FIXED_TOLERANCE = 1e-9  # of the scale, with fixed slabs: below the error of convergence studies
SINGLE = 1e-5  # of the fields: a hundred times what single precision loses of them
SINGLE_RANGE = 1e10  # of the case's units: a product of three such sizes does not overflow
POTENTIAL_FLOOR = 1e-3  # of the height that would rival the fields' energy: its least scale


class StepNorm:
    """A step of size 1 changes the fields by their tolerance, or without one by their scale."""

    def __init__(
        self, averages: MeanCoefficients, scales: Scales, adaptive: bool, length: float = math.inf
    ) -> None:
        self.problem = problem = averages.problem
        self.space = averages.space
        self.ranks = averages.space.ranks
        self.adaptive = adaptive  # whether the slab's length follows a tolerance
        self.averages = averages
        self._length = length
        self.precision: type = np.float64  # of the iterations
        self._evolves = np.zeros(len(problem.laws), bool)
        self._evolves[problem.evolving] = True
        energy_sizes = POTENTIAL_FLOOR * averages.energy_sizes(scales)
        energy_sizes[problem.of_flow] = 0  # its stiffness is a power, and no energy
        self._implicit = replace(averages, curvature=averages.curvature + averages.inertia / length)
        self._known = np.maximum(averages.sizes(scales), energy_sizes * ~self._evolves)
        self._magnitudes = np.maximum.reduce([abs(scales.low), abs(scales.high), energy_sizes])
        # A field without wells has no scale but its own change, which may be far beyond its range.
        self._growing = [law for law in problem.fields if not scales.gaps[law]]
        self._growing += problem.vector
        self._shared = scales.shared
        self._use(self._known)

    def _use(self, sizes: np.ndarray) -> None:
        problem = self.problem
        evolving = self.problem.evolving
        allowed = problem.slab_tolerances(self._shared(sizes))
        self.sizes = sizes
        self.allowed = allowed[evolving]  # the error that an adaptive slab may add
        self.units = allowed if self.adaptive else sizes.copy()
        if given := problem.case.solver.tolerance:
            self.units = np.full(len(sizes), given)
        relative = (self.units / sizes)[evolving].min()
        sharpest = (4 * self.space.degree / self.space.smallest_cell) ** 2
        for block in problem.blocks:
            field = block.first
            unit = self.units[field] if self._evolves[field] else relative * sizes[field]
            operator = self._implicit if block.constraint else self.averages
            self.units[block.indices] = np.multiply(unit, block.step_units(operator, sharpest))
        self.weights = np.sqrt(self.space.shares) / self.units[:, None, None]
        self.whole = 1 / relative  # the size of a step as large as the fields
        spans = np.maximum(sizes, self._magnitudes) / self.units
        self._span = spans[list(problem.fields) or evolving].max()
        self.noise = NEARLY * self._span

    def rms(self, X: np.ndarray) -> np.ndarray:
        """Return about the RMS of each law's part of X."""
        return np.sqrt(self.space.squares(X))

    def follow(self, X: np.ndarray, step: np.ndarray) -> bool:
        """Let the scales take in the change that X + step makes. Returns whether they moved."""
        numbers = list(self.problem.numbers)
        if not (self._growing or numbers):
            return False
        sizes = self._known.copy()
        sizes[self._growing] = np.fmax(sizes, self.rms(X + step))[self._growing]
        if numbers:  # a step in one may overshoot by far, as that to an exponential's root does
            sizes[numbers] = np.fmax(sizes, self.rms(X))[numbers]
        sizes = self._shared(sizes)
        moved = bool(((sizes > 2 * self.sizes) | (2 * sizes < self.sizes)).any())
        if moved := moved and sizes.max() < 1 / TINY:
            self._use(sizes)
        return moved

    def scaled(self, step: np.ndarray) -> np.ndarray:
        """Scale a step so that its Euclidean norm is its size."""
        return step * self.weights

    def in_units(self, rms: np.ndarray) -> float:
        """Return the size of a step in all unknowns, from what `rms` gave."""
        return math.hypot(*rms / self.units)

    def change(self, step: np.ndarray) -> float:
        """Return the size of a step in the evolving fields alone."""
        return math.hypot(*(self.rms(step) / self.units)[self._evolves])

    @property
    def tolerance(self) -> float:
        """The size of a step that does not matter."""
        if self.problem.case.solver.tolerance:
            return 1.0
        if not self.adaptive:
            return FIXED_TOLERANCE
        return SOLVER_SHARE * (self.problem.budget.solver if self.problem.budget else 1)

    def negligible(self, errors: np.ndarray) -> float:
        """Return the size of a step that does not matter beside these errors in time."""
        if self.problem.case.solver.tolerance or self.adaptive:
            return self.tolerance
        added = np.min(errors / self.units[self.problem.evolving])
        return max(self.tolerance, SOLVER_SHARE * float(np.nan_to_num(added, posinf=0)))

    def single_suffices(self, X: np.ndarray) -> bool:
        """Say whether the goal near X is far above the round-off of single precision."""
        problem = self.problem
        if problem.vector or problem.numbers or problem.null_space or problem.bounds:
            return False  # a constraint or a logarithm would amplify it
        if problem.budget and problem.budget.regrows:
            return False
        stiffness = self.averages.stiffness[problem.evolving]
        sizes = (*self.units, *stiffness, self._length, self.space.smallest_cell)
        if not all(1 / SINGLE_RANGE < size < SINGLE_RANGE for size in sizes):
            return False
        return SINGLE * max(self._span, self.in_units(self.rms(X))) < self.goal(X)

    def goal(self, X: np.ndarray) -> float:
        """Return the size at which iterations stop. It is less while the slab changes little."""
        if self.problem.case.solver.tolerance or not self.adaptive:
            return self.tolerance
        if (budget := self.problem.budget) and budget.regrows:  # however small, it will matter
            return self.tolerance * min(budget.share * self.change(X), 1)
        least = ROUND_OFF * self.whole
        return min(self.tolerance, max(CHANGE_SHARE * self.change(X), least))
