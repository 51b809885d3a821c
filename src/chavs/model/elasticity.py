"""The laws of equilibrium, and the way from a case's `elasticity` to a Solid that is sound."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..case.elastic_rules import KEY, by_name, mean_strains
from ..case.fields import FieldSpec
from ..case.schema import Case, NamedField
from ..formula.expression import Expression, evaluate_all, symbol
from ..formula.names import AXES, VOIGT
from ..mesh.grid import POINT_SLACK, Grid
from ..roundoff import NEARLY
from .blocks import Block, Coefficients, Scaling
from .guards import guarded, range_states
from .laws import ZERO, Law, Positive, slopes, total
from .material import Equation, Field, Material
from .numbers import Number
from .places import evaluate
from .rigid import RigidMotions
from .samples import Sample, Samples
from .solid import Solid

MODULI = (*KEY, "moduli")
LOOSER = 4  # its iterations then end with those of the fields, which it follows
LEAST_SHARE = 1e-3  # keeps tolerances above round-off, and below the displacement of a fine pattern


@dataclass(frozen=True)
class Displacement(Block):
    """Equilibrium, div(stress) = 0, with a law for each component.

    Without any fields it `evolves`: it is then continuous in time, and its error chooses the slabs.
    """

    components: tuple[str, ...]
    evolves: bool
    slender: bool

    instantaneous = True
    # Bending costs so little energy that the minimum would otherwise make a beam stiffer.
    constraint = True

    @classmethod
    def of(cls, material: Material, first: int) -> "Displacement":
        """Make the block, with a field that has no coefficients."""
        assert material.solid
        names = material.solid.names
        spec = FieldSpec(names[0], NamedField.model_construct(), named=True)
        return cls(Field(spec), first, names, not material.fields, material.solid.slender)

    @property
    def names(self) -> tuple[str, ...]:
        return self.components

    @property
    def groups(self) -> list[list[int]]:
        """Each component by itself. By Korn's inequality that serves on a mesh of any fineness."""
        return [[law] for law in self.indices]

    @property
    def multigrid(self) -> bool:
        """Whether the constant of that inequality is small enough."""
        return not self.slender

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write the variation by each component: F is its row of the stress."""
        solid, d = material.solid, material.dimension
        assert solid
        laws = []
        for name in self.names:
            gradient = [slope.name for slope in slopes(name, d)]
            F = list(map(solid.variation, gradient))
            law = Law(
                name,
                MODULI,
                F=tuple(m * part for part in F),
                G=m * solid.variation(name),
                coefficient=total(list(map(Expression.derivative, F, gradient))) / d,
                evolves=self.evolves,
                positive=(Positive("coefficient", MODULI, "the stiffness"),),
                on_wall="traction",
            )
            laws.append(law)
        return laws

    def least_range(self, material: Material, length: float) -> float:
        """Return a share of the free body's displacement, since a held one may have none at all."""
        assert material.solid
        return LEAST_SHARE * material.solid.strain_size * length

    def null_space(self, laws: Sequence[Law], natural: Sequence[Sequence[Expression]]) -> list[int]:
        """Return the components along which the body can be moved at no cost."""
        terms = [term for i in self.indices for term in (laws[i].G, *(wall[i] for wall in natural))]
        return [i for i in self.indices if all(laws[i].name not in t.variables for t in terms)]

    def decay_time(self, c: Coefficients, k_squared: float) -> float:
        """Return infinity, since it sets no limit to a slab."""
        return math.inf

    def step_units(self, c: Coefficients, k_squared: float) -> list[float]:
        """Count a step for less beside fields, since it is solved for again where it is shown."""
        return [1.0 if self.evolves else LOOSER] * len(self.names)

    def energy_scaling(self, c: Coefficients, length: float) -> Scaling:
        """Measure the components by the energy of their smoothest ripples."""
        root = math.sqrt(c.stiffness[self.indices].mean())
        return Scaling([root] * len(self.names), [1 / root] * len(self.names))

    def symmetric_scaling(self, c: Coefficients, step: float) -> Scaling:
        factors = self.energy_scaling(c, step).columns
        return Scaling(factors, factors)


@dataclass(frozen=True)
class SolidNumber(Number):
    """A mean strain or a rigid motion's multiplier. The free energy is stationary in it."""

    instantaneous = True

    def make_laws(self, material: Material, psi: Expression, m: Expression) -> list[Law]:
        """Write that the mean of the derivative of psi by it is zero."""
        assert material.solid
        name = self.equation.name
        return [
            Law(name, KEY, (ZERO,) * material.dimension, m * material.solid.variation(name), ZERO)
        ]


def solid_equations(solid: Solid) -> Iterator[Equation]:
    """Yield the equation of each of a solid's numbers, with their sizes and no formula."""
    strain = solid.strain_size or 1.0
    stress = solid.modulus * strain
    for index, name in enumerate(solid.numbers):
        terms, size = (stress, strain) if index < len(solid.mean_stress) else (strain, stress)
        yield Equation(name, ZERO, ZERO, True, None, 0.0, False, terms, size)


