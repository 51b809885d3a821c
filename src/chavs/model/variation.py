"""The variation of the free energy by one field, as laws div F = G."""

from dataclasses import replace

from ..formula.expression import Expression, symbol
from ..formula.names import AXES, total_derivative
from .laws import ZERO, Law, Positive, slopes, total
from .material import Axes, Field, Material

ENERGY = ("model", "free_energy")


def mean_diagonal(tensor: Axes, dimension: int) -> Expression:
    """Return a tensor's trace over the dimension."""
    axes = tensor[:dimension]
    return axes[0] if len(set(axes)) == 1 else total(axes) / len(axes)


def variation(field: Field, material: Material, psi: Expression, m: Expression) -> Law:
    """Return the law which says that the variation by a field and its gradient is zero."""
    name, d = field.name, material.dimension
    gradient = [slope.name for slope in slopes(name, d)]
    key = field.spec.key("lambda") if name in field.lambda_ or not field.spec.gradient else ENERGY
    own = tuple(material.energy.derivative(slope).derivative(slope) for slope in gradient)
    coefficient = mean_diagonal(field.lambda_.get(name, (ZERO,)), d) + mean_diagonal(own, d)
    return Law(
        name,
        key,
        F=tuple(m * _collected(psi.derivative(slope)) for slope in gradient),
        G=m * psi.derivative(name),
        coefficient=coefficient,
        curvature=material.f.derivative(name).derivative(name),
        evolves=True,
        degenerate=key == ENERGY and not coefficient.constant,
        positive=(Positive("coefficient", key),),
        on_wall="energy",
    )


def with_laplacian(
    law: Law, field: Field, material: Material, psi: Expression, m: Expression
) -> tuple[Law, Law]:
    """Split a variation in two, since psi has the Laplacian of its field u.

    With the field's weight c, the first law defines y = -c laplacian(u). The second adds to F the
    gradient of the derivative of psi by -laplacian(u).
    """
    y, c = field.laplacian, field.weight
    moment = c * psi.derivative(y)
    varying = [name for other in material.fields for name in (other.name, other.laplacian)]
    bending = (total_derivative(moment, axis, varying) for axis in AXES)
    definition = replace(
        law,
        F=tuple(m * (c * slope) for slope in slopes(law.name, material.dimension)),
        G=-m * symbol(y),
        coefficient=ZERO + c,
        degenerate=False,
        positive=(),
        on_wall="",
    )
    return definition, Law(
        y,
        ENERGY,
        F=tuple(F + m * more for F, more in zip(law.F, bending, strict=False)),
        G=law.G,
        coefficient=moment.derivative(y),
        positive=(Positive("coefficient", ENERGY, f"the factor of {y}^2"),),
        on_wall="energy",
    )


def _collected(formula: Expression) -> Expression:
    """Add up like terms, which halves the work of evaluating a derivative of psi."""
    factors: dict[Expression, float] = {}
    for factor, node in formula.terms(formula.variables):
        factors[node] = factors.get(node, 0) + factor
    return total([factor * node for node, factor in factors.items()])
