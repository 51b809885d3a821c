"""The phases of several fields together, against those that are known in closed form."""

import re

import numpy as np
import pytest
import yaml
from scipy.optimize import brentq
from support import CONFIGS, prepare

import chavs
from chavs.output.overview import physics

PRECIPITATE = """
domain: {size: [20, 20], cells: [12, 12]}
parameters:
  h: eta^3 * (10 - 15 * eta + 6 * eta^2)
  p: (1 - tanh((hypot(x - 10, y - 10) - 4) / sqrt(2))) / 2
model:
  free_energy: (c - 0.1 - 0.8 * h)^2 + eta^2 * (1 - eta)^2
fields:
  c: {D: 0.5, lambda: 0, initial: 0.2 + 0.7 * p}
  eta: {L: 10, lambda: 1, initial: p}
time: {end: 1}
output: {times: 1, measures: {fraction: {mean: eta > 0.5}}}
"""
GRAINS = """
domain: {size: [32, 32], cells: [6, 6]}
parameters: {p: "(1 - tanh((hypot(x - 16, y - 16) - 6) / 2)) / 2"}
model:
  free_energy: (a^4 + b^4) / 4 - (a^2 + b^2) / 2 + 1.5 * a^2 * b^2
fields:
  a: {L: 1, lambda: 2, initial: p}
  b: {L: 1, lambda: 2, initial: 1 - p}
time: {end: 4}
order: {space: 5}
output: {times: 1}
"""


def told(source, settings=None):
    """What `check` says of each field: its wells, and its interface's width and energy."""
    case = chavs.load(yaml.safe_load(source) if isinstance(source, str) else source, settings)
    found = {}
    for line in physics(prepare(case)):
        pattern = r"(\w+): the (?:wells.* at (\S+) and (\S+),|interface is (\S+) w.* is (\S+) per)"
        if match := re.match(pattern, line):
            found.setdefault(match[1], []).extend(map(float, filter(None, match.groups()[1:])))
    return found


@pytest.mark.parametrize("c", ["0.2 + 0.7 * p", 0.05], ids=["growing", "dissolving"])
def test_a_precipitate_s_wells_and_interface(c):
    found = told(PRECIPITATE, {"fields.c.initial": c})
    assert found["c"] == [0.1, 0.9]
    assert found["eta"] == pytest.approx([0, 1, 2 * np.sqrt(2), np.sqrt(2) / 6], abs=2e-3)


def test_the_phases_do_not_depend_on_the_units_or_on_a_tilt():
    energy = "3e9 * ((c / 1e4 - 0.1 - 0.8 * h)^2 + eta^2 * (1 - eta)^2) + 7e5 * c"
    changes = {"model.free_energy": energy, "fields.c.initial": 3000, "fields.eta.initial": 0}
    found = told(PRECIPITATE, changes | {"fields.eta.lambda": 3e9})
    assert found["c"] == [1000, 9000] and found["eta"][:2] == [0, 1]


def test_a_grain_boundary():
    found = told(GRAINS)
    assert found["a"] == found["b"] == pytest.approx([0, 1, 4, 2 / 3], abs=2e-3)


def test_equivalent_variants_have_the_same_wells():
    found = told(CONFIGS / "pfhub-2b.yaml")
    assert found["c"][:2] == [0.3, 0.7] and found["eta1"][:2] == [0, 1]
    assert found["eta1"] == found["eta2"] == found["eta3"] == found["eta4"]


def test_three_liquids():
    chi = chavs.load(CONFIGS / "ternary-blend.yaml").parameters["chi"].expression.value
    poor = brentq(lambda s: np.log((1 - 2 * s) / s) - chi * (1 - 3 * s), 1e-6, 0.2)
    assert told(CONFIGS / "ternary-blend.yaml")["b"][:2] == pytest.approx(
        [poor, 1 - 2 * poor], 1e-3
    )


def test_a_precipitate_that_grows_is_measured_so(solve):
    result = solve(PRECIPITATE)
    assert (result.summary["morphology"]["field"], result.summary["morphology"]["level"]) == (
        "eta",
        0.5,
    )
    fractions = result.history["fraction"][[0, -1]]
    assert fractions[1] > fractions[0] + 0.01
    assert result.morphology["phase_fraction"] == pytest.approx(fractions, abs=1e-3)


def test_a_grain_shrinks_at_the_rate_of_its_curvature(solve):
    table = solve(GRAINS).morphology
    assert table["interface_area"][0] == pytest.approx(12 * np.pi, rel=1e-2)
    assert np.diff(table["phase_fraction"]) * 32**2 / 4 == pytest.approx(-4 * np.pi, rel=0.1)


def test_phases_that_are_not_clear_ask_for_a_level(solve):
    noise = {f"fields.{name}.initial": {"noise": 0.1} for name in "ab"} | {"time.end": 0.1}
    result = solve(GRAINS, noise)
    assert not result.morphology and result.summary["no_morphology"] in result.summary["warnings"]
    assert re.search("are -1, 0, 1.*level", result.summary["no_morphology"])
    with pytest.raises(chavs.CaseError, match="output.morphology.level: missing.*not clear"):
        solve(GRAINS, noise | {"output.morphology.field": "b"})
    assert solve(GRAINS, noise | {"output.morphology": {"field": "b", "level": 0}}).morphology
