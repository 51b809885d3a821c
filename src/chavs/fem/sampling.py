"""The values, slopes and rates of the unknowns that some formulas need, at any points."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..formula.expression import Expression
from ..formula.names import MEAN_PRESSURE, MECHANICAL, slot_name
from ..model import AXES, RATE, VALUE, Problem, evaluate, one_sided, place
from .space import Function, Space


def unknowns_in(
    formulas: Iterable[Expression],
    problem: Problem,
    space: Space,
    at: Callable[[Function], np.ndarray],
    function: Callable[[int], Function],
    rates: Sequence[np.ndarray] | np.ndarray | None = None,
    time: float = 0.0,
) -> dict[str, np.ndarray | float]:
    """Evaluate them by `at`, from each law's `function` and the modes of its rate.

    Without `rates`, those are NaN. The `time` is for the level of the pressure.
    """
    used = set[str]().union(*(formula.variables for formula in formulas))
    values: dict[str, np.ndarray | float] = {}
    for name, (law, part) in problem.slots.items():
        if name not in used:
            continue
        if part == VALUE:
            values[name] = at(function(law))
        elif part == RATE:
            values[name] = np.nan if rates is None else at(space.function(rates[law]))
        else:
            values[name] = at(space.gradient_parts(function(law))[AXES.index(part)])
    if MEAN_PRESSURE in used:
        pressure = problem.directions.mechanical[slot_name("pressure", MECHANICAL)]
        pressure = one_sided(pressure.substitute({MEAN_PRESSURE: 0}))
        known = unknowns_in([pressure], problem, space, space.at_points, function)
        found = evaluate(pressure, known | place(space.x, time))
        values[MEAN_PRESSURE] = space.mean(np.nan_to_num(found))
    return values
