"""The phases that a user is told of, and that morphology measures.

`Problem.wells` are found along one field at a time, which is enough for a scale. Where f couples
fields, the true wells are those of the phases that coexist in all of them.
"""

import numpy as np

from ..formula.program import Program
from .coexistence import Phases, find_phases, interface
from .laws import energy_density, slopes, total, zero_derivatives
from .problem import FEW_MEMBERS, Problem


def coupled(problem: Problem) -> list[int]:
    """List the evolving fields that the free energy couples to another."""
    specs = {law: problem.fields[law].spec for law in problem.variational}
    # Grains, and the many phases of a large family, are described by one member alone.
    laws = [
        i
        for i, s in specs.items()
        if not s.family or (s.conserved and (s.entry.count or 0) <= FEW_MEMBERS)
    ]
    names = {problem.names[law] for law in laws}
    forces = {law: problem.material.f.derivative(problem.names[law]) for law in laws}
    return [law for law, f in forces.items() if f.variables & (names - {problem.names[law]})]


def _fixed(problem: Problem, time: float) -> dict[str, float]:
    """Return the mean of every variable but the coupled fields."""
    names = [problem.names[law] for law in coupled(problem)]
    values = problem.samples.bulk.values.items()
    return {name: float(np.mean(v)) for name, v in values if name not in names} | {"t": time}


def coupled_phases(problem: Problem) -> Phases:
    """Find the phases of the coupled fields, at the last time at which there are several."""
    if "phases" not in problem.derived:
        laws = coupled(problem)
        names = [problem.names[law] for law in laws]
        conserved = np.isin(laws, list(problem.conserved.values()))
        initial = np.transpose([problem.samples.bulk.values[name] for name in names])
        ends = problem.magnitudes.ranges[laws].copy()
        for row, wells in zip(ends, (problem.wells[law] for law in laws), strict=True):
            row[:] = (min(row[0], wells.low), max(row[1], wells.high)) if wells else row
        f = problem.material.f
        for time in problem.samples.times[::-1, 0] if "t" in f.variables else [0.0]:
            phases = find_phases(
                f.substitute(_fixed(problem, time)), names, conserved, initial, ends
            )
            if len(phases.states) > 1:
                break
        problem.derived["phases"] = phases
    return problem.derived["phases"]


def wells_of(problem: Problem, law: int) -> tuple[float, float] | None:
    """Return a field's values in the two phases that it divides, if that is clear."""
    if law in coupled(problem):
        return coupled_phases(problem).wells(problem.names[law])
    wells = problem.wells[law]
    return (wells.low, wells.high) if wells else None


def why_no_wells(problem: Problem, law: int) -> str:
    """Say which values a field has in the phases, if it has too many for two wells; or nothing."""
    if law not in coupled(problem) or wells_of(problem, law):
        return ""
    if not len(values := coupled_phases(problem).values(problem.names[law])):
        return ""
    found = list(dict.fromkeys(f"{tidied(value, np.ptp(values)):.3g}" for value in values))
    listed = ", ".join(found) if len(found) < 7 else f"many from {found[0]} to {found[-1]}"
    return f"the phases are not clear, since its values in them are {listed}"


def tidied(value: float, scale: float) -> float:
    """Round a well's value to five digits of a scale, so that an error of round-off prints as 0."""
    return round(float(value), 5 - int(np.ceil(np.log10(scale)))) + 0.0


def coupled_interface(problem: Problem, law: int) -> tuple[float, float]:
    """Return the width and the energy per area of a coupled field's interface."""
    fields = [problem.fields[other] for other in coupled(problem)]
    psi, d = energy_density(problem.material), problem.dimension
    pairs = (zip(slopes(a.name, d), slopes(b.name, d), strict=True) for a in fields for b in fields)
    rows = ([psi.derivative(a.name).derivative(b.name) for a, b in axes] for axes in pairs)
    fixed = _fixed(problem, 0) | zero_derivatives(problem.laws)
    entries = [(total(axes) / d).substitute(fixed) for axes in rows]
    stiffness = Program(entries, [field.name for field in fields])
    return interface(coupled_phases(problem), problem.names[law], stiffness)
