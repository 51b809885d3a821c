"""The coefficients of a fluid, as formulas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..formula.expression import Expression, number, symbol


@dataclass(frozen=True)
class Fluid:
    """An incompressible fluid. Its other unknown, P, lacks the capillary part of the pressure."""

    names: tuple[str, ...]  # of the components of the velocity
    P: str
    viscosity: Expression
    density: Expression  # 0 without inertia
    drag: Expression
    gravity: tuple[Expression, ...]
    force: tuple[Expression, ...]
    curved: bool  # whether x is a radius
    on_axis: float  # a smaller radius is that of the axis
    closed: bool  # whether no wall gives the pressure
    # As samples show them; see flow_checks.py:
    damping: float = 1.0  # of the stabilisation: the mean volume element over the viscosity
    friction: float = 1.0  # that viscosity, with the drag over a spacing of the nodes
    speed: float = 0.0  # that the flow is likely to reach
    given_speed: float = 0.0  # the greatest at the start and on the walls
    typical_density: float = 0.0
    guarded: bool = False  # whether a coefficient is kept from reaching zero

    def changed(self, change: Callable[[Expression], Expression]) -> Fluid:
        """Return a copy with each formula changed."""
        return replace(
            self,
            viscosity=change(self.viscosity),
            density=change(self.density),
            drag=change(self.drag),
            force=tuple(map(change, self.force)),
        )

    @property
    def velocity(self) -> tuple[Expression, ...]:
        """The symbols of its components."""
        return tuple(map(symbol, self.names))

    @property
    def energy(self) -> Expression:
        """The kinetic energy per volume."""
        return self.density * sum((v * v for v in self.velocity), number(0)) / 2
