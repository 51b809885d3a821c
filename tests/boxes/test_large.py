"""A large box's route, by planes and in single precision, against a small one's."""

import json

import numpy as np
import pytest
import yaml
from support import SMALL, THREE_KINDS, cli

import chavs
from chavs.boxes import planes
from chavs.boxes.discretisation import BoxDiscretisation

AS_IF_LARGE = """
import chavs.runtime.process
chavs.runtime.process.tune()
import json, chavs, chavs.commands.run
from chavs.boxes import planes
planes.LARGE, planes.PLANE_BYTES = 0, 2000
chavs.commands.run.write_report = lambda *arguments: None
for name, (case, changes) in json.load(open("cases.json")).items():
    chavs.run(chavs.load(case, changes), name, quiet=True)
"""
SHORT = {"time.end": 0.01, "output.times": [0.01]}
CUBE = SHORT | {"domain": {"size": [1, 0.8, 0.6], "cells": [3, 2, 2]}, "model.lambda": 0.03}
CUBE |= {"initial": "0.3 * cos(3 * x + y) * cos(4 * z)", "output.probes": [[0.1, 0.2, 0.5]]}
CASES = {
    "plain": SHORT,
    "mobility": SHORT | {"model.D": "1 - u^2", "model.velocity": ["y", 0]},
    "walls": SHORT | {"boundary": {"left": {"q": "t"}, "bottom": {"contact_angle": 60}}},
    "fields": yaml.safe_load(THREE_KINDS) | {"initial": None, "time.end": 0.003},
    "cube": CUBE,
    "cube-mobility": CUBE | {"model.D": "1 - u^2", "domain.periodic": ["x"]},
}


@pytest.fixture
def as_if_large(monkeypatch):
    """Call it to take that route, and get the set of the precisions of its residuals."""

    def switch():
        monkeypatch.setattr(planes, "LARGE", 0)
        monkeypatch.setattr(planes, "PLANE_BYTES", 2000)
        seen, residual = set(), BoxDiscretisation.residual

        def spy(self, slab, X, *rest, **options):
            seen.add(X.dtype.name)
            return residual(self, slab, X, *rest, **options)

        monkeypatch.setattr(BoxDiscretisation, "residual", spy)
        return seen

    return switch


def assert_alike(large, small):
    assert large.summary["shape"] == "boxes"
    for field in set(small.probes) & {"u", "a", "b", "eta", "phi"}:
        assert large.fields()[field] == pytest.approx(small.fields()[field], abs=2e-5)
    assert large.history["free_energy"] == pytest.approx(small.history["free_energy"], rel=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_same_answer(solve, as_if_large, name):
    small = solve(SMALL, CASES[name])
    as_if_large()
    assert_alike(solve(SMALL, CASES[name]), small)


def test_it_gives_the_same_answer_on_three_ranks(solve, folder):
    names = ["mobility", "walls", "cube"]
    cases = {name: [yaml.safe_load(SMALL), CASES[name]] for name in names}
    (folder / "cases.json").write_text(json.dumps(cases))
    cli(ranks=3, program=("-c", AS_IF_LARGE))
    for name in names:
        assert_alike(chavs.Result(name), solve(SMALL, CASES[name]))


def test_single_precision_keeps_the_mass_to_double(solve, as_if_large):
    seen = as_if_large()
    assert np.ptp(solve(SMALL).history["mass"]) < 1e-14
    assert seen == {"float32", "float64"}


@pytest.mark.parametrize(
    "changes",
    [
        {"solver.tolerance": 1e-9},
        {"initial": "1000 + 1e-3 * cos(pi * x)", "model.free_energy": "u^2"},
    ],
    ids=["a tight tolerance", "a ripple on a large mean"],
)
def test_double_precision_stays_where_it_is_needed(solve, as_if_large, changes):
    seen = as_if_large()
    solve(SMALL, SHORT | changes)
    assert seen == {"float64"}
