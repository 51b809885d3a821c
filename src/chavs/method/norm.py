"""The balanced test norm: the weight w of each law, and S = w (K + M / gamma^2)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..case.document import dotted
from ..errors import SolverError
from ..fem import Space, unknowns_in
from ..formula.expression import evaluate_all
from ..model import AXES, INNER_SHIFT, OVERSHOOT, Coefficients, Problem, Scales
from ..roundoff import FLAT, NEARLY, TINY

KAPPA = 1e4  # the weight of continuous test functions; at 100, slabs near rest are still held back
WEIGHT_FLOOR = 0.1  # of the largest D, for w; far less makes J stiff where the mobility vanishes
REGULARISATION = 1e-6  # of a coefficient's size: takes its place where it vanishes from an operator
_SIZES = ("coefficient", "curvature", "inertia")


@dataclass(frozen=True)
class MeanCoefficients(Coefficients):
    """The laws' coefficients at the start of a slab, averaged over the domain."""

    problem: Problem
    space: Space
    pointwise: list[np.ndarray | float]  # each coefficient at the points, kept above zero

    def signed(self, law: int) -> np.ndarray | float:
        """Return F over the gradient of the unknown, at the quadrature points."""
        return self.problem.laws[law].sign * self.pointwise[law]

    def relaxation_time(self, field: int) -> float:
        """Return the time in which a field's smoothest ripple decays."""
        return self.problem.block_of(field).decay_time(self, self.k1_squared[field])

    @cached_property
    def reaction_time(self) -> float:
        """The time in which the finest ripple on the mesh decays."""
        return min(self.reaction_times(self.problem.evolving), default=0.0)

    def reaction_times(self, fields: list[int]) -> list[float]:
        """Return the times in which these fields' finest ripples decay, unless that is at once."""
        sharpest = (self.space.degree / self.space.smallest_cell) ** 2
        blocks = map(self.problem.block_of, fields)
        return [block.decay_time(self, sharpest) for block in blocks if not block.instantaneous]

    def interface_time(self, field: int) -> float:
        """Return the time in which an interface relaxes: lambda / (D f''^2), or 1 / (L f'')."""
        if not self.coefficient[field] or field not in self.problem.variational:
            return self.relaxation_time(field)
        k_squared = self.curvature[field] / self.coefficient[field]
        return 2 * self.problem.block_of(field).decay_time(self, k_squared)

    def energy_sizes(self, scales: Scales) -> np.ndarray:
        """Return the heights at which the fields' smoothest ripples all have the largest energy."""
        energy = (self.stiffness * scales.sizes**2)[self.problem.evolving].max()
        return np.sqrt(energy / np.where(self.stiffness > 0, self.stiffness, np.inf))

    def sizes(self, scales: Scales) -> np.ndarray:
        """Return each field's scale, or the height below which its energy is round-off.

        A field that feeds others matters however small it is. Its height is as low as can be told
        from round-off, or that which the case gives it.
        """
        problem = self.problem
        least = FLAT * self.energy_sizes(scales)
        least[problem.of_flow] = 0
        for law in problem.feeders:
            given = np.ptp(problem.magnitudes.ranges[law])
            least[law] = min(least[law] * NEARLY / FLAT, given or math.inf)
        return np.maximum(scales.sizes, least)


def mean_coefficients(
    problem: Problem, space: Space, fields: np.ndarray, time: float, floors: dict[str, float]
) -> MeanCoefficients:
    """Average the coefficients at these modes of the fields. Refuse any that became negative."""
    magnitudes = problem.magnitudes
    values = problem.place(lambda: space.x, time * (1 + 2 * INNER_SHIFT)) | floors
    sizes = [getattr(law, word) for law in problem.laws for word in _SIZES]
    values |= unknowns_in(
        sizes, problem, space, space.at_points, lambda i: space.function(fields[i])
    )
    coefficient = magnitudes.mean_coefficient.copy()
    curvature, inertia = np.zeros((2, len(problem.laws)))
    pointwise = []
    evaluated = iter(evaluate_all(sizes, values))  # together, since members share their sums
    for index, law in enumerate(problem.laws):
        found = dict(zip(_SIZES, evaluated, strict=False))
        for attribute, key, subject in law.positive:
            if _is_negative(space, found[attribute]):
                raise SolverError(
                    f"{problem.case.document.name}: {dotted(key)}: by t = {time:.6g} {subject} is"
                    " negative at the values that the fields have reached; change the formula,"
                    " or end the run earlier"
                )
        if law.degenerate:
            least = WEIGHT_FLOOR * magnitudes.largest_mobility[index]
            found["coefficient"] = np.maximum(found["coefficient"], least)
        if law.degenerate or not law.coefficient.variables <= set(AXES):
            coefficient[index] = space.mean(found["coefficient"])
        pointwise.append(found["coefficient"])
        curvature[index] = math.sqrt(space.mean(found["curvature"] ** 2))
        inertia[index] = space.mean(found["inertia"])
    arrays = (coefficient, curvature, inertia, magnitudes.k1_squared)
    return MeanCoefficients(*arrays, problem, space, pointwise)


