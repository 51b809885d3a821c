"""What a case asks of its first mesh, read off its formulas."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...fem import finite_values, telling_times
from ...formula.expression import Expression
from ...model import Problem, Spot, fastest_ripple, spacings, spots
from ...runtime.budgets import SAMPLES

FIRST_ACROSS = 2.1  # nodes across a feature at high degree; the error is then a few percent
SPOT_DETAIL = 20  # radii; finer detail that samples find beside a spot is the spot's


def _formulas(problem: Problem) -> Iterator[tuple[Expression, float, np.ndarray, bool]]:
    """Yield the formulas of the data, each with a time, points, and whether those are on a wall."""
    random = np.random.default_rng(0)
    for start in problem.initial.values():
        yield start.formula, 0.0, problem.samples.bulk.x, False
    for _, formula, part in problem.data():
        x = problem.samples.bulk.x
        if part is not None:
            if part not in problem.present:
                continue
            corners = problem.grid.wall_sample(problem.parts == part, SAMPLES)[0]
            facets = np.resize(np.arange(len(corners)), SAMPLES)
            weights = random.dirichlet(np.ones(problem.grid.dimension), len(facets))
            x = np.einsum("nv,nvd->dn", weights, corners[facets])
        times = telling_times(problem, formula)
        for time in times if not formula.variables <= {"t"} else ():
            yield formula, float(time), x[:, :: len(times) // 4 + 1], part is not None


def _on_wall(spot: Spot, x: np.ndarray) -> Spot:
    """A wall's formula need not name the wall's place, so its spot moves to the nearest point."""
    narrow = np.isfinite(spot.radii)
    nearest = x[:, abs(x.T - spot.centre)[:, narrow].sum(axis=1).argmin()]
    flat = np.ptp(x, axis=1) == 0
    radii = np.where(flat & ~narrow, spot.radii.min(), spot.radii)
    return Spot(np.where(narrow, spot.centre, nearest), radii, spot.height)


class Features:
    """The narrow features of a case, and the spacings of nodes that they ask for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.spots: list[Spot] = []  # which must be resolved, since two rungs could both miss them
        self.of_spots = np.full(problem.dimension, np.inf)  # for each axis
        self.of_data = np.full(problem.dimension, np.inf)
        for formula, time, x, on_wall in _formulas(problem):
            needed = spacings(partial(finite_values, formula, t=time), x, problem.grid)
            found = spots(formula, problem.grid, time)
            for spot in found:
                self.of_spots = np.minimum(self.of_spots, 2 * spot.radii)
                needed[needed < SPOT_DETAIL * spot.radii.min()] = np.inf
            self.of_data = np.minimum(self.of_data, needed)
            self.spots += [_on_wall(spot, x) if on_wall else spot for spot in found]
        for start in problem.initial.values():
            if start.stored:
                needed = spacings(start.stored, problem.samples.bulk.x, problem.grid)
                self.of_data = np.minimum(self.of_data, needed)
            if start.noise and start.noise.length and start.noise.noise:
                self.of_data = np.minimum(self.of_data, start.noise.length / FIRST_ACROSS)
        times = np.linspace(0, problem.case.time.end, 3) if problem.case.time else ()
        ripples = filter(None, (fastest_ripple(problem, time) for time in times))
        self.wavelength = min((ripple.wavelength for ripple in ripples), default=np.inf)
        self.width = (self._may_separate() and problem.magnitudes.guessed_width) or np.inf

    def _may_separate(self) -> bool:
        """Say whether interfaces may form. Fields left alone where f is convex stay there."""
        problem = self.problem
        energies = any(not condition.energy.zero for condition in problem.conditions)
        if not (problem.case.time and problem.isolated) or energies or self.spots:
            return True
        for law, wells in enumerate(problem.wells):
            if wells:
                low, high = wells.spinodal
                least, most = problem.magnitudes.ranges[law]
                if not wells.exact or (low < most and least < high):
                    return True
        return False
