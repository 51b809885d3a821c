"""The laws of an incompressible flow that carries the fields, and that they drive.

    density (v_t + v . grad v) + J . grad v + R v / 2 = div(stress) - sum u grad q + forces

With the flux of mass M = density v + J and R = density_t + div M, the terms of inertia are written
as density v_t + density_t v / 2 + (M . grad v + div(M v)) / 2. Tested with v they are the rate of
the kinetic energy, whatever the mesh.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..case.fields import FieldSpec
from ..case.flow_rules import KEY
from ..case.schema import NamedField
from ..formula.expression import Expression, apply, symbol
from ..formula.names import AXES, MEAN_PRESSURE, RATE, slot_name, total_derivative
from .blocks import Block, Coefficients, Scaling
from .laws import LOWER, NORMAL, ZERO, Law, Positive, energy_density, slopes, total
from .material import Field, Material, not_negative, times


def mass_flux(material: Material) -> list[Expression]:
    """Return the flux of mass: that of the flow, and that which diffuses with the fields."""
    fluid, d = material.fluid, material.dimension
    assert fluid
    flux = [fluid.density * v for v in fluid.velocity]
    for field in material.fields:
        for other in material.fields:
            if D := field.D.get(other.name):
                D = not_negative(D, d) if other is field else D
                diffusing = times(D, slopes(other.spec.suffixed("q"), d))
                heavier = fluid.density.derivative(field.name)
                flux = [M - heavier * j for M, j in zip(flux, diffusing, strict=True)]
    return flux


def capillary_pressure(material: Material, psi: Expression) -> Expression:
    """Return what the mechanical pressure has beside P."""
    conserved = (field for field in material.fields if field.spec.conserved)
    return total([f.carried * symbol(f.spec.suffixed("q")) for f in conserved]) - psi


def _capillary_force(material: Material, psi: Expression, axis: int) -> Expression:
    """Return a component of -sum u grad q, in the form whose power each field's own law loses."""
    terms = []
    for field in material.fields:
        q = field.spec.suffixed("q")
        if field.spec.conserved:
            terms.append(-field.carried * slopes(q, axis + 1)[axis])
        elif not field.spec.potential:
            variation = symbol(q) if field.spec.chemical else psi.derivative(field.name)
            terms.append(variation * slopes(field.name, axis + 1)[axis])
    return total(terms)


def _viscous_stress(material: Material) -> list[list[Expression]]:
    fluid = material.fluid
    assert fluid
    gradient = [slopes(name, material.dimension) for name in fluid.names]
    axes = range(material.dimension)
    shear = [
        [gradient[min(i, j)][max(i, j)] + gradient[max(i, j)][min(i, j)] for j in axes]
        for i in axes
    ]
    return [
        [fluid.viscosity * (2 * gradient[i][i] if i == j else shear[i][j]) for j in axes]
        for i in axes
    ]


def quantities(material: Material) -> dict[str, Expression]:
    """Return the velocity, the pressure and the force on a wall, by the names that formulas use."""
    fluid, d = material.fluid, material.dimension
    assert fluid
    psi = energy_density(material)
    pressure = symbol(fluid.P) + capillary_pressure(material, psi)
    found = {"pressure": pressure - symbol(MEAN_PRESSURE) if fluid.closed else pressure}
    normal = list(map(symbol, NORMAL[:d]))
    for i, (v, row) in enumerate(zip(fluid.velocity, _viscous_stress(material), strict=True)):
        for field in material.fields:  # Korteweg's stress
            gradient = slopes(field.name, d)
            row = [
                a - gradient[i] * psi.derivative(b.name) for a, b in zip(row, gradient, strict=True)
            ]
        found[f"velocity_{AXES[i]}"] = v
        pull = total([a * n for a, n in zip(row, normal, strict=True)])
        found[f"traction_{AXES[i]}"] = found["pressure"] * normal[i] - pull
    return found


def open_wall(material: Material, pressure: Expression, axis: int, inlet: bool) -> Expression:
    """Return a component of F . n on a wall with this pressure, without the volume element.

    What flows back through an outlet brings no kinetic energy in, or it could feed itself.
    """
    fluid = material.fluid
    assert fluid
    P = pressure - capillary_pressure(material, material.f)
    across = total([v * symbol(n) for v, n in zip(fluid.velocity, NORMAL, strict=False)])
    across = across if inlet else apply("max", across, 0)
    return -P * symbol(NORMAL[axis]) - fluid.density * across * fluid.velocity[axis] / 2


