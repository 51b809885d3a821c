"""Linear elasticity as formulas: the strain, the stress and their energy.

Tensors are lists in Voigt's order, xx, yy, zz, yz, xz, xy, and strains have their shears doubled.
Along periodic axes the unknown displacement is periodic, and the mean strain is added to its own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..formula.expression import Expression, apply, number, symbol
from ..formula.names import AXES, VOIGT, components, slot_name
from ..roundoff import TINY

Tensor = list[Expression]
_ZERO = number(0)
_OUT_OF_PLANE = (2, 3, 4)
_HOOPS = {"cartesian": (), "axisymmetric": (2,), "spherical": (1, 2)}
_DOUBLED = (1, 1, 1, 2, 2, 2)


class Motion(NamedTuple):
    """A rigid motion: a translation, or else a rotation. Its mean is to be zero."""

    name: str  # of the multiplier that makes it so
    shift: np.ndarray  # [component]
    spin: np.ndarray  # [component, axis], antisymmetric


def _dot(a: Tensor, b: Tensor) -> Expression:
    return sum((x * y for x, y in zip(a, b, strict=True) if not (x.zero or y.zero)), _ZERO)


def _voigt_matrix(moduli: Mapping[str, Expression]) -> list[Tensor]:
    """Return the stiffness from E and nu, from the three cubic moduli, or from its own entries."""
    if "E" in moduli:
        E, nu = moduli["E"], moduli["nu"]
        lame = E * (1 / ((1 + nu) * (1 - 2 * nu)))
        moduli = {"C11": (1 - nu) * lame, "C12": nu * lame, "C44": (0.5 - nu) * lame}
    if moduli.keys() == {"C11", "C12", "C44"}:
        alike = {"C11": ("C22", "C33"), "C12": ("C13", "C23"), "C44": ("C55", "C66")}
        moduli = {
            other: moduli[name] for name, others in alike.items() for other in (name, *others)
        }
    rows = range(1, 7)
    return [[moduli.get(f"C{min(i, j)}{max(i, j)}", _ZERO) for j in rows] for i in rows]


@dataclass(frozen=True)
class Solid:
    """An elastic body."""

    names: tuple[str, ...]  # of the components of the unknown displacement
    moduli: Mapping[str, Expression]
    eigenstrain: Mapping[str, Expression]  # as all mappings here, by the tensor's components
    mean_strain: Mapping[str, Expression]  # each is given, or is the symbol of an unknown
    mean_stress: Mapping[str, Expression]  # for each of those unknowns
    motions: tuple[Motion, ...]  # that no wall holds, but for translations along an axis
    slender: bool  # whether it bends far more easily than it stretches
    coordinates: str
    plane_stress: bool
    centre: tuple[float, ...]  # of the bounding box
    on_axis: float  # a smaller radius is that of the axis
    modulus: float = 1.0  # the sizes of the stiffness and of the strain; see elasticity.py
    strain_size: float = 0.0  # or 0 if the case does not show it
    guarded: bool = False  # whether a modulus is kept from reaching zero

    def changed(self, change: Callable[[Expression], Expression]) -> Solid:
        """Return a copy with the formulas of its moduli and its eigenstrain changed."""
        return replace(
            self,
            moduli={name: change(value) for name, value in self.moduli.items()},
            eigenstrain={name: change(value) for name, value in self.eigenstrain.items()},
        )

    @cached_property
    def stiffness(self) -> list[Tensor]:
        """Voigt's matrix C."""
        return _voigt_matrix(self.moduli)

    @cached_property
    def _eliminated(self) -> tuple[list[Tensor], dict[int, Tensor]]:
        """C without the stresses that plane stress sets to zero, and the rows that say so."""
        C, pivots = self.stiffness, {}
        for k in _OUT_OF_PLANE if self.plane_stress else ():
            if not C[k][k].zero:
                pivots[k] = [entry / C[k][k] for entry in C[k]]
                C = [[a - row[k] * b for a, b in zip(row, pivots[k], strict=True)] for row in C]
            C = [[_ZERO if k in (i, j) else C[i][j] for j in range(6)] for i in range(6)]
        return C, pivots

    def slope(self, component: int, axis: int) -> Expression:
        """Return the symbol of a component's slope, or 0 if the dimension lacks either."""
        lacks = max(component, axis) >= len(self.names)
        return _ZERO if lacks else symbol(slot_name(self.names[component], AXES[axis]))

    def _strain(self, hoop: Expression) -> Tensor:
        strain = []
        for index, name in enumerate(VOIGT):
            i, j = map(AXES.index, name)
            own = self.slope(i, j) + self.slope(j, i) if i != j else self.slope(i, i)
            own = hoop if index in _HOOPS[self.coordinates] else own
            strain.append(own + _DOUBLED[index] * self.mean_strain.get(name, _ZERO))
        return strain

    @cached_property
    def strain(self) -> Tensor:
        """That of the displacement. Under plane stress it lacks the parts out of the plane."""
        return self._strain(symbol(self.names[0]) / symbol("x"))

    @cached_property
    def misfit(self) -> Tensor:
        """The eigenstrain."""
        return [n * self.eigenstrain.get(name, _ZERO) for name, n in zip(VOIGT, _DOUBLED)]  # noqa: B905

    def _elastic(self, strain: Tensor) -> Tensor:
        return [a - b for a, b in zip(strain, self.misfit, strict=True)]

    def _stress(self, strain: Tensor) -> Tensor:
        return [_dot(row, self._elastic(strain)) for row in self._eliminated[0]]

    @cached_property
    def stress(self) -> Tensor:
        """C (strain - eigenstrain)."""
        return self._stress(self.strain)

    @cached_property
    def energy(self) -> Expression:
        """The elastic energy per volume."""
        return _dot(self._elastic(self.strain), self.stress) / 2

    @cached_property
    def _beside_energy(self) -> Expression:
        """Less the work of the mean stress, and each rigid motion times its multiplier."""
        terms = [
            -_DOUBLED[VOIGT.index(name)] * stress * self.mean_strain[name]
            for name, stress in self.mean_stress.items()
        ]
        for name, shift, spin in self.motions:
            parts = [float(a) * symbol(self.names[i]) for i, a in enumerate(shift)]
            parts += [float(a) * self.slope(*index) for index, a in np.ndenumerate(spin)]
            terms.append(symbol(name) * sum(parts, _ZERO))
        return sum(terms, _ZERO)

    @property
    def psi(self) -> Expression:
        """Its part of the free energy density."""
        return self.energy + self._beside_energy

    def variation(self, name: str) -> Expression:
        """Differentiate psi by a displacement, a slope of one, or one of its `numbers`.

        Through the strain, the formula is the stress itself, and half as long as otherwise.
        """
        through = [part.derivative(name) for part in self.strain]
        return _dot(self.stress, through) + self._beside_energy.derivative(name)

    @property
    def numbers(self) -> list[str]:
        """The names of the unknown mean strains, and of the rigid motions' multipliers."""
        strains = (self.mean_strain[name].name for name in self.mean_stress)
        return [*strains, *(motion.name for motion in self.motions)]

    @cached_property
    def quantities(self) -> dict[str, Expression]:
        """The displacement, strain and stress, by the names that a case's formulas use."""
        x, d = symbol("x"), len(self.names)
        hoop = apply(
            "where", apply(">", x, self.on_axis), symbol(self.names[0]) / x, self.slope(0, 0)
        )
        strain = self._strain(hoop)
        stress, elastic = self._stress(strain), self._elastic(strain)
        for k, row in reversed(self._eliminated[1].items()):
            elastic[k] = -_dot(row[:k] + row[k + 1 :], elastic[:k] + elastic[k + 1 :])
            strain[k] = elastic[k] + self.misfit[k]
        found = {}
        for a, name in zip(AXES, self.names, strict=False):
            means = [self.mean_strain.get("".join(sorted(a + b)), _ZERO) for b in AXES[:d]]
            places = [symbol(b) - middle for b, middle in zip(AXES, self.centre, strict=False)]
            found[f"displacement_{a}"] = symbol(name) + _dot(means, places)
        for index, name in enumerate(VOIGT):
            found[f"stress_{name}"] = stress[index]
            if name in components(d):
                found[f"strain_{name}"] = strain[index] / _DOUBLED[index]
        normal = [stress[i] - stress[i - 1 if i else 2] for i in range(3)]
        squares = _dot(normal, normal) / 2 + 3 * _dot(stress[3:], stress[3:])
        return found | {"von_mises": apply("sqrt", squares + TINY**2)}
