"""Turning a case into a Problem, and refusing one that makes no sense."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..case import field_rules, output_rules, rules, unknown_rules
from ..case.data import OfPlace
from ..case.document import dotted
from ..case.load import check, with_dimension
from ..case.schema import Case, Start
from ..formula.expression import Expression, number
from ..mesh import boundary
from ..mesh.grid import POINT_SLACK, Grid, box
from ..runtime.ranks import Ranks
from .blocks import Block
from .bounds import Bounds, find_margins
from .checks import check_coefficients, check_free_energy, check_pointwise
from .conditions import WallReader, blocked_flow_warnings
from .directions import SMOOTHING, Directions
from .ellipticity import check_ellipticity
from .initial import Initial
from .kinds import make_blocks, make_laws
from .laws import MEASURES, Law, energy_density
from .magnitudes import find_magnitudes, likely_values, spans
from .manufactured import Manufactured
from .material import Field, read_material
from .numbers import Number, measured_facets, measured_parts, volume_of
from .places import AXES, Values, evaluate, one_sided
from .problem import ErrorBudget, Problem
from .samples import Samples
from .weights import weighted
from .wells import Section, Wells, multiplied_out


def base_grid(case: Case, ranks: Ranks) -> tuple[Grid, list[str]]:
    """Make the case's box or read its mesh file. Also returns the warnings of reading it."""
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
    with_dimension(case, grid.dimension)
    waiting = (rules.variables, output_rules.points, rules.coordinates, field_rules.axes)
    check(case, waiting, dimension=grid.dimension)
    return grid, warnings


def build_problem(
    case: Case, grid: Grid, budget: ErrorBudget | None = None, warnings: Sequence[str] = ()
) -> Problem:
    """Write a case's laws and wall conditions, and check them at samples on the grid.

    `warnings` are those of reading the grid.
    """
    with_dimension(case, grid.dimension if case.domain.mesh else case.document.dimension)
    notes = [case.document.describe(*doubt) for doubt in case.document.doubts]
    notes += _read_fields_of_place(case, grid)
    m = MEASURES[case.domain.coordinates]
    material = read_material(case, grid.dimension, volume_of(grid, m) if case.solve_for else 0.0)
    blocks = make_blocks(material)
    on_walls = [equation for equation in material.equations if equation.wall]
    for equation in on_walls:
        measured_facets(case, grid, equation)
    parts, present = _assign_walls(case, grid, notes)
    of_fields = blocks[: len(material.fields)]
    initial = {b.first: Initial(b.field.spec, i, grid, case) for i, b in enumerate(of_fields)}
    for start in initial.values():
        if start.start and start.stored:
            about = f"{dotted(start.key)}: {start.start.file}"
            notes += [f"{about} {text}." for text in start.stored.warnings]

    samples = Samples(case, grid, material, list(initial.values()), parts)
    check_pointwise(samples)
    check_free_energy(samples)
    ranges, wells = _ranges_and_wells(blocks, samples)
    ends = spans(ranges, wells)
    likely = likely_values(samples, blocks, ends)
    sizes = {block.field.name: float(np.ptp(ends[block.first])) for block in of_fields}
    directions = Directions(case.names, grid.dimension, partial(_steepness, samples, likely, sizes))
    in_energy = partial(directions, in_energy=True)
    material = replace(material.changed(directions, in_energy), energy=in_energy(material.energy))
    check_coefficients(samples, material, directions)
    material = weighted(material, likely, sizes, grid.extent.max(), samples.times.max())
    check_ellipticity(material, samples, likely)
    blocks, stated = make_blocks(material), make_laws(material, m)
    bounds = _find_bounds(material.f, [law.name for law in stated if law.evolves], wells, samples)

    formulas = {field.name: field.spec.entry.exact for field in material.fields}
    solution = {name: formula.expression for name, formula in formulas.items() if formula}
    numbers = {equation.name: number(equation.guess) for equation in material.equations}
    exact = Manufactured(blocks, stated, m, solution | numbers) if solution else None
    continued = {word: bounds.continued(getattr(material, word)) for word in ("energy", "f")}
    safe = replace(material.changed(bounds.inside), energy=continued["energy"], f=continued["f"])
    laws = tuple(
        replace(
            law,
            F=tuple(map(one_sided, law.F)),
            G=one_sided(law.G - exact.remainders[index] if exact else law.G),
            curvature=multiplied_out(law.curvature, wells),
        )
        for index, law in enumerate(make_laws(safe, m))
    )
    measured = {item.name: measured_parts(case, grid, item, parts) for item in on_walls}
    reader = WallReader(case, material, blocks, stated, m, wells, exact, bounds.inside, measured)
    conditions = tuple(reader.conditions())
    notes += blocked_flow_warnings(samples, material.velocity, conditions, laws)
    walls = [conditions[part] for part in present]
    problem = Problem(
        case=case,
        grid=grid,
        material=material,
        blocks=tuple(blocks),
        laws=laws,
        energy=one_sided(m * energy_density(safe)),
        conditions=conditions,
        parts=parts,
        present=present,
        initial=initial,
        exact=exact,
        wells=wells,
        bounds=bounds,
        samples=samples,
        magnitudes=find_magnitudes(samples, laws, walls, ranges, wells, bounds, likely),
        directions=directions,
        budget=budget,
        warnings=(*notes, *warnings),
    )
    for law in problem.known_masses if not case.time else ():
        raise case.error(("boundary",), field_rules.not_unique(problem.field_of(law).spec))
    for field in problem.adrift if not case.time else ():
        name = problem.names[field]
        text = f"this stationary problem has no unique solution, since nothing fixes {name}"
        raise case.error(("boundary",), f"{text}; hold it on a wall, or add time.end")
    for law, field in problem.conserved.items():
        if stated[law].has_flux and not stated[field].has_flux:
            _require_convex(stated[field], wells[field], samples)
    return problem


