"""The kinds of field whose chemical potential q is an unknown. Each is a block of laws."""

import math
from abc import abstractmethod
from dataclasses import replace

from ..formula.expression import Expression, symbol
from .blocks import Block, Coefficients, Scaling
from .laws import RATE, ZERO, Law, Positive, carried, slopes, slot_name, without_rates
from .material import Material, not_negative, times
from .variation import mean_diagonal, variation, with_laplacian

PROJECTION_SHIFT = 20  # scales a field without lambda so that two multigrid cycles fit it to 10%


class WithPotential(Block):
    """A field u, its chemical potential q, and y if the free energy has the Laplacian of u.

    The second law gives the rate of u, and the others say that q is the energy's variation.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The field, its chemical potential, and perhaps a multiple of its Laplacian."""
        field = self.field
        return (field.name, field.spec.suffixed("q"), field.laplacian)[: 2 + field.spec.laplacian]

    @property
    def balance(self) -> int:
        """The second law."""
        return self.first + 1

    @property
    def explicit(self) -> dict[int, int]:
        """The first law gives q; or it gives y, and the third gives q."""
        u, q, *y = self.indices
        return {y[0]: u, q: y[0]} if y else {q: u}

    @property
    def multigrid(self) -> bool:
        """Whether it is the Cahn-Hilliard equation itself."""
        return not (self.field.spec.laplacian or self.field.spec.lacks("D"))

    @abstractmethod
    def make_balance(self, material: Material, m: Expression) -> Law:
        """Write the law that gives the field's rate."""

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write the definition of q, and the balance."""
        law = variation(self.field, material, psi, m)
        law = replace(law, G=law.G - m * symbol(self.names[1]))
        balance = self.make_balance(material, m)
        if self.field.spec.laplacian:
            of_y, of_q = with_laplacian(law, self.field, material, psi, m)
            return [of_y, balance, of_q]
        if balance.has_flux and not law.has_flux:
            convex = Positive("curvature", law.key, "it is 0, and f''")
            law = replace(law, positive=(*law.positive, convex))
        return [law, balance]

    def _response(self, c: Coefficients, k_squared: float) -> float:
        """Return the ripple in q that goes with one of unit height in u."""
        bending = sum(c.coefficient[y] for y in self.indices[2:]) * c.coefficient[self.first]
        return c.response(self.first, k_squared) + float(bending * k_squared**2)

    def _mobility(self, c: Coefficients, time: float) -> float:
        """Return D. Without one, return that which would relax u as fast, or else in this time."""
        u, q = self.indices[:2]
        if c.coefficient[q]:
            return float(c.coefficient[q])
        return float((c.curvature[q] or 1 / (time * (c.stiffness[u] or 1))) / c.k1_squared[q])

    def decay_time(self, c: Coefficients, k_squared: float) -> float:
        """Return 1 / (D k^2 (lambda k^2 + f''))."""
        rate = c.response(self.balance, k_squared) * self._response(c, k_squared)
        return float(1 / rate) if rate else math.inf

    def steady_time(self, c: Coefficients) -> float:
        """Return the decay time of the smoothest ripple that the walls of q allow."""
        return self.decay_time(c, c.k1_squared[self.balance])

    def norm_weights(self, c: Coefficients, length: float) -> list[float]:
        """Return lambda and D / tau, where tau is the slab's length or the longest decay time."""
        tau = min(length, self.steady_time(c))
        tau = tau if tau < math.inf or c.coefficient[self.balance] else 1.0
        own = c.coefficient[self.first]
        return [own, self._mobility(c, tau) / tau, own][: len(self.indices)]

    def step_units(self, c: Coefficients, k_squared: float) -> list[float]:
        """Count a step in q or y as the step in u that causes it most cheaply."""
        of_y = float(c.coefficient[self.first] * k_squared)
        return [1.0, self._response(c, k_squared) or 1.0, of_y][: len(self.indices)]

    def energy_scaling(self, c: Coefficients, length: float) -> Scaling:
        """Measure u by the energy of its smoothest ripple, and q by that ripple's potential."""
        (row,), (column,) = super().energy_scaling(c, length)
        count = len(self.indices)
        rows, columns = [row, column / length or 1.0, row], [column, 1 / column, 1 / column]
        return Scaling(rows[:count], columns[:count])

    def symmetric_scaling(self, c: Coefficients, step: float) -> Scaling:
        """Balance the two stiffness matrices, with sigma^2 = lambda / (step D)."""
        u, count = self.first, len(self.indices)
        sigma = math.sqrt(c.coefficient[u] / (self._mobility(c, step) * step))
        root = (sigma or c.curvature[u] / PROJECTION_SHIFT or 1.0) ** 0.5
        return Scaling([1 / root, -step * root, 1 / root][:count], [1 / root, root, root][:count])


class Conserved(WithPotential):
    """The Cahn-Hilliard equation: u_t = div(sum D_ij grad q_j - v u - drift) + source."""

    def make_balance(self, material: Material, m: Expression) -> Law:
        """Write the balance of mass."""
        field, d = self.field, material.dimension
        u, q = self.names[:2]
        F = [
            -v * field.carried - drift
            for v, drift in zip(material.velocity, field.drift, strict=True)
        ]
        own = not_negative(field.D.get(u, (ZERO,) * d), d)
        for other in material.fields:
            if D := own if other is field else field.D.get(other.name):
                fluxes = times(D, slopes(other.spec.suffixed("q"), d))
                F = [flux + more for flux, more in zip(F, fluxes, strict=True)]
        mobility = mean_diagonal(own, d)
        return Law(
            q,
            field.spec.key("D"),
            F=tuple(m * flux for flux in F),
            G=m * symbol(slot_name(u, RATE)) - m * field.source,
            coefficient=mobility,
            curvature=without_rates(field.source.derivative(q)) if mobility.zero else ZERO,
            degenerate=not mobility.constant,
            conserves=self.first,
            on_wall="flux",
        )


class NotConservedWithPotential(WithPotential):
    """The Allen-Cahn equation, where q is needed: u_t + v . grad u = source - div(drift) - L q."""

    def make_balance(self, material: Material, m: Expression) -> Law:
        """Write that equation."""
        field = self.field
        assert field.L
        q, key = self.names[1], field.spec.key("L")
        return Law(
            q,
            key,
            F=tuple(-m * drift for drift in field.drift),
            G=m * carried(field.name, material.velocity)
            + m * field.L * symbol(q)
            - m * field.source,
            coefficient=ZERO,
            curvature=field.L,
            positive=(Positive("curvature", key),),
        )
