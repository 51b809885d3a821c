"""The formula parser. Text becomes an Expression; it is never executed as Python."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NoReturn

from .expression import COMPARISONS, UNARY, Expression, apply, number, symbol

FORMULA_LENGTH = 10_000  # limits on input, which docs/case.md lists
FORMULA_DEPTH = 50
DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))  # minuses
VARIABLES = ("x", "y", "z", "t")
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[<>=!]=|\S")
_SIGNS = {"\u2264": "<=", "\u2265": ">=", "\u00f7": "/"} | dict.fromkeys(
    "\u00d7\u00b7\u22c5\u2217", "*"
)
_TYPOGRAPHY = DASHES | str.maketrans(_SIGNS)


def _plain(name: str) -> Callable[..., Expression]:
    return lambda *args: apply(name, *args)


# name: (fewest arguments, most arguments, builder)
FUNCTIONS: dict[str, tuple[int, float, Callable[..., Expression]]] = {
    **{name: (1, 1, _plain(name)) for name in UNARY},
    **{"arc" + name[1:]: (1, 1, _plain(name)) for name in ("asin", "acos", "atan")},
    "ln": (1, 1, _plain("log")),
    "log10": (1, 1, lambda a: apply("log", a) / math.log(10)),
    "log2": (1, 1, lambda a: apply("log", a) / math.log(2)),
    "ceil": (1, 1, lambda a: -apply("floor", -a)),
    "pow": (2, 2, _plain("^")),
    "atan2": (2, 2, _plain("atan2")),
    "hypot": (2, 3, lambda *args: apply("sqrt", sum(a**2 for a in args))),
    "min": (2, math.inf, lambda *args: reduce(_plain("min"), args)),
    "max": (2, math.inf, lambda *args: reduce(_plain("max"), args)),
    "where": (3, 3, _plain("where")),
}
RESERVED = {*VARIABLES, *FUNCTIONS, "pi", "and", "or", "not"}


class FormulaError(ValueError):
    """The text is no formula, or has no finite value."""


@dataclass(frozen=True)
class Formula:
    """What the user wrote, and what it means."""

    text: str
    expression: Expression


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return 'did you mean ...?' for a near miss, and otherwise the list to choose from."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{names[close[0]]}'?" if close else "use " + ", ".join(names.values())


@dataclass(frozen=True)
class Names:
    """What a case's formulas can refer to, besides x, y, z and t."""

    fields: Sequence[str] = ("u",)
    chemical: Sequence[str] = ("q",)  # the chemical potentials of the conserved fields
    parameters: Mapping[str, Expression] = field(default_factory=dict)

    def variables(self, kinds: str) -> list[str]:
        """List the variables of these `kinds`: x, y, z, t, u for fields, q for potentials."""
        groups = {"u": self.fields, "q": self.chemical}
        names = (name for kind in kinds for name in groups.get(kind, kind))
        return [name for name in names if name not in self.parameters]


