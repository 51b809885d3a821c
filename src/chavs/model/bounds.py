"""The domain of a free energy with logarithms or roots, and formulas that are safe outside it.

The domain is where some margins, such as u and 1 - u, are positive. Each margin has a floor just
above zero. Below that, f goes on as a polynomial and the coefficients keep their values. The
floors are variables of the formulas, since they follow the fields as these approach an edge.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ..formula.expression import Expression, apply, nodes, symbol
from ..roundoff import TINY
from ..runtime.budgets import FEW_SAMPLES
from .places import Values, evaluate

FLOOR = 0.01  # of the least margin: nearer an edge, a logarithm is too stiff for Newton's method
OVERSHOOT = 0.015  # of a range: no interface's overshoot takes a cell's mean so far beyond it


def _is_root(node: Expression) -> bool:
    fractional = node.op == "^" and node.args[1].constant and node.args[1].value % 1 != 0
    return node.op == "sqrt" or fractional


def _margins(node: Expression) -> list[Expression]:
    """List what must be positive for this node to have finite derivatives."""
    if node.op == "log" or _is_root(node):
        return [node.args[0]]
    if node.op in ("atanh", "asin", "acos"):
        return [1 + node.args[0], 1 - node.args[0]]
    return [node.args[0] - 1] if node.op == "acosh" else []


def find_margins(f: Expression, fields: Collection[str], known: Values) -> Iterator[Expression]:
    """Yield the margins that bound f's domain: not 1 + u^2, nor one that `where` avoids.

    `known` are values of all of f's variables at which it is defined.
    """
    candidates = dict.fromkeys(margin for node in nodes([f]) for margin in _margins(node))
    random = np.random.default_rng(0)
    if f.implicit:  # Newton's method is slow to give up outside the domain
        known = {name: values[:: len(values) // FEW_SAMPLES] for name, values in known.items()}
    strays = dict(known)
    for name in fields if candidates else ():
        size = np.abs(known[name]).max() or 1.0
        reach = size * 10 ** random.uniform(-2, 5, np.shape(known[name]))
        strays[name] = known[name] + reach * random.normal(size=reach.shape)
    for margin in candidates:
        if not margin.variables.isdisjoint(fields) and (evaluate(margin, known) > 0).all():
            beyond = evaluate(margin, strays) < 0
            if beyond.any() and not np.isfinite(evaluate(f, strays)[beyond]).any():
                yield margin


@dataclass(frozen=True)
class Bounds:
    """The edges of the domain of f. It is false if there are none."""

    fields: Collection[str]
    margins: list[Expression]
    known: np.ndarray  # the least of each margin at the case's own values and at the wells
    sizes: np.ndarray  # and the largest

    def __bool__(self) -> bool:
        return bool(self.margins)

    def floors(self, least: np.ndarray, softness: float = 0.0) -> dict[str, float]:
        """Return the variables of the floors, for fields whose least margins are `least`.

        No floor is lower than the share `softness` of its margin's largest value.
        """
        floors = np.maximum(FLOOR * least, softness * self.sizes)
        return {f"floor,{i}": value for i, value in enumerate(floors.tolist())}

    def _floor(self, margin: Expression) -> Expression:
        return symbol(f"floor,{self.margins.index(margin)}")

    def continued(self, f: Expression) -> Expression:
        """Return f with each logarithm and root continued along its tangent, or as a parabola."""

        def log(old: Expression, new: Expression) -> Expression:
            edge = apply("max", new, self._floor(old))
            return apply("log", edge) + (new - edge) / self._floor(old)

        def rule(old: Expression, new: Expression) -> Expression:
            margins = _margins(old)
            if not margins or not all(margin in self.margins for margin in margins):
                return new
            inner = new.args[0]
            floor = self._floor(margins[0])
            if old.op == "log":
                return log(margins[0], inner)
            if old.op == "atanh":
                return (log(margins[0], 1 + inner) - log(margins[1], 1 - inner)) / 2
            if old.op == "acosh":
                return apply("acosh", apply("max", inner, 1 + floor))
            if not _is_root(old):
                return apply(old.op, _clipped(inner, floor - 1, 1 - self._floor(margins[1])))
            power = 0.5 if old.op == "sqrt" else old.args[1].value
            edge = apply("max", inner, floor)
            beyond = (inner - edge) / floor
            bend = power * (power - 1) / 2 * beyond**2 if power > 1 else 0
            return edge**power + floor**power * (power * beyond + bend)

        return f.rewrite(rule) if self else f

    def inside(self, coefficient: Expression) -> Expression:
        """Return a coefficient as it is at the nearest values where f and itself are defined."""
        clipped = {name: symbol(name) for name in self.fields}
        others = []
        for margin in self.margins:
            name, *more = margin.variables
            slope = margin.derivative(name)
            if more or not slope.constant or slope.zero:
                others.append(margin)
            else:
                edge = (self._floor(margin) - margin.substitute({name: 0})) / slope
                clipped[name] = apply("max" if slope.value > 0 else "min", clipped[name], edge)

        def rule(old: Expression, new: Expression) -> Expression:
            if (old.op == "log" or _is_root(old)) and not old.variables.isdisjoint(self.fields):
                new = apply(old.op, apply("max", new.args[0], TINY), *new.args[1:])
            if old in others:
                return apply("max", new, self._floor(old))
            return clipped.get(old.name, new)

        return coefficient.rewrite(rule)


def _clipped(value: Expression, low: Expression, high: Expression) -> Expression:
    return apply("min", apply("max", value, low), high)
