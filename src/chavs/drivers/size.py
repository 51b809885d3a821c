"""The size of a problem, from entity counts alone, so that it is known before anything is built."""

import math
from collections.abc import Sequence
from importlib import import_module
from itertools import combinations
from typing import Any

from ..case import limits
from ..case.cells import shape_of
from ..case.document import Key
from ..case.fields import case_specs, count_laws
from ..case.rules import general_route
from ..case.schema import Case, Noise, Start
from ..model import AXES, lattice_shape
from ..simplices.size import factor_bytes
from ..starts.read import file_of
from ..starts.size import start_bytes


def shape_module(case: Case, name: str) -> Any:
    """Import a module of the case's shape only now, since boxes need neither DOLFINx nor PETSc."""
    return import_module(f"..{shape_of(case)}.{name}", __package__)


def box_counts(case: Case, halvings: int = 0) -> list[int]:
    """Count the vertices, edges, faces and cells of a case's box, with time if that is meshed."""
    cells = list(case.domain.cells or [])
    layers = [n + ("xyz"[i] not in case.domain.periodic) / 2**halvings for i, n in enumerate(cells)]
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
    """Count the entities of a mesh of simplices after all its edges are halved so often."""
    inside = ([1], [1, 2], [0, 3, 4], [0, 1, 8, 8])  # each entity, of each dimension
    for _ in range(halvings):
        spans = range(len(counts))
        counts = [sum(counts[span] * inside[span][m] for span in spans[m:]) for m in spans]
    return list(counts)


def cell_count(case: Case, counts: Sequence[int]) -> int:
    """Count the cells, from the counts of the entities of the grid of simplices."""
    return int(shape_module(case, "size").cell_count(counts))


def unknowns(case: Case, counts: Sequence[int], slabs: int | None = None) -> int:
    """Count the trial functions of one solve: the unknowns of the laws, and their fluxes."""
    scalar, flux = shape_module(case, "size").dofs(case, counts)
    laws, fluxes = count_laws(case, len(counts) - 1)
    time = case.time
    in_space = laws * scalar + fluxes * flux
    if not time or time.mesh == "simplices":
        return in_space
    layers = (slabs or time.slabs or 1) if time.coupling == "global" else 1
    return in_space * (layers * case.order.time + (case.method.norm == "paper"))


def _mixed_cell(case: Case, counts: Sequence[int]) -> int:
    """Count the dofs of all laws and fluxes on one cell, at one time."""
    dofs = int(shape_module(case, "size").cell_dofs(case, counts))
    return count_laws(case, len(counts) - 1)[0] * dofs * len(counts)


def indices(case: Case, counts: Sequence[int]) -> tuple[int, int]:
    """Bound the rows of PETSc's largest system, and the entries of its matrix."""
    if not general_route(case.method, case.time):
        return shape_module(case, "size").indices(case, counts)
    rows = 2 * unknowns(case, counts)
    return rows, rows * 4 * _mixed_cell(case, counts) * (case.order.time + 1)


def start_memory(case: Case, extent: Sequence[float] = ()) -> dict[Key, float]:
    """Estimate the bytes that every rank needs for each start's file, or its noise's lattice.

    `extent` is that of a mesh file's bounding box.
    """
    extent = extent or [high - low for low, high in case.domain.box]
    periodic = [AXES.index(axis) for axis in case.domain.periodic]
    needs = {}
    for field in case_specs(case):
        if isinstance(start := field.entry.initial, Start):
            needs[field.key("initial")] = start_bytes(file_of(start))
        elif isinstance(start, Noise) and start.length:
            points = math.prod(lattice_shape(extent, periodic, start.length))
            needs[field.key("initial")] = 64 * points * (points <= limits.NOISE_POINTS)
    return needs


def memory(
    case: Case,
    counts: Sequence[int],
    ranks: int,
    slabs: int | None = None,
    extent: Sequence[float] = (),
) -> float:
    """Estimate the peak bytes over all ranks, with constants fitted to runs."""
    shape = shape_module(case, "size")
    fixed = (
        ranks * (2.0e8 + sum(start_memory(case, extent).values())) + 150 * len(counts) * counts[-1]
    )
    if not general_route(case.method, case.time):
        return float(fixed + shape.memory(case, counts, ranks))
    laws = count_laws(case, len(counts) - 1)[0]
    places = case.order.time + 1 if case.time and case.time.mesh == "prisms" else 1
    n = unknowns(case, counts, slabs)
    in_time = n / (laws * sum(shape.dofs(case, counts)))
    size: float = places * _mixed_cell(case, counts) * (1 + (case.method.system == "mixed"))
    size *= 1 + (case.method.norm == "balanced") / len(counts)
    matrices = 22 * cell_count(case, counts) * size**2 * max(in_time / max(places, 2), 1)
    return fixed + matrices + factor_bytes(len(counts) - 1, n, 1.5 * laws * in_time)
