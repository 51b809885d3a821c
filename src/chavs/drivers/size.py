"""The size of a problem, from entity counts alone, so that it is known before anything is built."""

import math
from collections.abc import Sequence
from itertools import combinations

from .. import settings
from ..case.cells import on_boxes
from ..case.fields import Given, given_fields
from ..case.rules import general_route
from ..case.schema import Case


def box_counts(case: Case, halvings: int = 0) -> list[int]:
    """The vertices, edges, faces and cells of a case's box, with time if that is meshed too."""
    cells = list(case.domain.cells or [])
    layers = [
        n + (axis not in case.domain.periodic) / 2**halvings
        for n, axis in zip(cells, "xyz", strict=False)
    ]
    if case.time and case.time.mesh == "simplices" and case.time.slabs:
        cells = [*cells, case.time.slabs]
        layers = [*layers, case.time.slabs + 1 / 2**halvings]
    d = len(cells)
    counts = [0.0] * (d + 1)
    for span in range(d + 1):  # the simplices inside the box's own entities of this dimension
        for axes in combinations(range(d), span):
            boxes = math.prod(cells[i] if i in axes else layers[i] for i in range(d))
            for m, inside in enumerate(([1], [0, 1], [0, 1, 2], [0, 1, 6, 6])[span]):
                counts[m] += inside * boxes * 2.0 ** (halvings * d)
    return [round(count) for count in counts]


def halved_counts(counts: Sequence[int], halvings: int) -> list[int]:
    """The same of a mesh of simplices, after all its edges are halved so often."""
    inside = ([1], [1, 2], [0, 3, 4], [0, 1, 8, 8])  # each entity, of each dimension
    for _ in range(halvings):
        counts = [
            sum(count * inside[span][m] for span, count in enumerate(counts) if span >= m)
            for m in range(len(counts))
        ]
    return list(counts)


def cell_count(case: Case, counts: Sequence[int]) -> int:
    return counts[-1] // (math.factorial(len(counts) - 1) if on_boxes(case) else 1)


def _box_lines(case: Case, counts: Sequence[int]) -> list[tuple[int, int]]:
    """For each axis of a box, the number of broken functions of degree p - 1, and of nodes."""
    cells = case.domain.cells or []
    finer = round((cell_count(case, counts) / math.prod(cells)) ** (1 / len(cells)))
    broken = [n * finer * case.order.space for n in cells]
    return [(n, n + (axis not in case.domain.periodic)) for n, axis in zip(broken, "xyz")]  # noqa: B905


def _dofs(case: Case, counts: Sequence[int]) -> tuple[int, int]:
    """Those of one scalar and of one flux."""
    p = case.order.space
    d = len(counts) - 1
    if on_boxes(case):
        broken, nodes = zip(*_box_lines(case, counts), strict=True)
        return math.prod(nodes), sum(
            math.prod(broken) // n * m for n, m in zip(broken, nodes, strict=True)
        )
    scalar = sum(count * math.comb(p - 1, m) for m, count in enumerate(counts))
    if case.method.flux == "lagrange" or d == 1:
        return scalar, scalar * (d - bool(case.time and case.time.mesh == "simplices"))
    on_facets = counts[-2] * math.comb(p + d - 2, d - 1)
    return scalar, on_facets + counts[-1] * d * math.comb(p + d - 2, d)


def _fields(case: Case) -> list[Given]:
    return given_fields(case.model, case.fields, case.initial, case.exact)


def _laws(case: Case) -> tuple[int, int]:
    """How many there are, and how many of them have a flux."""
    fields = _fields(case)
    count = len(fields) + sum(field.conserved for field in fields)
    return count, count - sum(field.projected for field in fields)


def unknowns(case: Case, counts: Sequence[int], slabs: int | None = None) -> int:
    """The trial functions of one solve: the unknowns of the laws, and their fluxes."""
    scalar, flux = _dofs(case, counts)
    laws, fluxes = _laws(case)
    time = case.time
    in_space = laws * scalar + fluxes * flux
    if not time or time.mesh == "simplices":
        return in_space
    layers = (slabs or time.slabs or 1) if time.coupling == "global" else 1
    return in_space * (layers * case.order.time + (case.method.norm == "paper"))


