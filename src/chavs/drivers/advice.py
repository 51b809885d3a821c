"""Warnings in plain words, before and after a run; mostly that its mesh is too coarse."""

import math

import numpy as np

from ..case.load import TARGET_ESTIMATE
from ..case.schema import Case
from ..model import TIME_TOLERANCE, Problem, Scales
from ..roundoff import FLAT
from ..runtime.budgets import SAFETY
from .events import Events, Notice

SOUND = 0.05  # estimate_space; above it, a contact angle is already off by several degrees
NODES = 3  # across an interface, for a sound estimate
LAYER_NODES = 1.5  # across a viscous boundary layer; with fewer, the velocity has wiggles
FEWEST_NODES = 1.5  # across a grain boundary or the noise's length; fewer pin or alias it
RESOLVED = 5  # nodes across it, with which a large estimate is not the interface's doing


def _cure(problem: Problem, factor: float) -> str:
    cells = problem.case.domain.cells
    finer = f"Make the cells {factor:.1f} times smaller"
    if problem.case.domain.spacing:
        finer = f"Divide domain.spacing by {math.ceil(10 * factor) / 10:g}"
    elif cells:
        finer = f"Raise domain.cells to about {[math.ceil(n * factor) for n in cells]}"
    if problem.case.domain.shape == "boxes":
        return f"{finer}, or raise order.space."
    strategy = "tracking" if problem.case.time else "adaptive"
    return f"{finer}, raise order.space, or set refinement.strategy: {strategy}."


def _cell_size(problem: Problem) -> float:
    """Return the size of the cells at an interface. A graded box has its finest there."""
    size = problem.grid.size
    return size.least if problem.case.domain.spacing else size.median


def _nodes_across(problem: Problem) -> float:
    width = problem.magnitudes.interface_width or math.inf
    return width * problem.case.order.space / _cell_size(problem)


def _to_resolve(problem: Problem) -> float:
    """How many times smaller the cells must be for the interface."""
    return NODES / SAFETY / _nodes_across(problem)


def reynolds_number(problem: Problem, speed: float) -> float:
    """Return that of a flow at this speed, over the body's shortest side."""
    fluid = problem.material.fluid
    assert fluid
    return fluid.typical_density * speed * float(problem.grid.extent.min()) / fluid.friction


def _boundary_layers(problem: Problem, speed: float) -> Events:
    """Warn if the mesh is too coarse for a layer of the thickness length / sqrt(Re)."""
    case = problem.case
    if not (Re := reynolds_number(problem, speed)) or case.refinement.strategy != "none":
        return
    layer = float(problem.grid.extent.min()) / math.sqrt(Re)
    if (nodes := layer * case.order.space / _cell_size(problem)) < LAYER_NODES:
        yield Notice(
            "reynolds",
            f"The mesh does not resolve the Reynolds number, about {Re:.3g}: viscous layers are"
            f" {layer:.2g} thick, with {nodes:.2g} nodes across where {LAYER_NODES} are needed."
            f" {_cure(problem, LAYER_NODES / SAFETY / nodes)}",
        )


def refuse_unresolved(problem: Problem) -> None:
    """Refuse grains and nuclei that a mesh which stays as it is cannot hold."""
    case = problem.case
    spacing = _cell_size(problem) / case.order.space
    if case.refinement.strategy != "none":
        return
    if (grains := problem.grains) and grains.start and grains.width < FEWEST_NODES * spacing:
        text = f"the mesh cannot resolve their boundaries, which are {grains.width:.3g} wide."
        cure = _cure(problem, NODES * spacing / grains.width)
        raise case.error(("fields", grains.name, "initial", "grains"), f"{text} {cure}")
    for item in problem.nuclei:
        if (radius := item.sizes(problem.samples)[0]) < spacing:
            text = f"the mesh cannot resolve a nucleus of radius {radius:.2g}."
            cure = (
                _cure(problem, FEWEST_NODES * spacing / radius) if radius > FLAT * spacing else ""
            )
            raise case.error((*item.key, "becomes"), f"{text} {cure or 'Make it wider.'}")