def parse(text: str, kinds: str = "", names: Names | None = None) -> Expression:
    """Parse a formula that may depend on the variables of these `kinds`; see `Names.variables`."""
    if len(text) > FORMULA_LENGTH:
        raise FormulaError(f"the formula is longer than {FORMULA_LENGTH} characters")
    parser = _Parser(text.translate(_TYPOGRAPHY), kinds, names or Names())
    result = parser.disjunction()
    if parser.next:
        parser.unexpected()
    return result


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, kinds: str, names: Names) -> None:
        self.text = text
        self.variables = names.variables(kinds)
        self.all_variables = names.variables("xyztuq")
        self.parameters = names.parameters
        self.tokens = [(m.group(), m.start()) for m in _TOKEN.finditer(text)] + [("", len(text))]
        self.index = self.depth = 0

    @property
    def next(self) -> str:
        """The token that is to be read, or nothing at the end."""
        return self.tokens[self.index][0]

    def take(self, *choices: str) -> str:
        """Read the next token if it is one of the choices, and return it or nothing."""
        token = self.next.lower()
        if token not in choices:
            return ""
        self.index += 1
        return token

    def fail(self, what: str, cure: str) -> NoReturn:
        """Raise an error that quotes the text around the next token."""
        at = self.tokens[self.index][1]
        start, end = max(at - 30, 0), at + 30
        excerpt = "..." * (start > 0) + self.text[start:end] + "..." * (end < len(self.text))
        raise FormulaError(f"{what} at character {at + 1} of {excerpt!r}; {cure}")

    def refuse(self, variable: str) -> NoReturn:
        allowed = ", ".join(self.variables)
        cure = f"this formula may depend on {allowed}" if allowed else "give a constant"
        self.fail(f"{variable} is not allowed here", cure)

    def unexpected(self) -> NoReturn:
        """Raise an error on the next token, with its likeliest cure."""
        cures = {
            "": "complete it, and put it in quotes if it has commas and stands inside { } or [ ]",
            ",": "write decimals with a point, as in 0.5, and no thousands separator",
            "=": "compare with ==",
            "&": "write 'and'",
            "|": "write 'or'",
            ")": "check the brackets",
        }
        operand = re.match(r"[\w(.]", self.next)
        other = "put an operator such as * before it, and no units" if operand else "remove it"
        what = f"unexpected {self.next[:30]!r}" if self.next else "the formula ends too early"
        self.fail(what, cures.get(self.next, other))

    def finite(self, value: Expression) -> Expression:
        if value.constant and not math.isfinite(value.value):
            self.fail("no finite value", "look for overflow, division by zero or a bad argument")
        return value

    def nested(self, level: Callable[[], Expression]) -> Expression:
        self.depth += 1
        if self.depth > FORMULA_DEPTH:
            self.fail(f"more than {FORMULA_DEPTH} levels of nesting", "simplify it")
        value = level()
        self.depth -= 1
        return value

    def chain(self, operators: tuple[str, ...], level: Callable[[], Expression]) -> Expression:
        """Parse operands of one level, joined from the left by these operators."""
        value = level()
        while op := self.take(*operators):
            value = self.finite(apply(op, value, level()))
        return value

    def disjunction(self) -> Expression:
        """Parse a whole formula."""
        return self.chain(("or",), lambda: self.chain(("and",), self.comparison))

    def comparison(self) -> Expression:
        """Parse a negation, or a chain such as a < b < c."""
        if self.take("not"):
            return apply("not", self.nested(self.comparison))
        left = self.sum()
        links = []
        while op := self.take(*COMPARISONS):
            right = self.sum()
            links.append(apply(op, left, right))
            left = right
        return reduce(_plain("and"), links) if links else left

    def sum(self) -> Expression:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.power))

    def power(self) -> Expression:
        if sign := self.take("+", "-"):
            value = self.nested(self.power)
            return -value if sign == "-" else value
        value = self.atom()
        return self.finite(value ** self.nested(self.power)) if self.take("^", "**") else value

    def atom(self) -> Expression:
        """Parse a number, a name, a call, or a formula in brackets."""
        token = self.next
        if self.take("("):
            value = self.nested(self.disjunction)
            return value if self.take(")") else self.unexpected()
        if re.match(r"\.?[0-9]", token):
            value = self.finite(number(float(token)))
        elif token in self.variables:
            value = symbol(token)
        elif token in self.parameters:
            value = self.parameters[token]
            if barred := sorted(value.variables - set(self.variables)):
                self.refuse(f"the parameter '{token}' depends on {barred[0]}, which")
        elif token.lower() in ("pi", "\u03c0"):
            value = number(math.pi)
        elif token.lower() in FUNCTIONS:
            return self.call(token.lower())
        elif token in self.all_variables:
            self.refuse(f"'{token}'")
        elif re.fullmatch(NAME, token):
            called = self.tokens[self.index + 1][0] == "("
            known = FUNCTIONS if called else [*self.variables, *self.parameters, "pi"]
            cure = suggestion(token, known) + ("" if called else " (or add it to 'parameters')")
            self.fail(f"unknown {'function' if called else 'name'} {token[:30]!r}", cure)
        else:
            self.unexpected()
        self.index += 1
        return value

    def call(self, name: str) -> Expression:
        """Parse a function's arguments, and apply it."""
        self.index += 1
        if not self.take("("):
            self.fail(f"'{name}' is a function", f"write {name}(...)")
        args = [self.nested(self.disjunction)]
        while self.take(","):
            args.append(self.nested(self.disjunction))
        if not self.take(")"):
            self.unexpected()
        fewest, most, build = FUNCTIONS[name]
        if not fewest <= len(args) <= most:
            self.fail(f"{name} got {len(args)} argument(s)", f"give it {fewest}")
        return self.finite(build(*args))
