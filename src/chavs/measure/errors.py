"""Errors against a manufactured solution."""

import operator
from functools import reduce
from typing import Any

import numpy as np

from ..fem import Fields, Function, Space, gauss, modes
from ..formula.expression import Expression, evaluate_all
from ..method import Solution
from ..model import Problem, divergence, gradient, place
from ..runtime.process import release_memory

_PARTS = ("value", "gradient", "recovered", "divergence", "rate")


def _columns(problem: Problem) -> dict[str, tuple[int, str]]:
    """The law and the part that each column but the last is the error of."""
    columns = {}
    for law, field in problem.fields.items():
        columns[f"l2_{field.name}"] = (law, "value")
        columns[f"l2_grad_{field.name}"] = (law, "gradient")
        for other in problem.block_of(law).indices[1:2]:
            columns[f"l2_{problem.names[other]}"] = (other, "value")
        columns[f"l2_{field.spec.suffixed('r')}"] = (law, "recovered")
    if problem.of_flow:
        columns["l2_P"] = (problem.of_flow[-1], "value")
    for law in problem.vector:
        columns[f"l2_{problem.names[law]}"] = (law, "value")
        columns[f"l2_grad_{problem.names[law]}"] = (law, "gradient")
    return columns | {f"l2_{problem.names[law]}": (law, "value") for law in problem.stated_numbers}


def _has_own_flux(problem: Problem, law: int) -> bool:
    """Say whether a law's recovered gradient is in H(div): not with cross terms, nor if curved."""
    slots = problem.slots
    used = [slots[name] for F in problem.laws[law].F for name in F.variables & slots.keys()]
    crossed = any(slot.part and slot.law != law for slot in used)
    return problem.laws[law].has_flux and not crossed and problem.measure.constant


def error_names(problem: Problem) -> list[str]:
    """List the columns of errors in convergence.csv."""
    return [*_columns(problem), "norm_U"]


def _at_one_time(
    problem: Problem,
    space: Space,
    law: int,
    exact: Expression,
    fields: Fields,
    rate: Function | None,
    time: float | None,
) -> np.ndarray:
    """Integrate this rank's squared errors in each of a law's _PARTS. Time may be a mesh's axis."""
    d = problem.dimension
    along = gradient(exact, d)
    formulas = [exact, *along, divergence(along), exact.derivative("t")]
    recovered = fields[len(problem.laws) + law * d :][:d]
    diagonal = (1 * space.gradient_parts(part)[axis] for axis, part in enumerate(recovered))
    found_spread = reduce(operator.add, diagonal)
    slopes = space.gradient_parts(fields[law])
    if rate is not None and space.dimension > d:
        rate = slopes[d]
    sums = np.zeros(len(_PARTS))
    for rule in space.fine_rules():

        def square(values: Any, wanted: np.ndarray, weights: np.ndarray = rule.weights) -> float:
            return float(np.sum(weights * (values - wanted) ** 2))

        at = place(rule.x, rule.x[-1] if time is None else time)
        value, *wanted, spread, change = evaluate_all(formulas, at)
        sums += [
            square(rule.values(fields[law]), value),
            sum(map(square, map(rule.values, slopes), wanted)),
            sum(map(square, map(rule.values, recovered), wanted)),
            square(rule.values(found_spread), spread) * _has_own_flux(problem, law),
            0.0 if rate is None else square(rule.values(rate), change),
        ]
        del value, wanted, spread, change  # before the next are made
    return sums


def squared_errors(problem: Problem, solution: Solution) -> np.ndarray:
    """Integrate the squared errors over a slab, in the order of `error_names`."""
    assert problem.exact
    space = solution.space
    laws = problem.laws
    count = solution.time_modes
    prism = np.isfinite(solution.length)
    nodes, shares = gauss(count + 2 if prism else 1)
    sums = np.zeros((len(laws), len(_PARTS)))
    for node, share in zip(nodes[:, None], shares * (solution.length if prism else 1), strict=True):
        release_memory()  # or freed arrays of other sizes lie idle beside the next
        (all_rates,) = solution.make_fields(modes(count, node, 1).T / solution.length)
        rates = dict(zip(problem.local_rates, all_rates[list(problem.local_rates)], strict=True))
        del all_rates
        (got,) = solution.make_fields(modes(count, node).T)
        when = solution.start + solution.length * node[0] if prism else None
        for law, exact in enumerate(problem.exact.solution):
            sums[law] += share * _at_one_time(problem, space, law, exact, got, rates.get(law), when)
        del got, rates  # before the next are made
    sums = space.ranks.totals(sums)
    named = [sums[law, _PARTS.index(part)] for law, part in _columns(problem).values()]
    return np.array([*named, sums.sum()])
