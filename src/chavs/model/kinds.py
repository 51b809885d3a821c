"""The kinds of field, and those among them that are a single law. See also chemical.py."""

from collections.abc import Sequence
from dataclasses import replace

from ..formula.expression import Expression
from .blocks import Block
from .chemical import Conserved, NotConservedWithPotential
from .elasticity import Displacement, SolidNumber, solid_equations
from .flow import NavierStokes
from .laws import Law, Positive, carried, energy_density, slopes, without_rates
from .material import Material, not_negative, times
from .numbers import Number
from .variation import mean_diagonal, variation


class NotConserved(Block):
    """The Allen-Cahn equation: u_t + v . grad u = source - L times the energy's variation."""

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write that equation, divided by L."""
        field = self.field
        assert field.L
        law = variation(field, material, psi, m)
        rate = carried(field.name, material.velocity)
        G = law.G + (m * rate / field.L - m * field.source / field.L)
        positive = (*law.positive, Positive("inertia", field.spec.key("L")))
        return [replace(law, G=G, inertia=1 / field.L, positive=positive)]


class Diffusing(Block):
    """Diffusion: capacity (n_t + v . grad n) = div(diffusivity grad n - drift) + source."""

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write that equation, times the weight that gives it the units of the others."""
        field, d = self.field, material.dimension
        name, key, weight = field.name, field.spec.key, field.weight
        fluxes = times(not_negative(field.diffusivity, d), slopes(name, d))
        coefficient = weight * mean_diagonal(field.diffusivity, d)
        law = Law(
            name,
            key("diffusivity"),
            F=tuple(m * (weight * (F - J)) for F, J in zip(fluxes, field.drift, strict=True)),
            G=m * (weight * (field.capacity * carried(name, material.velocity) - field.source)),
            coefficient=coefficient,
            curvature=weight * without_rates(field.source.derivative(name)),
            inertia=weight * field.capacity,
            evolves=True,
            degenerate=not coefficient.constant,
            positive=(
                Positive("coefficient", key("diffusivity")),
                Positive("inertia", key("capacity")),
            ),
            on_wall="flux",
        )
        return [law]


class Potential(Block):
    """Poisson's equation, which says that the free energy is stationary in the potential."""

    instantaneous = True

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write that equation. Its sign is negative, since the energy has a maximum."""
        field = self.field
        assert field.permittivity
        key = field.spec.key("permittivity")
        law = variation(field, material, psi, m)
        law = replace(law, key=key, coefficient=field.permittivity - law.coefficient, sign=-1)
        positive = (Positive("coefficient", key),)
        return [replace(law, evolves=False, degenerate=False, positive=positive)]

    def null_space(self, laws: Sequence[Law], natural: Sequence[Sequence[Expression]]) -> list[int]:
        """Return its law, if the energies of the bulk and of the walls are linear in it."""
        terms = [laws[self.first].G, *(wall[self.first] for wall in natural)]
        return self.indices if all(t.derivative(self.field.name).zero for t in terms) else []


# By the key of a field's entry that chooses the kind.
KINDS: dict[str, type[Block]] = {
    "D": Conserved,
    "L": NotConserved,
    "diffusivity": Diffusing,
    "permittivity": Potential,
}


def make_blocks(material: Material) -> list[Block]:
    """Make the blocks: the fields' in order, the solid's or the fluid's, and the numbers'."""
    blocks: list[Block] = []
    for field in material.fields:
        kind = NotConservedWithPotential if field.L and field.spec.chemical else None
        first = sum(len(block.names) for block in blocks)
        blocks.append((kind or KINDS[field.spec.kind])(field, first))
    if material.solid:
        blocks.append(Displacement.of(material, sum(len(block.names) for block in blocks)))
        for equation in solid_equations(material.solid):
            blocks.append(SolidNumber.of(equation, blocks[-1].indices[-1] + 1))
    if material.fluid:
        blocks.append(NavierStokes.of(material, sum(len(block.names) for block in blocks)))
    for equation in material.equations:
        blocks.append(Number.of(equation, sum(len(block.names) for block in blocks)))
    return blocks


def make_laws(material: Material, m: Expression) -> list[Law]:
    """Write the laws of all unknowns, with the volume element m."""
    psi = energy_density(material)
    return [law for block in make_blocks(material) for law in block.make_laws(material, psi, m)]
