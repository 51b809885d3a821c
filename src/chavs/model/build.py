"""Turning a case into a Problem, and refusing one that makes no sense."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..case import field_rules, output_rules, rules
from ..case.document import dotted
from ..case.load import check
from ..case.schema import Case
from ..formula.expression import Expression
from ..mesh import boundary
from ..mesh.grid import POINT_SLACK, Grid, box
from ..runtime.ranks import Ranks
from .bounds import Bounds, find_margins
from .conditions import WallReader, blocked_flow_warnings
from .initial import Initial
from .kinds import make_blocks, make_laws
from .laws import MEASURES, Law, energy_density
from .magnitudes import find_magnitudes
from .manufactured import Manufactured
from .material import read_material
from .places import AXES, one_sided
from .problem import ErrorBudget, Problem
from .samples import Samples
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
    waiting = (rules.variables, output_rules.points, rules.coordinates, field_rules.axes)
    check(case, waiting, dimension=grid.dimension)
    return grid, warnings


def build_problem(
    case: Case, grid: Grid, budget: ErrorBudget | None = None, warnings: Sequence[str] = ()
) -> Problem:
    """Write a case's laws and wall conditions, and check them at samples on the grid.

    `warnings` are those of reading the grid.
    """
    notes = [case.document.describe(*doubt) for doubt in case.document.doubts]
    m = MEASURES[case.domain.coordinates]
    material = read_material(case, grid.dimension)
    blocks = make_blocks(material)
    stated = make_laws(material, m)
    parts, present = _assign_walls(case, grid, notes)
    initial = {b.first: Initial(b.field.spec, i, grid, case) for i, b in enumerate(blocks)}
    for start in initial.values():
        if start.start and start.stored:
            about = f"{dotted(start.key)}: {start.start.file}"
            notes += [f"{about} {text}." for text in start.stored.warnings]

    samples = Samples(case, grid, material, list(initial.values()), parts)
    samples.check_free_energy()
    samples.check_coefficients()
    ranges = np.zeros((len(stated), 2))
    for block in blocks:
        ranges[block.first] = samples.range(block.field.name)
    pairs = zip(stated, ranges, strict=True)
    wells = tuple(_find_wells(material.f, a, b, samples) if a.evolves else None for a, b in pairs)
    bounds = _find_bounds(material.f, [law.name for law in stated if law.evolves], wells, samples)

    formulas = {field.name: field.spec.entry.exact for field in material.fields}
    solution = {name: formula.expression for name, formula in formulas.items() if formula}
    exact = Manufactured(blocks, stated, m, solution) if solution else None
    safe = replace(material.with_coefficients(bounds.inside), f=bounds.continued(material.f))
    laws = tuple(
        replace(
            law,
            F=tuple(map(one_sided, law.F)),
            G=one_sided(law.G - exact.remainders[index] if exact else law.G),
            curvature=multiplied_out(law.curvature, wells),
        )
        for index, law in enumerate(make_laws(safe, m))
    )
    reader = WallReader(case, material, blocks, stated, m, wells, exact, bounds.inside)
    conditions = tuple(reader.conditions())
    notes += blocked_flow_warnings(samples, conditions, laws)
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
        magnitudes=find_magnitudes(samples, laws, walls, ranges, wells, bounds),
        budget=budget,
        warnings=(*notes, *warnings),
    )
    for law in problem.known_masses if not case.time else ():
        raise case.error(("boundary",), field_rules.not_unique(problem.field_of(law).spec))
    for field in problem.conserved.values():
        if not stated[field].has_flux:
            _require_convex(stated[field], wells[field], samples)
    return problem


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
        if index not in present:
            on_axis = not grid.ranks.anywhere((parts[named] <= len(case.boundary)).any())
            why = "it is the axis" if on_axis else "later entries cover all of it"
            notes.append(f"boundary.{name} has no effect: {why}")
    return parts, present


def _find_wells(f: Expression, law: Law, given: np.ndarray, samples: Samples) -> Wells | None:
    """Find the wells along one field, with the others at their means; the widest, if f varies."""
    options = {}
    for name in sorted(f.variables - {law.name}):
        values = np.ravel(samples.bulk.values[name])
        varies = name not in samples.bulk.keys and name in law.curvature.variables
        options[name] = np.quantile(values, [0, 0.5, 1]) if varies else [values.mean()]
    found = []
    for choice in product(*options.values()):
        along = f.substitute(dict(zip(options, map(float, choice), strict=True)))
        if ends := Section(along, law.name, *given).wells():
            found.append(Wells(along, law.name, *ends, law.curvature.variables <= {law.name}))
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
