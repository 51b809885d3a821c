"""Warnings, in plain words, that a mesh is too coarse for its run."""

import math

import numpy as np

from ..model.problem import Problem
from .events import Events, Notice

NODES = 3  # across an interface, at the least
DRIFT = 2e-4  # of the range of u: a larger change in its mean between closed walls is told


def _cure(problem: Problem, factor: float) -> str:
    cells = problem.case.domain.cells
    finer = f"Make the cells {factor:.1f} times smaller"
    if cells:
        finer = f"Raise domain.cells to about {[math.ceil(n * factor) for n in cells]}"
    return f"{finer}, raise order.space, or set refinement.strategy: tracking."


def _nodes_across(problem: Problem) -> float:
    width = problem.interface_width or math.inf
    return width * problem.case.order.space / float(np.median(problem.grid.sizes))


def _to_resolve(problem: Problem) -> float:
    """How many times smaller the cells must be for the interface."""
    return 1.15 * NODES / _nodes_across(problem)


def before(problem: Problem) -> Events:
    case, width = problem.case, problem.interface_width
    yield from (Notice(text, text) for text in problem.warnings)
    limits = [
        key for key in ("levels", "tolerance", "max_unknowns") if getattr(case.refinement, key)
    ]
    if limits and case.refinement.strategy == "none":
        cure = "set refinement.strategy to uniform, adaptive or tracking"
        yield Notice("strategy", f"refinement.{limits[0]} has no effect; to refine, {cure}.")
    if width and case.refinement.strategy == "none" and not case.exact:
        size = float(np.median(problem.grid.sizes))
        if (nodes := _nodes_across(problem)) < 0.8 * NODES:
            yield Notice(
                "width",
                f"The mesh does not resolve the interface: it is {width:.3g} wide, and cells of"
                f" size {size:.3g} at degree {case.order.space} put {nodes:.1f} nodes across it"
                f" where {NODES} are needed. {_cure(problem, _to_resolve(problem))}",
            )


def after(problem: Problem, history: dict[str, np.ndarray]) -> Events:
    if len(history.get("time", ())):
        yield from _estimates(problem, history["estimate_space"][len(history["time"]) > 1 :])
        yield from _drift(problem, history["mass"])


def _drift(problem: Problem, mass: np.ndarray) -> Events:
    """A minimum residual trades mass for a better fit to the mesh, most of all on long slabs."""
    drift = float(abs(mass - mass[0]).max() / problem.grid.volumes.sum())
    if problem.closed and drift > DRIFT * problem.u_scale:
        cure = "method.scheme: galerkin keeps it exactly; a finer mesh lessens the drift."
        if problem.case.method.norm == "paper":
            cure = "The default, method.norm: balanced, keeps it far better."
        yield Notice(
            "mass", f"The walls are closed, yet the mean of u moved by {drift:.2g}. {cure}"
        )


def _estimates(problem: Problem, estimates: np.ndarray) -> Events:
    """`estimates` are the slabs' relative estimates. A sharp start spoils the early ones."""
    case = problem.case
    if case.method.norm != "balanced" or case.refinement.strategy != "none":
        return
    if (typical := float(np.median(estimates[len(estimates) // 2 :]))) <= 0.1:
        return
    finding = f"estimate_space is about {typical:.2g}, where below 0.05 is sound."
    # On a mesh that is much too coarse the estimate saturates, and the interface is the guide.
    factor = max((typical / 0.04) ** (1 / case.order.space), _to_resolve(problem))
    cure = _cure(problem, factor)
    if _nodes_across(problem) < 2 * NODES:
        yield Notice("estimate", f"The mesh does not resolve the interface: {finding} {cure}")
    elif len({wall.held[0] for wall in problem.conditions} - {None}) > 1:
        cause = (
            "If the error indicator peaks only where the wall value of u jumps, that is the cause:"
            " no mesh resolves a jump, and it does little harm away from there."
        )
        yield Notice("estimate", f"{finding} {cause}")
    else:
        yield Notice("estimate", f"The mesh does not resolve the solution: {finding} {cure}")
