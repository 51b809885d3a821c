"""The size of a problem on boxes. `counts` are those of the entities of its grid of simplices."""

import math
from collections.abc import Sequence

from ..case.fields import case_specs, count_laws
from ..case.schema import Case


def cell_count(counts: Sequence[int]) -> int:
    """Count the boxes."""
    return counts[-1] // math.factorial(len(counts) - 1)


def cell_dofs(case: Case, counts: Sequence[int]) -> int:
    """Count the Lagrange nodes of one cell."""
    return int((case.order.space + 1) ** (len(counts) - 1))


def _lines(case: Case, counts: Sequence[int]) -> list[tuple[int, int]]:
    """Count, along each axis, the discontinuous functions of degree p - 1 and the nodes."""
    cells = case.domain.cells or []
    finer = round((cell_count(counts) / math.prod(cells)) ** (1 / len(cells)))
    broken = [n * finer * case.order.space for n in cells]
    return [(n, n + (axis not in case.domain.periodic)) for n, axis in zip(broken, "xyz")]  # noqa: B905


def dofs(case: Case, counts: Sequence[int]) -> tuple[int, int]:
    """Count the dofs of one scalar and of one flux."""
    lines = _lines(case, counts)
    broken, nodes = map(math.prod, zip(*lines, strict=True))
    return nodes, sum(broken // n * m for n, m in lines)


def indices(case: Case, counts: Sequence[int]) -> tuple[int, int]:
    """Return the rows and entries of the largest sparse matrix. Boxes have none."""
    return 0, 0


def describe(case: Case, counts: Sequence[int]) -> str:
    """Name the route for the log."""
    return "boxes"


def memory(case: Case, counts: Sequence[int], ranks: int) -> float:
    """Estimate the bytes of the modes, the points, and the tables that every rank holds."""
    d = len(counts) - 1
    k = case.order.time
    points = cell_count(counts) * (case.order.space + 2) ** d
    specs = case_specs(case)
    fields = len(specs)
    varying = sum(field.varies(word) for field in specs for word in ("D", "lambda"))
    slopes = d * (varying + fields * bool(case.model.velocity))
    of_points = 8 * (3 * k + 2) * (fields + slopes) + 4 * k**2 * (fields**2 + 2 * slopes)
    tables = 200 * sum(n**2 for n in {n for _, n in _lines(case, counts)})
    modes = dofs(case, counts)[0] * 150 * k * count_laws(case)[0]
    return modes + points * of_points + ranks * tables
