"""Refusing a start that does not meet an equation of solve_for which restricts the fields."""

import numpy as np

from ..fem import Sampling, Walls, unknowns_in
from ..mesh.boundary import named_facets
from ..model import TIME_TOLERANCE, evaluate, place


def check_restrictions(walls: Walls, values: np.ndarray) -> None:
    """Check them at these modes of the start, or at its formulas, which no coarse mesh blurs."""
    problem, space = walls.problem, walls.space
    starts = problem.initial.items()
    plain = {problem.names[i]: s.formula for i, s in starts if not (s.noise or s.stored)}
    for equation in (item for item in problem.numbers.values() if item.restricts):
        formula = equation.formula.substitute(plain)
        wall = equation.wall
        facets = named_facets(problem.case, space.grid, space.dimension, wall) if wall else None
        sums = np.zeros(3)
        for region in walls.regions(facets, Sampling.FINE):
            known = unknowns_in(
                [formula], problem, space, region.values, lambda i: space.function(values[i])
            )
            found = evaluate(formula, place(region.x) | known)
            sums += [np.sum(part * region.weights) for part in (1, found, abs(found))]
        area, found, size = space.ranks.totals(sums)
        found, size = (found / area, size / area) if equation.mean else (found, size)
        wanted = float(equation.equals(t=0.0))
        if not abs(found - wanted) <= 2 * TIME_TOLERANCE * max(size, abs(wanted)):
            text = (
                f"the start must meet this equation, but has {found:.6g} where it asks for"
                f" {wanted:.6g}; give that value, or change the start"
            )
            raise problem.case.error((*equation.key[:2], "equals"), text)