@dataclass(frozen=True)
class NavierStokes(Block):
    """A law for each component of the velocity, and last that of P: div v = 0.

    P has the degree of v. Dohrmann and Bochev's term, P less its part of a lower degree on each
    cell, makes the pair stable.
    """

    unknowns: tuple[str, ...]
    evolves: bool

    constraint = True  # or the minimum would trade the divergence for a better fit

    @classmethod
    def of(cls, material: Material, first: int) -> "NavierStokes":
        """Make the block. Without inertia or fields, v `evolves` as a lone displacement does."""
        fluid = material.fluid
        assert fluid
        field = Field(FieldSpec(fluid.names[0], NamedField.model_construct(), named=True))
        kind = Stokes if fluid.density.zero else NavierStokes
        return kind(
            field, first, (*fluid.names, fluid.P), not (fluid.density.zero and material.fields)
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.unknowns

    @property
    def groups(self) -> list[list[int]]:
        """Each component of the velocity. The preconditioner has its own way to P."""
        return [[law] for law in self.indices[:-1]]

    @property
    def multigrid(self) -> bool:
        """No, since the system is a saddle point."""
        return False

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write the balance of each component of the momentum, and that of the volume."""
        fluid, d = material.fluid, material.dimension
        assert fluid
        P, rho, x = symbol(fluid.P), fluid.density, symbol("x")
        M = mass_flux(material)
        gain = total_derivative(rho, RATE, [field.name for field in material.fields])
        spreading = fluid.velocity[0] / x if fluid.curved else ZERO
        laws = []
        for i, (name, stress) in enumerate(
            zip(fluid.names, _viscous_stress(material), strict=True)
        ):
            v = symbol(name)
            F = [part - M[j] * v / 2 - P * (i == j) for j, part in enumerate(stress)]
            carried = total([a * b for a, b in zip(M, slopes(name, d), strict=True)])
            G = rho * symbol(slot_name(name, RATE)) + (gain * v + carried) / 2 + fluid.drag * v
            G -= rho * fluid.gravity[i] + fluid.force[i] + _capillary_force(material, psi, i)
            G += (2 * fluid.viscosity * spreading - P) / x if fluid.curved and not i else ZERO
            law = Law(
                name,
                (*KEY, "viscosity"),
                F=tuple(m * part for part in F),
                G=m * G,
                coefficient=fluid.viscosity,
                curvature=fluid.drag,
                inertia=rho,
                evolves=self.evolves,
                positive=(
                    Positive("coefficient", (*KEY, "viscosity")),
                    Positive("inertia", (*KEY, "density")),
                ),
                on_wall="stress",
            )
            laws.append(law)
        divergence = total([slopes(name, d)[i] for i, name in enumerate(fluid.names)]) + spreading
        G = m * divergence + fluid.damping * (P - symbol(slot_name(fluid.P, LOWER)))
        compliance = ZERO + 1 / fluid.friction
        return [*laws, Law(fluid.P, KEY, (ZERO,) * d, G, ZERO, compliance, stabilised=True)]

    def least_range(self, material: Material, length: float) -> float:
        """Return a share of the likely speed, since a drop at rest has none at all.

        Beside fields the share is large, as the flow matters only by how it moves them.
        """
        assert material.fluid
        return material.fluid.speed / (3 if material.fields else 100)

    def null_space(self, laws: Sequence[Law], natural: Sequence[Sequence[Expression]]) -> list[int]:
        """Return P unless a wall is open, and the components of v that no term has themselves."""
        *v, P = self.indices
        terms = [term for i in v for term in (laws[i].G, *(wall[i] for wall in natural))]
        names = {
            name.partition(",")[0] for i in v for name in laws[i].G.variables if "," + RATE in name
        }
        free = [i for i in v if all(laws[i].name not in t.variables for t in terms) and not names]
        return [*free, P]

    def _friction(self, c: Coefficients, k_squared: float) -> float:
        """Return P over the divergence, in a ripple."""
        return c.response(self.first, k_squared) / k_squared

    def step_units(self, c: Coefficients, k_squared: float) -> list[float]:
        """Count a step in P as the step in v that it causes least of."""
        waves = (c.k1_squared[self.indices[-1]], k_squared)
        of_P = max(self._friction(c, k) * math.sqrt(k) for k in waves)
        return [*[1.0] * (len(self.names) - 1), of_P]

    def norm_weights(self, c: Coefficients, length: float) -> list[float]:
        """Return the viscosity over the time, which turns a power into an energy."""
        return list(c.coefficient[self.indices] / length)

    def _scaling(self, c: Coefficients, length: float) -> tuple[float, float]:
        """Return the sizes of v and of P whose smoothest ripples have unit power."""
        k_squared = c.k1_squared[self.indices[-1]]
        response = c.response(self.first, k_squared) + c.inertia[self.first] / length
        return response**-0.5, math.sqrt(response / k_squared)

    def energy_scaling(self, c: Coefficients, length: float) -> Scaling:
        """Measure v and P by the energy that their smoothest ripples take in a slab."""
        v, P = self._scaling(c, length)
        root = math.sqrt(length) if length < math.inf else 1.0
        columns = [*[v / root] * (len(self.names) - 1), P / root]
        return Scaling([1 / (column * root**2) for column in columns], columns)

    def symmetric_scaling(self, c: Coefficients, step: float) -> Scaling:
        v, P = self._scaling(c, step)
        factors = [*[v] * (len(self.names) - 1), P]
        return Scaling(factors, factors)


class Stokes(NavierStokes):
    """A flow without inertia."""

    instantaneous = True

    def decay_time(self, c: Coefficients, k_squared: float) -> float:
        """Return infinity, since it sets no limit to a slab."""
        return math.inf
