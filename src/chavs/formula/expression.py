"""Symbolic expressions: shared subtrees, exact derivatives, and evaluation on arrays."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

FORMULA_VALUES = 50_000_000  # operations times points at once; a tenth of them is alive, 40 MB


Table = Mapping[str, Callable[..., Any]]
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
SUM = "sum"  # marks a sum over a family's members, and has the value of its one argument


class Operation(str):
    """An operation that a case defines, under a name of its own. See implicit.py."""

    iterates = False  # whether its values take Newton's method

    def __call__(self, *arguments: Any) -> Any:
        """Evaluate it on arrays."""
        raise NotImplementedError

    def partial(self, arguments: Sequence[Expression], by: int) -> Expression:
        """Return its derivative by one argument."""
        raise NotImplementedError


def function_of(op: str, table: Table | None = None) -> Callable[..., Any]:
    """Return the function that evaluates an operation: NumPy's, or that of the `table`."""
    return op if isinstance(op, Operation) else (table or NUMPY)[op]


class Expression:
    """One node of a formula. Build it with `number`, `symbol`, `apply` and the operators."""

    def __init__(self, op: str, args: tuple[Expression, ...], value: float) -> None:
        self.op = op
        self.args = args
        self.value = value
        named = {op[1:]} if op.startswith("$") else set()
        self.variables: frozenset[str] = frozenset(named.union(*(a.variables for a in args)))

    @property
    def constant(self) -> bool:
        """Whether it is a number."""
        return self.op == "number"

    @property
    def zero(self) -> bool:
        """Whether it is the number 0."""
        return self.value == 0

    @property
    def name(self) -> str:
        """The name of a symbol, and nothing for any other node."""
        return self.op[1:] if self.op.startswith("$") else ""

    @property
    def implicit(self) -> bool:
        """Whether its values take Newton's method, and so cost much more."""
        return any(isinstance(node.op, Operation) and node.op.iterates for node in nodes([self]))

    def __call__(self, slack: float = 0.0, /, **values: Any) -> Any:
        """Evaluate on arrays. Comparisons take sides within `slack` of each other as equal."""
        table = {**NUMPY, **_comparisons(slack)} if slack else NUMPY
        return evaluate_all([self], values, table)[0]

    def rewrite(
        self,
        rule: Callable[[Expression, Expression], Expression],
        opens: Callable[[Expression], bool] = bool,
    ) -> Expression:
        """Rebuild from the leaves up. `rule` gets each node as it was and as it has become."""
        new: dict[Expression, Expression] = {}
        for node in nodes([self], opens):
            whole = not (node.args and opens(node))
            new[node] = rule(node, node if whole else apply(node.op, *(new[a] for a in node.args)))
        return new[self]

    def substitute(self, values: Mapping[str, Operand]) -> Expression:
        """Put formulas or numbers in place of variables."""
        if self.variables.isdisjoint(values):
            return self
        names = self.variables.intersection(values)
        return self.rewrite(
            lambda old, new: _wrap(values.get(old.name, new)),
            lambda node: not names.isdisjoint(node.variables),
        )

    def terms(self, names: Collection[str]) -> Iterator[tuple[float, Expression]]:
        """Yield numbers and nodes whose products add up to this, opened where `names` occur."""
        waiting = [(1.0, self)]
        while waiting:
            factor, node = waiting.pop()
            if node.variables.isdisjoint(names):
                yield factor, node
            elif node.op in ("+", "-"):
                waiting.append((factor if node.op == "+" else -factor, node.args[1]))
                waiting.append((factor, node.args[0]))
            elif node.op == "*" and node.args[0].constant:
                waiting.append((factor * node.args[0].value, node.args[1]))
            elif node.op == "/" and node.args[1].constant and node.args[1].value:
                waiting.append((factor / node.args[1].value, node.args[0]))
            else:
                yield factor, node

    def derivative(self, variable: str) -> Expression:
        """Differentiate exactly by one variable."""
        return self._differentiated(symbol(variable), lambda node: variable in node.variables)

    def partial(self, by: Expression) -> Expression:
        """Differentiate by a variable or by one of the `outer` sums, while the other sums stay."""
        return self._differentiated(
            by, lambda node: node.op != SUM and (by.op == SUM or by.name in node.variables)
        )

    def _differentiated(self, by: Expression, opens: Callable[[Expression], bool]) -> Expression:
        zero = number(0)
        slopes = {by: number(1)}
        for node in nodes([self], opens):
            if node.args and node is not by and opens(node):
                slopes[node] = _chain_rule(node, [slopes.get(a, zero) for a in node.args])
                # What the members share, such as t, leaves a sum over all of them.
                if node.op == SUM and all(map(opens, node.args[0].args or [zero])):
                    slopes[node] = apply(SUM, slopes[node])
        return slopes.get(self, zero)

    @property
    def outer(self) -> list[Expression]:
        """The variables and the sums over families that stand outside any such sum."""
        return [n for n in nodes([self], lambda n: n.op != SUM) if n.name or n.op == SUM]

    def __add__(self, other: Operand) -> Expression:
        return apply("+", self, other)

    def __radd__(self, other: Operand) -> Expression:
        return apply("+", other, self)

    def __sub__(self, other: Operand) -> Expression:
        return apply("-", self, other)

    def __rsub__(self, other: Operand) -> Expression:
        return apply("-", other, self)

    def __mul__(self, other: Operand) -> Expression:
        return apply("*", self, other)

    def __rmul__(self, other: Operand) -> Expression:
        return apply("*", other, self)

    def __truediv__(self, other: Operand) -> Expression:
        return apply("/", self, other)

    def __rtruediv__(self, other: Operand) -> Expression:
        return apply("/", other, self)

    def __pow__(self, other: Operand) -> Expression:
        return apply("^", self, other)

    def __neg__(self) -> Expression:
        return apply("*", -1, self)