def before(problem: Problem) -> Events:
    """Warn of what is known before the run: idle keys, and a mesh too coarse for the interface."""
    case = problem.case
    width = problem.magnitudes.interface_width
    yield from (Notice(text, text) for text in problem.warnings)
    limits = [k for k in ("levels", "tolerance", "max_unknowns") if getattr(case.refinement, k)]
    if limits and case.refinement.strategy == "none":
        cure = "set refinement.strategy to uniform, adaptive or tracking"
        yield Notice("strategy", f"refinement.{limits[0]} has no effect; to refine, {cure}.")
    if fluid := problem.material.fluid:
        yield from _boundary_layers(problem, fluid.given_speed)
    noise = case.fluctuations
    if noise and (nodes := noise.length * case.order.space / problem.grid.size.most) < FEWEST_NODES:
        factor = FEWEST_NODES / SAFETY / nodes
        text = f"The mesh has only {nodes:.2g} nodes across fluctuations.length, and so takes the"
        cure = f"Raise that length to {noise.length * factor:.2g}, or make the cells smaller."
        yield Notice("noise", f"{text} noise to be stronger than it is. {cure}")
    if width and case.refinement.strategy == "none" and not case.exact:
        size = _cell_size(problem)
        if (nodes := _nodes_across(problem)) < SAFETY * NODES:
            yield Notice(
                "width",
                f"The mesh does not resolve the interface: it is {width:.3g} wide, and cells of"
                f" size {size:.3g} at degree {case.order.space} put {nodes:.1f} nodes across it"
                f" where {NODES} are needed. {_cure(problem, _to_resolve(problem))}",
            )


def after(problem: Problem, history: dict[str, np.ndarray]) -> Events:
    """Warn of what the history shows: large estimates, and a drift in mass."""
    if len(history.get("time", ())):
        yield from _estimates(problem, history["estimate_space"][len(history["time"]) > 1 :])
        yield from _drift(problem, history)
        if (fluid := problem.material.fluid) and fluid.typical_density:
            energy = np.nanmax(history["kinetic_energy"], initial=0) / problem.grid.volume
            yield from _boundary_layers(problem, math.sqrt(2 * energy / fluid.typical_density))


def gaps_in(case: Case, history: dict[str, np.ndarray]) -> Events:
    """Warn of measures that have no value somewhere, after the row at which they began."""
    for name in case.output.measures.keys() & history.keys():
        empty = np.isnan(history[name])
        if empty.all() or (empty := empty & np.logical_or.accumulate(~empty)).any():
            yield Notice(
                f"measure {name}",
                f"output.measures.{name} is not finite at t = {history['time'][empty][0]:.4g}, so"
                " its cell is empty; look for division by zero or a function outside its domain.",
            )


def _drift(problem: Problem, history: dict[str, np.ndarray]) -> Events:
    """Warn if the paper's norm has traded mass for a better fit, as it does on long slabs."""
    if problem.closed and problem.case.method.norm == "paper":
        drift = float(abs(history["mass"] - history["mass"][0]).max() / problem.grid.volume)
        if drift > TIME_TOLERANCE * Scales.of(problem).sizes[problem.evolving].max():
            text = f"The walls are closed, yet the mean of u moved by {drift:.2g}."
            yield Notice("mass", f"{text} The default, method.norm: balanced, keeps it exactly.")


def _estimates(problem: Problem, estimates: np.ndarray) -> Events:
    """Warn if the later slabs' estimates are large. A sharp start spoils the early ones."""
    case = problem.case
    if case.method.norm != "balanced" or case.refinement.strategy != "none":
        return
    if (typical := float(np.median(estimates[len(estimates) // 2 :]))) <= SOUND:
        return
    finding = f"estimate_space is about {typical:.2g}, where below {SOUND} is sound."
    # On a mesh that is much too coarse the estimate saturates, and the interface is the guide.
    factor = max((typical / TARGET_ESTIMATE) ** (1 / case.order.space), _to_resolve(problem))
    cure = _cure(problem, factor)
    held = [*problem.fields, *problem.vector]
    if _nodes_across(problem) < RESOLVED:
        yield Notice("estimate", f"The mesh does not resolve the interface: {finding} {cure}")
    elif any(len({c.held[i] for c in problem.conditions} - {None}) > 1 for i in held):
        cause = (
            "If the error indicator peaks only where a wall value jumps, that is the cause:"
            " no mesh resolves a jump, and it does little harm away from there."
        )
        yield Notice("estimate", f"{finding} {cause}")
    else:
        yield Notice("estimate", f"The mesh does not resolve the solution: {finding} {cure}")