def _read_fields_of_place(case: Case, grid: Grid) -> Iterator[str]:
    """Read the parameters that a file gives as functions of place. Yields the warnings."""
    for name, given in case.data.items():
        if isinstance(given, Start):
            from ..starts.read import read_start

            stored = read_start(given, name, ("parameters", name), grid, case)
            OfPlace.fields[case.names.parameters[name].op] = stored
            yield from (f"parameters.{name}: {given.file} {text}." for text in stored.warnings)


def _assign_walls(case: Case, grid: Grid, notes: list[str]) -> tuple[np.ndarray, list[int]]:
    """Return the part of each exterior facet, and the parts that have facets on any rank."""
    curved = case.domain.coordinates != "cartesian"
    if curved and grid.low[0] < -POINT_SLACK * grid.extent[0]:
        text = f"x is the radius, but the domain starts at x = {grid.low[0]:g}; start it at 0"
        raise case.error(("domain", "coordinates"), text)
    parts = boundary.assign_parts(case, grid, grid.dimension)
    sizes = grid.ranks.totals(np.bincount(parts, minlength=len(case.boundary) + 2))
    present = np.flatnonzero(sizes).tolist()
    for index, name in enumerate(case.boundary):
        named = boundary.named_facets(case, grid, grid.dimension, name)
        if not grid.ranks.anywhere(named.any()):
            text = "matches the midpoint of no boundary facet; widen it, or use more cells"
            if not present:
                text = "a box that is periodic in every direction has no walls; remove it"
            raise case.error(("boundary", name), text)
        if inner := grid.base.groups.inner.get(boundary.group_named(grid, name)):
            text = f"{inner:,} facet(s) of this group lie inside the body, and are left out"
            notes.append(f"boundary.{name}: {text}.")
        measured = [measure.wall for _, _, measure in unknown_rules.numbers(case.solve_for)]
        if index not in present and name not in measured:
            on_axis = not grid.ranks.anywhere((parts[named] <= len(case.boundary)).any())
            why = "it is the axis" if on_axis else "later entries cover all of it"
            notes.append(f"boundary.{name} has no effect: {why}")
    return parts, present


