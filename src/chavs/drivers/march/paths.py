"""What a slab misses of formulas that have a narrow feature in the fields.

A slab sees its formulas at a few times only, and a feature that a field passes between them leaves
no residual. So they are sampled densely along the fields' paths, at some points.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

from ...fem import Walls, modes
from ...formula.expression import Expression
from ...formula.polynomial import is_polynomial
from ...method import Solution
from ...model import FAINT, LANDMARKS, NORMAL, has_bump, place, zero_derivatives
from ...roundoff import NOISE
from ...runtime.budgets import FEW_SAMPLES
from .control import NEGLIGIBLE

_COUNT = 4 * LANDMARKS  # points, each of which has its own times between those of the others
_TIMES = (np.arange(FEW_SAMPLES)[:, None] + (np.arange(_COUNT) + 0.5) / _COUNT) / FEW_SAMPLES
_SMOOTH = np.linalg.qr(modes(9, _TIMES[:, 0]).T)[0]  # polynomials that a wide feature is close to


class Watch(NamedTuple):
    """A formula in the unknowns which gives a field's rate of change, at these points."""

    field: int
    rate: Expression
    points: np.ndarray


def _rates(walls: Walls) -> Iterator[Watch]:
    """Yield the rates that the laws give a uniform field, and those at which walls feed it."""
    problem = walls.problem
    slopes = zero_derivatives(problem.laws)
    for field, rate in problem.local_rates.items():
        if field in problem.representatives:
            yield Watch(field, rate, problem.few_points[:_COUNT].copy())
    for patch in walls.active:
        part = walls.patch_parts[patch]
        area = problem.ranks.total(walls.patches[patch].weights.sum())
        corners = problem.grid.wall_sample(problem.parts == part, _COUNT)[0]
        points = np.resize(corners.mean(axis=1), (_COUNT, problem.dimension))
        for law, field in problem.conserved.items() if len(corners) else ():
            flux = problem.conditions[part].natural[law]
            if flux.variables.isdisjoint(NORMAL):
                yield Watch(field, flux.substitute(slopes) * (area / walls.space.volume), points)


class Paths:
    """Watches the formulas that are no polynomials in the unknowns."""

    def __init__(self, walls: Walls) -> None:
        self._problem = problem = walls.problem
        self._watches = [w for w in _rates(walls) if not is_polynomial(w.rate, problem.names)]

    def missed(self, solution: Solution) -> np.ndarray:
        """Return for each evolving field the error that a slab's quadrature may have added."""
        problem = self._problem
        missed = np.zeros(len(problem.laws))
        for watch in self._watches:
            missed[watch.field] += self._missed(watch, solution)
        return missed[problem.evolving]

    def _missed(self, watch: Watch, solution: Solution) -> float:
        problem, space, slab = self._problem, solution.space, solution.residual.slab
        laws = [law for law, name in enumerate(problem.names) if name in watch.rate.variables]
        known = np.linspace(0, 1, slab.basis.k + 1)
        states = np.concatenate([solution.residual.unknowns.within(s)[laws] for s in known])
        values = space.probe(space.as_fields(states), watch.points).reshape(len(known), -1)
        series = np.linalg.solve(polyvander(known, slab.basis.k), values)
        series = series.reshape(len(known), len(laws), 1, -1)
        fixed = place(watch.points.T, solution.start + solution.length / 2) | slab.floors
        names = [problem.names[law] for law in laws]
        nodes = slab.basis.nodes
        times = np.vstack([np.repeat(nodes[:, None], _COUNT, axis=1), _TIMES])
        rates = watch.rate(**fixed, **dict(zip(names, polyval(times, series, False), strict=True)))
        seen, dense = np.split(np.nan_to_num(rates, posinf=0, neginf=0), [len(nodes)])
        narrow = abs(dense - _SMOOTH @ (_SMOOTH.T @ dense)).max(axis=0) - NOISE * abs(dense).max()
        seen = np.linalg.solve(polyvander(nodes, len(nodes) - 1), seen)
        unseen = dense - polyval(_TIMES, seen, False)
        if not (narrow := narrow > FAINT * abs(unseen).max(axis=0)).any():
            return 0.0
        steps = np.sort(abs(np.diff(dense, axis=0)), axis=0)
        narrow &= steps[-1] < 10 * steps[-2]  # the estimate of the error in time sees a plain jump
        # A slab that sees a bump may change far more than this one has missed.
        strict = has_bump(dense) & bool(problem.budget)
        misses = abs(unseen.mean(axis=0)) * narrow / np.where(strict, NEGLIGIBLE, 1)
        return solution.length * float(misses.mean())