Operand = Expression | float
_nodes: WeakValueDictionary[tuple[Any, ...], Expression] = WeakValueDictionary()


def _node(op: str, args: tuple[Expression, ...] = (), value: float = math.nan) -> Expression:
    key = (op, repr(value), *map(id, args))
    return _nodes.get(key) or _nodes.setdefault(key, Expression(op, args, value))


def nodes(
    roots: Iterable[Expression], opens: Callable[[Expression], bool] = bool
) -> list[Expression]:
    """List the distinct nodes of some formulas, each after its arguments, without recursion.

    The arguments of a node are left out unless it `opens`.
    """
    done: dict[Expression, None] = {}
    stack = list(roots)
    while stack:
        waiting = [a for a in stack[-1].args if a not in done]
        if waiting and opens(stack[-1]):
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def evaluate_all(
    roots: Sequence[Expression], values: Mapping[str, Any], table: Table | None = None
) -> list[Any]:
    """Evaluate with NumPy, or the functions of `table`.

    The derivatives of a long sum share its terms, which all wait for their last use. So a long
    formula takes some of the points at a time.
    """
    order = nodes(roots)
    if table not in (None, NUMPY):
        return _evaluated(roots, order, values, table)
    used = {name: values[name] for root in roots for name in root.variables}
    shape = np.broadcast_shapes(*{getattr(value, "shape", ()) for value in used.values()})
    count = math.ceil(len(order) * math.prod(shape) / FORMULA_VALUES)
    if count < 2:
        return _evaluated(roots, order, used, None)
    axis = int(np.argmax(shape)) - len(shape)

    def divided(value: Any) -> bool:
        return np.ndim(value) >= -axis and np.shape(value)[axis] > 1

    parts = []
    for some in np.array_split(np.arange(shape[axis]), min(count, shape[axis])):
        piece = {k: np.take(v, some, axis) if divided(v) else v for k, v in used.items()}
        parts.append(_evaluated(roots, order, piece, None))
    split = [any(divided(used[name]) for name in root.variables) for root in roots]
    pieces = zip(split, zip(*parts, strict=True), strict=True)
    return [np.concatenate(some, axis) if is_split else some[0] for is_split, some in pieces]


def _evaluated(
    roots: Sequence[Expression], order: list[Expression], values: Mapping, table: Table | None
) -> list[Any]:
    """Evaluate the nodes in order, and free each value after its last use."""
    uses = Counter([*roots, *(a for node in order for a in node.args)])
    known: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            if node.constant:
                known[node] = node.value
            elif not node.args:
                known[node] = values[node.name]
            else:
                known[node] = function_of(node.op, table)(*(known[a] for a in node.args))
            for a in node.args:
                uses[a] -= 1
                if not uses[a]:
                    del known[a]
    return [known[root] for root in roots]


def number(value: float) -> Expression:
    """Return the formula of a number."""
    return _node("number", value=float(value) + 0.0)


def symbol(name: str) -> Expression:
    """Return the formula of a variable."""
    return _node("$" + name)


def paired(
    terms: Sequence[Expression], join: Callable[..., Expression] = operator.add
) -> Expression:
    """Join formulas two by two, so that few nodes depend on any one of them."""
    half = len(terms) // 2
    return join(paired(terms[:half], join), paired(terms[half:], join)) if half else terms[0]


def _wrap(operand: Operand) -> Expression:
    return operand if isinstance(operand, Expression) else number(operand)


