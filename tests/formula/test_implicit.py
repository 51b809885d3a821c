"""Derivatives in formulas, and unknowns that equations give at each point."""

import numpy as np
import pytest

from chavs.formula.expression import number, symbol
from chavs.formula.implicit import Undetermined, solve_pointwise
from chavs.formula.names import Applied, Names
from chavs.formula.parser import EVERY_KIND, parse


def names_with(**texts):
    names = Names(
        ["a", "b"], ["q_a"], parameters={}, texts={k: Applied.plain(v) for k, v in texts.items()}
    )
    for name, text in texts.items():
        names.parameters[name] = parse(text, EVERY_KIND, names)
    return names


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("derivative(a^3 * b, a)", "3 * a^2 * b"),
        ("derivative(f, a)", "2 * a * (4 + b)"),
        ("derivative(f, T)", "2 * 2 * h"),
        ("derivative(derivative(f, T), T)", "2 * h"),
        ("derivative(derivative(f, h), T) + derivative(max(f, 0), h)", "4 + 4 + b"),
        ("grad_x(h * x)", "h + 2 * a * x * grad_x(a)"),
        ("rate(f) + RATE(b * t)", "2 * a * (4 + b) * rate(a) + (h + t) * rate(b) + b"),
        ("rate * rate(a)", "7 * rate(a)"),
    ],
)
def test_derivatives_follow_the_chain_rule(text, same):
    names = names_with(T="2", h="a^2", g="T^2", f="h * (g + b)", rate="7")
    values = {"a": 0.3, "b": 0.7, "x": 1.1, "t": 0.9, "a,x": 1.3, "a,t": 1.7, "b,t": 1.9}
    first, second = (parse(formula, EVERY_KIND, names)(**values) for formula in (text, same))
    assert first == pytest.approx(second)


def solved(guess=0.5, **equations):
    names = Names(["c"], pointwise={name: symbol(name) for name in equations})
    formulas = {name: parse(text, "u", names) for name, text in equations.items()}
    return solve_pointwise(formulas, dict.fromkeys(equations, number(guess)))


def test_a_root_and_its_derivatives_are_those_of_the_inverse_function():
    root = solved(p="log(p / (1 - p)) - c")["p"]
    for c in (np.linspace(-25, 15, 400), np.linspace(-25, 15, 400) + 1e-3, np.linspace(9, -9, 400)):
        p = 1 / (1 + np.exp(-c))
        assert root(c=c) == pytest.approx(p, rel=1e-10, abs=0)
        second = root.derivative("c").derivative("c")
        assert second(c=c) == pytest.approx(p * (1 - p) * (1 - 2 * p), rel=1e-6, abs=1e-11)


def test_the_guess_chooses_the_root_and_no_root_is_not_a_number():
    c = np.array([4.0, -1.0, 1e-6, 1e12])
    expected = np.array([2, np.nan, 1e-3, 1e6])
    assert solved(p="p^2 - c")["p"](c=c) == pytest.approx(expected, nan_ok=True)
    assert solved(-3, p="p^2 - c")["p"](c=c) == pytest.approx(-expected, nan_ok=True)


def test_equations_may_come_in_any_order_and_linear_ones_need_no_iteration():
    found = solved(p="r + s - c", r="r - 2 * s", s="p^3 - r")
    assert [found[name](c=12.0) for name in "prs"] == pytest.approx([2, 8, 4])
    assert found["p"].implicit and not found["r"].implicit
    with pytest.raises(Undetermined, match="nothing determines r"):
        solved(p="p - c", r="p^2 - 1")
