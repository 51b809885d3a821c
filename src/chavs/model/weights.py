"""The constants that give Laplacians, diffusion and unknown numbers the units of the other laws."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..formula.expression import Expression
from ..formula.names import LAPLACIAN, RATE, slot_name
from .directions import at_rest
from .laws import ZERO, without_rates
from .material import Equation, Field, Material
from .places import Values
from .variation import mean_diagonal


def weighted(
    material: Material, likely: Values, sizes: Mapping[str, float], length: float, end: float
) -> Material:
    """Give each field its weight. It is a power of 2, so that it seldom depends on the mesh.

    `sizes` are those of the fields, `length` that of the domain, and `end` that of the run.
    """
    d = material.dimension

    def typical(formula: Expression) -> float:
        if not formula.variables <= likely.keys():
            return 0.0
        return math.sqrt(np.mean(np.nan_to_num(formula(**likely), posinf=0, neginf=0) ** 2))

    def stiffness(field: Field) -> float:
        """Return lambda, or what stands for it: the root of f'' times the Laplacian's factor."""
        name, laplacian = field.name, slot_name(field.name, LAPLACIAN)
        curvature = typical(material.f.derivative(name).derivative(name))
        bending = typical(material.energy.derivative(laplacian).derivative(laplacian))
        slope = slot_name(name, "x")
        own = material.energy.derivative(slope).derivative(slope)
        lambda_ = typical(mean_diagonal(field.lambda_.get(name, (ZERO,)), d) + own)
        if field.spec.laplacian:
            return max(math.sqrt(bending * curvature), lambda_, bending / length**2)
        return lambda_ or curvature * length**2

    def weight(field: Field) -> float:
        if field.spec.laplacian:
            return stiffness(field)
        energies = [
            stiffness(f) * sizes[f.name] ** 2 for f in material.fields if f.spec.variational
        ]
        if solid := material.solid:
            energies.append(solid.modulus * (solid.strain_size * length) ** 2)
        gain = typical(at_rest(without_rates(field.source), d) / field.capacity) * end
        size = sizes[field.name] or abs(likely[field.name]).max() or gain or 1.0
        diffusivity = typical(mean_diagonal(field.diffusivity, d)) or 1.0
        return (max(energies, default=0) or 1.0) / (diffusivity * size**2)

    fields = [
        replace(f, weight=2.0 ** round(math.log2(weight(f) or 1)))
        if f.spec.laplacian or f.diffusivity
        else f
        for f in material.fields
    ]
    uniform = {f.spec.suffixed("q"): material.f.derivative(f.name) for f in material.fields}
    uniform |= {slot_name(name, RATE): ZERO + size / (end or 1) for name, size in sizes.items()}

    def sized(equation: Equation) -> Equation:
        terms = (equation.integrand, equation.integrand.derivative(equation.name))
        size = sum(typical(term.substitute(uniform)) for term in terms) or 1.0
        return replace(equation, size=size / length if equation.wall else size)

    return replace(material, fields=fields, equations=list(map(sized, material.equations)))
