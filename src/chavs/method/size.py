"""The size of a problem, from entity counts alone, so that it is known before anything is built."""

import math
from collections.abc import Sequence
from itertools import combinations

from ..case.rules import general_route
from ..case.schema import Case

DIRECT_LIMIT = {1: math.inf, 2: 3_000_000, 3: 30_000}  # Lagrange dofs; beyond them, multigrid


def box_counts(case: Case, halvings: int = 0) -> list[int]:
    """The vertices, edges, faces and cells of a case's box, with time if that is meshed too."""
    cells = list(case.domain.cells or [])
    layers = [
        n + (axis not in case.domain.periodic) / 2**halvings
        for n, axis in zip(cells, "xyz", strict=False)
    ]
    if case.time and case.time.mesh == "simplices" and case.time.slabs:
        cells, layers = [*cells, case.time.slabs], [*layers, case.time.slabs + 1 / 2**halvings]
    d = len(cells)
    counts = [0.0] * (d + 1)
    for span in range(d + 1):  # the simplices inside the box's own entities of this dimension
        for axes in combinations(range(d), span):
            boxes = math.prod(cells[i] if i in axes else layers[i] for i in range(d))
            for m, inside in enumerate(([1], [0, 1], [0, 1, 2], [0, 1, 6, 6])[span]):
                counts[m] += inside * boxes * 2.0 ** (halvings * d)
    return [round(count) for count in counts]


def _dofs(case: Case, counts: Sequence[int]) -> tuple[int, int]:
    """Those of one scalar and of one flux."""
    p, d = case.order.space, len(counts) - 1
    scalar = sum(count * math.comb(p - 1, m) for m, count in enumerate(counts))
    if case.method.flux == "lagrange" or d == 1:
        return scalar, scalar * (d - bool(case.time and case.time.mesh == "simplices"))
    on_facets = counts[-2] * math.comb(p + d - 2, d - 1)
    return scalar, on_facets + counts[-1] * d * math.comb(p + d - 2, d)


def unknowns(case: Case, counts: Sequence[int], slabs: int | None = None) -> int:
    """The trial functions (u, q, r, t) of one solve."""
    in_space, time = 2 * sum(_dofs(case, counts)), case.time
    if not time or time.mesh == "simplices":
        return in_space
    layers = (slabs or time.slabs or 1) if time.coupling == "global" else 1
    return in_space * (layers * case.order.time + (case.method.norm == "paper"))


def wants_iterative(case: Case, counts: Sequence[int]) -> bool:
    if case.solver.linear != "auto":
        return case.solver.linear == "iterative"
    return _dofs(case, counts)[0] > DIRECT_LIMIT[len(counts) - 1]


def memory(case: Case, counts: Sequence[int], ranks: int, slabs: int | None = None) -> float:
    """Peak bytes over all ranks: cell arrays and factors, with constants fitted to runs."""
    p, d, cells = case.order.space, len(counts) - 1, counts[-1]
    prisms = bool(case.time and case.time.mesh == "prisms")
    k, local = case.order.time if prisms else 1, math.comb(p + d, d)
    scalar, flux = _dofs(case, counts)
    fixed = ranks * (2.0e8 + 150 * (d + 1) * cells)

    def factors(n: float, per_node: float) -> float:
        nodes = max(n / per_node, 2)
        fill = (2, 5 * math.log2(nodes), 11 * nodes ** (1 / 3))[d - 1]
        return 10 * n * per_node * fill

    if general_route(case.method, case.time):
        n = unknowns(case, counts, slabs)
        in_time = n / (2 * (scalar + flux))
        size = (k + prisms) * 2 * local * (1 + d) * (1 + (case.method.system == "mixed"))
        return fixed + 22 * cells * size**2 * max(in_time / (k + 1), 1) + factors(n, 3 * in_time)
    general = not case.model.D.expression.constant or bool(case.model.velocity or case.domain.mesh)
    arrays = 8 * cells * local * (k * (45 + 25 * d * general) + local * (6 + 3 * k + 8 * general))
    if wants_iterative(case, counts):
        return fixed + 1.5 * arrays
    return fixed + arrays + (1 + general) * (k * factors(2 * scalar, 2) + factors(flux / 2, 1))
