"""Keeping the fields inside the domain of a free energy that has one."""

import numpy as np

from .. import settings
from ..model.places import evaluate, place
from .walls import Walls


class Confiner:
    """Fields are given by their modes, [law, mode, cell]."""

    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self.space = walls.space
        self.problem = walls.problem
        self.bounds = walls.problem.bounds
        used = {name for margin in self.bounds.margins for name in margin.variables}
        self._laws = [i for i in self.problem.evolving if self.problem.names[i] in used]

    def _margins(self, values: np.ndarray, x: np.ndarray, time: float) -> np.ndarray:
        """[margin, ...], from the values of the fields that they depend on."""
        names = [self.problem.names[law] for law in self._laws]
        variables = place(x, time) | dict(zip(names, values, strict=True))
        return np.array([evaluate(margin, variables) for margin in self.bounds.margins])

    def _centres(self) -> np.ndarray:
        dimension = self.space.dimension
        return self.space.coordinates(np.full((1, dimension), 1 / (dimension + 1)))[:, 0]

    def least(self, fields: np.ndarray, time: float) -> np.ndarray:
        """How near the fields come to each edge. The cells' means ignore overshoots."""
        known = self.bounds.known
        if not self.bounds:
            return known
        margins = self._margins(fields[self._laws, 0], self._centres(), time)
        least = -self.space.ranks.maxima(-np.where(margins > 0, margins, np.inf))
        return np.clip(least, settings.ROUND_OFF * known, known)

    def at_means(self, fields: np.ndarray, time: float) -> np.ndarray:
        """The least of each margin with the fields at their means over the domain."""
        means = self.space.masses(fields[self._laws]) / self.space.volume
        return -self.space.ranks.maxima(-self._margins(means[:, None], self._centres(), time))

    def confine(
        self, fields: np.ndarray, time: float, least: np.ndarray, share: float
    ) -> np.ndarray:
        """Keep each margin above a share of `least`, and each mass. Returns `fields` if they are.

        Cells that stick out are flattened towards their means, and the mass that this moves is
        given back where the fields are far from the edges.
        """
        if not self.bounds:
            return fields
        space = self.space
        laws = self._laws
        x = space.coordinates(space.element.sample_points)
        masses = space.masses(fields[laws])
        least = np.minimum(least, np.maximum(self.at_means(fields, time), settings.TINY))
        result = fields
        dofs = space.nodal(fields[laws])
        for attempt in range(settings.CONFINE_ROUNDS):
            margins = self._margins(space.element.samples @ result[laws], x, time).min(axis=1)
            outside = ~(margins >= share * least[:, None]).all(axis=0)
            if not space.ranks.anywhere(outside.any()):
                break
            aim = max(share, settings.PULL_BACK) * settings.CONFINE_RISE ** (1 + attempt)
            target = min(aim, settings.CONFINE_MOST) * least[:, None]
            flat = self._flattened(result[laws], margins, masses / space.volume, target, time)
            votes = space.layout.scatter(np.broadcast_to(1.0 * outside, flat.shape[1:]))
            wishes = space.layout.scatter(space.element.to_nodal @ flat * outside)
            free = self.walls.free[laws]
            dofs = np.where((votes > 0) & free, wishes / np.maximum(votes, 1), dofs)
            slack = self._margins(dofs, self.walls.nodes, time) - share * least[:, None]
            room = np.nan_to_num(slack.min(axis=0)).clip(0) ** 2 * free
            missing = masses - space.ranks.totals(dofs @ space.integrals)
            rooms = space.ranks.totals(room @ space.integrals)
            dofs += room * (missing / np.where(rooms > 0, rooms, np.inf))[:, None]
            result = fields.copy()
            result[laws] = space.modal(dofs)
        return result

    def _flattened(
        self,
        modes: np.ndarray,
        lowest: np.ndarray,
        anchor: np.ndarray,
        target: np.ndarray,
        time: float,
    ) -> np.ndarray:
        """Each cell's mean moved towards the domain's, and the rest shrunk, to reach the target."""

        def kept(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
            """The share of the way from one set of margins to another that stays on target."""
            way = np.maximum(inner - outer, settings.TINY)
            return (
                np.nan_to_num(np.where(outer >= target, 1, (inner - target) / way))
                .clip(0, 1)
                .min(axis=0)
            )

        centres = self._centres()
        means = modes[:, 0]
        of_means = self._margins(means, centres, time)
        flat = modes * kept(of_means, lowest)
        share = kept(self._margins(anchor[:, None], centres, time), of_means)
        flat[:, 0] = anchor[:, None] + share * (means - anchor[:, None])
        return flat
