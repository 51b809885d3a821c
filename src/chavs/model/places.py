"""Formulas at places and times: their values, and when they switch."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..formula.expression import COMPARISONS, Expression, apply, nodes, symbol
from ..formula.names import AXES as AXES
from ..roundoff import ROUND_OFF, TINY
from ..runtime.budgets import SAMPLES

INNER_SHIFT = 1e-11  # relative: how far inside a slab switches are read; above ROUND_OFF

# The time as a switch such as `t < 0.3` sees it: just before t, or just after 0.
INNER_TIME = "t,inner"

Values = Mapping[str, Any]
JUMPS = (*COMPARISONS, "sign", "floor")
KINKS = ("abs", "min", "max")


def place(x: Any, t: Any = 0.0) -> dict[str, Any]:
    """Return the variables of formulas at the points x[axis, ...] and the times t."""
    inner = np.maximum(t * (1 - INNER_SHIFT), TINY)
    return dict(zip(AXES, x, strict=False)) | {"t": t, INNER_TIME: inner}


def evaluate(formula: Expression, values: Values) -> np.ndarray:
    """Evaluate a formula, and broadcast it to the whole shape of the places and times."""
    result = formula(**values)
    shapes = map(np.shape, (result, *(values[name] for name in "xyzt" if name in values)))
    return np.broadcast_to(result, np.broadcast_shapes(*shapes))


def one_sided(formula: Expression) -> Expression:
    """Return the formula with its jumps in time read at INNER_TIME.

    A slab that ends on a switch then sees only its own side of it, whether the formula says < or
    <=, while all that is smooth is evaluated at the true time.
    """

    def rule(old: Expression, new: Expression) -> Expression:
        if old.op not in JUMPS or "t" not in old.variables:
            return new
        return apply(old.op, *(a.substitute({"t": symbol(INNER_TIME)}) for a in new.args))

    return formula.rewrite(rule) if "t" in formula.variables else formula


def centres(formulas: Iterable[Expression], variable: str) -> list[float]:
    """Find the zeros of the parts that are linear in one variable, as in exp(-(t - 3)^2)."""
    found = set()
    for node in nodes(formulas):
        if node.op in ("+", "-") and node.variables == {variable}:
            slope = node.derivative(variable)
            if slope.constant and slope.value and not any(n.op in JUMPS for n in nodes([node])):
                found.add(-float(node(**{variable: 0.0})) / slope.value)
    return sorted(found)


def switching_times(formulas: list[Expression], end: float) -> list[float]:
    """Find the times at which a part that depends on t alone jumps, kinks or has its centre."""
    times = np.array([t for t in centres(formulas, "t") if 0 < t < end])
    for node in nodes(formulas):  # inner parts first, since outer ones may switch beside them
        if node.variables == {"t"} and node.op in JUMPS + KINKS:
            times = np.union1d(times, list(_switches(node, times, end)))
    distinct = np.diff(times, prepend=0) > ROUND_OFF * times
    return times[distinct & (times < end * (1 - ROUND_OFF))].tolist()


def _switches(node: Expression, known: np.ndarray, end: float) -> Iterator[float]:
    """Bisect between samples that lie on different branches of the node."""
    level = node.args[0] - node.args[1] if len(node.args) > 1 else node.args[0]

    def branch(t: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(np.broadcast_to(level(t=t), t.shape))
        return np.floor(values) if node.op == "floor" else values > 0

    beside = np.outer(known, 1 + INNER_SHIFT * np.array([-1, 0, 1]))
    samples = np.union1d(np.linspace(0, end, SAMPLES + 1)[1:], beside)
    samples = np.append(samples[0] * ROUND_OFF, samples)
    changes = np.flatnonzero(np.diff(branch(samples)))
    low, high = samples[changes], samples[changes + 1]
    for _ in range(80):
        middle = (low + high) / 2
        before = branch(middle) == branch(low)
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    # Fifteen digits give back the time that the user typed.
    yield from (float(f"{t:.15g}") for t in high)
