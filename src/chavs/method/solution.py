"""What every solver hands back for a slab, and the figures measured on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.physics import divergence, gradient
from ..model.problem import Problem, evaluate
from ..parallel import largest, smallest, total, totals
from .element import quadrature, quadrature_degree
from .space import Space
from .timebasis import gauss, mix, modes
from .walls import Walls


@dataclass
class Solution:
    """Fields are [component, mode, cell], with the components u, q, then those of r and of t."""

    space: Space
    start: float
    length: float  # infinite where time is absent, or is a direction of the mesh
    make_fields: Callable[[], np.ndarray]
    squares: np.ndarray  # the squared error indicator of each cell
    norm: float | None  # the squared norm that the estimate is relative to, if it is relative
    carry: np.ndarray  # what the next slab starts from; u comes first
    time_error: float = 0.0
    gap: float = 0.0  # the RMS distance in u from Galerkin's solution
    limited: bool = False  # whether u was pulled back into the free energy's domain
    speck: float = 0.0  # the height of the largest speck of undamped stiff modes

    @cached_property
    def fields(self) -> np.ndarray:
        """The Legendre modes in time of the fields."""
        return self.make_fields()

    def at(self, time: float) -> np.ndarray:
        fraction = (time - self.start) / self.length
        fields = mix(modes(len(self.fields), np.array([fraction]))[:, 0], self.fields)
        if fraction > 1 - 1e-9:
            fields[0] = self.carry[0]
        return fields

    @property
    def relative_squares(self) -> np.ndarray:
        return self.squares / (self.norm or 1)

    @cached_property
    def estimate(self) -> float:
        return total(self.relative_squares.sum()) ** 0.5


def energy_norm(
    problem: Problem, space: Space, gradients: tuple[np.ndarray, np.ndarray], D_tau: float
) -> float:
    """lambda |grad u|^2 + D tau |grad q|^2 over a slab of unit length, kept above zero."""
    of_u, of_q = (space.rms(slopes) ** 2 for slopes in gradients)
    flat = (1e-6 * problem.u_scale / problem.gamma) ** 2
    return (problem.typical_lambda * (of_u + flat) + D_tau * of_q) * space.volume


def relaxation_time(problem: Problem, space: Space, u: np.ndarray, D: float) -> float:
    """The longest time in which anything in the box relaxes; tau is this or the slab's length."""
    k1 = problem.k1_squared
    return 1 / (D * k1 * (problem.typical_lambda * k1 + curvature(problem, space, u)))


def curvature(problem: Problem, space: Space, u: np.ndarray) -> float:
    """The RMS of f''(u)."""
    return (space.integral(problem.energy(space.values(u), 2) ** 2) / space.volume) ** 0.5


def measure(walls: Walls, u: np.ndarray) -> dict[str, float]:
    problem, space = walls.problem, walls.space
    samples = space.element.samples @ u
    slopes = (space.values(space.gradient(u)) ** 2).sum(axis=0)
    bulk = problem.energy(samples[: len(space.element.weights)])
    energy = space.integral(bulk + evaluate(problem.physics.lambda_, space.x) / 2 * slopes)
    if (facets := walls.wetting).exist:
        energy -= total(np.sum(walls.adhesion(facets.trace(u), 0) * facets.weights))
    mass = total(u[0] @ space.volumes)
    return {
        "free_energy": energy,
        "mass": mass,
        "u_min": smallest(samples),
        "u_max": largest(samples),
    }


ERRORS = ("l2_u", "l2_grad_u", "l2_q", "l2_r", "norm_U")


def squared_errors(problem: Problem, solution: Solution) -> np.ndarray:
    """The squares of ERRORS, integrated over the slab."""
    assert problem.exact
    space, d, (u, q) = solution.space, problem.dimension, problem.exact
    r, t = gradient(u, d), gradient(q, d)
    formulas = [u, q, *r, *t, divergence(r), divergence(t), u.derivative("t")]
    points, weights = quadrature(space.dimension, quadrature_degree(space.element.degree) + 2)
    table, x = space.element.tabulate(points), space.coordinates(points)
    count, prism = len(solution.fields), np.isfinite(solution.length)
    nodes, shares = gauss(count + 2 if prism else 1)
    sums = np.zeros(len(ERRORS))

    def square(field: np.ndarray, exact: np.ndarray) -> float:
        gap = table[:, : field.shape[-2]] @ field - exact
        return float(np.sum(weights @ gap**2 @ space.volumes))

    for node, share in zip(nodes[:, None], shares, strict=True):
        when = solution.start + solution.length * node[0] if prism else x[-1]
        want = np.array([evaluate(formula, x, t=when) for formula in formulas])
        got = mix(modes(count, node)[:, 0], solution.fields)
        slopes, of_r, of_t = space.gradient(got), slice(2, 2 + d), slice(2 + d, 2 + 2 * d)
        rate = mix(modes(count, node, 1)[:, 0] / solution.length, solution.fields[:, 0])
        parts = [
            square(got[0], want[0]),
            square(slopes[0, :d], want[of_r]),
            square(got[1], want[1]),
            square(got[of_r], want[of_r]),
        ]
        rest = square(slopes[1, :d], want[of_t]) + square(got[of_t], want[of_t])
        rest += square(np.trace(slopes[of_r]), want[-3]) + square(np.trace(slopes[of_t]), want[-2])
        rest += square(slopes[0, d] if space.dimension > d else rate, want[-1])
        sums += share * (solution.length if prism else 1) * np.array([*parts, sum(parts) + rest])
    return totals(sums)
