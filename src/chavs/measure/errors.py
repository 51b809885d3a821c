"""Errors against a manufactured solution."""

import numpy as np

from ..avs.solution import Solution
from ..case.expression import evaluate_all
from ..fem.element import quadrature, quadrature_degree
from ..fem.timebasis import gauss, mix, modes
from ..model.laws import Role
from ..model.manufactured import divergence, gradient
from ..model.places import place
from ..model.problem import Problem

_PARTS = ("value", "gradient", "recovered", "divergence", "rate")


def _columns(problem: Problem) -> dict[str, tuple[int, str]]:
    """The law and the part that each column but the last is the error of."""
    columns = {}
    for law, field in problem.fields.items():
        columns[f"l2_{field.name}"] = (law, "value")
        columns[f"l2_grad_{field.name}"] = (law, "gradient")
        if field.D:
            name = field.given.suffixed("q")
            columns[f"l2_{name}"] = (problem.names.index(name), "value")
        columns[f"l2_{field.given.suffixed('r')}"] = (law, "recovered")
    return columns


def _has_own_flux(problem: Problem, law: int) -> bool:
    """With cross terms or curved coordinates, the recovered gradient is not in H(div)."""
    field = problem.field_of(law)
    row = field.D if law in problem.balances else field.lambda_
    return problem.laws[law].has_flux and len(row) <= 1 and problem.measure.constant


def error_names(problem: Problem) -> list[str]:
    return [*_columns(problem), "norm_U"]


def squared_errors(problem: Problem, solution: Solution) -> np.ndarray:
    """The squares of those columns, integrated over the slab."""
    assert problem.exact
    space = solution.space
    d = problem.dimension
    laws = problem.laws
    formulas = []
    for exact in problem.exact.solution:
        along = gradient(exact, d)
        formulas += [exact, *along, divergence(along), exact.derivative("t")]
    points, weights = quadrature(space.dimension, quadrature_degree(space.element.degree) + 2)
    table = space.element.tabulate(points)
    x = space.coordinates(points)
    weights = weights[:, None] * space.volumes * problem.measure(x=x[0])
    count = len(solution.fields)
    prism = np.isfinite(solution.length)
    nodes, shares = gauss(count + 2 if prism else 1)
    sums = np.zeros((len(laws), len(_PARTS)))

    def square(field: np.ndarray, exact: np.ndarray) -> float:
        return float(np.sum(weights * (table[:, : field.shape[-2]] @ field - exact) ** 2))

    for node, share in zip(nodes[:, None], shares * (solution.length if prism else 1), strict=True):
        when = solution.start + solution.length * node[0] if prism else x[-1]
        wanted = np.broadcast_arrays(x[0], *evaluate_all(formulas, place(x, when)))[1:]
        got = mix(modes(count, node)[:, 0], solution.fields)
        rates = mix(modes(count, node, 1)[:, 0] / solution.length, solution.fields[:, : len(laws)])
        slopes = space.gradient(got)
        for law, want in enumerate(np.split(np.array(wanted), len(laws))):
            own = slice(len(laws) + law * d, len(laws) + (law + 1) * d)
            rate = slopes[law, d] if space.dimension > d else rates[law]
            parts = [
                square(got[law], want[0]),
                square(slopes[law, :d], want[1:-2]),
                square(got[own], want[1:-2]),
                square(np.trace(slopes[own]), want[-2]) * _has_own_flux(problem, law),
                square(rate, want[-1]) * (laws[law].role is Role.FIELD),
            ]
            sums[law] += share * np.array(parts)
    sums = space.ranks.totals(sums)
    named = [sums[law, _PARTS.index(part)] for law, part in _columns(problem).values()]
    return np.array([*named, sums.sum()])
