"""The laws' formulas in UFL."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..case.expression import Expression, evaluate_all, nodes
from ..case.program import data_parts


def _truth(condition: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: ufl.conditional(condition(*args), 1.0, 0.0)


def _floor(value: Any) -> Any:
    """UFL has no floor, but the sawtooth atan(tan) gives one."""
    return value - 0.5 - ufl.atan(ufl.tan(np.pi * (value - 0.5))) / np.pi


_SAME = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf")
_UFL: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in (*_SAME, "sign", "atan2")},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "abs": abs,
    "log": ufl.ln,
    "floor": _floor,
    "asinh": lambda a: ufl.ln(a + ufl.sqrt(a * a + 1)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a * a - 1)),
    "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
    "and": _truth(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
    "or": _truth(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
    "not": _truth(lambda a: ufl.eq(a, 0)),
    "<": _truth(ufl.lt),
    "<=": _truth(ufl.le),
    ">": _truth(ufl.gt),
    ">=": _truth(ufl.ge),
    "==": _truth(ufl.eq),
    "!=": _truth(ufl.ne),
}


class Translation:
    """What depends on no unknown enters as a constant, or by its values at the quadrature points.

    So cases that differ only in their numbers and their data share one compiled form.
    """

    def __init__(
        self, formulas: Sequence[Expression], unknown: Mapping[str, Any], at_points: Any
    ) -> None:
        self._formulas = formulas
        self._terminals: dict[Expression, Any] = {}
        self._data: list[Expression] = []
        for part in data_parts(formulas, unknown):
            if part.constant:
                self._terminals[part] = fem.Constant(at_points.mesh, part.value)
            else:
                self._terminals[part] = fem.Function(at_points)
                self._data.append(part)

    def __call__(self, unknowns: Mapping[str, Any]) -> list[Any]:
        known = dict(self._terminals)
        for node in nodes(self._formulas):
            if node.name in unknowns:
                known[node] = unknowns[node.name]
            elif not node.variables.isdisjoint(unknowns):
                args = [known[a] for a in node.args]
                if node.op == "^" and node.args[1].constant:  # so that u^2 has no u^-1 in it
                    power = node.args[1].value
                    args[1] = int(power) if power.is_integer() else power
                known[node] = _UFL[node.op](*args)
        return [known[formula] for formula in self._formulas]

    def data(self, variables: Mapping[str, Any]) -> list[np.ndarray]:
        return evaluate_all(self._data, variables)

    def use(self, data: Sequence[np.ndarray], points: np.ndarray) -> None:
        """`points[point, cell]` are the dofs of the quadrature space."""
        for part, values in zip(self._data, data, strict=True):
            self._terminals[part].x.array[points] = values
