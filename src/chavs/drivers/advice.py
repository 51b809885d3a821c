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


def before(problem: Problem) -> Events:
    case, width = problem.case, problem.interface_width
    yield from (Notice(text, text) for text in problem.warnings)
    if width and case.refinement.strategy == "none" and not case.exact:
        size = float(np.median(problem.grid.sizes))
        if (nodes := width * case.order.space / size) < 0.8 * NODES:
            yield Notice(
                "width",
                f"The mesh does not resolve the interface: it is {width:.3g} wide, and cells of"
                f" size {size:.3g} at degree {case.order.space} put {nodes:.1f} nodes across it"
                f" where {NODES} are needed. {_cure(problem, 1.15 * NODES / nodes)}",
            )


def after(problem: Problem, estimates: np.ndarray) -> Events:
    """`estimates` are the slabs' relative estimates. A sharp start spoils the early ones."""
    case = problem.case
    if case.method.norm == "balanced" and case.refinement.strategy == "none" and len(estimates):
        if (typical := float(np.median(estimates[len(estimates) // 2 :]))) > 0.1:
            yield Notice(
                "estimate",
                f"The mesh does not resolve the interface or another fine feature: estimate_space"
                f" is about {typical:.2g}, where below 0.05 is sound."
                f" {_cure(problem, (typical / 0.04) ** (1 / case.order.space))}",
            )
