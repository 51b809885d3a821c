"""What a problem costs on boxes. `counts` are those of the entities of its grid of simplices."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..case.document import Key, dotted
from ..case.elastic_rules import mean_strains
from ..case.fields import case_specs, count_laws
from ..case.schema import Case
from ..model import NORMAL, Problem, evaluate
from ..roundoff import TINY
from ..runtime.budgets import FLOW_RESTART

MOST_CONTRAST = {2: 100, 3: 10_000}  # by dimension: there, simplices are as fast as boxes
CONTRAST_TAIL = 0.1  # of the places and values, at either end, that the contrast leaves out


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
    members = sum(bool(field.family) for field in specs)
    pairs = fields**2 - members**2 + 5 * members  # members meet through a few sums
    varying = sum(field.varies(word) for field in specs for word in ("D", "lambda"))
    slopes = d * (varying + fields * bool(case.model.velocity))
    slopes += (d + 2 * fields) * (d + 1) * bool(case.flow)
    slopes += d * (d + 1) // 2 * bool(case.elasticity)
    of_points = 8 * (3 * k + 2) * (fields + slopes) + 4 * k**2 * (pairs + 2 * slopes)
    tables = 200 * sum(n**2 for n in {n for _, n in _lines(case, counts)})
    means = len(mean_strains(case.domain, case.boundary)) * bool(case.elasticity)
    modes = dofs(case, counts)[0] * 150 * k * (count_laws(case, d)[0] + means / 2)
    modes += modes * FLOW_RESTART * 8 / 150 * bool(case.flow)  # GMRES's basis
    return modes + points * of_points + ranks * tables


def _contrasts(problem: Problem, spacing: float) -> Iterator[tuple[float, Key, str]]:
    """Yield the contrast of each coefficient between the wells, with its key and a reason."""
    values = dict(problem.magnitudes.likely_values) | problem.bounds.floors(problem.bounds.known)
    values |= dict.fromkeys(NORMAL, 1.0)
    values |= {name: evaluate(q, values) for name, q in problem.uniform_values.items()}
    for wells in filter(None, problem.wells if problem.bounds else ()):
        curvature = wells.f.derivative(wells.name).derivative(wells.name)
        found = curvature(**{wells.name: np.linspace(wells.low, wells.high, 101)})
        yield found.max() / -found.min(), ("model", "free_energy"), "is so stiff at its wells"
    for index, law in enumerate(problem.laws):
        keys = {"coefficient": law.key} | {name: key for name, key, _ in law.positive}
        for name in ("coefficient", "inertia"):
            formula = getattr(law, name)
            if not formula.constant:
                found = np.nan_to_num(evaluate(formula, values))
                tail = CONTRAST_TAIL * (index not in problem.vector)  # a pore or a bubble counts
                low, high = np.quantile(found, [tail, 1 - tail])
                # Where a mobility is low little moves, so it costs as its root would.
                power = 1 / 2 if law.on_wall == "flux" and name == "coefficient" else 1
                yield (high / max(low, TINY)) ** power, keys[name], "varies so widely"
        for condition in problem.conditions if problem.magnitudes.mean_coefficient[index] else ():
            slope = np.nan_to_num(evaluate(condition.natural[index].derivative(law.name), values))
            against = problem.magnitudes.mean_coefficient[index] / spacing
            yield float(np.median(abs(slope))) / against, condition.key, "has so stiff a law"


def slow_on_boxes(problem: Problem, spacing: float) -> str:
    """Say why simplices would be faster with nodes so far apart, or nothing.

    The preconditioner has one value of each coefficient and no wall laws, so GMRES takes about the
    root of the contrast in iterations.
    """
    if problem.material.solid and problem.material.solid.slender:
        return "the body bends so easily that boxes would be slower"
    for contrast, key, what in _contrasts(problem, spacing):
        if contrast > MOST_CONTRAST[problem.dimension]:
            return f"{dotted(key)} {what} that boxes would be slower"
    return ""
