"""Turning a case into a Problem, and refusing one that makes no sense."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..case import elastic_rules, field_rules, flow_rules, output_rules, rules, unknown_rules
from ..case.data import OfPlace
from ..case.document import dotted
from ..case.fields import FieldSpec
from ..case.load import check, with_dimension
from ..case.schema import Case, NamedField, Start
from ..case.spacing import cell_edges
from ..formula.expression import Expression, number
from ..formula.names import MECHANICAL, slot_name
from ..mesh import boundary
from ..mesh.grid import POINT_SLACK, Grid, rectilinear
from ..roundoff import FLAT
from ..runtime.ranks import Ranks
from .blocks import Block
from .bounds import Bounds, find_margins
from .checks import check_coefficients, check_free_energy, check_pointwise
from .conditions import WallReader, blocked_flow_warnings
from .directions import SMOOTHING, Directions
from .elasticity import read_solid, sound_solid
from .ellipticity import check_ellipticity
from .families import grain_family
from .flow import quantities
from .flow_checks import check_held_back, check_inflows, inflows, read_fluid, sound_fluid
from .fluctuations import check_fluctuations, with_fluctuations
from .initial import Initial
from .kinds import make_blocks, make_laws
from .laws import MEASURES, Law, energy_density
from .magnitudes import find_magnitudes, likely_values, spans
from .manufactured import Manufactured
from .material import Material, read_material
from .nuclei import nucleations
from .numbers import Number, measured_facets, measured_parts, volume_of
from .places import AXES, Values, evaluate, one_sided
from .problem import ErrorBudget, Problem
from .ranges import ranges_and_wells
from .rigid import RigidMotions
from .samples import Samples
from .weights import weighted
from .wells import Wells, multiplied_out


def base_grid(case: Case, ranks: Ranks) -> tuple[Grid, list[str]]:
    """Make the case's box or read its mesh file. Also returns the warnings of reading it."""
    domain = case.domain
    if not domain.mesh:
        periodic = [AXES.index(axis) for axis in domain.periodic]
        return rectilinear(ranks, cell_edges(domain), periodic), []
    from ..mesh.files.content import MeshError
    from ..mesh.files.read import read_mesh

    try:
        grid, warnings = read_mesh(ranks, domain.mesh)
    except MeshError as error:
        raise case.error(("domain", "mesh"), f"{domain.mesh}: {error}") from None
    with_dimension(case, grid.dimension)
    waiting = (rules.variables, output_rules.points, rules.coordinates, field_rules.axes)
    check(
        case, [*waiting, elastic_rules.dimensions, flow_rules.dimensions], dimension=grid.dimension
    )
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
    on_walls = [equation for equation in material.equations if equation.wall]
    for equation in on_walls:
        measured_facets(case, grid, equation)
    parts, present = _assign_walls(case, grid, notes)
    rigid = RigidMotions(case, grid) if case.elasticity else None
    material = replace(material, solid=read_solid(case, grid, rigid) if rigid else None)
    if case.flow:
        fluid = read_fluid(case, grid)
        material = replace(material, fluid=fluid, velocity=fluid.velocity)
    blocks = make_blocks(material)
    of_fields = blocks[: len(material.fields)]
    initial = {b.first: Initial(b.field.spec, i, grid, case) for i, b in enumerate(of_fields)}
    for start in initial.values():
        if start.start and start.stored:
            about = f"{dotted(start.key)}: {start.start.file}"
            notes += [f"{about} {text}." for text in start.stored.warnings]

    samples = Samples(case, grid, material, list(initial.values()), parts)
    check_pointwise(samples)
    check_free_energy(samples)
    nuclei = nucleations(case, grid, {block.first: block.field for block in of_fields})
    of_nuclei = {
        law: ends for item in nuclei for ends in [item.check(samples)] for law in item.laws
    }
    ranges, wells = ranges_and_wells(blocks, samples, of_nuclei)
    if (grains := grain_family(of_fields, wells, samples, initial)) and grains.start:
        samples = Samples(case, grid, material, list(initial.values()), parts)
        ranges[grains.laws] = 0, grains.level
    ends = spans(ranges, wells)
    likely = likely_values(samples, blocks, ends)
    sizes = {block.field.name: float(np.ptp(ends[block.first])) for block in of_fields}
    spanned = {b.field.name: ends[b.first] for b in of_fields if not b.instantaneous}
    if rigid and material.solid:
        rigid.check_junctions(samples.times)
        notes += rigid.check_balance(samples.times)
        material = replace(material, solid=sound_solid(material.solid, samples, spanned))
    if material.fluid:
        material = _with_sound_fluid(material, samples, likely, spanned, notes)
        initial |= _initial_flow(case, grid, blocks[len(of_fields)])
    directions = Directions(case.names, grid.dimension, partial(_steepness, samples, likely, sizes))
    in_energy = partial(directions, in_energy=True)
    material = replace(material.changed(directions, in_energy), energy=in_energy(material.energy))
    check_coefficients(samples, material, directions)
    material = weighted(material, likely, sizes, grid.extent.max(), samples.times.max())
    check_ellipticity(material, samples, likely)
    if material.body:  # only now, since the checks are to see the start without any stress
        named = material.solid.quantities if material.solid else quantities(material)
        directions = replace(
            directions, mechanical={slot_name(k, MECHANICAL): f for k, f in named.items()}
        )
        material = material.changed(directions)
    blocks, stated = make_blocks(material), make_laws(material, m)
    for block in blocks[len(of_fields) :]:
        half = block.least_range(material, grid.extent.max()) / 2
        ranges[block.indices] = block.guess - half, block.guess + half
    bounds = _find_bounds(material.f, [law.name for law in stated if law.evolves], wells, samples)

    formulas = {field.name: field.spec.entry.exact for field in material.fields}
    solution = {name: formula.expression for name, formula in formulas.items() if formula}
    if (section := case.elasticity or case.flow) and section.exact:
        given = (formula.expression for formula in section.exact)
        solution |= dict(zip(blocks[len(of_fields)].names, given, strict=True))
    numbers = {b.equation.name: number(b.equation.guess) for b in blocks if isinstance(b, Number)}
    exact = Manufactured(blocks, stated, m, solution | numbers) if solution else None
    continued = {word: bounds.continued(getattr(material, word)) for word in ("energy", "f")}
    safe = replace(material.changed(bounds.inside), energy=continued["energy"], f=continued["f"])
    if case.fluctuations:
        check_fluctuations(samples)
        kT = bounds.inside(case.fluctuations.kT.expression)
        safe = with_fluctuations(safe, case.fluctuations, kT, grid)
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
    reader = WallReader(
        case,
        material,
        blocks,
        stated,
        m,
        wells,
        exact,
        bounds.inside,
        measured,
        present,
        grid.extent.max(),
        samples.bulk.values,
    )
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
        grains=grains,
        nuclei=nuclei,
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
    if material.fluid:
        check_held_back(problem)
    return problem


