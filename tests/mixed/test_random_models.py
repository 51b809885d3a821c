"""The fast route against `system: mixed`, on random small models."""

import numpy as np
import pytest
import yaml
from support import cli, slow

import chavs

QUICK = range(10)
WALLS = ("flux", "wall_energy", "contact_angle", "outflow", "held")


def random_case(seed):
    """Draw a model, its walls and its discretisation. Each feature of the seed has its turn."""
    random = np.random.default_rng(seed)

    def number(low=0.2, high=0.9):
        return round(random.uniform(low, high), 3)

    def pick(*options):
        return options[random.integers(len(options))]

    shape = ("simplices", "boxes")[seed % 2]
    d = pick(1, 2, 2, 2) if seed < len(QUICK) else pick(1, 2, 2, 2, 2, 3)
    domain = {"size": [number(0.8, 1.2) for _ in range(d)], "cells": [3, 2, 1][:d], "shape": shape}
    if d > 1 and pick(True, False):
        domain |= {"periodic": ["y"], "cells": [2, 3, 1][:d]}
    elif shape == "simplices" and d < 3 and pick(True, False):
        domain["coordinates"] = "axisymmetric"
    place = " + ".join(f"{number(1, 3)} * {axis}" for axis in "xyz"[:d])

    def smooth():
        return f"{number(0.2, 0.5)} * cos({place} + {number()})"

    wall = WALLS[seed // 2 % len(WALLS)]
    energy = f"(a^2 - 1)^2 * {number(0.1, 0.3)}"
    a = {
        "D": pick(number(), f"{number()} + a^2"),
        "lambda": number(0.03, 0.08),
        "initial": smooth(),
    }
    fields = {"a": a | pick({}, {"source": f"{number()} * x * t"}, {"source": f"-{number()} * a"})}
    left = {}
    match (
        pick("none", "not conserved", "potential", "no lambda") if wall != "contact_angle" else ""
    ):
        case "not conserved":
            fields["b"] = {"L": number(), "lambda": number(0.03, 0.08), "initial": smooth()}
            energy += f" + b^2 + {number()} * a * b^2"
        case "potential":
            fields["b"] = {"permittivity": number()}
            energy += f" + {number()} * a * b"
            left = pick({}, {"b": f"{number()} * t"}) if "coordinates" not in domain else {}
        case "no lambda":
            fields["b"] = {"D": number(), "lambda": 0, "initial": smooth()}
            energy += f" + b^2 + {number(0.1, 0.3)} * a * b"
    model = {"free_energy": energy}
    if wall == "outflow" or pick(True, False, False):
        model["velocity"] = [f"{number()} * x", number(), 0][:d]
    right = {
        "flux": {
            "flux_a": pick(f"{number()} * (x + t)", f"{number()} * sinh(0.2 - q_a) * (1 + a)")
        },
        "wall_energy": {"wall_energy": f"{number(0.05, 0.2)} * (a^3 - x * a)"},
        "contact_angle": {"contact_angle": 100 * number(0.4, 1.4)},
        "outflow": {"outflow": True},
        "held": {
            "a": f"{a['initial']} + {number()} * sin(9 * t)",
            "q_a": f"{number()} * cos(9 * t)",
        },
    }[wall]
    return {
        "domain": domain,
        "model": model,
        "fields": fields,
        "boundary": {"right": right} | ({"left": left} if left else {}),
        "time": {"end": 0.04, "slabs": 2},  # the first with Radau's rule, the second exact
        "order": {"space": pick(1, 2) if d == 3 else pick(2, 2, 3), "time": pick(1, 2, 2, 3)},
        "solver": {"tolerance": 1e-11},
        "output": {"times": [0.03, 0.04], "morphology": False},
    }


def assert_alike(fast, mixed):
    for time in fast.times:
        for name, values in fast.fields(time).items():
            assert mixed.fields(time)[name] == pytest.approx(values, abs=2e-7), name
    for name, values in fast.history.items():
        if name != "estimate_time":  # the mixed system has none with fixed slabs
            assert mixed.history[name] == pytest.approx(values, rel=1e-6, abs=1e-8), name


@pytest.mark.parametrize("seed", [*QUICK, *map(slow, range(len(QUICK), 50))])
def test_both_routes_find_the_same_minimum(solve, monkeypatch, seed):
    """A small kappa moves the minimum well away from Galerkin's solution."""
    monkeypatch.setattr("chavs.method.norm.KAPPA", 20)
    case = random_case(seed)
    if case["order"]["space"] == 1:  # shorter slabs than its ripples' time / kappa stay Galerkin's
        case["time"]["end"], case["output"]["times"] = 0.4, [0.3, 0.4]
    case = yaml.safe_dump(case)
    fast, mixed, galerkin = (
        solve(case, {"method": method})
        for method in ({}, {"system": "mixed"}, {"scheme": "galerkin"})
    )
    assert_alike(fast, mixed)
    assert abs(galerkin.fields()["a"] - mixed.fields()["a"]).max() > 2e-6


@pytest.mark.parametrize("shape", ["simplices", "boxes"])
def test_the_quick_seeds_have_every_wall_and_a_periodic_side(shape):
    cases = [case for case in map(random_case, QUICK) if case["domain"]["shape"] == shape]
    keys = {key for case in cases for key in case["boundary"]["right"]}
    assert keys == {"flux_a", "wall_energy", "contact_angle", "outflow", "a", "q_a"}
    assert any("periodic" in case["domain"] for case in cases)


WALLED = """
domain: {size: [1, 0.8], cells: [3, 4], periodic: [y]}
model: {D: 0.7, lambda: 0.05, source: 3 * (x < 0.4)}
initial: 0.4 * cos(2 * x + 2 * pi * y / 0.8)
boundary: {left: {flux: 0.3 * t}, right: {u: 0.2 + t}}
time: {end: 0.04, slabs: 2}
order: {space: 2}
solver: {tolerance: 1e-11}
output: {times: 1, morphology: false}
"""


@pytest.mark.parametrize("shape", ["simplices", "boxes"])
def test_the_mixed_system_finds_its_own_masses_and_wall_values(solve, monkeypatch, shape):
    fast = solve(WALLED)
    for borrowed in ("slab.Slab.held_values", "residual.Residual.with_known_mass"):
        monkeypatch.delattr(f"chavs.method.{borrowed}")
    mixed = solve(WALLED, {"method.system": "mixed"})
    assert_alike(fast, mixed)
    history = mixed.history
    assert history["inflow_left"] == pytest.approx(0.8 * 0.15 * history["time"] ** 2, abs=1e-14)
    gained = history["inflow_left"] + history["produced"]
    assert history["mass"] - history["mass"][0] == pytest.approx(gained, abs=1e-13)
    assert history["produced"][-1] == pytest.approx(3 * 0.4 * 0.8 * 0.04, rel=5e-3)


@pytest.mark.parametrize("shape", ["simplices", "boxes"])
def test_it_does_so_on_three_ranks(solve, folder, shape):
    (folder / "case.yaml").write_text(WALLED)
    cli("run", "--set", "method.system=mixed", "--set", f"domain.shape={shape}", ranks=3)
    assert_alike(solve(WALLED), chavs.Result("results/case"))
