"""The values, slopes and rates of the unknowns that some formulas need, at any points."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..formula.expression import Expression
from ..model import AXES, RATE, VALUE, Problem, input_slots
from .space import Function, Space


def unknowns_in(
    formulas: Iterable[Expression],
    problem: Problem,
    space: Space,
    at: Callable[[Function], np.ndarray],
    function: Callable[[int], Function],
    rates: Sequence[np.ndarray] | np.ndarray | None = None,
) -> dict[str, np.ndarray | float]:
    """Evaluate them by `at`, from each law's `function` and the modes of its rate.

    Without `rates`, those are NaN.
    """
    used = set[str]().union(*(formula.variables for formula in formulas))
    values: dict[str, np.ndarray | float] = {}
    for name, (law, part) in input_slots(problem.laws).items():
        if name not in used:
            continue
        if part == VALUE:
            values[name] = at(function(law))
        elif part == RATE:
            values[name] = np.nan if rates is None else at(space.function(rates[law]))
        else:
            values[name] = at(space.gradient_parts(function(law))[AXES.index(part)])
    return values
