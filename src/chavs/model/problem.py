"""What the method is handed: blocks of laws on a grid, with their walls and starts."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..case.data import file_key
from ..case.document import Key
from ..case.rules import formulas
from ..case.schema import Case
from ..case.values import Array
from ..errors import CaseError
from ..formula.expression import Expression, evaluate_all, number
from ..formula.names import LAPLACIAN
from ..formula.program import data_parts
from ..mesh.grid import Grid, describe
from ..roundoff import NEARLY, TINY
from ..runtime.budgets import FEW_SAMPLES
from ..runtime.ranks import Ranks
from .blocks import Block, explicit_rounds
from .bounds import Bounds
from .conditions import Condition
from .directions import Directions
from .families import GrainFamily
from .initial import Initial
from .laws import MEASURES, RATE, ZERO, Law, Slot, input_slots, slot_name, zero_derivatives
from .magnitudes import Magnitudes
from .manufactured import Manufactured
from .material import Equation, Field, Material
from .nuclei import Nucleation
from .numbers import Number
from .places import AXES, Values, place, switching_times
from .samples import Samples, not_finite
from .wells import Wells

TIME_TOLERANCE = 5e-4  # of a field's scale, by default: 1e-3 between wells at -1 and 1
ANCHOR = 0.01  # of the first eigenvalue: fixes the mean in a null space, and little else
FEW_MEMBERS = 4  # of a family: those that stand for it where each pair of fields would cost
LANDMARKS = 16  # places or times at which a formula is looked at, where one must stand for many


class Datum(NamedTuple):
    """A formula in x, y, z and t from the case, and the part of the walls that it is for."""

    key: Key
    formula: Expression
    part: int | None = None


class ErrorBudget(NamedTuple):
    """What a search for an accuracy allows a slab to add to the error, in place of a tolerance."""

    errors: np.ndarray  # for each law
    share: float  # of its scale so far, if that is less; small beginnings may grow
    solver: float  # the factor on the nonlinear solver's tolerance
    claims: bool  # whether the result may claim an accuracy, as the first rung cannot
    regrows: float = 0.0  # until when what has decayed may grow again, as an earlier rung found


@dataclass(frozen=True, eq=False)
class Problem:
    """What is solved. It never changes, and is the same on every rank but for the grid.

    build.py makes it. Unknowns and laws share their indices.
    """

    case: Case
    grid: Grid
    material: Material  # the coefficients as the case states them
    blocks: tuple[Block, ...]
    laws: tuple[Law, ...]
    energy: Expression  # the free energy density, times the volume element
    conditions: tuple[Condition, ...]  # for each part of the walls, and more for slip
    parts: np.ndarray  # the part of each of this rank's exterior facets
    present: Sequence[int]  # the conditions that have facets
    initial: Mapping[int, Initial]  # by the index of the field
    exact: Manufactured | None
    wells: tuple[Wells | None, ...]  # for each unknown
    bounds: Bounds
    samples: Samples
    magnitudes: Magnitudes
    directions: Directions  # rewrites those of a further formula, as the laws have theirs
    grains: GrainFamily | None
    nuclei: Sequence[Nucleation]
    budget: ErrorBudget | None
    warnings: tuple[str, ...]

    @cached_property
    def derived(self) -> dict[str, Any]:
        """What other modules have found of it at some cost, and keep here."""
        return {}

    @property
    def ranks(self) -> Ranks:
        """The ranks that share the grid."""
        return self.grid.ranks

    @property
    def dimension(self) -> int:
        """The number of directions in space."""
        return self.grid.dimension

    @cached_property
    def gamma(self) -> float:
        """The length in the test norm: half the domain's longest side."""
        return float(self.grid.extent.max()) / 2

    @property
    def measure(self) -> Expression:
        """The volume element m of the coordinates."""
        return MEASURES[self.case.domain.coordinates]

    @property
    def flows(self) -> bool:
        """Whether a velocity carries the fields."""
        return not all(v.zero for v in self.material.velocity)

    @property
    def steep(self) -> bool:
        """Whether a law is so steep near an edge of the fields' range that no slab is too short."""
        return bool(self.bounds or (self.material.body and self.material.body.guarded))

    @property
    def given_flow(self) -> list[Expression]:
        """The velocity, with 0 for a component that depends on the unknowns."""
        return [v if v.variables <= set("xyzt") else ZERO for v in self.material.velocity]

    @property
    def landmarks(self) -> np.ndarray:
        """A few points [axis, point] that stand for the domain where formulas vary in space."""
        return self.samples.bulk.x[:, :: len(self.samples.volumes) // LANDMARKS]

    @cached_property
    def few_points(self) -> np.ndarray:
        """Points [point, axis], drawn evenly by volume. They are the same on all ranks."""
        samples = self.samples
        chances = samples.volumes * self.measure(x=samples.bulk.x[0])
        chances /= chances.sum()
        return samples.bulk.x[
            :, np.random.default_rng(0).choice(len(chances), FEW_SAMPLES, p=chances)
        ].T

    @cached_property
    def names(self) -> list[str]:
        """The names of the unknowns."""
        return [law.name for law in self.laws]

    @cached_property
    def slots(self) -> dict[str, Slot]:
        """Each symbol through which formulas see the unknowns, with its slot."""
        return input_slots(self.laws)

    @cached_property
    def fields(self) -> dict[int, Field]:
        """The case's fields, by the index of their unknown."""
        return {block.first: block.field for block in self.blocks[: len(self.material.fields)]}

    @cached_property
    def vector(self) -> list[int]:
        """The components of the displacement or of the velocity, if there is either."""
        return list(map(self.names.index, self.material.body.names if self.material.body else ()))

    @property
    def displacement(self) -> list[int]:
        """Those of a displacement."""
        return self.vector if self.material.solid else []

    @cached_property
    def of_flow(self) -> list[int]:
        """The components of the velocity and then P, if there is a fluid."""
        return self.block_of(self.vector[0]).indices if self.material.fluid else []

    @cached_property
    def stated_numbers(self) -> dict[int, Equation]:
        """Those of the `numbers` that the case has under solve_for."""
        return {i: item for i, item in self.numbers.items() if not self.block_of(i).instantaneous}

    @cached_property
    def instantaneous(self) -> list[int]:
        """The unknowns that the others fix at every instant."""
        return [law for block in self.blocks if block.instantaneous for law in block.indices]

    @cached_property
    def numbers(self) -> dict[int, Equation]:
        """The equations of the unknown numbers, by their index. They come last."""
        return {block.first: block.equation for block in self.blocks if isinstance(block, Number)}

    @cached_property
    def variational(self) -> list[int]:
        """The fields that evolve down the free energy."""
        return [law for law, field in self.fields.items() if field.spec.variational]

    @cached_property
    def laplacians(self) -> dict[int, int]:
        """The unknowns that stand for Laplacians, each with the law that gives it."""
        return explicit_rounds(self.blocks)[0]

    @cached_property
    def evolving(self) -> list[int]:
        """The unknowns whose errors are bounded: the `continuous` fields, or else the vector."""
        return [law for law in self.continuous if law in self.fields or not self.fields]

    @cached_property
    def continuous(self) -> list[int]:
        """The unknowns that are continuous in time, as all with a time derivative are."""
        return [index for index, law in enumerate(self.laws) if law.evolves]

    @cached_property
    def explicit(self) -> dict[int, int]:
        """The chemical potentials, each with the law that gives it explicitly."""
        return explicit_rounds(self.blocks)[1]

    @property
    def uniform_values(self) -> dict[str, Expression]:
        """The other unknowns of a uniform mixture, as formulas in the fields, or guesses."""
        guesses = {equation.name: number(equation.guess) for equation in self.numbers.values()}
        f = self.material.f.substitute(guesses)
        potentials = {self.names[i]: f.derivative(self.field_of(i).name) for i in self.explicit}
        at_rest = (*self.laplacians, *self.displacement, *self.of_flow)
        return guesses | potentials | {self.names[i]: ZERO for i in at_rest}

    @cached_property
    def conserved(self) -> dict[int, int]:
        """The laws that are balances of mass, each with the unknown that it conserves."""
        return {i: law.conserves for i, law in enumerate(self.laws) if law.conserves is not None}

    @property
    def _balances(self) -> dict[int, Expression]:
        """For each evolving field, the G that has its rate."""
        fields = (i for i in self.evolving if i in self.fields)
        return {i: self.laws[self.block_of(i).balance].G for i in fields}

    @cached_property
    def local_rates(self) -> dict[int, Expression]:
        """The rate of change of each evolving field where all is uniform, in the unknowns."""
        still = zero_derivatives(self.laws)
        pairs = ((i, slot_name(self.names[i], RATE), G) for i, G in self._balances.items())
        return {field: (-G / G.derivative(rate)).substitute(still) for field, rate, G in pairs}

    @cached_property
    def rate_driven(self) -> list[int]:
        """The evolving fields whose laws have the rate of another unknown."""
        rates = {name: slot.law for name, slot in self.slots.items() if slot.part == RATE}
        balances = self._balances.items()
        return [i for i, G in balances if any(rates.get(name, i) != i for name in G.variables)]

    def block_of(self, law: int) -> Block:
        """Return the block to which a law belongs."""
        return self._blocks_by_law[law]

    @cached_property
    def _blocks_by_law(self) -> list[Block]:
        return [block for block in self.blocks for _ in block.indices]

    @cached_property
    def members(self) -> set[int]:
        """The unknowns that belong to a family."""
        return {i for i in range(len(self.laws)) if self.field_of(i).spec.family}

    @cached_property
    def representatives(self) -> list[int]:
        """The unknowns, but for those of a family beyond its first few members."""
        return [i for i in range(len(self.laws)) if self.field_of(i).spec.index <= FEW_MEMBERS]

    def field_of(self, law: int) -> Field:
        """Return the field to which a law belongs."""
        return self.block_of(law).field

    @cached_property
    def _walls(self) -> list[Condition]:
        return [self.conditions[part] for part in self.present]

    def _is_held(self, law: int) -> bool:
        return any(wall.held[law] is not None for wall in self._walls)

    @cached_property
    def null_space(self) -> dict[int, float]:
        """The laws whose unknown is free by a constant, each with the factor that anchors it.

        Such a law's G loses a constant, so that it can be solved. It gains the factor times the
        unknown's mean, which makes that mean zero.
        """
        natural = [wall.natural for wall in self._walls]
        laws = [law for block in self.blocks for law in block.null_space(self.laws, natural)]
        if (fluid := self.material.fluid) and not fluid.closed:
            laws.remove(self.of_flow[-1])
        return {law: self._anchor(law) for law in laws if not self._is_held(law)}

    def _anchor(self, law: int) -> float:
        if self.laws[law].stabilised:  # inertia may make P far stiffer than the viscosity does
            return ANCHOR * NEARLY**0.5 * self.laws[law].curvature.value
        stiffness = self.magnitudes.mean_coefficient[law] * self.magnitudes.k1_squared[law]
        return float(self.laws[law].sign * ANCHOR * stiffness)

    @cached_property
    def singular(self) -> dict[int, float]:
        """The laws whose own matrix has a null space, each with a shift that makes it regular."""
        turns = self.material.solid and self.material.solid.motions
        return {law: self._anchor(law) for law in self.displacement if turns} | self.null_space

    def _gains(self, law: int) -> list[Expression]:
        """Return the terms of a balance that change the mass: its source, and its walls' fluxes."""
        rate = slot_name(self.names[self.conserved[law]], RATE)
        source = self.laws[law].G.substitute({rate: 0})
        return [source, self.field_of(law).source, *(wall.natural[law] for wall in self._walls)]

    @cached_property
    def known_masses(self) -> dict[int, int]:
        """The balances whose gain of mass depends on no unknown, each with what it conserves."""
        unknown = self.slots
        free = {law: field for law, field in self.conserved.items() if not self._is_held(law)}
        known = (i for i in free if all(t.variables.isdisjoint(unknown) for t in self._gains(i)))
        return {law: free[law] for law in known}

    @property
    def adrift(self) -> list[int]:
        """The diffusing fields that no wall and no source ties to any value."""
        diffusing = (i for i, f in self.fields.items() if f.diffusivity and not self._is_held(i))
        terms = {
            i: [self.field_of(i).source, *(w.natural[i] for w in self._walls)] for i in diffusing
        }
        return [i for i, of in terms.items() if all(t.variables.isdisjoint(self.names) for t in of)]

    @cached_property
    def closed(self) -> list[int]:
        """The balances that gain no mass at all."""
        return [law for law in self.known_masses if all(term.zero for term in self._gains(law))]

    @cached_property
    def symmetric(self) -> bool:
        """Whether the Jacobian can be made symmetric: no kinetics depend on the unknowns."""
        kinetics = [wall.natural[law] for wall in self._walls for law in self.conserved]
        for field in self.material.fields:
            kinetics += [field.source, *field.kinetics]
        kinetics += [self.case.fluctuations.kT.expression] if self.case.fluctuations else []
        unknown = self.slots
        plain = self.variational == self.evolving and all(block.multigrid for block in self.blocks)
        return plain and not self.flows and all(t.variables.isdisjoint(unknown) for t in kinetics)

    @cached_property
    def feeders(self) -> dict[int, np.ndarray]:
        """The fields on which another's source, mobility or wall law depends.

        Each has for every law how far a unit change in it may move that unknown during the run.
        That is infinite where only a solve could tell.
        """
        gains = {law: np.zeros(len(self.laws)) for law in self.fields}
        blocks, time = list(map(self.block_of, self.fields)), self.case.time
        for fed in blocks:
            field, source = fed.field, fed.field.source
            others = [*field.kinetics, *self.material.velocity]
            others += [wall.natural[law] for wall in self._walls for law in fed.indices]
            used = {v for term in others for v in term.variables}
            # A field's own value in a source gives a known gain, unless a capacity has a say too.
            plain = {block.field.name for block in blocks if field.spec.variational}
            used = {v.partition(",")[0] for v in used | source.variables - plain}
            for block in (block for block in blocks if block is not fed):
                if not used.isdisjoint(block.names):
                    gains[block.first][fed.first] = np.inf
                elif block.field.name in source.variables:
                    slope = source.derivative(block.field.name)
                    known = slope.zero or (time and slope.constant)
                    gain = abs(slope.value) * (time.end if time else 0) if known else np.inf
                    gains[block.first][fed.first] = gain
        return {law: row for law, row in gains.items() if row.any()}

    def hessian(self, values: Values) -> np.ndarray:
        """Return the Hessian [point, field, field] of f, scaled to a diagonal of size one.

        It has the `representatives` alone. A field that only diffuses has a row of the identity.
        """
        entries = np.broadcast_arrays(values["x"], *evaluate_all(self._hessian, values))[1:]
        matrix = np.transpose(entries).reshape(-1, *[math.isqrt(len(entries))] * 2)
        sizes = np.sqrt(np.maximum(abs(np.einsum("nii->ni", matrix)), TINY))
        return matrix / sizes[:, None] / sizes[..., None]

    @cached_property
    def _hessian(self) -> list[Expression]:
        f, names, flows = self.material.f, self.names, self.variational
        laws = [law for law in self.evolving if law in self.representatives]
        return [
            f.derivative(names[a]).derivative(names[b])
            if a in flows and b in flows
            else number(a == b)
            for a in laws
            for b in laws
        ]

    def slab_tolerances(self, sizes: np.ndarray) -> np.ndarray:
        """Return the error that a slab may add to each unknown, whose scales are `sizes`."""
        if self.budget:
            return np.minimum(self.budget.errors, self.budget.share * sizes)
        given = self.case.time.tolerance if self.case.time else None
        return np.full(len(sizes), given) if given else TIME_TOLERANCE * sizes

    @property
    def inputs(self) -> list[Path | Array]:
        """The files of its probes, its initial fields and its parameters."""
        files = [self.case.output.probes, *(start.file for start in self.initial.values())]
        files += [getattr(given, file_key(given)) for given in self.case.data.values()]
        files += [file for _, file in self.case.further_files]
        return [file for file in files if isinstance(file, Path | Array)]

    @cached_property
    def _homogeneous(self) -> bool:
        terms = [self.energy, *(t for law in self.laws for t in (*law.F, law.G, law.coefficient))]
        return all(term.variables.isdisjoint(AXES) for term in terms)

    @cached_property
    def uniform(self) -> bool:
        """Whether nothing in the case depends on the place, so that the fields stay uniform."""
        starts = self.initial.values()
        plain = all(s.formula.constant and not (s.noise or s.stored) for s in starts)
        terms = (term for wall in self._walls for term in (*wall.held, *wall.natural))
        varies = any(not datum.formula.variables.isdisjoint(AXES) for datum in self.data())
        held = any(map(self._is_held, range(len(self.laws))))
        varies |= bool(self.nuclei or self.case.fluctuations)
        return plain and not (varies or held) and all(term.zero for term in terms if term)

    def place(self, x: Callable[[], Any], t: np.ndarray | float) -> dict[str, Any]:
        """Return the variables x, y, z and t of the laws. `x` is called only if they need it."""
        return place(np.zeros(self.dimension) if self._homogeneous else x(), t)

    def data(self) -> list[Datum]:
        """List the parts of the case's formulas that depend on no unknown, and so drive it."""
        unknown = {*self.slots, *(slot_name(name, LAPLACIAN) for name in self.names)}
        parts = ((d, p) for d in self._stated() for p in data_parts([d.formula], unknown))
        return [datum._replace(formula=part) for datum, part in parts if part.variables]

    @cached_property
    def isolated(self) -> bool:
        """Whether nothing feeds the fields, so that their free energy can only fall."""
        driven = self.flows or self.exact or any("t" in d.formula.variables for d in self.data())
        sources = any(not t.zero for f in self.material.fields for t in (f.source, *f.drift))
        others = self.case.fluctuations or self.stated_numbers or self.variational != self.evolving
        return not (driven or sources or others) and self.closed == list(self.conserved)

    @cached_property
    def switches(self) -> list[float]:
        """The times at which the data jump or kink, or have the centre of a pulse."""
        time = self.case.time
        return switching_times([datum.formula for datum in self.data()], time.end) if time else []

    def _stated(self) -> Iterator[Datum]:
        for field in self.material.fields:
            key = field.spec.key
            entry = field.spec.entry
            yield Datum(key("source"), field.source)
            yield Datum(("model", "free_energy"), self.material.f.derivative(field.name))
            yield from (
                Datum(key("D"), D) for axes in field.D.values() for D in dict.fromkeys(axes)
            )
            rows = field.lambda_.values()
            yield from (Datum(key("lambda"), term) for axes in rows for term in dict.fromkeys(axes))
            if field.permittivity:
                yield Datum(key("permittivity"), field.permittivity)
            if field.L:
                yield Datum(key("L"), field.L)
            for word in ("diffusivity", "drift"):
                yield from (Datum(key(word), term) for term in dict.fromkeys(getattr(field, word)))
            yield Datum(key("capacity"), field.capacity)
            if entry.exact:
                yield Datum(key("exact"), entry.exact.expression)
        energy = self.material.energy
        for name in sorted(energy.variables - self.material.f.variables - set("xyzt")):
            yield Datum(("model", "free_energy"), energy.derivative(name))
        sections = {"elasticity": self.case.elasticity, "flow": self.case.flow}
        yield from (Datum(key[:2], formula.expression) for key, formula in formulas((), sections))
        for item in self.nuclei:
            yield from (Datum((*item.key, "rate"), rate) for rate in item.rates)
        if self.case.fluctuations:
            yield Datum(("fluctuations", "kT"), self.case.fluctuations.kT.expression)
        for equation in self.stated_numbers.values():
            yield Datum((*equation.key[:2], "equals"), equation.equals)
            yield Datum(equation.key, equation.formula)
        yield from (Datum(("model", "velocity"), component) for component in self.material.velocity)
        for part, (name, wall) in enumerate(self.case.boundary.items()):
            for word, value in wall.formulas():
                yield Datum(("boundary", name, word), value.expression, part)

    def checked(self, key: Key, values: np.ndarray, x: Any) -> np.ndarray:
        """Return a formula's values at this rank's points x, unless any rank's are not finite."""
        error: CaseError | None = None
        if not (finite := np.isfinite(values)).all():
            index = np.unravel_index(finite.argmin(), finite.shape)
            point = np.array([np.broadcast_to(axis, finite.shape)[index] for axis in x])
            error = self.case.error(key, not_finite(key).format(values[index], describe(point)))
        self.ranks.raise_any(error)
        return values
