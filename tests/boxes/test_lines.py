"""One axis of a box: its eigenfunctions, and the tables between its families."""

from itertools import product

import numpy as np
import pytest

from chavs.boxes.line import Line
from chavs.boxes.table import Dense, Table

# Whether it is periodic, the ends that are held, and whether the same laws hold them.
ENDS = [(True, (False, False), True), (False, (True, True), False)]
ENDS += [(False, held, held[0] == held[1]) for held in product((False, True), repeat=2)]
SIZES = [(1, 1), (1, 4), (2, 1), (3, 2), (6, 1), (7, 3), (4, 8)]
LINES = [(*size, *ends) for size, ends in product(SIZES, ENDS) if size[0] > 2 or not ends[0]]
GRADED = [((0, 0.05, 0.2, 0.55, 1), degree, *ends) for degree in (1, 4) for ends in ENDS]


@pytest.fixture(params=LINES + GRADED, ids=str)
def line(request):
    return Line(*request.param)


def test_the_modes_are_a_basis_of_the_lagrange_space_with_diagonal_matrices(line):
    modes, slopes, nodes = line.modes.source, line.slope(line.modes).source, line.nodes.source
    inner = ~line.at_ends.any(axis=0)
    assert line.dual.target @ modes == pytest.approx(np.eye(nodes.shape[1]), abs=1e-13)
    assert modes @ line.dual.target @ nodes == pytest.approx(nodes, abs=1e-13)
    stiffness = (slopes.T @ slopes)[inner][:, inner]
    assert stiffness == pytest.approx(np.diag(line.k_squared[inner]), abs=1e-9)
    for end, held, own in zip(line.ends, line.held, line.at_ends, strict=True):
        assert not held or abs(end.target @ modes[:, ~own]).max(initial=0) < 1e-12


def test_the_slopes_of_the_fluxes_span_the_broken_space(line):
    zero = (False, False) if line.periodic else tuple(not held for held in line.held)
    along, across, k = line.eigen(zero)
    assert line.slope(along).source == pytest.approx(across.source * k, abs=1e-11)
    lower = np.tile(np.arange(line.degree + 1) < line.degree, line.cells)
    assert across.source @ across.target == pytest.approx(np.diag(1.0 * lower), abs=1e-13)


def test_staged_tables_equal_the_dense_ones(line, monkeypatch, on_numpy):
    on_numpy()
    monkeypatch.setattr("chavs.boxes.table.STAGED_FROM", (0, 0))
    monkeypatch.setattr("chavs.boxes.table.CHUNK", 125)
    zero = (False, False) if line.periodic else tuple(not held for held in line.held)
    along, across, _ = line.eigen(zero)
    slope, points, modes = line.slope(line.modes), line.points, line.modes
    pairs = [(points, modes), (slope, points), (along, slope), (across, modes), (slope, slope)]
    for target, source in [*pairs, (line.centres, points), (line.samples, along)]:
        table, a = Table(target, source), np.random.default_rng(0).random((5, len(source), 7))
        wanted = target.target @ source.source @ a
        slack = 1e-12 * max(abs(wanted).max(), 1)
        assert table.along(a, -2) == pytest.approx(wanted, abs=slack)
        assert table.along(a.mT.copy(), -1) == pytest.approx(wanted.mT, abs=slack)
        assert line.graded or not isinstance(table._stages[a.dtype][0], Dense)


def test_eigenvalues_converge_at_twice_the_degree():
    lowest = (Line(n, 2, False, (True, False), False).k_squared.min() for n in (4, 8))
    coarse, fine = (value - (np.pi / 2) ** 2 for value in lowest)
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.05)
