"""The field and the level that divide the phases, for the tables of morphology."""

import math
from typing import Any

import numpy as np

from ..case.schema import Morphology
from ..model import Problem, Scales, coupled, wells_of, why_no_wells
from ..roundoff import FLAT, NEARLY


def _dividing_field(problem: Problem) -> int | None:
    """Return the first field that has two wells; one with gradient energy, if there is any."""
    laws = sorted(problem.evolving, key=lambda law: not problem.laws[law].has_flux)
    laws = [law for law in laws if not (problem.grains and law in problem.grains.laws)]
    return next((law for law in laws if wells_of(problem, law)), None)


def about_morphology(problem: Problem) -> dict[str, Any] | None:
    """Return all that morphology's tables need beside the frames, or None if there are none."""
    case = problem.case
    if not (given := case.output.morphology):
        return None
    stated = given if isinstance(given, Morphology) else Morphology.model_construct()
    is_formula = stated.field in case.shown_formulas
    law = problem.names.index(stated.field) if stated.field and not is_formula else 0
    if (level := stated.level) is None:
        if (found := law if stated.field else _dividing_field(problem)) is None:
            return None
        law = found
        if not (wells := wells_of(problem, law)):
            why = why_no_wells(problem, law) or "it has no two wells"
            text = f"missing; for {stated.field}, {why}, so give the value that divides its phases"
            raise case.error(("output", "morphology", "level"), text)
        digits = round(-math.log10((FLAT if law in coupled(problem) else NEARLY) * np.ptp(wells)))
        level = round(sum(wells) / 2, digits) + 0.0
    name = stated.field or problem.names[law]
    about = {"field": name, "level": level, "coordinates": case.domain.coordinates}
    is_box = math.isclose(problem.grid.volume, problem.grid.extent.prod())
    scale = abs(level) if is_formula else float(Scales.of(problem).sizes[law])
    return about | {"periodic": case.domain.periodic, "box": is_box, "scale": scale}


def why_no_morphology(problem: Problem) -> tuple[str, bool]:
    """Say why a run writes no morphology, or nothing; and whether it has phases all the same."""
    wanted = problem.case.output.morphology and problem.fields
    if not wanted or problem.grains or about_morphology(problem):
        return "", False
    reasons = ((problem.names[law], why_no_wells(problem, law)) for law in problem.evolving)
    unclear = next((f"for {name}, {why}" for name, why in reasons if why), "")
    cure = "To measure one, give output.morphology: {field: NAME, level: VALUE}"
    why = unclear or "the free energy has no two wells"
    return f"No morphology is written: {why}. {cure}.", bool(unclear)