def apply(op: str, *operands: Operand) -> Expression:
    """Return the node `op(operands)`, with constants folded and zeros and ones dropped."""
    args = tuple(map(_wrap, operands))
    if all(a.constant for a in args):
        with np.errstate(all="ignore"):
            return number(function_of(op)(*(np.float64(a.value) for a in args)))
    if op in "+*" and args[1].constant:
        args = args[::-1]
    a, b = args[0], args[-1]
    if (op == "+" and a.zero) or (op == "*" and a.value == 1):
        return b
    if (op == "-" and b.zero) or (op in "/^" and b.value == 1) or (op in "*/" and a.zero):
        return a
    if op == "^" and b.zero:
        return number(1)
    if op == "*" and a.constant and b.op == "*" and b.args[0].constant:
        return (a * b.args[0]) * b.args[1]
    if op == "where" and (a.constant or args[1] is b):
        return b if a.zero else args[1]
    if op == "where" and a.op in COMPARISONS and args[1].constant and b.zero:
        return args[1] * a
    return _node(op, args)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent in (2, 3, 4, 5, 6):  # many times faster than pow
        half = base if exponent < 4 else _power(base, exponent // 2)
        return half * half * base if exponent % 2 else half * half
    return np.power(base, exponent)


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


def _comparisons(slack: float) -> dict[str, Callable[..., Any]]:
    return {
        "<": lambda a, b: 1.0 * (a < b - slack),
        "<=": lambda a, b: 1.0 * (a <= b + slack),
        ">": lambda a, b: 1.0 * (a > b + slack),
        ">=": lambda a, b: 1.0 * (a >= b - slack),
        "==": lambda a, b: 1.0 * (abs(a - b) <= slack),
        "!=": lambda a, b: 1.0 * (abs(a - b) > slack),
    }


# Each function of one argument: its values, and its derivative from the argument a and value y.
UNARY: dict[str, tuple[Callable[..., Any], Callable[[Expression, Expression], Operand]]] = {
    "sin": (np.sin, lambda a, y: apply("cos", a)),
    "cos": (np.cos, lambda a, y: -apply("sin", a)),
    "tan": (np.tan, lambda a, y: 1 + y**2),
    "asin": (np.arcsin, lambda a, y: (1 - a**2) ** -0.5),
    "acos": (np.arccos, lambda a, y: -((1 - a**2) ** -0.5)),
    "atan": (np.arctan, lambda a, y: apply("/", 1, 1 + a**2)),
    "sinh": (np.sinh, lambda a, y: apply("cosh", a)),
    "cosh": (np.cosh, lambda a, y: apply("sinh", a)),
    "tanh": (np.tanh, lambda a, y: 1 - y**2),
    "asinh": (np.arcsinh, lambda a, y: (a**2 + 1) ** -0.5),
    "acosh": (np.arccosh, lambda a, y: (a**2 - 1) ** -0.5),
    "atanh": (np.arctanh, lambda a, y: apply("/", 1, 1 - a**2)),
    "exp": (np.exp, lambda a, y: y),
    "log": (np.log, lambda a, y: apply("/", 1, a)),
    "sqrt": (np.sqrt, lambda a, y: apply("/", 0.5, y)),
    "erf": (_erf, lambda a, y: 2 / math.sqrt(math.pi) * apply("exp", -(a**2))),
    "abs": (np.abs, lambda a, y: apply("sign", a)),
    "sign": (np.sign, lambda a, y: 0),
    "floor": (np.floor, lambda a, y: 0),
}

NUMPY: Table = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "^": _power,
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "and": lambda a, b: 1.0 * ((a != 0) & (b != 0)),
    "or": lambda a, b: 1.0 * ((a != 0) | (b != 0)),
    "not": lambda a: 1.0 * (a == 0),
    SUM: lambda a: a,
    **_comparisons(0.0),
    **{name: function for name, (function, _) in UNARY.items()},
}


def _chain_rule(node: Expression, slopes: list[Expression]) -> Expression:
    a, b = node.args[0], node.args[-1]
    da, db = slopes[0], slopes[-1]
    match node.op:
        case Operation() as op:
            moving = (i for i, slope in enumerate(slopes) if not slope.zero)
            return sum((op.partial(node.args, i) * slopes[i] for i in moving), number(0))
        case "+" | "-":
            return apply(node.op, da, db)
        case "sum":
            return da
        case "*":
            return da * b + a * db
        case "/":
            return (da - node * db) / b
        case "^":
            return b * a ** (b - 1) * da + db * (node * apply("log", a))
        case "min" | "max":
            return apply("where", apply("<" if node.op == "min" else ">", a, b), da, db)
        case "atan2":
            return (b * da - a * db) / (a**2 + b**2)
        case "where":
            return apply("where", a, slopes[1], db)
        case name if name in UNARY:
            return da * UNARY[name][1](a, node)
    return number(0)  # comparisons and logic
