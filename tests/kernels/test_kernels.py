"""Each kernel against its definition, in C and in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import slow

from chavs.boxes.line import Line
from chavs.boxes.table import Table
from chavs.formula.expression import NUMPY, UNARY, apply, evaluate_all, number, symbol
from chavs.formula.program import Program
from chavs.kernels import build
from chavs.kernels.sums import combine


@pytest.fixture(params=["compiled", "numpy"])
def route(request, on_numpy):
    assert build.compiled()
    if request.param == "numpy":
        on_numpy()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "line",
    [
        (1, 1, False, (False, False), True),
        (5, 3, True, (False, False), True),
        (6, 8, False, (True, False), True),
        (19, 6, False, (True, True), False),
        ((0, 0.1, 0.4, 1), 4, False, (False, True), True),
    ],
)
def test_a_table_along_any_axis_is_its_matrix(route, line, dtype):
    line = Line(*line)
    random = np.random.default_rng(0)
    flux = line.eigen((False, False) if line.periodic else (True, True))
    families = (line.modes, line.slope(line.modes), line.points, line.broken, flux.across)
    for source in families:
        for target in (*families, line.samples):
            matrix, table = target.target @ source.source, Table(target, source)
            for before, after in ((1, 1), (3, 1), (37, 1), (2, 3), (1, 16), (2, 53), (0, 4)):
                a = random.normal(size=(before, len(source), after)).astype(dtype)
                error = abs(table.along(a, -2) - matrix @ a).max(initial=0)
                assert error <= 300 * np.finfo(dtype).eps * max(abs(matrix).sum(axis=1).max(), 1)


@pytest.mark.parametrize("points", [1, 31, 64, 1100])
@pytest.mark.parametrize("rows", [(1, 1), (2, 2), (4, 2), (1, 3), (3, 1)], ids=str)
@pytest.mark.parametrize("dtypes", ["fff", "ddd", "dfd", "fdf", "ffd"])
def test_a_sum_has_every_kind_of_term(route, points, rows, dtypes):
    random = np.random.default_rng(1)
    i, j = rows
    x, same = (random.normal(size=(n, 2 * points))[:, ::2].astype(dtypes[0]) for n in (j, i))
    w = random.normal(size=(i, j, points)).astype(dtypes[1])
    matrix = random.normal(size=rows)
    terms = [
        ((same, 2, None), 2 * same),
        ((same[:, ::-1], -0.5, w[0, 0]), -0.5 * same[:, ::-1] * w[0, 0]),
        ((x, matrix, None), matrix @ x),
        ((x, matrix, w[0, 0]), matrix @ x * w[0, 0]),
        ((x, 3.0, w), 3 * np.einsum("ijn,jn->in", w, x)),
        ((x, matrix, w[:1]), matrix @ (w[0] * x)),
        ((x, matrix, w[:, :1]), w[:, 0] * (matrix @ x)),
    ]
    out = np.empty((i, points), dtypes[2])
    square = combine([term for term, _ in terms], out)
    expected = sum(values for _, values in terms)
    assert out == pytest.approx(expected, abs=1e-4 if "f" in dtypes else 1e-13)
    assert square == pytest.approx(np.sum(expected**2), rel=1e-4)
    assert combine([], out) == 0 == abs(out).max()


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="does not fit"):
        combine([(np.ones((3, 8)), np.ones((2, 2)), None)], np.empty((2, 8)))
    with pytest.raises(ValueError, match="wrong type"):
        combine([(np.ones((2, 8), int), 1, None)], np.empty((2, 8)))


LEAVES = st.sampled_from([*map(symbol, "uvab"), *map(number, (0.5, 2, -1, 3, -1.5, 7, 0.3))])
PAIRED = sorted(set(NUMPY) - set(UNARY) - {"where", "not", "sum"})
FORMULAS = st.recursive(
    LEAVES,
    lambda parts: (
        st.builds(apply, st.sampled_from([*UNARY, "not", "sum"]), parts)
        | st.builds(apply, st.sampled_from([*PAIRED, *"+*^" * 3]), parts, parts)
        | st.builds(apply, st.just("where"), parts, parts, parts)
    ),
    max_leaves=7,
)


@settings(max_examples=300)
@given(st.lists(FORMULAS, min_size=1, max_size=3), st.sampled_from([1, 33, 2100]))
def test_any_formula_has_its_values_at_the_nodes(formulas, points):
    """The inputs are exact in binary, so that no comparison turns on round-off."""
    random = np.random.default_rng(2)
    u, v, a = random.integers(-8, 9, (3, 2, points)) / 4
    to_nodes = np.array([[1, 0], [0.5, 0.25], [-1, 2]])
    program = Program(formulas, "uv")
    rows = {"u": u, "v": v}
    data = program.bind({"a": to_nodes @ a, "b": 0.75})
    known = [(x, np.eye(3)) if np.ndim(x) else x for x in data]
    known += [(rows[name], to_nodes) for name in program.inputs]
    out = np.empty((len(formulas), 3, points))
    program.fill(known, {i: (array, np.eye(3), 0.25) for i, array in enumerate(out)})
    values = {"u": to_nodes @ u, "v": to_nodes @ v, "a": to_nodes @ a, "b": 0.75}
    for found, expected in zip(out, evaluate_all(formulas, values), strict=True):
        expected = np.broadcast_to(expected - 0.25, found.shape)
        assert np.array_equal(np.isnan(found), np.isnan(expected))
        assert np.allclose(found, expected, 1e-9, 1e-12, equal_nan=True)


MODELS = {
    "spinodal": """
        domain: {size: [1, 1, 1], cells: [4, 3, 2], periodic: [x]}
        model: {D: 1 + 0.3 * sin(u) * x, lambda: 1e-2 * (1 + t)}
        initial: 0.4 * cos(2 * pi * x) * cos(pi * y) + 0.1 * z
        boundary: {top: {u: 0.1}}
        time: {end: 0.02}
        order: {space: 4}
    """,
    "family": """
        domain: {size: [24, 24], cells: [4, 4]}
        model: {free_energy: sum(eta^4 / 4 - eta^2 / 2) + 0.75 * (sum(eta^2)^2 - sum(eta^4))}
        fields:
          eta: {count: 3, L: 1, lambda: 2, initial: 0.5 + 0.4 * cos(x / 4 + 2 * index) * cos(y / 9)}
        time: {end: 3}
        order: {space: 5}
    """,
}


@pytest.mark.parametrize(
    ("name", "shape"),
    [*((name, "boxes") for name in MODELS), ("family", "simplices"), slow("spinodal", "simplices")],
)
def test_a_run_is_the_same_without_the_kernels(solve, on_numpy, name, shape):
    compiled = solve(MODELS[name])
    on_numpy()
    plain = solve(MODELS[name])
    assert compiled.summary["kernels"].startswith("compiled")
    assert plain.summary["kernels"].startswith("NumPy")
    for column in ("time", "free_energy", "estimate_space"):
        assert compiled.history[column] == pytest.approx(plain.history[column], rel=1e-6)
