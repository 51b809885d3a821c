"""In plain words: a problem's size, the scales of its physics, and how accurate it came out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..case.rules import general_route
from ..case.schema import Case
from ..drivers import size
from ..drivers.accuracy.planner import ACCURACY, Planner
from ..drivers.size import shape_module
from ..model import (
    Problem,
    coupled,
    coupled_interface,
    fastest_ripple,
    means,
    place,
    tidied,
    wells_of,
    why_no_wells,
    zero_derivatives,
)


def size_of(
    case: Case,
    counts: list[int],
    ranks: int,
    extent: Sequence[float] = (),
    why: str = "",
    title: str = "",
) -> str:
    """Describe a problem's size and route, and `why` its cells are simplices if that was chosen."""
    memory = size.memory(case, counts, ranks, extent=extent)
    method = case.method
    route = f"{method.norm} norm, {method.system} system"
    if not general_route(method, case.time):
        route = shape_module(case, "size").describe(case, counts)
    text = (
        f"{case.document.name}: {title}{size.cell_count(case, counts):,} cells,"
        f" {size.unknowns(case, counts):,} unknowns in a solve ({method.scheme}, {route}), about"
        f" {memory / 1e9:,.1f} GB of memory on {ranks} rank(s)"
    )
    return text + f"\nThe cells are simplices: {why}." * bool(why and not case.domain.mesh)


def accuracy_sought(planner: Planner) -> str:
    """State the accuracy that the rungs are to reach, and where a default comes from."""
    if planner.case.accuracy:
        return f"The accuracy sought is an RMS error of {planner.case.accuracy:.3g}."
    pilot = planner.pilot
    each = (
        f"{ACCURACY:.0%} of the range of {pilot.names[law]}"
        if math.isnan(target)
        else f"{target:.3g} in {pilot.names[law]}"
        for law, target in zip(pilot.evolving, planner.targets, strict=True)
    )
    return f"The accuracy sought is an RMS error of {', '.join(each)}; 'accuracy' sets another."


def _phases(problem: Problem, law: int) -> Iterator[str]:
    """Describe a field's wells and its interface."""
    if not (pair := wells_of(problem, law)):
        unclear = why_no_wells(problem, law)
        none = "the free energy has no two wells, so there is no interface of its own."
        yield f"{unclear}; to measure one, give output.morphology.level." if unclear else none
        return
    low, high = (tidied(value, pair[1] - pair[0]) for value in pair)
    text = f"the wells (binodal) are at {low:.4g} and {high:.4g}"
    wells = problem.wells[law]
    if law in coupled(problem) or not wells:
        yield f"{text}, in the phases of all fields together."
    else:
        given = " (with all else at its mean, or where they are widest)" * (not wells.exact)
        if law in problem.members and problem.field_of(law).L:
            given = " (with the other members at 0)"
        yield "{}{}, and the spinodal is from {:.4g} to {:.4g}.".format(
            text, given, *wells.spinodal
        )
    if not problem.laws[law].has_flux or problem.field_of(law).spec.laplacian:
        return
    if problem.grains and law in problem.grains.laws:
        yield f"a boundary between two grains is about {problem.grains.width:.4g} wide."
        return
    if law in coupled(problem) or not wells:
        width, energy = coupled_interface(problem, law)
    else:
        values = place(problem.landmarks[:, :1]) | means(problem)
        values |= problem.bounds.floors(problem.bounds.known) | zero_derivatives(problem.laws)
        values |= {equation.name: equation.guess for equation in problem.numbers.values()}
        others = {key: float(np.mean(value)) for key, value in values.items() if key != wells.name}
        energy = wells.interface_energy(problem.laws[law].coefficient.substitute(others))
        width = problem.magnitudes.widths[law]
    yield (
        f"the interface is {width:.4g} wide, {width / problem.grid.extent.max():.2g} of the domain,"
        f" and its energy is {energy:.4g} per area."
    )


def physics(problem: Problem) -> Iterator[str]:
    """Describe the wells, the interface and the fastest ripple, which show a slip in units."""
    for law in problem.variational:
        spec = problem.fields[law].spec
        title = f"{spec.family}, a family of {spec.entry.count}" if spec.family else spec.name
        yield from (f"{title}: {text}" for text in _phases(problem, law) if spec.index < 2)
    if problem.grains and (start := problem.grains.start):
        fate = (
            "stay apart" if problem.grains.interchangeable else "may merge, as the members differ"
        )
        yield f"{problem.grains.name} starts with {len(start.members):,} grains, which {fate}."
        return
    if not problem.fields:
        return
    state = means(problem)
    named = [law for law in problem.evolving if problem.field_of(law).spec.index < 2]
    mixture = ", ".join(
        f"{name} = {round(state[name] / scale, 4) * scale + 0.0:.4g}"
        for name, scale in ((problem.names[i], _power(problem, i)) for i in named)
    )
    if not (ripple := fastest_ripple(problem)):
        yield f"At the initial mean, {mixture}, no ripple grows."
        return
    time = problem.case.time
    run = f", and the run lasts {time.end / ripple.time:.3g} of those" if time else ""
    wave = f"the fastest wavelength is {ripple.wavelength:.4g}"
    if math.isinf(ripple.wavelength):
        wave = "the longest wavelength is the fastest"
    yield f"At the initial mean, {mixture}, {wave}. Its growth time is {ripple.time:.4g}{run}."


def _power(problem: Problem, law: int) -> float:
    """Return the power of ten just above a field's size."""
    return float(10 ** np.ceil(np.log10(abs(problem.magnitudes.ranges[law]).max() or 1)))


def accuracy_of(summary: Mapping[str, Any], transient: bool) -> str:
    """Return the sentence on the error that a log ends with, and a report opens with."""
    error = summary["error"]
    until = summary["accurate_until"]
    asked = f"the accuracy of {summary['accuracy']:.3g}" if summary["accuracy"] else "the accuracy"
    if summary["accuracy_met"]:
        span = f" at every output time, up to t = {until:g}" if transient else ""
        return f"The result is accurate to an RMS error of {error:.2g}{span}. That meets {asked}."
    worst = "is not known" if error is None else f"may reach {error:.2g}"
    if until is not None:
        return f"The result meets {asked} up to t = {until:g}. After that its RMS error {worst}."
    first = " at its first output time" * transient
    return f"The result is not shown to meet {asked}{first}. Its RMS error {worst}."


def stop_of(time: float, rungs: Sequence[Mapping[str, float]], summary: Mapping[str, Any]) -> str:
    """Say where a signal has stopped a run, and which finished rung is on disk, if it has any."""
    if not rungs:
        return f"Stopped at t = {time:g}. Add --resume to go on."
    error = "not yet known" if summary["error"] is None else f"{summary['error']:.2g}"
    return (
        f"Stopped. The results on disk are those of rung {rungs[-1]['level']}, which is finished;"
        f" its error is {error}. Add --resume to go on."
    )
