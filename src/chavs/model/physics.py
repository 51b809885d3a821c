"""The Cahn-Hilliard equation as two pairs div F = G, and solutions manufactured from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..case.expression import Expression, number


@dataclass(frozen=True)
class Physics:
    """The coefficients: Expressions in x, y, z, t and u, or the same translated into UFL."""

    D: Any
    lambda_: Any
    df: Any
    source: Any
    velocity: Sequence[Any]

    def potential_pair(self, grad_u: Sequence[Any], q: Any) -> tuple[list[Any], Any]:
        """F1 = lambda grad u and G1 = f'(u) - q."""
        return [self.lambda_ * slope for slope in grad_u], self.df - q

    def transport_pair(self, u: Any, u_t: Any, grad_q: Sequence[Any]) -> tuple[list[Any], Any]:
        """F2 = D grad q - v u and G2 = u_t - source."""
        flux = [self.D * slope - v * u for slope, v in zip(grad_q, self.velocity, strict=True)]
        return flux, u_t - self.source


def gradient(field: Expression, dimension: int) -> list[Expression]:
    return [field.derivative(axis) for axis in "xyz"[:dimension]]


def divergence(field: Sequence[Expression]) -> Expression:
    return sum((f.derivative(axis) for f, axis in zip(field, "xyz", strict=False)), number(0))


def manufacture(physics: Physics, u: Expression) -> tuple[Expression, Expression]:
    """The chemical potential and the source that make `u` a solution."""
    dimension, zero = len(physics.velocity), number(0)
    D, df = physics.D.substitute(u=u), physics.df.substitute(u=u)
    at_u = Physics(D, physics.lambda_, df, zero, physics.velocity)
    F1, G1 = at_u.potential_pair(gradient(u, dimension), zero)
    q = G1 - divergence(F1)
    F2, G2 = at_u.transport_pair(u, u.derivative("t"), gradient(q, dimension))
    return q, G2 - divergence(F2)
