"""What makes boxes slower than simplices, though they can solve it.

Their preconditioner has one value for each coefficient, and nothing of the wall laws. GMRES must
make up the rest, and takes about the root of the contrast in iterations.
"""

from collections.abc import Iterator

import numpy as np

from ..case.document import Key, dotted
from ..model.conditions import NORMAL
from ..model.places import evaluate
from ..model.problem import Problem
from ..roundoff import TINY

MOST_CONTRAST = {2: 100, 3: 10_000}  # by dimension: there, simplices are as fast as boxes
CONTRAST_TAIL = 0.1  # of the places and values, at either end, that the contrast leaves out


def _contrasts(problem: Problem, spacing: float) -> Iterator[tuple[float, Key, str]]:
    """At values between the wells. A D that vanishes only in the pure phases does little harm."""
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
                low, high = np.quantile(found, [CONTRAST_TAIL, 1 - CONTRAST_TAIL])
                yield high / max(low, TINY), keys[name], "varies so widely"
        for condition in problem.conditions if problem.magnitudes.mean_coefficient[index] else ():
            slope = np.nan_to_num(evaluate(condition.natural[index].derivative(law.name), values))
            against = problem.magnitudes.mean_coefficient[index] / spacing
            yield float(np.median(abs(slope))) / against, condition.key, "has so stiff a law"


def slow_on_boxes(problem: Problem, spacing: float) -> str:
    """Why simplices would be faster with nodes so far apart, or nothing."""
    for contrast, key, what in _contrasts(problem, spacing):
        if contrast > MOST_CONTRAST[problem.dimension]:
            return f"{dotted(key)} {what} that boxes would be slower"
    return ""
