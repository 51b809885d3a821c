"""Rewriting a formula's polynomial terms so that they take fewer operations."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from fractions import Fraction

from .expression import SUM, Expression, nodes, number, symbol

HORNER_DEGREE = 10  # of a polynomial term that is multiplied out; higher ones lose digits by it

Coefficients = list[Fraction]  # exact, from the constant up, so that nothing cancels


def is_polynomial(formula: Expression, names: Collection[str]) -> bool:
    """Say whether a formula is a polynomial in these variables."""
    for node in (n for n in nodes([formula]) if n.args and not n.variables.isdisjoint(names)):
        last = node.args[-1]
        power = node.op == "^" and last.value >= 0 and last.value % 1 == 0
        quotient = node.op == "/" and last.variables.isdisjoint(names)
        if not (node.op in ("+", "-", "*", SUM) or power or quotient):
            return False
    return True


def _sum(a: Coefficients, b: Coefficients, sign: int = 1) -> Coefficients:
    zero = [Fraction(0)]
    pairs = zip(a + zero * (len(b) - len(a)), b + zero * (len(a) - len(b)), strict=True)
    return [x + sign * y for x, y in pairs]


def _product(a: Coefficients, b: Coefficients) -> Coefficients:
    result = [Fraction(0)] * (len(a) + len(b) - 1)
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            result[i + j] += x * y
    return result


def _coefficients(formula: Expression) -> Coefficients | None:
    """Return the coefficients of a formula in one variable, if it is a moderate polynomial."""
    found: dict[Expression, Coefficients] = {}
    for node in nodes([formula]):
        args = [found[a] for a in node.args]
        last = node.args[-1].value if node.args else 0
        if node.constant and abs(node.value) < float("inf"):
            result = [Fraction(node.value)]
        elif node.name:
            result = [Fraction(0), Fraction(1)]
        elif node.op in ("+", "-"):
            result = _sum(args[0], args[1], 1 if node.op == "+" else -1)
        elif node.op == "*":
            result = _product(*args)
        elif node.op == "/" and abs(last) > 0:
            result = [c / args[1][0] for c in args[0]]
        elif node.op == "^" and last in range(HORNER_DEGREE + 1):
            result = [Fraction(1)]
            for _ in range(int(last)):
                result = _product(result, args[0])
        else:
            return None
        if len(result) > HORNER_DEGREE + 1:
            return None
        found[node] = result
    return found[formula]


def _horner(coefficients: Coefficients, name: str, low: float, high: float) -> Expression | None:
    """Write Horner's form about the roots' mean, where a symmetric well has half the terms."""
    while len(coefficients) > 1 and not coefficients[-1]:
        coefficients = coefficients[:-1]
    degree = len(coefficients) - 1
    centre = -coefficients[-2] / (degree * coefficients[-1]) if degree > 1 else None
    if centre is None or not low <= centre <= high:  # further off, digits would be lost
        return None
    shifted = [Fraction(0)]
    for c in coefficients[::-1]:
        shifted = _sum(_product(shifted, [centre, Fraction(1)]), [c])
    offset = symbol(name) - float(centre)
    if any(shifted[degree - 1 :: -2]):
        powers, step = shifted[degree::-1], offset
    else:
        powers, step = shifted[degree::-2], offset * offset
    result = number(0)
    for c in powers:
        result = result * step + float(c)
    return result * offset if degree % 2 and step is not offset else result


def _cost(formula: Expression) -> int:
    return sum(
        bool(node.args) + (node.op == "^") for node in nodes([formula], lambda n: n.op != SUM)
    )


def shortened(formula: Expression, ranges: Mapping[str, tuple[float, float]]) -> Expression:
    """Rewrite a formula in fewer operations. `ranges` hold the variables that are worth it."""
    by_name: dict[str, Expression] = defaultdict(lambda: number(0))
    for factor, node in formula.terms(ranges):
        (name,) = node.variables if len(node.variables) == 1 else ("",)
        by_name[name if name in ranges and _coefficients(node) else ""] += factor * node
    if by_name.keys() <= {""}:
        return formula
    result = number(0)
    for name, part in by_name.items():
        coefficients = _coefficients(part) if name else None
        short = _horner(coefficients, name, *ranges[name]) if coefficients else None
        result += min(part, short or part, key=_cost)
    return min(formula, result, key=_cost)