def wants_iterative(case: Case, counts: Sequence[int]) -> bool:
    if case.solver.linear != "auto":
        return case.solver.linear == "iterative"
    return _dofs(case, counts)[0] > settings.DIRECT_LIMIT[len(counts) - 1]


def indices(case: Case, counts: Sequence[int], slabs: int | None = None) -> tuple[int, int]:
    """On simplices, bounds on the rows of the largest system, and on the entries of its matrix."""
    p = case.order.space
    d = len(counts) - 1
    local = math.comb(p + d, d)
    laws = _laws(case)[0]
    if general_route(case.method, case.time):
        rows = 2 * unknowns(case, counts, slabs)
        return rows, rows * 4 * laws * local * (1 + d) * (case.order.time + 1)
    on_facet = math.comb(p + d - 2, d - 1)
    rows = max(laws * case.order.time * _dofs(case, counts)[0], counts[-2] * on_facet)
    together = 1 if wants_iterative(case, counts) else laws
    return rows, counts[-1] * max(together * local, (d + 1) * on_facet) ** 2


def _box_memory(case: Case, counts: Sequence[int], ranks: int) -> float:
    """Arrays of modes, of points and of a frame, and the tables that every rank holds."""
    d = len(counts) - 1
    k = case.order.time
    nodes = _dofs(case, counts)[0]
    points = cell_count(case, counts) * (case.order.space + 2) ** d
    fields = _fields(case)
    rows = [
        value for field in fields for word in ("D", "lambda") for _, _, value in field.row(word)
    ]
    varying = sum(isinstance(value, list) or not value.expression.constant for value in rows)
    slopes = d * (varying + len(fields) * bool(case.model.velocity))
    of_points = 8 * (3 * k + 2) * (len(fields) + slopes) + 4 * k**2 * (
        len(fields) ** 2 + 2 * slopes
    )
    tables = 200 * sum(n**2 for n in {n for _, n in _box_lines(case, counts)})
    return nodes * 150 * k * _laws(case)[0] + points * of_points + ranks * tables


def memory(case: Case, counts: Sequence[int], ranks: int, slabs: int | None = None) -> float:
    """Peak bytes over all ranks: cell arrays and factors, with constants fitted to runs."""
    p = case.order.space
    d = len(counts) - 1
    cells = counts[-1]
    prisms = bool(case.time and case.time.mesh == "prisms")
    k = case.order.time if prisms else 1
    local = math.comb(p + d, d)
    scalar, flux = _dofs(case, counts)
    fixed = ranks * 2.0e8 + 150 * (d + 1) * cells
    if on_boxes(case):
        return fixed + _box_memory(case, counts, ranks)

    def factors(n: float, per_node: float) -> float:
        nodes = max(n / per_node, 2)
        fill = (2, 5 * math.log2(nodes), 11 * nodes ** (1 / 3))[d - 1]
        return 10 * n * per_node * fill

    laws = _laws(case)[0]
    if general_route(case.method, case.time):
        n = unknowns(case, counts, slabs)
        in_time = n / (laws * (scalar + flux))
        size: float = (k + prisms) * laws * local * (1 + d) * (1 + (case.method.system == "mixed"))
        size *= 1 + (case.method.norm == "balanced") / (1 + d)
        return (
            fixed
            + 22 * cells * size**2 * max(in_time / (k + 1), 1)
            + factors(n, 1.5 * laws * in_time)
        )
    mobilities = [value for field in _fields(case) for _, _, value in field.row("D")]
    general = (
        bool(case.model.velocity or case.domain.mesh) or case.domain.coordinates != "cartesian"
    )
    general |= any(isinstance(D, list) or not D.expression.constant for D in mobilities)
    together = laws if laws <= settings.COUPLED_LAWS else 2
    matrices = local * (6 + 3 * k + 8 * general) * together / 2
    arrays = 4 * laws * cells * local * (k * (45 + 25 * d * general) + matrices)
    if wants_iterative(case, counts):
        return fixed + arrays * (0.55 if general else 0.85)
    stages = k * factors(laws * scalar, together)
    return fixed + arrays + (1 + general) * (stages + factors(flux / 2, 1))
