"""Keeping the fields inside the domain of a free energy that has one."""

from abc import ABC, abstractmethod

import numpy as np

from .. import settings
from ..model.places import evaluate, place
from .space import Points
from .walls import Walls


class Margins:
    """How near fields come to the domain's edges. They are given by their modes, law by law."""

    def __init__(self, walls: Walls) -> None:
        self.space = walls.space
        self.problem = walls.problem
        self.bounds = walls.problem.bounds
        used = {name for margin in self.bounds.margins for name in margin.variables}
        self.laws = [i for i in self.problem.evolving if self.problem.names[i] in used]

    def at(self, values: np.ndarray, x: Points, time: float) -> np.ndarray:
        """[margin, ...], from the values of the fields that they depend on."""
        names = [self.problem.names[law] for law in self.laws]
        variables = place(x, time) | dict(zip(names, values, strict=True))
        return np.array([evaluate(margin, variables) for margin in self.bounds.margins])

    def least(self, fields: np.ndarray, time: float) -> np.ndarray:
        """The least of each. The cells' means ignore overshoots."""
        known = self.bounds.known
        if not self.bounds:
            return known
        margins = self.at(self.space.cell_means(fields[self.laws]), self.space.centres, time)
        least = self.space.ranks.minima(np.where(margins > 0, margins, np.inf))
        return np.clip(least, settings.ROUND_OFF * known, known)

    def at_means(self, fields: np.ndarray, time: float) -> np.ndarray:
        """The least of each with the fields at their means over the domain."""
        means = self.space.masses(fields[self.laws]) / self.space.volume
        return self.space.ranks.minima(self.at(means, self.space.centres, time))


def _kept(inner: np.ndarray, outer: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The share of the way from one set of margins to another that stays on target."""
    way = np.maximum(inner - outer, settings.TINY)
    return (
        np.nan_to_num(np.where(outer >= target, 1, (inner - target) / way)).clip(0, 1).min(axis=0)
    )


class Confiner(ABC):
    """Cells that stick out are flattened towards their means, and the mass that this moves is given
    back where the fields are far from the edges.
    """

    def __init__(self, walls: Walls) -> None:
        self.margins = Margins(walls)

    def confine(
        self, fields: np.ndarray, time: float, least: np.ndarray, share: float
    ) -> np.ndarray:
        """Keep each margin above a share of `least`, and each mass. Returns `fields` if so."""
        margins = self.margins
        if not margins.bounds:
            return fields
        most = np.maximum(margins.at_means(fields, time), settings.TINY)
        least = np.minimum(least, most)
        rounds = np.arange(1, settings.CONFINE_ROUNDS + 1)
        rises = settings.CONFINE_RISE ** (
            rounds * np.maximum(rounds / settings.CONFINE_PATIENCE, 1)
        )
        aims = np.outer(max(share, settings.PULL_BACK) * rises, least)
        aims = np.minimum(aims, settings.CONFINE_MOST * most)
        inside = self._pulled_back(fields[margins.laws], time, share * least, aims)
        if inside is None:
            return fields
        result = fields.copy()
        result[margins.laws] = inside
        return result

    def shown(self, fields: np.ndarray, time: float, least: np.ndarray) -> np.ndarray:
        """The same for results alone, which need not be continuous or have the exact mass."""
        return self.confine(fields, time, least, settings.SAFE_MARGIN)

    def _flattening(
        self,
        means: np.ndarray,
        lowest: np.ndarray,
        anchor: np.ndarray,
        centres: Points,
        target: np.ndarray,
        time: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """To reach the target: the share of each cell's variation that it keeps, and its means.

        Those move towards the `anchor`, which holds the means over the domain.
        """
        of_means = self.margins.at(means, centres, time)
        share = _kept(self.margins.at(anchor, centres, time), of_means, target)
        anchor = anchor.reshape(-1, *[1] * share.ndim)
        return _kept(of_means, lowest, target), anchor + share * (means - anchor)

    @abstractmethod
    def _pulled_back(
        self, modes: np.ndarray, time: float, limits: np.ndarray, targets: np.ndarray
    ) -> np.ndarray | None:
        """None if the margins are above the limits. Each round aims at its row of `targets`."""