def _is_negative(space: Space, values: np.ndarray | float) -> bool:
    """Say whether a coefficient is negative in the mean over a cell, which no overshoot causes."""
    if not np.ndim(values):
        return False
    means = space.cell_means(space.from_points(np.asarray(values)))
    return space.ranks.smallest(means) < -OVERSHOOT * space.ranks.largest(abs(means))


class Weights:
    """w, as a factor times a profile. It gives each law's term of J the units of free energy."""

    def __init__(self, averages: MeanCoefficients, length: float, scales: Scales) -> None:
        self.averages = averages
        self.kappa = KAPPA
        problem = averages.problem
        span = min(length, *(block.steady_time(averages) for block in problem.blocks))
        spans = {False: length, True: span if span < math.inf else 1.0}
        each = (block.norm_weights(averages, spans[block.constraint]) for block in problem.blocks)
        self.factors = np.concatenate(list(each))
        blocks = map(problem.block_of, range(len(problem.laws)))
        # The share of w that S has. A constraint has almost none, which makes its residual costly.
        self.in_S = np.array([REGULARISATION if block.constraint else 1.0 for block in blocks])
        # What the test function of each law is worth, those of projections too.
        inertia = averages.inertia / min(length, 1 / TINY)
        bulk = (averages.curvature + inertia) / problem.magnitudes.k1_squared
        self.energies = np.where(self.factors > 0, self.factors, bulk)
        for law in problem.of_flow[-1:]:
            self.energies[law] /= spans[True]
        # A field that starts flat has no scale yet, and the numbers' equations must still count.
        low, high = problem.magnitudes.ranges.T
        flat = (low == high) & (scales.gaps == 0)
        reach = np.maximum(scales.sizes, flat * np.where(high == 0, 1, abs(high)))
        energy = (averages.stiffness * reach**2)[problem.evolving].max() or 1.0
        for law, equation in problem.numbers.items():
            self.energies[law] = (equation.size * problem.gamma) ** 2 / energy
        # Changing a field of little energy costs J nothing, so the minimum would bend it to suit
        # a larger one that it feeds. Its laws must count by its own scale.
        for law, gains in problem.feeders.items():
            if scales.high[law] > scales.low[law]:
                heights = averages.energy_sizes(scales)
                relative = averages.sizes(scales)[law] / heights[law]
                gain = heights[law] * max(gains[gains > 0] / np.maximum(heights[gains > 0], TINY))
                share = min(max(relative, 1 / max(gain, TINY)) / WEIGHT_FLOOR, 1)
                for weights in (self.factors, self.energies):
                    weights[problem.block_of(law).indices] *= share**2

    def profile(self, law: int) -> np.ndarray | float:
        """Return how a law's weight varies: as the volume element, and as a mobility does."""
        averages = self.averages
        if not (averages.problem.laws[law].degenerate and averages.space.varying_weights):
            return averages.space.density
        return averages.space.density * averages.pointwise[law] / averages.coefficient[law]

    def energy_norm(self, squares: np.ndarray, scales: Scales) -> float:
        """Return the integral of |F|^2 / w on a slab of unit length, kept above 0.

        `squares` are the mean squares of the unknowns' plain gradients.
        """
        problem = self.averages.problem
        flat = (FLAT * scales.sizes / problem.gamma) ** 2
        floor = (flat * self.energies)[problem.evolving].sum()
        shares = self.averages.coefficient**2 / np.where(self.factors > 0, self.factors, np.inf)
        return float(shares @ squares + floor) * self.averages.space.volume
