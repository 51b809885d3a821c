"""Warnings, in plain words, that a mesh is too coarse."""

import math

import numpy as np

from ..model.problem import Problem
from .events import Events, Notice

NODES = 3  # across an interface, at the least


def _cure(problem: Problem, factor: float) -> str:
    cells = problem.case.domain.cells
    finer = f"Make the cells {factor:.1f} times smaller"
    if cells:
        finer = f"Raise domain.cells to about {[math.ceil(n * factor) for n in cells]}"
    return f"{finer}, raise order.space, or set refinement.strategy: tracking."


def _nodes_across(problem: Problem) -> float:
    width = problem.interface_width or math.inf
    return width * problem.case.order.space / float(np.median(problem.grid.sizes))


def before(problem: Problem) -> Events:
    case, width = problem.case, problem.interface_width
    yield from (Notice(text, text) for text in problem.warnings)
    if width and case.refinement.strategy == "none" and not case.exact:
        size = float(np.median(problem.grid.sizes))
        if (nodes := _nodes_across(problem)) < 0.8 * NODES:
            yield Notice(
                "width",
                f"The mesh does not resolve the interface: it is {width:.3g} wide, and cells of"
                f" size {size:.3g} at degree {case.order.space} put {nodes:.1f} nodes across it"
                f" where {NODES} are needed. {_cure(problem, 1.15 * NODES / nodes)}",
            )


def after(problem: Problem, estimates: np.ndarray) -> Events:
    """`estimates` are the slabs' relative estimates. A sharp start spoils the early ones."""
    case = problem.case
    if case.method.norm != "balanced" or case.refinement.strategy != "none" or not len(estimates):
        return
    if (typical := float(np.median(estimates[len(estimates) // 2 :]))) <= 0.1:
        return
    finding = f"estimate_space is about {typical:.2g}, where below 0.05 is sound."
    cure = _cure(problem, (typical / 0.04) ** (1 / case.order.space))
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