def _with_sound_fluid(
    material: Material,
    samples: Samples,
    likely: Values,
    ends: Mapping[str, np.ndarray],
    notes: list[str],
) -> Material:
    """Check the fluid and what its walls let in. If they let in nothing, give the fields levels."""
    fluid = sound_fluid(material, samples, likely, ends)
    amounts = inflows(samples)
    area = samples.grid.volume / samples.grid.extent.max()
    if fluid.closed and amounts.max() > FLAT * fluid.speed * area:
        notes += check_inflows(samples, amounts)
    elif fluid.closed:
        means = (
            np.average(samples.bulk.values[f.name], weights=samples.volumes)
            for f in material.fields
        )
        fields = [
            replace(f, level=float(f"{mean:.14g}"))
            for f, mean in zip(material.fields, means, strict=True)
        ]
        material = replace(material, fields=fields)
    return replace(material, fluid=fluid)


def _initial_flow(case: Case, grid: Grid, block: Block) -> dict[int, Initial]:
    """Return the start of each component of the velocity that the case gives one."""
    assert case.flow
    word = "exact" if case.flow.exact and case.time else "initial"
    starts = {}
    for law, name, formula in zip(
        block.indices[:-1], block.names, getattr(case.flow, word) or (), strict=False
    ):
        starts[law] = Initial(
            FieldSpec(name, NamedField.model_construct(initial=formula), True), law, grid, case
        )
        starts[law].key = ("flow", word)
    return starts


def _read_fields_of_place(case: Case, grid: Grid) -> Iterator[str]:
    """Read the parameters that a file gives as functions of place. Yields the warnings."""
    for name, given in case.data.items():
        if isinstance(given, Start):
            from ..starts.read import read_start

            stored = read_start(given, name, ("parameters", name), grid, case)
            OfPlace.fields[case.names.parameters[name].op] = stored
            yield from (f"parameters.{name}: {given.file} {text}." for text in stored.warnings)


def _assign_walls(case: Case, grid: Grid, notes: list[str]) -> tuple[np.ndarray, list[int]]:
    """Return the part of each exterior facet, and the conditions that have facets on any rank."""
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
    conditions = np.unique(boundary.assign_conditions(case, grid, grid.dimension))
    return parts, np.unique(np.concatenate(grid.ranks.comm.allgather(conditions))).tolist()


def _steepness(samples: Samples, likely: Values, sizes: Mapping[str, float], name: str) -> float:
    """Return the size of what a name stands for over half the domain's, to one digit."""
    material = samples.material
    uniform = {f.spec.suffixed("q"): material.f.derivative(f.name) for f in material.fields}
    values = np.ma.masked_invalid(
        evaluate(samples.case.names.meaning(name).substitute(uniform), likely)
    )
    size = sizes.get(name) or values.ptp() or SMOOTHING * (abs(values).max() or 1)
    return float(f"{2 * size / samples.grid.extent.max():.0e}")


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
