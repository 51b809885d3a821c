"""Keeping the fields inside the domain of a free energy with logarithms or roots.

The solver needs no help, since f is continued below a floor (model/bounds.py). A limiter acts on
projections, and on the first slab that ends below the floors. That slab shows that the mesh cannot
follow the edge, so the floors are then raised to a tenth of the mesh's overshoot.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..model import SPOT_REACH, evaluate, place
from ..roundoff import ROUND_OFF, TINY
from ..runtime.budgets import MOST_ITERATIONS, SAFETY
from .space import Points
from .walls import Walls

SAFE_MARGIN = 0.5  # of the least margin: where the limiter puts the fields back
LIMITER_RISE = 1.005  # on that target; it compounds, so that a few dozen rounds are enough
SOFT_FLOOR = 3e-3  # times the squared spacing over the interface's width: a tenth of the overshoot
SOFT_LIMITS = (1e-7, 1e-3)  # on that floor, as a share of the margin's size


class Margins:
    """How near fields come to the domain's edges. They are given by their modes, law by law."""

    def __init__(self, walls: Walls) -> None:
        self.space = walls.space
        self.problem = walls.problem
        self.bounds = walls.problem.bounds
        used = {name for margin in self.bounds.margins for name in margin.variables}
        self.soft = False  # whether the floors are raised, since the mesh cannot follow an edge
        self.laws = [i for i in self.problem.evolving if self.problem.names[i] in used]

    def at(self, values: np.ndarray, x: Points, time: float) -> np.ndarray:
        """Evaluate the margins [margin, ...] from the values of the fields that they depend on."""
        names = [self.problem.names[law] for law in self.laws]
        variables = place(x, time) | dict(zip(names, values, strict=True))
        return np.array([evaluate(margin, variables) for margin in self.bounds.margins])

    def at_cell_means(self, fields: np.ndarray, time: float) -> np.ndarray:
        """Evaluate the margins [margin, ...] with the fields at their means over each cell."""
        means = self.space.cell_means(self.space.function(fields[self.laws]))
        return self.at(means, self.space.centres, time)

    def least(self, fields: np.ndarray, time: float) -> np.ndarray:
        """Return the least of each margin. It takes the cells' means, to ignore overshoots."""
        known = self.bounds.known
        if not self.bounds:
            return known
        margins = self.at_cell_means(fields, time)
        least = self.space.ranks.minima(np.where(margins > 0, margins, np.inf))
        return np.clip(least, ROUND_OFF * known, known)

    def at_means(self, fields: np.ndarray, time: float) -> np.ndarray:
        """Return the least of each margin with the fields at their means over the domain."""
        means = self.space.masses(fields[self.laws]) / self.space.volume
        return self.space.ranks.minima(self.at(means, self.space.centres, time))

    @property
    def softness(self) -> float:
        """The share of each margin to which its floor is raised, or 0."""
        if not self.soft:
            return 0.0
        width = self.problem.magnitudes.guessed_width or self.problem.grid.extent.max() * SPOT_REACH
        spacing = self.space.smallest_cell / self.space.degree
        return float(np.clip(SOFT_FLOOR * (spacing / width) ** 2, *SOFT_LIMITS))

    def floors(self, fields: np.ndarray, time: float) -> dict[str, float]:
        """Return the variables of the floors, for a slab that starts from these fields."""
        return self.bounds.floors(self.least(fields, time), self.softness)


def _kept(inner: np.ndarray, outer: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the share of the way from one set of margins to another that stays on target."""
    way = np.maximum(inner - outer, TINY)
    shares = np.where(outer >= target, 1, (inner - target) / way)
    return np.nan_to_num(shares).clip(0, 1).min(axis=0)


class Limiter(ABC):
    """Flattens the cells that stick out towards their means, in the manner of Zhang and Shu.

    The mass that this moves is given back where the fields are far from the edges. Arrays of
    modes hold only the fields on which the margins depend.
    """

    def __init__(self, walls: Walls) -> None:
        self.margins = Margins(walls)

    def limit(self, fields: np.ndarray, time: float, least: np.ndarray, share: float) -> np.ndarray:
        """Keep each margin above a share of `least`, and each mass. Returns `fields` if it is."""
        margins = self.margins
        if not margins.bounds:
            return fields
        space = margins.space
        most = np.maximum(margins.at_means(fields, time), TINY)
        least = np.minimum(least, most)
        target = SAFE_MARGIN * least
        modes = fields[margins.laws]
        masses = space.masses(modes)
        for count in range(MOST_ITERATIONS):
            samples = self._sampled_margins(modes, time)
            if all((space.ranks.minima(values) >= share * least).all() for values in samples):
                break
            # Flattening a cell moves its neighbours too, so the target rises ever faster.
            target = np.minimum(target * LIMITER_RISE ** (count + 1), SAFETY * most)
            means = masses / space.volume
            modes = self._flatten(modes, samples, means, share * least, target, time)
            room = self._room(modes, share * least, time)
            rooms = space.masses(room)
            missing = (masses - space.masses(modes)) / np.where(rooms > 0, rooms, np.inf)
            modes = modes + (room.T * missing).T
        if not count:
            return fields
        result = fields.copy()
        result[margins.laws] = modes
        return result

    def shown(self, fields: np.ndarray, time: float) -> np.ndarray:
        """Return the fields for frames and measures. Under raised floors they need limiting."""
        bounds = self.margins.bounds
        if not self.margins.soft:
            return fields
        least = np.minimum(bounds.known, self.margins.softness * bounds.sizes)
        return self.limit(fields, time, least, SAFE_MARGIN)

    def _flatten(
        self,
        modes: np.ndarray,
        samples: list[np.ndarray],
        overall: np.ndarray,
        limits: np.ndarray,
        target: np.ndarray,
        time: float,
    ) -> np.ndarray:
        """Bring the cells below the limits to the target. Means move towards those `overall`."""
        lowest, means, centres = self._by_cell(modes, samples)
        column = (-1, *[1] * (lowest.ndim - 1))
        target = target.reshape(column)
        of_means = self.margins.at(means, centres, time)
        share = _kept(self.margins.at(overall, centres, time), of_means, target)
        new_means = overall.reshape(column) + share * (means - overall.reshape(column))
        kept = _kept(of_means, lowest, target)
        outside = ~(lowest >= limits.reshape(column)).all(axis=0)
        return self._rescaled(modes, kept, new_means - kept * means, outside)

    @abstractmethod
    def _sampled_margins(self, modes: np.ndarray, time: float) -> list[np.ndarray]:
        """Evaluate the margins [margin, ...] at the points of the quadrature and of frames."""

    @abstractmethod
    def _by_cell(
        self, modes: np.ndarray, samples: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, Points]:
        """Return each cell's least margins, the means of its fields, and its centre."""

    @abstractmethod
    def _rescaled(
        self, modes: np.ndarray, factor: np.ndarray, shift: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        """Replace u by factor u + shift on the chosen cells, with the mean where they meet."""

    @abstractmethod
    def _room(self, modes: np.ndarray, limits: np.ndarray, time: float) -> np.ndarray:
        """Return the modes of the squared distance above the limits, zero on walls that hold."""
