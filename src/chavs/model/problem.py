"""A case turned into what the method needs: a grid, laws, wall conditions and typical sizes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import settings
from ..case import field_rules, output_rules, rules
from ..case.arrays import Array
from ..case.cells import why_simplices
from ..case.document import Key, dotted
from ..case.expression import Expression, evaluate_all
from ..case.load import check
from ..case.polynomial import shortened
from ..case.program import data_parts
from ..case.schema import Case
from ..errors import CaseError
from ..mesh import boundary
from ..mesh.grid import Grid, box, describe
from ..parallel import Ranks
from .bounds import Bounds, find_margins
from .conditions import Condition, WallReader
from .flow import dammed
from .initial import Initial
from .laws import MEASURES, RATE, ZERO, Law, Role, energy_density, input_slots, make_laws, slot_name
from .manufactured import Manufactured
from .material import Field, read_material
from .places import AXES, Values, place
from .samples import Samples, not_finite
from .switches import one_sided, switching_times
from .wells import Section, Wells


def base_grid(case: Case, ranks: Ranks) -> tuple[Grid, list[str]]:
    domain = case.domain
    if not domain.mesh:
        periodic = [AXES.index(axis) for axis in domain.periodic]
        return box(ranks, domain.box, domain.cells or [], periodic), []
    from ..mesh.files.content import MeshError
    from ..mesh.files.read import read_mesh

    try:
        grid, warnings = read_mesh(ranks, domain.mesh)
    except MeshError as error:
        raise case.error(("domain", "mesh"), f"{domain.mesh}: {error}") from None
    waiting = (rules.variables, output_rules.points, rules.coordinates, field_rules.axes)
    check(case, waiting, dimension=grid.dimension)
    return grid, warnings


class Datum(NamedTuple):
    """A formula in x, y, z and t from the case, and the part of the walls that it is for."""

    key: Key
    formula: Expression
    part: int | None = None


class Demand(NamedTuple):
    """What a search for an accuracy allows a slab to add to the error, in place of a tolerance."""

    errors: np.ndarray  # for each law
    share: float  # of its scale so far, if that is less; small beginnings may grow


class Problem:
    """The same on every rank, but for its grid. Lists and arrays have an entry for each law."""

    def __init__(self, case: Case, grid: Grid, ranks: Ranks, demand: Demand | None = None) -> None:
        self.case = case
        self.demand = demand
        self.grid = grid
        self.ranks = ranks
        self.dimension = grid.dimension
        self.gamma = float(grid.extent.max()) / 2
        self.warnings = [case.document.describe(*doubt) for doubt in case.document.doubts]
        self.why_simplices = why_simplices(case) if case.domain.shape == "auto" else ""
        self.measure = MEASURES[case.domain.coordinates]
        self.material = material = read_material(case, grid.dimension)
        self.velocity = material.velocity
        self.flows = not all(v.zero for v in self.velocity)
        self.parts = self._assign_walls()  # of each of this rank's exterior facets

        stated = make_laws(material, self.measure)
        self.names = [law.name for law in stated]
        self.fields = {self.names.index(field.name): field for field in material.fields}
        self.evolving = [i for i, law in enumerate(stated) if law.role is Role.FIELD]
        self.potentials = [i for i, law in enumerate(stated) if law.role is Role.POTENTIAL]
        self.balances = [i for i, law in enumerate(stated) if law.role is Role.BALANCE]
        self.initial = {
            index: Initial(field.given, position, grid, case)
            for position, (index, field) in enumerate(self.fields.items())
        }
        for start in self.initial.values():
            if start.start and start.stored:
                about = f"{dotted(start.key)}: {start.start.file}"
                self.warnings += [f"{about} {text}." for text in start.stored.warnings]
        self.samples = samples = Samples(
            case, grid, material, list(self.initial.values()), self.parts
        )
        samples.check_free_energy()
        samples.check_coefficients()
        self.ranges = np.zeros((len(stated), 2))  # of the case's own values
        for index, field in self.fields.items():
            self.ranges[index] = samples.range(field.name)
        self.landmarks = samples.bulk.x[:, :: len(samples.volumes) // settings.LANDMARKS]
        self.wells = [self._find_wells(law, samples) for law in stated]
        self.bounds = self._find_bounds(samples)

        formulas = {f.name: f.given.entry.exact for f in material.fields}
        exact = {name: formula.expression for name, formula in formulas.items() if formula}
        self.exact = Manufactured(stated, self.measure, exact) if exact else None
        safe = material.with_coefficients(self.bounds.inside)
        safe = replace(safe, f=self.bounds.continued(material.f))
        self.energy = one_sided(self.measure * energy_density(safe))
        self.laws = [self._final(i, law) for i, law in enumerate(make_laws(safe, self.measure))]
        self.conditions = WallReader(
            case, material, stated, self.measure, self.wells, self.exact, self.bounds.inside
        ).conditions()
        self._classify_laws()
        self.warnings += dammed(
            case, grid, self.parts, self.velocity, self.conditions, self.balances, samples.times
        )
        self._note_sizes(stated, samples)

    def _final(self, index: int, law: Law) -> Law:
        G = law.G - self.exact.remainders[index] if self.exact else law.G
        curvature = self.shortened(law.curvature)
        return replace(law, F=tuple(map(one_sided, law.F)), G=one_sided(G), curvature=curvature)

    def _assign_walls(self) -> np.ndarray:
        case = self.case
        grid = self.grid
        curved = case.domain.coordinates != "cartesian"
        if curved and grid.low[0] < -settings.WALL_SLACK * grid.extent[0]:
            text = f"x is the radius, but the domain starts at x = {grid.low[0]:g}; start it at 0"
            raise case.error(("domain", "coordinates"), text)
        parts = boundary.assign_parts(case, grid, self.dimension)
        sizes = self.ranks.totals(np.bincount(parts, minlength=len(case.boundary) + 2))
        self.present: list[int] = np.flatnonzero(sizes).tolist()  # the parts that have facets
        for index, name in enumerate(case.boundary):
            named = boundary.named_facets(case, grid, self.dimension, name)
            if not self.ranks.anywhere(named.any()):
                text = "matches the midpoint of no boundary facet; widen it, or use more cells"
                if not self.present:
                    text = "a box that is periodic in every direction has no walls; remove it"
                raise case.error(("boundary", name), text)
            if inner := grid.base.groups.inner.get(boundary.group_named(grid, name)):
                text = f"{inner:,} facet(s) of this group lie inside the body, and are left out"
                self.warnings.append(f"boundary.{name}: {text}.")
            if index not in self.present:
                on_axis = not self.ranks.anywhere((parts[named] <= len(case.boundary)).any())
                why = "it is the axis" if on_axis else "later entries cover all of it"
                self.warnings.append(f"boundary.{name} has no effect: {why}")
        return parts

    def _find_wells(self, law: Law, samples: Samples) -> Wells | None:
        """Along one field, with the others at their means. The widest, where f varies."""
        if law.role is not Role.FIELD:
            return None
        f = self.material.f
        bulk = samples.bulk.values
        exact = law.curvature.variables <= {law.name}
        options = {}
        for name in sorted(f.variables - {law.name}):
            values = np.ravel(bulk[name])
            varies = name in "xyzt" and name not in self.names and name in law.curvature.variables
            options[name] = np.quantile(values, [0, 0.5, 1]) if varies else [values.mean()]
        found = []
        for choice in product(*options.values()):
            along = f.substitute(dict(zip(options, map(float, choice), strict=True)))
            if ends := Section(along, law.name, *self.ranges[law.field]).wells():
                found.append(Wells(along, law.name, *ends, exact))
        return max(found, key=lambda wells: wells.gap, default=None)

    def _find_bounds(self, samples: Samples) -> Bounds:
        names = [self.names[index] for index in self.evolving]
        margins = list(find_margins(self.material.f, names, samples.flat(settings.STRAYS)))
        known = []
        sizes = []
        for margin in margins:
            found = (samples.evaluate(margin, sample) for sample in samples.all)
            values = [end for own in found for end in (own.min(), own.max())]
            means = {name: np.mean(value) for name, value in samples.bulk.values.items()}
            for wells in filter(None, self.wells):
                values += [margin(**means | {wells.name: u}) for u in (wells.low, wells.high)]
            known.append(min(value for value in values if value > 0))
            sizes.append(max(values))
        return Bounds(names, margins, np.array(known), np.array(sizes))

    def _classify_laws(self) -> None:
        """Find the laws that no wall holds, for which a constant is a test function."""
        walls = [self.conditions[part] for part in self.present]
        unknown = input_slots(self.laws).keys()
        self.floating: list[int] = []  # potentials that are free by a constant
        self.budgeted: list[int] = []  # balances whose gain of mass is known beforehand
        self.closed: list[int] = []  # and those among them that gain nothing
        self.k1_squared = np.zeros(len(self.laws))
        for index, law in enumerate(self.laws):
            held = [wall.held[index] is not None for wall in walls]
            self.k1_squared[index] = self._first_eigenvalue(bool(held) and all(held))
            if any(held):
                continue
            natural = [wall.natural[index] for wall in walls]
            if law.role is Role.POTENTIAL:
                if all(term.derivative(law.name).zero for term in (law.G, *natural)):
                    self.floating.append(index)
            elif law.role is Role.BALANCE:
                rate = slot_name(self.names[law.field], RATE)
                gains = [law.G.substitute({rate: 0}), *natural]
                if all(gain.variables.isdisjoint(unknown) for gain in gains):
                    self.budgeted.append(index)
                    self.closed += [index] * all(gain.zero for gain in gains)
        self.symmetric = not self.flows and all(
            formula.variables.isdisjoint(unknown) for formula in self._kinetics(walls)
        )
        if self.budgeted and not self.case.time:
            field = self.field_of(self.budgeted[0])
            raise self.case.error(("boundary",), field_rules.not_unique(field.given))

    def _kinetics(self, walls: list[Condition]) -> Iterator[Expression]:
        """The formulas that do not derive from the free energy."""
        for field in self.material.fields:
            yield from (field.source, field.L or ZERO, *chain(*field.D.values()))
        yield from (wall.natural[index] for wall in walls for index in self.balances)

    def _first_eigenvalue(self, held: bool) -> float:
        """The first nonzero one of the Laplacian on the bounding box."""
        squares = (np.pi / self.grid.extent) ** 2
        periodic = np.isin(np.arange(self.dimension), self.grid.periodic)
        if held:
            return float(squares[~periodic].sum())
        return float(np.where(periodic, 4 * squares, squares).min())

    def _note_sizes(self, stated: list[Law], samples: Samples) -> None:
        case = self.case
        start = samples.bulk.values
        random = np.random.default_rng(1)
        self.spread = spread = dict(start)  # values that the fields may come to take
        for index in self.evolving:
            wells = self.wells[index]
            ends = [*self.ranges[index], *((wells.low, wells.high) if wells else ())]
            spread[self.names[index]] = random.uniform(min(ends), max(ends), len(start["x"]))
            size = np.ptp(ends) or abs(ends[0])
            least = settings.LEAST_TOLERANCE * size
            if case.time and (case.time.tolerance or math.inf) < least:
                spans = f"{self.names[index]} spans {size:.3g}"
                text = f"is lost in round-off, as {spans}; give at least {least:.1g}"
                raise case.error(("time", "tolerance"), text)
        floors = self.bounds.floors(self.bounds.known)
        self.largest_coefficient = np.zeros(len(stated))
        self.mean_coefficient = np.zeros(len(stated))
        self.widths: dict[int, float] = {}  # of each field's interface, if it has one
        for index, law in enumerate(self.laws):
            values = [law.coefficient(**floors, **state) for state in (start, spread)]
            self.largest_coefficient[index] = max(np.nanmax(v, initial=0) for v in values)
            first = np.broadcast_to(values[0], (len(samples.times), len(samples.volumes)))[0]
            self.mean_coefficient[index] = np.average(first, weights=samples.volumes)
            field = self.field_of(index)
            if law.role is Role.BALANCE and self.largest_coefficient[index] <= 0:
                raise case.error(field.given.key("D"), "is nowhere positive; change the formula")
            if field.D and not law.has_flux:
                self._require_convex(field, stated[index], samples)
            if law.has_flux and (wells := self.wells[index]):
                self.widths[index] = wells.interface_width(min(np.nanmin(v) for v in values))
        # That of the thinnest interface, where it is known, and a guess at it where f varies.
        known = (self.widths.get(i) for i, wells in enumerate(self.wells) if wells and wells.exact)
        self.interface_width = min(filter(None, known), default=None)
        self.guessed_width = min(self.widths.values(), default=None)

    def _require_convex(self, field: Field, law: Law, samples: Samples) -> None:
        cure = f"give a lambda above 0, or make model.free_energy convex in {law.name}"
        key = field.given.key("lambda")
        wells = self.wells[law.field]
        if wells and wells.exact:
            raise self.case.error(key, f"is 0, but f has two wells in {law.name}; {cure}")
        for sample in samples.all:
            values = samples.evaluate(law.curvature, sample)
            bad = (values < 0) | (not values.any())
            samples.refuse(key, bad, values, sample.x, f"is 0, but f'' is {{:g}} at {{}}; {cure}")

    def hessian(self, values: Values) -> np.ndarray:
        """[point, field, field]: that of f in the evolving fields, with each row scaled alike."""
        entries = np.broadcast_arrays(values["x"], *evaluate_all(self._hessian, values))[1:]
        matrix = np.transpose(entries).reshape(-1, len(self.evolving), len(self.evolving))
        sizes = np.sqrt(np.maximum(abs(np.einsum("nii->ni", matrix)), settings.TINY))
        return matrix / sizes[:, None] / sizes[..., None]

    @cached_property
    def _hessian(self) -> list[Expression]:
        names = [self.names[law] for law in self.evolving]
        return [self.material.f.derivative(a).derivative(b) for a in names for b in names]

    def shortened(self, formula: Expression) -> Expression:
        """The same formula, for fewer operations on arrays. Only fields with wells are worth it."""
        wells = filter(None, self.wells)
        return shortened(formula, {own.name: (own.low, own.high) for own in wells})

    def slab_tolerances(self, sizes: np.ndarray) -> np.ndarray:
        """The error that a slab may add to each law's unknown, whose scales are `sizes`."""
        if self.demand:
            return np.minimum(self.demand.errors, self.demand.share * sizes)
        given = self.case.time.tolerance if self.case.time else None
        return np.full(len(sizes), given) if given else settings.TIME_TOLERANCE * sizes

    @property
    def inputs(self) -> list[Path | Array]:
        """The files of its probes and its initial fields."""
        files = [self.case.output.probes, *(own.file for own in self.initial.values())]
        return [file for file in files if isinstance(file, Path | Array)]

    @cached_property
    def _even(self) -> bool:
        terms = [self.energy, *(t for law in self.laws for t in (*law.F, law.G, law.coefficient))]
        return all(term.variables.isdisjoint(AXES) for term in terms)

    def place(self, x: Callable[[], Any], t: np.ndarray | float) -> dict[str, Any]:
        """The variables of the laws at many points, which are found only if the laws need them."""
        return place(np.zeros(self.dimension) if self._even else x(), t)

    def field_of(self, law: int) -> Field:
        return self.fields[self.laws[law].field]

    def data(self) -> list[Datum]:
        """What drives the fields, apart from their initial values: the parts with no unknown."""
        return [
            Datum(key, part, where)
            for key, formula, where in self._stated()
            for part in data_parts([formula], self.names)
            if part.variables
        ]

    @cached_property
    def isolated(self) -> bool:
        """Whether nothing feeds the fields, so that their free energy can only fall."""
        driven = self.flows or self.exact or any("t" in d.formula.variables for d in self.data())
        sources = any(not field.source.zero for field in self.material.fields)
        return not (driven or sources) and self.closed == self.balances

    @cached_property
    def switches(self) -> list[float]:
        """The times at which the data jump or kink, or have the centre of a pulse."""
        time = self.case.time
        return switching_times([datum.formula for datum in self.data()], time.end) if time else []

    def _stated(self) -> Iterator[Datum]:
        for field in self.material.fields:
            key = field.given.key
            entry = field.given.entry
            yield Datum(key("source"), field.source)
            yield Datum(("model", "free_energy"), self.material.f.derivative(field.name))
            yield from (Datum(key("D"), D) for axes in field.D.values() for D in set(axes))
            if entry.L:
                yield Datum(key("L"), entry.L.expression)
            if entry.exact:
                yield Datum(key("exact"), entry.exact.expression)
        yield from (Datum(("model", "velocity"), component) for component in self.velocity)
        for part, (name, wall) in enumerate(self.case.boundary.items()):
            for word, value in wall:
                if value and word not in ("where", "outflow"):
                    yield Datum(("boundary", name, word), value.expression, part)

    def checked(self, key: Key, values: np.ndarray, x: Any) -> np.ndarray:
        """One rank's values of a formula at its points x. Every rank fails if one is not finite."""
        error: CaseError | None = None
        if not (finite := np.isfinite(values)).all():
            index = np.unravel_index(finite.argmin(), finite.shape)
            point = np.array([np.broadcast_to(axis, finite.shape)[index] for axis in x])
            error = self.case.error(key, not_finite(key).format(values[index], describe(point)))
        self.ranks.raise_any(error)
        return values
