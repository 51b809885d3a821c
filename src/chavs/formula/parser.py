"""The formula parser. Text becomes an Expression; it is never executed as Python."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import NoReturn

from .expression import COMPARISONS, SUM, UNARY, Expression, apply, number, paired, symbol
from .names import (
    ANGLE,
    AXES,
    LAPLACIAN,
    MECHANICAL,
    MECHANICS,
    NORM,
    NORMALS,
    RATE,
    Names,
    members,
    slot_name,
    total_derivative,
)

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

EVERY_KIND = "xyztuqgprld"
# The functions that differentiate, each with the part of an unknown that it gives. A case may use
# their names for its own ends, since only a bracket after one makes it a call.
DERIVATIVES = {
    **{f"grad_{part}": part for part in (*AXES, NORM)},
    **{part: part for part in (*NORMALS, ANGLE, LAPLACIAN)},
    "rate": RATE,
    "derivative": "",
}
_CALLS = {part: call for call, part in DERIVATIVES.items()}
_HELD = "held"  # marks the symbol of a parameter by which a derivative is taken
_PLACES = {
    "g": "gradients may stand in the free energy, coefficients, sources, drifts and measures",
    "p": "those of chemical potentials may stand in mobilities, sources, drifts and measures",
    "r": "rates may stand in sources, drifts and measures",
    MECHANICAL: "it may stand in mobilities, sources and measures",
    "l": "it may stand only in model.free_energy",
}
_MEANT = {  # other ways to write the derivatives of @
    "rate": "@_t @_dot @dot d@dt d@_dt dt_@",
    **{f"grad_{a}": f"@_{a} d@d{a} d@_d{a} d{a}_@" for a in AXES},
    "grad_norm": "grad_@",
    "laplacian": "@_xx @_yy @_zz lap_@",
}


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


def parse(text: str, kinds: str = "", names: Names | None = None) -> Expression:
    """Parse a formula that may depend on the variables of these `kinds`; see `Names`."""
    if len(text) > FORMULA_LENGTH:
        raise FormulaError(f"the formula is longer than {FORMULA_LENGTH} characters")
    return (names := names or Names()).resolved(_Parser(text, kinds, names).whole())


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, kinds: str, names: Names) -> None:
        self.text = text = text.translate(_TYPOGRAPHY)
        self.kinds = kinds
        self.names = names
        self.variables = names.variables(kinds)
        self.all_variables = names.variables(EVERY_KIND)
        self.parameters = names.parameters
        # Within derivative() by a parameter: those that are held, and the others in terms of them.
        self.anew: dict[str, Expression] = {}
        self.tokens = [(m.group(), m.start()) for m in _TOKEN.finditer(text)] + [("", len(text))]
        self.index = self.depth = 0

    def whole(self) -> Expression:
        """Parse all of the text."""
        result = self.disjunction()
        return self.unexpected() if self.next else result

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
        listed = {name for item in self.names.families.items() for name in members(*item)[1:]}
        allowed = ", ".join(name for name in self.variables if name not in listed)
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
        elif token.lower() in DERIVATIVES and self.tokens[self.index + 1][0] == "(":
            return self.differentiate(token.lower())
        elif token.lower() in (SUM, "argmax") and self.tokens[self.index + 1][0] == "(":
            return self.over_members(token.lower())
        elif token in self.variables:
            value = self.allowed(symbol(token), f"'{token}' depends on")
        elif token in self.parameters:
            value = self.allowed(self.parameter(token), f"the parameter '{token}' depends on")
        elif token in self.names.mechanical and token not in self.all_variables:
            value = self.allowed(symbol(slot_name(token, MECHANICAL)))
        elif token.lower() in ("pi", "\u03c0"):
            value = number(math.pi)
        elif token.lower() in FUNCTIONS:
            return self.call(token.lower())
        elif token in self.all_variables:
            self.refuse(f"'{token}'")
        elif re.fullmatch(NAME, token):
            self.unknown(token)
        else:
            self.unexpected()
        self.index += 1
        return value

    def unknown(self, token: str) -> NoReturn:
        """Raise an error on a name that means nothing, with its likeliest cure."""
        if self.tokens[self.index + 1][0] == "(":
            cure = suggestion(token, [*FUNCTIONS, *DERIVATIVES])
            if token.lower() in ("grad", "gradient", "nabla"):
                cure = (
                    "write grad_x, grad_y or grad_z for a component, and grad_norm for the length"
                )
            self.fail(f"unknown function {token[:30]!r}", cure)
        cure = suggestion(token, [*self.variables, *self.parameters, "pi"])
        if (hint := suggestion(token, self.names.mechanical)).endswith("?"):
            cure = hint
        cure += " (or add it to 'parameters')"
        for section in (kind.section for kind in MECHANICS if token in kind.quantities):
            cure = f"it needs a section '{section}'"
        for name in self.names.varying:
            for call, spellings in _MEANT.items():
                if token in spellings.replace("@", name).split():
                    cure = f"write {call}({name})"
        self.fail(f"unknown name {token[:30]!r}", cure)

    def allowed(self, value: Expression, subject: str = "") -> Expression:
        """Return a value, unless it has a variable that may not stand in this formula."""
        names = self.names
        for variable in sorted(names.resolved(value).variables - set(self.variables)):
            name, _, part = variable.partition(",")
            if not part:
                self.refuse(f"{subject} {variable}, which".lstrip())
            if part == _HELD:
                continue
            what = name if part == MECHANICAL else f"{_CALLS[part]}({name})"
            if (kind := names.kind(variable)) not in self.kinds:
                what = f"{subject} {what}, which" if subject else what
                self.fail(
                    f"{what} is not allowed here", _PLACES[part if part == MECHANICAL else kind]
                )
            if kind in "rl" and (
                name not in (*names.fields, *names.families) or name in names.rateless
            ):
                if name not in names.pointwise or kind == "l":
                    self.fail(f"there is no {what}", "only a field that evolves in time has one")
        return value

    def parameter(self, name: str) -> Expression:
        """Return a parameter's formula, in terms of those that a derivative holds."""
        if self.anew and name not in self.anew and name in self.names.texts:
            function, texts = self.names.texts[name]
            parsers = [_Parser(text, EVERY_KIND, self.names) for text in texts]
            for inner in parsers:
                inner.anew, inner.depth = self.anew, self.depth
            self.anew[name] = function([inner.nested(inner.whole) for inner in parsers])
        return self.anew.get(name, self.parameters[name])

    def differentiate(self, call: str) -> Expression:
        """Parse a call of one of the DERIVATIVES."""
        self.index += 2
        part = DERIVATIVES[call]
        names = self.names
        if not part:
            value = self.partial()
        elif part in (RATE, *AXES):
            kinds, variables = self.kinds, self.variables
            self.kinds, self.variables = EVERY_KIND, self.all_variables
            inner = self.nested(self.disjunction)
            self.kinds, self.variables = kinds, variables
            if any("," in variable for variable in names.resolved(inner).variables):
                self.fail(f"{call} of a derivative", "give it a field, or a formula in the fields")
            through = [*names.varying, *(names.numbers if part == RATE else ())]
            value = total_derivative(inner, part, through)
        else:
            known = self.next in names.varying or self.next in self.parameters
            if not known or any("," in name for name in names.meaning(self.next).variables):
                self.fail(f"{call} takes the name of a field", suggestion(self.next, names.varying))
            if self.tokens[self.index + 1][0] not in (")", ""):
                self.fail(f"{call} takes one name", "give the formula one under 'parameters'")
            value = symbol(slot_name(self.next, part))
            self.index += 1
        self.allowed(value)
        return value if self.take(")") else self.unexpected()

    def partial(self) -> Expression:
        """Parse the arguments of derivative(formula, name)."""
        depths = accumulate((t == "(") - (t == ")") for t, _ in self.tokens[self.index :])
        end = next((self.index + i for i, depth in enumerate(depths) if depth < 0), 0)
        name = self.tokens[end - 1][0]
        if not end or self.tokens[end - 2][0] != ",":
            cure = "write derivative(formula, name), in quotes if it stands inside { } or [ ]"
            self.fail("derivative takes a formula and a name", cure)
        known = [*self.all_variables, *self.parameters]
        if name not in known:
            self.fail(f"derivative by the unknown name {name[:30]!r}", suggestion(name, known))
        outer, variable, back = self.anew, name, {}
        if name in self.parameters:
            variable = slot_name(name, _HELD)
            back = {variable: self.parameter(name)}
            held = {k: v for k, v in outer.items() if v.name == slot_name(k, _HELD)}
            self.anew = held | {name: symbol(variable)}
        value = self.nested(self.disjunction).derivative(variable).substitute(back)
        self.anew = outer
        if self.index != end - 2:
            self.unexpected()
        self.index = end
        return self.finite(value)

    def over_members(self, call: str) -> Expression:
        """Parse sum(formula) or argmax(formula), in which a family's name stands for one member."""
        names = self.names
        if not names.families:
            self.fail(f"{call} goes over a family", "give a field under 'fields' a count")
        self.index += 2
        value = names.resolved(self.nested(self.disjunction))
        if self.next != ")":
            self.unexpected()
        if len(found := names.families_in(value)) != 1:
            example = f"{call}({next(iter(names.families))}^2)"
            self.fail(f"{call} has {len(found)} families in it", f"give it one, as in {example}")
        self.index += 1
        count = names.families[found[0]]
        terms = [names.of_member(value, found[0], index + 1) for index in range(count)]
        if call == SUM:
            return apply(SUM, paired(terms))
        best, largest = terms[0], number(1)
        for index, term in enumerate(terms[1:], 2):
            largest = apply("where", apply(">", term, best), index, largest)
            best = apply("max", best, term)
        return apply(SUM, largest)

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
