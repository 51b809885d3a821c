"""The size of a problem on simplices. `counts` are those of the grid's entities."""

import math
from collections.abc import Sequence

from ..case.fields import case_specs, count_laws
from ..case.schema import Case

DIRECT_LIMIT = {1: math.inf, 2: 3_000_000, 3: 30_000}  # nodes; beyond, multigrid is cheaper
COUPLED_LAWS = 4  # are factored together; more cost over 8 times a pair, and go block by block


def factor_bytes(dimension: int, rows: float, per_node: float) -> float:
    """Estimate the bytes of sparse factors, on a mesh with so many rows at each node."""
    nodes = max(rows / per_node, 2)
    fill = (2, 5 * math.log2(nodes), 11 * nodes ** (1 / 3))[dimension - 1]
    return 10 * rows * per_node * fill


def cell_count(counts: Sequence[int]) -> int:
    """Count the simplices."""
    return counts[-1]


def cell_dofs(case: Case, counts: Sequence[int]) -> int:
    """Count the Lagrange nodes of one cell."""
    return math.comb(case.order.space + len(counts) - 1, len(counts) - 1)


def dofs(case: Case, counts: Sequence[int]) -> tuple[int, int]:
    """Count the dofs of one scalar and of one flux."""
    p = case.order.space
    d = len(counts) - 1
    scalar = sum(count * math.comb(p - 1, m) for m, count in enumerate(counts))
    if case.method.flux == "lagrange" or d == 1:
        return scalar, scalar * (d - bool(case.time and case.time.mesh == "simplices"))
    on_facets = counts[-2] * math.comb(p + d - 2, d - 1)
    return scalar, on_facets + counts[-1] * d * math.comb(p + d - 2, d)


def wants_iterative(case: Case, counts: Sequence[int]) -> bool:
    """Say whether multigrid is to take the place of sparse factors."""
    if case.solver.linear != "auto":
        return case.solver.linear == "iterative"
    return dofs(case, counts)[0] > DIRECT_LIMIT[len(counts) - 1]


def indices(case: Case, counts: Sequence[int]) -> tuple[int, int]:
    """Bound the rows of the largest system, and the entries of its matrix."""
    d = len(counts) - 1
    laws = count_laws(case, len(counts) - 1)[0]
    on_facet = math.comb(case.order.space + d - 2, d - 1)
    rows = max(laws * case.order.time * dofs(case, counts)[0], counts[-2] * on_facet)
    together = 1 if wants_iterative(case, counts) else laws
    return rows, counts[-1] * max(together * cell_dofs(case, counts), (d + 1) * on_facet) ** 2


def describe(case: Case, counts: Sequence[int]) -> str:
    """Name the route for the log."""
    return f"{'iterative' if wants_iterative(case, counts) else 'direct'} solvers"


def memory(case: Case, counts: Sequence[int], ranks: int) -> float:
    """Estimate the bytes of the cell arrays and the factors."""
    d = len(counts) - 1
    k = case.order.time if case.time else 1
    local = cell_dofs(case, counts)
    scalar, flux = dofs(case, counts)
    laws = count_laws(case, len(counts) - 1)[0]
    curved = case.domain.coordinates != "cartesian"
    general = bool(case.model.velocity or case.flow or case.domain.mesh or curved)
    general |= any(field.varies("D") for field in case_specs(case))
    together = laws if laws <= COUPLED_LAWS or case.flow else 2
    matrices = local * (6 + 3 * k + 8 * general) * together / 2
    arrays = 4 * laws * counts[-1] * local * (k * (45 + 25 * d * general) + matrices)
    if wants_iterative(case, counts):
        flow = factor_bytes(d, (d + 1) * scalar, d + 1) * bool(case.flow)  # has no multigrid
        return arrays * (0.55 if general else 0.85) + flow
    stages = k * factor_bytes(d, laws * scalar, together)
    return arrays + (1 + general) * (stages + factor_bytes(d, flux / 2, 1))
