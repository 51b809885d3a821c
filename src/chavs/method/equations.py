"""The two pairs div F = G on one slab: their values, their linearisation, and Galerkin's test.

The unknowns of a slab are X[field, time mode, dof], with the fields U and Q of timebasis.py.
"""

from typing import NamedTuple

import numpy as np

from .. import timing
from ..model.problem import evaluate
from .timebasis import TimeBasis, mix, modes
from .timebasis import gauss as gauss_rule
from .walls import Walls


class Pair(NamedTuple):
    """The tested time modes of F, of G, and of F . n where a wall makes it nonzero.

    Derivatives of a functional with respect to these have the same shape.
    """

    F: np.ndarray
    G: np.ndarray
    wall: np.ndarray


Pairs = tuple[Pair, Pair]


def mobility(walls: Walls, u: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    """D at the quadrature points, clipped at zero where u overshoots."""
    problem = walls.problem
    inside = np.clip(u, *problem.energy.domain) if problem.energy.bounded else u
    return np.fmax(evaluate(problem.physics.D, walls.space.x, t=t, u=inside), 0)


class Equations:
    """The slab [start, start + length] from the dofs u0. A steady one has infinite length."""

    def __init__(
        self, walls: Walls, basis: TimeBasis, u0: np.ndarray, start: float, length: float
    ) -> None:
        self.walls, self.space, self.problem = walls, walls.space, walls.problem
        self.basis, self.u0, self.start, self.length = basis, u0, start, length
        self.u0_modes = self.space.modal(u0)
        self.times = start + (0 if basis.rule == "steady" else length) * basis.nodes
        self.t = self.times[:, None, None]
        problem, physics, space = self.problem, self.problem.physics, self.space

        self.lambda_ = physics.lambda_.value
        if not physics.lambda_.constant:
            self.lambda_ = evaluate(physics.lambda_, space.x)
        self.source: np.ndarray | float = 0.0
        if not physics.source.zero:
            values = evaluate(physics.source, space.x, t=self.t)
            values = problem.checked(problem.source_key, values, space.x)
            self.source = mix(basis.test, space.project(values))
        self.velocity = None  # [node, direction, point, cell]
        if problem.flows:
            values = np.stack([evaluate(v, space.x, t=self.t) for v in physics.velocity], axis=1)
            self.velocity = problem.checked(("model", "velocity"), values, space.x)
        self.inflow = mix(basis.test, walls.inflow(self.times))
        self.linear_transport = physics.D.constant and not problem.flows

    def held_values(self) -> np.ndarray:
        """X on the walls. u_t takes the modes of the wall value's rate, integrated by parts."""
        basis, walls = self.basis, self.walls
        if basis.rule == "steady":
            return np.array([walls.values(0, self.times) - self.u0, walls.values(1, self.times)])
        nodes, weights = gauss_rule(2 * basis.k)
        rise = walls.values(0, self.start + self.length * np.append(nodes, 1)) - self.u0
        table = np.hstack([-modes(basis.k, nodes, 1) * weights, modes(basis.k, np.ones(1))])
        return np.array([table @ rise, basis.test @ walls.values(1, self.times)])

    def u_at_nodes(self, U: np.ndarray) -> np.ndarray:
        return self.u0_modes + mix(self.basis.ramp.T, U)

    def times_lambda(self, vectors: np.ndarray) -> np.ndarray:
        if np.ndim(self.lambda_) == 0:
            return self.lambda_ * vectors
        return self.space.project(self.lambda_ * self.space.values(vectors))

    def galerkin(self, pairs: Pairs) -> np.ndarray:
        return self.moments(pairs) * self.walls.free[:, None]

    def moments(self, pairs: Pairs) -> np.ndarray:
        """(F, grad v) + (G, v) - <F . n, v> for every Lagrange function v."""
        space, walls, duals = self.space, self.walls, []
        for pair, facets in zip(pairs, (walls.wetting, walls.inlets), strict=True):
            duals.append((space.gradient_transpose(pair.F) + pair.G) * space.volumes)
            if facets.exist:
                facets.add_transpose(-pair.wall * facets.weights, duals[-1])
        return space.assemble(np.array(duals))

    def galerkin_transpose(self, tests: np.ndarray) -> Pairs:
        space, walls = self.space, self.walls
        first, second = (
            Pair(space.gradient(v) * space.volumes, v * space.volumes, -f.trace(v) * f.weights)
            for v, f in zip(space.modal(tests), (walls.wetting, walls.inlets), strict=True)
        )
        return first, second


class State:
    """The pairs at one X, and their derivative there."""

    @timing.phase("residuals")
    def __init__(self, equations: Equations, X: np.ndarray) -> None:
        self.equations, self.X = equations, X
        space, basis, walls = equations.space, equations.basis, equations.walls
        physics, energy = equations.problem.physics, equations.problem.energy
        self.U, self.Q = U, Q = space.modal(X)
        at_nodes = equations.u_at_nodes(U)
        self.u = space.values(at_nodes)  # [node, point, cell]
        self.grad_u = space.gradient(mix(basis.test, at_nodes))
        self.grad_q = space.gradient(Q)
        self._curvature: np.ndarray | None = None

        self._u_wall = walls.wetting.trace(at_nodes)
        adhesion = walls.adhesion(self._u_wall, 1) if walls.wetting.exist else self._u_wall
        G1 = space.project(mix(basis.test, energy(self.u, 1))) - mix(basis.of_modes, Q)
        G2 = mix(basis.of_modes / equations.length, U) - equations.source

        # At the nodes: D, and the derivative of F2 with respect to u.
        self.D: np.ndarray | float = physics.D.value
        self.drift: np.ndarray | None = None
        if equations.linear_transport:
            F2 = mix(self.D * basis.of_modes, self.grad_q)
        else:
            self.D = mobility(walls, self.u, equations.t)
            slopes = space.values(mix(basis.modes.T, self.grad_q))
            flux = self.D[:, None] * slopes
            if "u" in physics.D.variables:
                dD = evaluate(physics.D.derivative("u"), space.x, t=equations.t, u=self.u)
                self.drift = np.where((self.D > 0) & np.isfinite(dD), dD, 0)[:, None] * slopes
            if (v := equations.velocity) is not None:
                flux -= v * self.u[:, None]
                self.drift = -v if self.drift is None else self.drift - v
            F2 = space.project(mix(basis.test, flux))
        self.pairs = (
            Pair(equations.times_lambda(self.grad_u), G1, mix(basis.test, adhesion)),
            Pair(F2, G2, equations.inflow),
        )

    @property
    def curvature(self) -> np.ndarray:
        """f''(u) at the nodes."""
        if self._curvature is None:
            self._curvature = self.equations.problem.energy(self.u, 2)
        return self._curvature

    @property
    def wall_slope(self) -> np.ndarray:
        return self.equations.walls.adhesion(self._u_wall, 2)

    @timing.phase("operators")
    def derivative(self, step: np.ndarray) -> Pairs:
        return self.cell_derivative(self.equations.space.modal(step))

    def cell_derivative(self, step: np.ndarray) -> Pairs:
        """For a step that is given by its modes on each cell."""
        equations = self.equations
        space, basis, walls = equations.space, equations.basis, equations.walls
        U, Q = step
        at_nodes = mix(basis.ramp.T, U)
        u = space.values(at_nodes)
        F1 = equations.times_lambda(space.gradient(mix(basis.of_ramps, U)))
        G1 = mix(basis.test, space.project(self.curvature * u)) - Q
        wall = walls.wetting.trace(at_nodes)
        if walls.wetting.exist:
            wall *= self.wall_slope
        if isinstance(self.D, float):
            F2 = space.gradient(self.D * Q)
        else:
            flux = self.D[:, None] * space.values(mix(basis.modes.T, space.gradient(Q)))
            if self.drift is not None:
                flux += self.drift * u[:, None]
            F2 = mix(basis.test, space.project(flux))
        closed = np.zeros_like(equations.inflow)
        return Pair(F1, G1, mix(basis.test, wall)), Pair(F2, U / equations.length, closed)

    @timing.phase("operators")
    def derivative_transpose(self, duals: Pairs) -> np.ndarray:
        walls = self.equations.walls
        return walls.space.assemble(self.cell_transpose(duals)) * walls.free[:, None]

    def cell_transpose(self, duals: Pairs) -> np.ndarray:
        equations, (first, second) = self.equations, duals
        space, basis, walls = equations.space, equations.basis, equations.walls
        by_u = self.curvature * space.values(mix(basis.test.T, first.G))
        if isinstance(self.D, float):
            Q = self.D * space.gradient_transpose(second.F)
        else:
            flux = space.values(mix(basis.test.T, second.F))
            Q = space.gradient_transpose(mix(basis.modes, space.project(self.D[:, None] * flux)))
            if self.drift is not None:
                by_u += np.einsum("niqc,niqc->nqc", self.drift, flux)
        at_nodes = space.project(by_u)
        if walls.wetting.exist:
            walls.wetting.add_transpose(self.wall_slope * mix(basis.test.T, first.wall), at_nodes)
        U = mix(basis.of_ramps.T, space.gradient_transpose(equations.times_lambda(first.F)))
        U += mix(basis.ramp, at_nodes)
        U[:, : second.G.shape[1]] += second.G / equations.length
        Q[:, : first.G.shape[1]] -= first.G
        return np.array([U, Q])
