"""The general route: any norm, flux space and coupling, through the mixed system."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .. import settings, timing
from ..avs.norm import Weights
from ..avs.residual import Residual
from ..avs.simplices.functional import recovered
from ..avs.solution import Solution, State
from ..fem.simplices.walls import SimplexWalls
from ..fem.timebasis import gauss, mix, modes
from ..linalg.sparse import release
from ..model.laws import input_slots
from ..model.places import AXES, evaluate
from ..model.scales import Scales
from ..solve.guess import first_guess
from ..solve.simplices.solver import SimplexSolver
from .forms import Forms
from .layers import Layers
from .saddle import Minimiser


class MixedSolver:
    """Its memory is the components of the fluxes."""

    def __init__(self, walls: SimplexWalls, iterative: bool) -> None:
        self.walls = walls
        self.space = walls.space
        self.problem = walls.problem
        self.iterative = iterative
        self._pilot = SimplexSolver(walls, "galerkin", iterative)
        self.setting = self._pilot.setting
        self.instant = self._pilot.instant

    @cached_property
    def _forms(self) -> Forms:
        return Forms(self.walls)

    def begin(self, values: np.ndarray, scales: Scales) -> State:
        count = self.problem.dimension * sum(law.has_flux for law in self.problem.laws)
        return State(values, np.zeros((count, *values.shape[1:])), scales)

    def solve(
        self, state: State, start: float, length: float, rule: str, hasty: bool = False
    ) -> Solution:
        """One slab. Galerkin's solution on it supplies the estimate of the error in time."""
        solution = self.solve_all(state, [start], length, rule)[0]
        if (time := self.problem.case.time) and not time.slabs:
            pilot = self._pilot.solve(
                self._pilot.begin(state.values, state.scales), start, length, rule
            )
            solution.time_errors = pilot.time_errors
            solution.sizes = pilot.sizes
            solution.ringing = pilot.ringing
        return solution

    def solve_all(
        self, state: State, starts: list[float], length: float, rule: str
    ) -> list[Solution]:
        """Slabs of one length as one system, from the first guess that nothing changes."""
        forms = self._forms
        problem = self.problem
        release(self.space.ranks)
        least = self.setting.margins.least(state.values, starts[0])
        weights = Weights(self.setting.typical(state.values, starts[0]), length)
        forms.use_weights(weights)
        layers = Layers(forms, starts, length, rule, least)
        self._check_data(layers)
        X = np.tile(forms.from_modal(state.packed()), (layers.k * len(starts) + 1, 1))
        held = [forms.embed(law, 1.0 * ~free) > 0 for law, free in enumerate(self.walls.free)]
        free = np.tile(~np.logical_or.reduce([forms.closed_dofs(), *held]), (len(X), 1))
        if layers.k:
            from_nothing = forms.paper and starts[0] == 0
            free[0] &= ~layers.evolving & from_nothing
            X[:, ~layers.evolving] *= forms.paper and not from_nothing
        elif self.space.dimension > problem.dimension:
            at_start = self.walls.nodes[-1] < settings.WALL_SLACK * self.space.grid.high[-1]
            for law in problem.evolving:
                free[0] &= forms.embed(law, 1.0 * at_start) == 0
        for layer, start in enumerate(starts):
            own = X[layers.own(layer)]
            if forms.paper or not layers.k:
                times = start + (length if layers.k else 0) * layers.places
                for law, dofs in enumerate(held):
                    own[:, dofs] = forms.embed(law, self.walls.values(law, times))[:, dofs]
            else:
                self._prescribe(layers, own, start, state.values)
        for law in problem.floating if not layers.k else ():
            X[0, forms.mask([law])] -= self.space.masses(state.values[[law]]) / self.space.volume
        with timing.phase("mixed system"):
            sizes = weights.typical.sizes(state.scales)[problem.evolving]
            X, e = Minimiser(layers, X, free, sizes).solve()
            return [
                self._solution(layers, X, e, i, weights, state.scales) for i in range(len(starts))
            ]

    def _check_data(self, layers: Layers) -> None:
        for variables, data in zip(sum(layers.variables, []), sum(layers.data, []), strict=True):
            if self.space.ranks.anywhere(not all(np.isfinite(values).all() for values in data)):
                self.walls.blame(variables["t"])

    def _prescribe(self, layers: Layers, X: np.ndarray, start: float, first: np.ndarray) -> None:
        """Give one slab's unknowns the wall values, and the masses, that the fast path would."""
        forms = self._forms
        evolving = self.problem.evolving
        values = first.copy()
        values[evolving] = forms.modal(X[0])[evolving]
        slab = self.setting.slab(values, start, layers.length, layers.rule)
        still = np.zeros((len(evolving), self.space.layout.size))
        guess = slab.residual(first_guess(slab, still, still)).with_known_mass()
        ramps = modes(layers.k, layers.places[1:], -1).T
        guess[evolving] = slab.begun[evolving, None] + ramps @ guess[evolving]
        X[1:] = sum(forms.embed(law, dofs) for law, dofs in enumerate(guess))

    def _solution(
        self,
        layers: Layers,
        X: np.ndarray,
        e: np.ndarray,
        layer: int,
        weights: Weights,
        scales: Scales,
    ) -> Solution:
        space = self.space
        forms = self._forms
        k = layers.k
        in_time = layers.combine(layers.to_modes, X[layers.own(layer)])
        fields = np.array([forms.modal(vector) for vector in in_time])
        end = State.unpacked(np.tensordot(np.sqrt(2 * np.arange(k + 1) + 1), fields, 1), scales)
        if k:
            time = layers.starts[layer] + layers.length
            end = replace(end, values=self.instant.with_potentials(end.values, time, scales))
        end = replace(end, scales=scales.including(*space.extremes(end.values)))
        at_nodes = mix(modes(k + 1, layers.nodes).T, fields)
        test = layers.test / layers.test[0].sum()  # by the slab's own rule
        gradients = space.gradient(mix(test, at_nodes[:, : forms.count]))[
            :, :, : self.problem.dimension
        ]
        norm = None
        if not forms.paper:
            norm = weights.energy_norm(
                np.array([space.rms(own) ** 2 for own in gradients.swapaxes(0, 1)]), end.scales
            )
            norm *= layers.length if k else 1

        def all_fields(rows: np.ndarray) -> np.ndarray:
            slopes = np.zeros((k + 1, forms.count, self.problem.dimension, *fields.shape[2:]))
            slopes[: len(test), :, :, : space.element.lower] = gradients
            for index, law in enumerate(forms.with_flux):
                d = self.problem.dimension
                flux = at_nodes[:, forms.count + index * d :][:, :d]
                F = [
                    self._F(law, *node)
                    for node in zip(at_nodes, layers.variables[layer], strict=True)
                ]
                gap = mix(test, np.array(F) - weights.typical.coefficient[law] * flux)
                slopes[: len(test), law] = recovered(space, weights, law, gradients[:, law], gap)
            return mix(rows, np.hstack([fields[:, : forms.count], *slopes.swapaxes(0, 1)]))

        squares = (e[layer, ..., : forms.broken] ** 2).sum(axis=(1, 2))
        J = space.ranks.total(squares.sum())
        start = layers.starts[layer]
        residual = partial(self._residual, fields[:, : forms.count], start, layers)
        return Solution(
            space,
            start,
            layers.length,
            all_fields,
            len(fields),
            lambda: squares,
            residual,
            J,
            norm,
            end,
        )

    def _residual(self, values: np.ndarray, start: float, layers: Layers) -> Residual:
        """That of the fast path, at the unknowns with these Legendre modes in time."""
        k = layers.k
        evolving = self.problem.evolving
        first = mix(modes(k + 1, np.zeros(1))[:, 0], values)
        X = values[: max(k, 1)].copy()
        nodes, weights = gauss(k + 1)
        rates = modes(len(X), nodes) * weights @ modes(k + 1, nodes, 1).T
        X[:, evolving] = mix(rates, values[:, evolving])
        slab = self.setting.slab(first, start, layers.length, layers.rule)
        return slab.residual(self.space.nodal(X.swapaxes(0, 1)))

    def _F(self, law: int, fields: np.ndarray, variables: dict) -> np.ndarray:
        """The modes of a law's F at one instant."""
        space = self.space
        F = self.problem.laws[law].F
        variables = dict(variables)
        for name, (index, part) in input_slots(self.problem.laws).items():
            if any(name in component.variables for component in F):
                own = space.gradient(fields[index])[AXES.index(part)] if part else fields[index]
                variables[name] = space.values(own)
        return space.project(np.array([evaluate(component, variables) for component in F]))