def read_solid(case: Case, grid: Grid, rigid: RigidMotions) -> Solid:
    """Collect what a case says of its elastic body."""
    given = case.elasticity
    assert given
    taken = [*case.names.fields, *case.solve_for]
    names = (f"displacement_{axis}" for axis in AXES[: grid.dimension])
    stated = given.eigenstrain
    stated = stated if isinstance(stated, dict) else dict.fromkeys(VOIGT[:3], stated)
    moduli, eigenstrain, strain, stress = (
        {name: formula.expression for name, formula in by_name(entries).items()}
        for entries in (given.moduli, stated, given.strain, given.stress)
    )
    free = [name for name in mean_strains(case.domain, case.boundary) if name not in strain]
    return Solid(
        names=tuple(f"({name})" if name in taken else name for name in names),
        moduli=moduli,
        eigenstrain=eigenstrain,
        mean_strain=strain | {name: symbol(f"mean strain {name}") for name in free},
        mean_stress={name: stress.get(name, ZERO) for name in free},
        motions=rigid.motions(),
        slender=rigid.slender,
        coordinates=case.domain.coordinates,
        plane_stress=given.plane == "stress",
        centre=tuple(((grid.low + grid.high) / 2).tolist()),
        on_axis=POINT_SLACK * float(grid.extent[0]),
    )


def _check_definite(solid: Solid, samples: Samples, state: Sample) -> None:
    """Refuse moduli that some strain which the body can have costs no energy under."""
    C = solid.stiffness
    others = (i for i in range(6) if solid.plane_stress or not solid.misfit[i].zero)
    used = {i for i in range(6) if not solid.strain[i].zero} | {
        i for i in others if not C[i][i].zero
    }
    used = set(range(6)) if "E" in solid.moduli else used
    entries = evaluate_all([C[i][j] for i in sorted(used) for j in sorted(used)], state.values)
    matrix = np.stack(np.broadcast_arrays(state.x[:1], *entries)[1:], -1)
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0).reshape(*matrix.shape[:-1], len(used), -1)
    values = np.linalg.eigvalsh(matrix)
    if not (bad := values[..., 0] <= NEARLY * abs(values).max(axis=-1)).any():
        return
    names = sorted(set[str]().union(*(f.variables for f in solid.moduli.values())) - {*"xyzt"})
    found = [np.broadcast_to(state.values[name], bad.shape)[bad][0] for name in names]
    where = "".join(f", where {name} = {value:.4g}" for name, value in zip(names, found))  # noqa: B905
    cure = "E must be positive, and nu between -1 and 0.5"
    if missing := [f"C{i + 1}{i + 1}" for i in sorted(used) if C[i][i].zero]:
        cure = cure if "E" in solid.moduli else f"give {' and '.join(missing)} above zero"
    elif "E" not in solid.moduli:
        cure = "the diagonal must outweigh the rest, as in C11 > |C12| and C44 > 0"
    text = f"are not positive definite at {{1}}{where}; {cure}"
    samples.refuse(MODULI, bad, values[..., 0], state.x, text)


def sound_solid(solid: Solid, samples: Samples, ends: Mapping[str, np.ndarray]) -> Solid:
    """Check a solid over the ranges of the fields, guard its moduli, and find its sizes."""
    states = list(range_states(samples, ends))
    given = {"moduli": solid.moduli, "eigenstrain": solid.eigenstrain}
    given |= {"strain": solid.mean_strain, "stress": solid.mean_stress}
    found: dict[Any, np.ndarray] = {}
    for word, entries in given.items():
        for name, formula in entries.items():
            each = (samples.finite((*KEY, word), formula, state).ravel() for state in states)
            found[word, name] = np.concatenate(list(each))
    for state in states:
        _check_definite(solid, samples, state)
    modulus = float(np.max(evaluate(solid.stiffness[0][0], states[-1].values)))
    length = float(samples.grid.extent.max())
    units = {"eigenstrain": 1, "strain": 1, "stress": modulus}
    units |= {"traction": modulus, "displacement": length}
    for wall in samples.case.boundary.values():
        for word, stated in wall.formulas():
            if word in units and (load := stated.expression).variables <= {*"xyzt"}:
                found[word, load] = evaluate(load, states[0].values)
    for name, (low, high) in ends.items():  # a flat start says nothing of how far it will go
        for component, formula in solid.eigenstrain.items() if low == high else ():
            slope = evaluate(formula.derivative(name), states[0].values)
            found["eigenstrain", component, name] = slope * (abs(low) or 1)
    sizes = (
        abs(np.nan_to_num(v, posinf=0, neginf=0)).max() / units.get(k[0], math.inf)
        for k, v in found.items()
    )
    moduli = {
        k: f if k == "nu" else guarded(f, found["moduli", k]) for k, f in solid.moduli.items()
    }
    solid = replace(solid, guarded=moduli != solid.moduli)
    return replace(solid, moduli=moduli, modulus=modulus, strain_size=float(max(sizes)))
