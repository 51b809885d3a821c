"""The mixed system as a solver of slabs, for any norm, flux space and coupling in time."""

import math
from functools import cached_property, partial
from itertools import chain

import numpy as np

from ..fem import gauss, mix, modes
from ..linalg.sparse import release
from ..method import (
    Discretisation,
    FastSolver,
    Residual,
    Solution,
    State,
    Weights,
    limited_end,
    settled,
    with_recovered_gradients,
)
from ..model import Scales
from ..runtime import timing
from .constraints import constrained_guess
from .forms import Forms
from .layers import Layers
from .saddle import Minimiser


class MixedSolver:
    """Its memory is the components of the fluxes.

    The wall values, the masses, the solution and the estimate in space are its own. The fast route
    supplies only what lies outside the mixed system: the estimate of the error in time, by which
    slabs are chosen, and the potentials at the instant on which a slab ends.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation = discretisation
        self.space = discretisation.space
        self.problem = discretisation.problem
        self._galerkin = FastSolver(discretisation, "galerkin")

    @cached_property
    def forms(self) -> Forms:
        """The compiled forms, which serve every slab."""
        return Forms(self.discretisation)

    def begin(self, values: np.ndarray, scales: Scales) -> State:
        """Return the state with these modes and no slab before it."""
        count = self.problem.dimension * sum(law.has_flux for law in self.problem.laws)
        return State(values, np.zeros((count, *values.shape[1:])), scales)

    def solve(
        self, state: State, start: float, length: float, rule: str, tentative: bool = False
    ) -> Solution:
        """Solve one slab. Galerkin's solution on it gives the estimate of the error in time."""
        solution = self.solve_all(state, [start], length, rule)[0]
        if (time := self.problem.case.time) and not time.slabs:
            first = self._galerkin.begin(state.values, state.scales)
            other = self._galerkin.solve(first, start, length, rule)
            solution.time_errors = other.time_errors
            solution.number_error = other.number_error
            solution.sizes = other.sizes
            solution.ringing = other.ringing
        return solution

    def solve_all(
        self, state: State, starts: list[float], length: float, rule: str
    ) -> list[Solution]:
        """Solve slabs of one length as one system, from the first guess that nothing changes."""
        release(self.space.ranks)
        averages = self.discretisation.averages(state.values, starts[0])
        weights = Weights(averages, length, state.scales)
        self.forms.use_weights(weights)
        floors = self.discretisation.margins.floors(state.values, starts[0])
        layers = Layers(self.forms, starts, length, rule, floors)
        X, free = constrained_guess(layers, self.forms.spaces.from_modes(state.packed()))
        with timing.phase("mixed system"):
            sizes = averages.sizes(state.scales)[self.problem.evolving]
            minimiser = Minimiser(layers, X, free, sizes)
            for data in chain(*layers.data) if math.isinf(minimiser.value) else ():
                self.discretisation.walls.blame(data.time)
            X, e = minimiser.solve()
            return [self._solution(layers, X, e, i, weights, state) for i in range(len(starts))]

    def _solution(
        self,
        layers: Layers,
        X: np.ndarray,
        e: np.ndarray,
        layer: int,
        weights: Weights,
        first: State,
    ) -> Solution:
        space, spaces = self.space, layers.spaces
        k = layers.k
        start = layers.starts[layer]
        in_time = layers.combine(layers.to_modes, X[layers.rows(layer)])
        fields = np.array([spaces.to_modes(vector) for vector in in_time])
        end = State.unpacked(mix(modes(k + 1, np.ones(1))[:, 0], fields), first.scales)
        values = reached = end.values
        if k and len(layers.starts) == 1 and not spaces.paper:
            span = (start, start + layers.length)
            values = limited_end(self.discretisation, first.values, reached, *span)
        limited = values is not reached
        if k:
            values = settled(self.discretisation, values, start + layers.length, first.scales)
        end = State(values, end.memory, first.scales.including(*space.extremes(values)))

        unknowns = fields[:, : spaces.count]
        scale = layers.test[0].sum()
        tested = mix(layers.test / scale @ modes(k + 1, layers.nodes).T, unknowns).swapaxes(0, 1)
        norm = None
        if not spaces.paper:
            slopes = np.array(list(map(space.mean_square_slope, tested)))
            norm = weights.energy_norm(slopes, end.scales) * (layers.length if k else 1)
        at_points = spaces.flux_gaps(layers.unscaled(e[layer]) / scale)
        c = weights.averages.coefficient
        by_law = zip(spaces.with_flux, at_points, strict=True)
        gaps = {law: [space.from_points(c[law] * part) for part in gap] for law, gap in by_law}

        squares = (e[layer, ..., : spaces.broken] ** 2).sum(axis=(1, 2))
        at_points = spaces.cells.scatter(np.tile(squares, (len(spaces.cells.rule[1]), 1)))
        return Solution(
            self.discretisation,
            start,
            layers.length,
            lambda rows: with_recovered_gradients(weights, rows, mix(rows, unknowns), tested, gaps),
            len(fields),
            lambda: space.cell_means(space.from_points(at_points)).ravel().clip(0),
            partial(self._residual, unknowns, start, layers),
            space.ranks.total(squares.sum()),
            norm,
            end,
            limited=limited,
        )

    def _residual(self, values: np.ndarray, start: float, layers: Layers) -> Residual:
        """Evaluate the laws at unknowns with these time modes, to measure rates and inflows."""
        k = layers.k
        evolving = self.problem.continuous
        first = mix(modes(k + 1, np.zeros(1))[:, 0], values)
        X = values[: max(k, 1)].copy()
        nodes, weights = gauss(k + 1)
        rates = modes(len(X), nodes) * weights @ modes(k + 1, nodes, 1).T
        X[:, evolving] = mix(rates, values[:, evolving])
        slab = self.discretisation.slab(first, start, layers.length, layers.rule)
        return self.discretisation.residual(slab, self.space.nodal(X.swapaxes(0, 1)))
