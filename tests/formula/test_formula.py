import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from chavs.formula.expression import UNARY, nodes
from chavs.formula.parser import FormulaError, parse
from chavs.formula.polynomial import shortened

X, Y = 0.37, -1.21


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-2", 0.01),
        ("1E-2 + .5 + 2.", 2.51),
        ("-2^2", -4),
        ("2**3^2", 512),
        ("2^-1 * 4", 2),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("0 < x < 0.3", 0),
        ("y < 0 < x <= 0.37", 1),
        ("not x > 1 and y > 0 or 0", 0),
        ("(x > 0) + (y < 0)", 2),
        ("where(x > 0, 1, log(y))", 1),
        ("max(x, y, 0.5) + min(x, y)", 0.5 + Y),
        ("SIN(Pi / 2) \u2212 1", 0),
        ("+".join(["x"] * 4000), 4000 * X),
    ],
    ids=lambda value: str(value)[:30],
)
def test_meaning(text, value):
    assert parse(text, "xy")(x=X, y=Y) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("9^9^9", "no finite value"),
        ("1 / 0", "no finite value"),
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected"),
        ("2x", "operator"),
        ("0,5", "point"),
        ("x = 1", "=="),
        ("sinn(x)", "did you mean 'sin'"),
        ("t", "may depend on x, y"),
        ("max(x)", "argument"),
        ("(" * 200 + "x" + ")" * 200, "nesting"),
        ("-" * 5000 + "x", "nesting"),
        ("x+" * 6000 + "x", "longer"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal(text, hint):
    with pytest.raises(FormulaError, match=hint):
        parse(text, "xy")


def extend(parts):
    return st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from("+-*/"), parts),
        st.builds("({})**{}".format, parts, st.sampled_from(["2", "3", "-1"])),
        st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "abs", "atan", "-", ""]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
    )


@given(st.recursive(st.sampled_from(["x", "y", "pi", "2", "0.3", "1e-1"]), extend, max_leaves=12))
def test_agrees_with_python(text):
    try:
        expected = eval(text, {**vars(math), "x": X, "y": Y})
    except ArithmeticError:
        assume(False)
    assert parse(text, "xy")(x=X, y=Y) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@given(st.text() | st.text("xy01.e+-*/^(),<= minsqrtwhere", max_size=30))
def test_any_text_gives_a_value_or_a_clear_error(text):
    try:
        assert np.ndim(parse(text, "xy")(x=X, y=Y)) == 0
    except FormulaError as error:
        assert "at character" in str(error)


@pytest.mark.parametrize(
    "text",
    [f"{name}({'1 + ' * (name == 'acosh')}x^2)" for name in UNARY]
    + ["x^x / (1 + x)", "atan2(x, 1 - x^2)", "max(x^2, -x) * min(x, 1)", "where(x > 0, x^3, x)"],
)
def test_derivative(text):
    f = parse(text, "x")
    difference = (f(x=X + 1e-6) - f(x=X - 1e-6)) / 2e-6
    assert f.derivative("x")(x=X) == pytest.approx(difference, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "shorter"),
    [
        ("5 * (y - 0.3)^2 * (0.7 - y)^2", True),
        ("y^3 * (6 * y^2 - 15 * y + 10) * y * (1 - y) + x * y + log(y)", True),
        ("1e-12 * y * y * y * y + y * y * y - y * y + y / 3", False),  # its centre is far away
        ("(y * (1 - y))^-2", False),
    ],
)
def test_shortened_polynomials_keep_their_values(text, shorter):
    formula = parse(text, "xy").derivative("y")
    short, y = shortened(formula, {"y": (0.3, 0.7)}), np.linspace(0.01, 0.99, 30)
    assert short(y=y, x=0.3) == pytest.approx(formula(y=y, x=0.3), rel=1e-12, abs=1e-14)
    assert (len(nodes([short])) < len(nodes([formula]))) == shorter
