"""Errors against a manufactured solution."""

from typing import Any

import numpy as np

from ..fem import gauss, mix, modes
from ..formula.expression import evaluate_all
from ..method import Solution
from ..model import Problem, divergence, gradient, input_slots, place

_PARTS = ("value", "gradient", "recovered", "divergence", "rate")


def _columns(problem: Problem) -> dict[str, tuple[int, str]]:
    """The law and the part that each column but the last is the error of."""
    columns = {}
    for law, field in problem.fields.items():
        columns[f"l2_{field.name}"] = (law, "value")
        columns[f"l2_grad_{field.name}"] = (law, "gradient")
        for other in problem.block_of(law).indices[1:]:
            columns[f"l2_{problem.names[other]}"] = (other, "value")
        columns[f"l2_{field.spec.suffixed('r')}"] = (law, "recovered")
    return columns


def _has_own_flux(problem: Problem, law: int) -> bool:
    """Say whether a law's recovered gradient is in H(div): not with cross terms, nor if curved."""
    slots = input_slots(problem.laws)
    used = [slots[name] for F in problem.laws[law].F for name in F.variables & slots.keys()]
    crossed = any(slot.part and slot.law != law for slot in used)
    return problem.laws[law].has_flux and not crossed and problem.measure.constant


def error_names(problem: Problem) -> list[str]:
    """List the columns of errors in convergence.csv."""
    return [*_columns(problem), "norm_U"]


def squared_errors(problem: Problem, solution: Solution) -> np.ndarray:
    """Integrate the squared errors over a slab, in the order of `error_names`."""
    assert problem.exact
    space = solution.space
    d = problem.dimension
    laws = problem.laws
    formulas = []
    for exact in problem.exact.solution:
        along = gradient(exact, d)
        formulas += [exact, *along, divergence(along), exact.derivative("t")]
    rule = space.fine_rule()
    count = len(solution.fields)
    prism = np.isfinite(solution.length)
    nodes, shares = gauss(count + 2 if prism else 1)
    sums = np.zeros((len(laws), len(_PARTS)))

    def square(values: Any, exact: np.ndarray) -> float:
        return float(np.sum(rule.weights * (values - exact) ** 2))

    for node, share in zip(nodes[:, None], shares * (solution.length if prism else 1), strict=True):
        when = solution.start + solution.length * node[0] if prism else rule.x[-1]
        wanted = evaluate_all(formulas, place(rule.x, when))
        got = mix(modes(count, node)[:, 0], solution.fields)
        rates = mix(modes(count, node, 1)[:, 0] / solution.length, solution.fields[:, : len(laws)])
        for law in range(len(laws)):
            value, *slopes, spread, rate = wanted[law * (d + 3) :][: d + 3]
            fluxes = got[len(laws) + law * d :][:d]
            found = list(map(rule.values, space.gradient_parts(got[law])))
            found_rate = found[d] if space.dimension > d else rule.values(rates[law])
            diagonal = (space.gradient_parts(s)[i] for i, s in enumerate(fluxes))
            found_spread = sum(map(rule.values, diagonal))
            parts = [
                square(rule.values(got[law]), value),
                sum(map(square, found, slopes)),
                sum(map(square, map(rule.values, fluxes), slopes)),
                square(found_spread, spread) * _has_own_flux(problem, law),
                square(found_rate, rate) * laws[law].evolves,
            ]
            sums[law] += share * np.array(parts)
    sums = space.ranks.totals(sums)
    named = [sums[law, _PARTS.index(part)] for law, part in _columns(problem).values()]
    return np.array([*named, sums.sum()])
