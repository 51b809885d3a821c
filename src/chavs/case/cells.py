"""The shape of a case's cells: boxes where they can do the job and are faster, else simplices."""

import math
from collections.abc import Iterator

from .document import Mistake
from .rules import general_route
from .schema import Case, Domain, Method, Order, Refinement, Solver, Time, Wall

LONGEST_LINE = 4_000  # nodes along an axis of a box, whose dense tables take 3 GB on every rank
SHORT_LINE = 600  # nodes, whose tables cost less than loading DOLFINx does
THIN_BOX = 60  # a longer line's square over all nodes: beyond, its tables outweigh a short run


def _beyond_boxes(
    domain: Domain,
    boundary: dict[str, Wall],
    time: Time | None,
    method: Method,
    refinement: Refinement,
    solver: Solver,
) -> Iterator[str]:
    """What only simplices can do."""
    if domain.mesh:
        yield "a mesh file"
    if domain.coordinates != "cartesian":
        yield f"{domain.coordinates} coordinates"
    for name, wall in boundary.items():
        if wall.where:
            yield f"a wall with 'where', as boundary.{name} has"
    if not time:
        yield "a stationary problem"
    if route := general_route(method.model_copy(update={"system": "condensed"}), time):
        yield f"'{route}'"
    if refinement.strategy in ("adaptive", "tracking"):
        yield f"'refinement.strategy: {refinement.strategy}'"
    if solver.linear != "auto":
        yield f"'solver.linear: {solver.linear}'"
    if solver.petsc and method.system != "mixed":
        yield "solver.petsc"


def refusals(
    domain: Domain,
    boundary: dict[str, Wall],
    time: Time | None,
    method: Method,
    refinement: Refinement,
    solver: Solver,
) -> Iterator[Mistake]:
    """Refuse `shape: boxes` for what only simplices can do."""
    if domain.shape == "boxes":
        for what in _beyond_boxes(domain, boundary, time, method, refinement, solver):
            yield ("domain", "shape"), f"boxes cannot take {what}; use shape: auto or simplices"


def line_nodes(domain: Domain, order: Order) -> list[int]:
    """Count a box's nodes along each axis."""
    axes = zip(domain.cells or [], "xyz", strict=False)
    return [cells * order.space + (axis not in domain.periodic) for cells, axis in axes]


def why_simplices(case: Case) -> str:
    """Say why `auto` keeps simplices, or nothing if it takes boxes."""
    sections = (case.domain, case.boundary, case.time, case.method, case.refinement, case.solver)
    if obstacle := next(_beyond_boxes(*sections), None):
        return f"boxes cannot take {obstacle}"
    if case.method.system == "mixed":
        return "'method.system: mixed' takes boxes only with domain.shape: boxes"
    if case.manufactured:
        return "a case with 'exact' takes boxes only with domain.shape: boxes"
    if case.refinement.strategy == "uniform":
        return "uniform refinement takes boxes only with domain.shape: boxes"
    nodes = line_nodes(case.domain, case.order)
    if len(case.domain.box) == 1:
        return "in 1D they are the same cells, and sparse solvers are faster"
    if not nodes:  # they are yet to be chosen
        return ""
    thin = max(nodes) > SHORT_LINE and max(nodes) ** 2 > THIN_BOX * math.prod(nodes)
    if thin or max(nodes) > LONGEST_LINE:
        return f"boxes are slower with {max(nodes):,} nodes along one axis"
    return ""


def shape_of(case: Case) -> str:
    """Name the shape of a case's cells, which is also the name of its package."""
    return "boxes" if on_boxes(case) else "simplices"


def on_boxes(case: Case) -> bool:
    """Say whether a case is solved on boxes."""
    shape = case.domain.shape
    return shape == "boxes" or (shape == "auto" and not why_simplices(case))
