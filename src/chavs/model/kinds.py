"""The kinds of field: conserved, not conserved, and potentials. Each is a block of laws."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..formula.expression import Expression, apply, symbol
from .blocks import Block, Coefficients, Scaling
from .laws import RATE, ZERO, Law, Positive, energy_density, slopes, slot_name, total
from .material import Axes, Field, Material

PROJECTION_SHIFT = 20  # scales a field without lambda so that two multigrid cycles fit it to 10%


def _variation(field: Field, material: Material, psi: Expression, m: Expression) -> Law:
    """Return the law which says that the free energy's variation by the field is zero."""
    name = field.name
    gradient = slopes(name, len(material.velocity))
    key = field.spec.key("lambda")
    return Law(
        name,
        key,
        F=tuple(m * _collected(psi.derivative(slope.name)) for slope in gradient),
        G=m * psi.derivative(name),
        coefficient=_mean(field.lambda_.get(name, (ZERO,))),
        curvature=material.f.derivative(name).derivative(name),
        evolves=True,
        positive=(Positive("coefficient", key),),
    )


class Conserved(Block):
    """The Cahn-Hilliard equation, as two laws for the field u and its chemical potential q.

    q = the variation of the free energy,      u_t = div(sum D_ij grad q_j - v u) + source
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The field and its chemical potential."""
        return self.field.name, self.field.spec.suffixed("q")

    @property
    def explicit(self) -> dict[int, int]:
        """The first law gives q."""
        return {self.first + 1: self.first}

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write the definition of q, and the balance of mass."""
        field = self.field
        u, q = self.names
        law = _variation(field, material, psi, m)
        convex = () if law.has_flux else (Positive("curvature", law.key, "it is 0, and f''"),)
        definition = replace(law, G=law.G - m * symbol(q), positive=law.positive + convex)

        F = [-v * symbol(u) for v in material.velocity]
        diagonal = tuple(D if D.constant else apply("max", D, 0) for D in field.D[u])
        for other in material.fields:
            if D := diagonal if other is field else field.D.get(other.name):
                gradient = slopes(other.spec.suffixed("q"), len(F))
                F = [flux + c * slope for flux, c, slope in zip(F, D, gradient, strict=True)]
        balance = Law(
            q,
            field.spec.key("D"),
            F=tuple(m * flux for flux in F),
            G=m * symbol(slot_name(u, RATE)) - m * field.source,
            coefficient=_mean(diagonal),
            degenerate=not _mean(diagonal).constant,
            conserves=self.first,
        )
        return [definition, balance]

    def decay_time(self, c: Coefficients, k_squared: float) -> float:
        """Return 1 / (D k^2 (lambda k^2 + f''))."""
        u, q = self.indices
        rate = c.coefficient[q] * k_squared * c.response(u, k_squared)
        return float(1 / rate) if rate else math.inf

    def steady_time(self, c: Coefficients) -> float:
        """Return the decay time of the smoothest ripple that the walls of q allow."""
        return self.decay_time(c, c.k1_squared[self.first + 1])

    def norm_weights(self, c: Coefficients, length: float) -> list[float]:
        """Return lambda and D / tau, where tau is the slab's length or the longest decay time."""
        u, q = self.indices
        return [c.coefficient[u], c.coefficient[q] / min(length, self.steady_time(c))]

    def step_units(self, c: Coefficients, k_squared: float) -> list[float]:
        """Count a step in q as the step in u that causes it most cheaply."""
        return [1.0, c.response(self.first, k_squared)]

    def energy_scaling(self, c: Coefficients, length: float) -> Scaling:
        """Measure u by the energy of its smoothest ripple, and q by that ripple's potential."""
        (row,), (column,) = super().energy_scaling(c, length)
        return Scaling([row, column / length or 1.0], [column, 1 / column])

    def symmetric_scaling(self, c: Coefficients, step: float) -> Scaling:
        """Balance the two stiffness matrices, with sigma^2 = lambda / (step D)."""
        u, q = self.indices
        sigma = math.sqrt(c.coefficient[u] / (c.coefficient[q] * step))
        sigma = sigma or c.curvature[u] / PROJECTION_SHIFT or 1.0
        return Scaling([sigma**-0.5, -step * sigma**0.5], [sigma**-0.5, sigma**0.5])


class NotConserved(Block):
    """The Allen-Cahn equation: u_t + v . grad u = source - L times the energy's variation."""

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write that equation, divided by L."""
        field = self.field
        assert field.L
        law = _variation(field, material, psi, m)
        gradient = slopes(field.name, len(material.velocity))
        carried = total([v * slope for v, slope in zip(material.velocity, gradient, strict=True)])
        rate = symbol(slot_name(field.name, RATE)) + carried
        G = law.G + (m * rate / field.L - m * field.source / field.L)
        positive = (*law.positive, Positive("inertia", field.spec.key("L")))
        return [replace(law, G=G, inertia=1 / field.L, positive=positive)]


class Potential(Block):
    """Poisson's equation, which says that the free energy is stationary in the potential."""

    instantaneous = True

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write that equation. Its sign is negative, since the energy has a maximum."""
        field = self.field
        assert field.permittivity
        law = _variation(field, material, psi, m)
        law = replace(law, key=field.spec.key("permittivity"), coefficient=field.permittivity)
        return [replace(law, sign=-1, evolves=False, positive=())]

    def null_space(self, laws: Sequence[Law], natural: Sequence[Sequence[Expression]]) -> list[int]:
        """Return its law, if the energies of the bulk and of the walls are linear in it."""
        terms = [laws[self.first].G, *(wall[self.first] for wall in natural)]
        return self.indices if all(t.derivative(self.field.name).zero for t in terms) else []


# By the key of a field's entry that chooses the kind.
KINDS: dict[str, type[Block]] = {"D": Conserved, "L": NotConserved, "permittivity": Potential}


def make_blocks(material: Material) -> list[Block]:
    """Make the block of each field, in the order of the case."""
    blocks: list[Block] = []
    for field in material.fields:
        blocks.append(KINDS[field.spec.kind](field, sum(len(block.names) for block in blocks)))
    return blocks


def make_laws(material: Material, m: Expression) -> list[Law]:
    """Write the laws of all fields, with the volume element m."""
    psi = energy_density(material)
    return [law for block in make_blocks(material) for law in block.make_laws(material, psi, m)]


def _mean(axes: Axes) -> Expression:
    return axes[0] if len(set(axes)) == 1 else total(axes) / len(axes)


def _collected(formula: Expression) -> Expression:
    """Add up like terms, which halves the work of evaluating a derivative of psi."""
    factors: dict[Expression, float] = {}
    for factor, node in formula.terms(formula.variables):
        factors[node] = factors.get(node, 0) + factor
    return total([factor * node for node, factor in factors.items()])
