"""The general route: any norm, flux space and coupling, through the mixed system."""

from functools import cached_property

import numpy as np

from .. import timing
from ..mesh.boundary import SLACK
from ..model.problem import evaluate
from .balance import Balance
from .equations import Equations
from .fast import FastSolver
from .forms import Forms
from .layers import Layers
from .saddle import Minimiser
from .solution import Solution, energy_norm, relaxation_time
from .timebasis import mix, modes, time_basis
from .walls import Walls


class MixedSolver:
    """Its carry is the modes of all fields."""

    def __init__(self, walls: Walls) -> None:
        self.walls, self.space, self.problem = walls, walls.space, walls.problem
        self._pilot = FastSolver(walls, "galerkin")
        self.projector, self.typical_mobility = self._pilot.projector, self._pilot.typical_mobility

    @cached_property
    def _forms(self) -> Forms:
        return Forms(self.walls)

    def begin(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.array([u, *np.zeros((1 + 2 * self.problem.dimension, *u.shape))])

    def solve(
        self, carry: np.ndarray, start: float, length: float, rule: str, hasty: bool = False
    ) -> Solution:
        """One slab. Galerkin's solution on it supplies the estimate of the error in time."""
        solution = self.solve_all(carry, [start], length, rule)[0]
        if (time := self.problem.case.time) and time.tolerance:
            begun = self._pilot.begin(carry[0], carry[1])
            solution.time_error = self._pilot.solve(begun, start, length, rule).time_error
        return solution

    def solve_all(
        self, carry: np.ndarray, starts: list[float], length: float, rule: str
    ) -> list[Solution]:
        """Slabs of one length as one system, from the first guess that nothing changes."""
        forms, walls, problem, space = self._forms, self.walls, self.problem, self.space
        D = problem.physics.D.value
        tau = min(length, relaxation_time(problem, space, carry[0], D))
        layers = Layers(forms, starts, length, rule, tau)
        X = np.tile(forms.from_modal(carry), (layers.k * len(starts) + 1, 1))
        held = [forms.embed(pair, 1.0 * ~walls.free[pair]) > 0 for pair in range(2)]
        free = np.tile(~(forms.closed_dofs() | held[0] | held[1]), (len(X), 1))
        if layers.k:
            free[0] &= ~layers.is_u & (layers.paper and starts[0] == 0)
            X[0, ~layers.is_u] *= layers.paper
        elif space.dimension > problem.dimension:
            at_start = walls.nodes[-1] < SLACK * space.grid.high[-1]
            free[0] &= forms.embed(0, 1.0 * at_start) == 0
        rows = np.zeros((0, *X.shape))
        for layer, start in enumerate(starts):
            own = X[layers.own(layer)]
            if layers.paper or not layers.k:
                times = start + (length if layers.k else 0) * layers.places
                for pair, dofs in enumerate(held):
                    own[:, dofs] = forms.embed(pair, walls.values(pair, times))[:, dofs]
            elif (balance := self._prescribe(layers, own, start, tau)).imposed and not layer:
                rows = np.eye(len(X))[1:, :, None] * forms.embed(0, balance.integrals)
        with timing.phase("mixed system"):
            X, e = Minimiser(layers, X, free, rows).solve()
            return [self._solution(layers, X, e, layer, D * tau) for layer in range(len(starts))]

    def _prescribe(self, layers: Layers, X: np.ndarray, start: float, tau: float) -> Balance:
        """Give one slab's unknowns the wall values, and the mass, that the fast path would."""
        forms, walls, basis = self._forms, self.walls, time_basis(layers.k, layers.rule)
        u0 = self.space.nodal(forms.u_modes(X[0]))
        equations = Equations(walls, basis, u0, start, layers.length)
        balance = Balance(equations, tau)
        U, Q = balance.restore(equations.held_values() * ~walls.free[:, None])
        u = u0 + modes(layers.k, layers.places[1:], -1).T @ U
        X[1:] = forms.embed(0, u) + forms.embed(1, Q)
        return balance

    def _solution(
        self, layers: Layers, X: np.ndarray, e: np.ndarray, layer: int, D_tau: float
    ) -> Solution:
        space, forms, k = self.space, self._forms, layers.k
        in_time = layers.combine(layers.to_modes, X[layers.own(layer)])
        fields = np.array([forms.modal(vector) for vector in in_time])
        norm = None
        if not layers.paper:
            tested = mix(layers.test @ modes(k + 1, layers.nodes).T, fields[:, :2])
            slopes = space.gradient(tested / layers.test[0].sum())  # by the slab's own rule
            norm = energy_norm(self.problem, space, (slopes[:, 0], slopes[:, 1]), D_tau)
            norm *= layers.length if k else 1
        carry = np.tensordot(np.sqrt(2 * np.arange(k + 1) + 1), fields, 1)
        squares = (e[layer] ** 2).sum(axis=(1, 2))
        start = layers.starts[layer]
        return Solution(
            space,
            start,
            layers.length,
            lambda: self._recovered(layers, layer, fields),
            squares,
            norm,
            carry,
        )

    def _recovered(self, layers: Layers, layer: int, fields: np.ndarray) -> np.ndarray:
        """The flux unknowns are F1 / lambda and F2 / D; r and t are the plain gradients."""
        problem, space, d = self.problem, self.space, self.problem.dimension
        result = fields.copy()
        if not problem.physics.lambda_.constant:
            ratio = problem.typical_lambda / evaluate(problem.physics.lambda_, space.x)
            result[:, 2 : 2 + d] = space.project(ratio * space.values(fields[:, 2 : 2 + d]))
        if problem.flows:
            u = space.values(mix(modes(len(fields), layers.nodes).T, fields[:, :1]))
            carried = space.project(np.array(layers.data[layer])[:, 1:] * u)
            tested = mix(layers.test / layers.test[0].sum(), carried)
            result[: len(tested), 2 + d :] += tested / problem.physics.D.value
        return result
