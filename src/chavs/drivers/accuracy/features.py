"""What a case asks of its first mesh, read off its formulas."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...case.document import Key
from ...fem import finite_values, telling_times
from ...formula.expression import Expression
from ...model import (
    STEEPEST,
    Datum,
    Layer,
    Problem,
    Spot,
    fastest_ripple,
    hidden_spots,
    layers,
    levels,
    spacings,
    spots,
    terms,
)
from ...runtime.budgets import SAMPLES
from ..march.control import NEGLIGIBLE

FIRST_ACROSS = 2.1  # nodes across a feature at high degree; the error is then a few percent
SPOT_DETAIL = 20  # radii; finer detail that samples find beside a spot is the spot's


def _formulas(problem: Problem) -> Iterator[tuple[Datum, float, np.ndarray]]:
    """Yield the formulas of the data, each with a time, and points in the bulk or on its wall."""
    random = np.random.default_rng(0)
    for start in problem.initial.values():
        yield Datum(start.key, start.formula), 0.0, problem.samples.bulk.x
    for datum in problem.data():
        _, formula, part = datum
        x = problem.samples.bulk.x
        if part is not None:
            if all(problem.conditions[index].part != part for index in problem.present):
                continue
            corners = problem.grid.wall_sample(problem.parts == part, SAMPLES)[0]
            facets = np.resize(np.arange(len(corners)), SAMPLES)
            weights = random.dirichlet(np.ones(problem.grid.dimension), len(facets))
            x = np.einsum("nv,nvd->dn", weights, corners[facets])
        times = telling_times(problem, formula)
        for time in times if not formula.variables <= {"t"} else ():
            yield datum, float(time), x[:, :: len(times) // 4 + 1]


def _on_wall(spot: Spot, x: np.ndarray) -> Spot:
    """A wall's formula need not name the wall's place, so its spot moves to the nearest point."""
    narrow = np.isfinite(spot.radii)
    nearest = x[:, abs(x.T - spot.centre)[:, narrow].sum(axis=1).argmin()]
    flat = np.ptp(x, axis=1) == 0
    radii = np.where(flat & ~narrow, spot.radii.min(), spot.radii)
    return Spot(np.where(narrow, spot.centre, nearest), radii, spot.height)


class Features:
    """The narrow features of a case, and the spacings of nodes that they ask for."""

    def __init__(self, problem: Problem, accuracy: float) -> None:
        self.problem = problem
        self._accuracy = accuracy
        material = problem.material
        terms = [*material.velocity, *(t for f in material.fields for t in (f.source, *f.drift))]
        unstable = any(problem.wells) or problem.laplacians or problem.stated_numbers
        self._tame = not unstable and all(term.variables <= set("xyzt") for term in terms)
        # These must be resolved, since two rungs could both miss them.
        self.spots: list[Spot] = []
        self.layers: dict[Layer, Key] = {}
        self.source_jumps: list[Layer] = []  # which do little harm within a cell
        self.of_spots = np.full(problem.dimension, np.inf)  # for each axis
        self.of_data = np.full(problem.dimension, np.inf)
        for (key, formula, part), time, x in _formulas(problem):
            needed = spacings(partial(finite_values, formula, t=time), x, problem.grid)
            found = spots(formula, problem.grid, time)
            hidden = hidden_spots(formula, problem.grid, time, found)
            found += [s for s in hidden if self._matters(key, s.height, s.radii)]
            if part is None and key[-1] not in ("initial", "exact"):
                self._take_layers(key, formula, time, x, bool(found))
            for spot in found:
                self.of_spots = np.minimum(self.of_spots, 2 * spot.radii)
                needed[needed < SPOT_DETAIL * spot.radii.min()] = np.inf
            for layer in (layer for layer, of in self.layers.items() if of == key):
                needed[(needed < SPOT_DETAIL * layer.spacing) & (layer.spacing < np.inf)] = np.inf
            self.of_data = np.minimum(self.of_data, needed)
            self.spots += found if part is None else [_on_wall(spot, x) for spot in found]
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

    def _matters(self, key: Key, height: float, radii: np.ndarray) -> bool:
        """Say whether a narrow part of a formula could change a field by a share of the accuracy.

        That is known only for a source or a start, under laws that amplify nothing.
        """
        time = self.problem.case.time
        if not time or key[-1] not in ("source", "initial"):
            return True
        share = np.minimum(2 * radii / self.problem.grid.extent, 1).prod()
        change = height * np.sqrt(share) * (time.end if key[-1] == "source" else 1)
        return not (self._tame and change < NEGLIGIBLE * self._accuracy)

    def _take_layers(
        self, key: Key, formula: Expression, time: float, x: np.ndarray, has_spots: bool
    ) -> None:
        """Note the layers of a formula that do not move, and that no spot stands for."""
        grid = self.problem.grid
        fixed = set(levels(formula))
        new = (
            layer
            for term in terms(formula.substitute({"t": time}))
            for layer in layers(term, x, grid)
        )
        for layer in new:
            if layer.level not in fixed or (layer.width and layer.axis is not None and has_spots):
                continue
            thin = layer.spacing < 2 * STEEPEST * grid.extent.max()
            radii = np.array([layer.spacing, np.inf, np.inf])[: grid.dimension]
            if key[-1] != "source" or (thin and self._matters(key, layer.height, radii)):
                if all(layer.level is not other.level for other in self.layers):
                    self.layers[layer] = key
            elif not layer.width and layer.axis is not None:
                self.source_jumps.append(layer)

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
