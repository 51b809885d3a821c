"""What the solver's quadrature in space misses of formulas with a narrow feature in the fields."""

import numpy as np

from ..fem import Sampling, unknowns_in
from ..formula.expression import Expression
from ..formula.polynomial import is_polynomial
from ..method import Discretisation
from ..model import evaluate, has_bump, place, zero_derivatives
from ..roundoff import TINY
from ..runtime.budgets import SAMPLES


def missed_in_space(discretisation: Discretisation, modes: np.ndarray, time: float) -> np.ndarray:
    """Estimate the error that it leaves in each evolving field, by comparing with a finer rule.

    A source that is missed acts until the field relaxes. A mobility counts by the field's range.
    """
    problem, space = discretisation.problem, discretisation.space
    errors = np.zeros(len(problem.laws))

    def means(formula: Expression) -> list[float]:
        found = []
        for sampling in (Sampling.SMOOTH, Sampling.FINE):
            total = 0.0
            for region in discretisation.walls.regions(None, sampling):
                known = place(region.x, time) | discretisation.margins.floors(modes, time)
                known |= unknowns_in(
                    [formula], problem, space, region.values, lambda i: space.function(modes[i])
                )
                total += np.sum(np.nan_to_num(evaluate(formula, known)) * region.weights)
            found.append(space.ranks.total(total) / space.volume)
        return found

    def is_narrow(formula: Expression) -> bool:
        """Say whether a formula has a bump within an unknown's range, the others at their means."""
        formula = formula.substitute(zero_derivatives(problem.laws))
        if is_polynomial(formula, problem.names):
            return False
        known = place(problem.landmarks[:, 0], time) | discretisation.margins.floors(modes, time)
        known |= dict(zip(problem.names, space.masses(modes) / space.volume, strict=True))
        ranges = zip(problem.names, np.linspace(*space.extremes(modes), SAMPLES).T, strict=True)
        along = (formula(**known | {name: u}) for name, u in ranges if name in formula.variables)
        return any(has_bump(np.nan_to_num(values, posinf=0, neginf=0)) for values in along)

    for field, rate in problem.local_rates.items():
        if is_narrow(rate):
            relaxation = discretisation.averages(modes, time).relaxation_time(field)
            errors[field] += np.ptp(means(rate)) * min(
                relaxation, time if problem.case.time else np.inf
            )
    for law, field in problem.conserved.items():
        if is_narrow(problem.laws[law].coefficient):
            plain, fine = means(problem.laws[law].coefficient)
            span = np.ptp(space.extremes(modes[[field]]))
            errors[field] += abs(plain - fine) / max(fine, TINY) * span
    return np.nan_to_num(errors[problem.evolving], posinf=0)
