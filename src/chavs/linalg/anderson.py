"""Anderson's acceleration of an iteration z <- z + step(z)."""

from collections import deque

import numpy as np

from ..roundoff import NEARLY, TINY
from ..runtime.ranks import Ranks

RESTART = 30  # vectors that GMRES or Anderson's method keeps; few solves take half as many


class Anderson:
    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=RESTART)

    def mix(self, proposal: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The blend of this and earlier proposals whose step is least.

        `step` is scaled so that its Euclidean norm is the one to minimise.
        """
        self._past.append((proposal, step.ravel()))
        steps = np.array([past for _, past in self._past])
        steps[:-1] -= steps[-1]
        gram = self._ranks.totals(steps @ steps.T)
        if len(steps) == 1 or not np.isfinite(gram).all():
            return proposal
        scale = 1 / np.sqrt(np.maximum(np.diag(gram)[:-1], TINY))
        normal = gram[:-1, :-1] * np.outer(scale, scale) + NEARLY * np.eye(len(scale))
        shares = -scale * np.linalg.solve(normal, scale * gram[:-1, -1])
        blend = proposal * (1 - shares.sum())
        for share, (past, _) in zip(shares, self._past, strict=False):
            blend += share * past
        return blend