def _ranges_and_wells(
    blocks: Sequence[Block], samples: Samples
) -> tuple[np.ndarray, tuple[Wells | None, ...]]:
    """Return for each unknown the range that the case gives it, and its wells."""
    ranges = np.zeros((blocks[-1].indices[-1] + 1, 2))
    wells: list[Wells | None] = [None] * len(ranges)
    for block in blocks:
        if isinstance(block, Number):  # its scale is its own size, or else 1
            ranges[block.first] = block.equation.guess + np.array([-0.5, 0.5])
            continue
        ranges[block.first] = samples.range(block.field.name)
        if block.field.spec.variational:
            wells[block.first] = _find_wells(block.field, ranges[block.first], samples)
    return ranges, tuple(wells)


def _steepness(samples: Samples, likely: Values, sizes: Mapping[str, float], name: str) -> float:
    """Return the size of what a name stands for over half the domain's, to one digit."""
    material = samples.material
    uniform = {f.spec.suffixed("q"): material.f.derivative(f.name) for f in material.fields}
    values = np.ma.masked_invalid(
        evaluate(samples.case.names.meaning(name).substitute(uniform), likely)
    )
    size = sizes.get(name) or values.ptp() or SMOOTHING * (abs(values).max() or 1)
    return float(f"{2 * size / samples.grid.extent.max():.0e}")


def _find_wells(own: Field, given: np.ndarray, samples: Samples) -> Wells | None:
    """Find the wells along one field, with the others at their means; the widest, if f varies."""
    f, field = samples.material.f, own.name
    curvature = f.derivative(field).derivative(field)
    options = {}
    for name in sorted(f.variables - {field}):
        values = np.ravel(samples.bulk.values[name])
        varies = name not in samples.bulk.keys and name in curvature.variables
        options[name] = np.quantile(values, [0, 0.5, 1]) if varies else [values.mean()]
    found = []
    for choice in product(*options.values()):
        along = f.substitute(dict(zip(options, map(float, choice), strict=True)))
        section, exact = Section(along, field, *given), curvature.variables <= {field}
        # What another field tilts, as an undercooling does, may have no common tangent.
        if ends := section.wells() or (section.minima() if own.L and not exact else None):
            found.append(Wells(along, field, *ends, exact))
    return max(found, key=lambda wells: wells.gap, default=None)


def _find_bounds(
    f: Expression, names: list[str], wells: Sequence[Wells | None], samples: Samples
) -> Bounds:
    """Find the edges of the domain of f, and how near the case's values and wells come to them."""
    margins = list(find_margins(f, names, samples.flat()))
    means = {name: np.mean(value) for name, value in samples.bulk.values.items()}
    known = []
    sizes = []
    for margin in margins:
        found = (samples.evaluate(margin, sample) for sample in samples.all)
        values = [end for array in found for end in (array.min(), array.max())]
        for pair in filter(None, wells):
            values += [margin(**means | {pair.name: u}) for u in (pair.low, pair.high)]
        known.append(min(value for value in values if value > 0))
        sizes.append(max(values))
    return Bounds(names, margins, np.array(known), np.array(sizes))


def _require_convex(law: Law, wells: Wells | None, samples: Samples) -> None:
    """Refuse a conserved field with no gradient energy, unless f is convex in it."""
    cure = f"give a lambda above 0, or make model.free_energy convex in {law.name}"
    if wells and wells.exact:
        raise samples.case.error(law.key, f"is 0, but f has two wells in {law.name}; {cure}")
    for sample in samples.all:
        values = samples.evaluate(law.curvature, sample)
        bad = (values < 0) | (not values.any())
        samples.refuse(law.key, bad, values, sample.x, f"is 0, but f'' is {{:g}} at {{}}; {cure}")
