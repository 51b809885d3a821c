"""Noise with a length is one smooth random field, whatever the mesh."""

import numpy as np
import pytest

import chavs
from chavs.mesh.grid import box
from chavs.model.noise import SmoothNoise
from chavs.runtime.ranks import world

NOISY = """
domain: {size: [1, 1], cells: [6, 6]}
model: {D: 1, lambda: 0.01}
initial: {mean: 0.2, noise: 0.1, seed: 4, length: 0.4}
time: {end: 1e-6}
order: {space: 7}
output: {times: [0], probes: [[0.1, 0.2], [0.5, 0.5], [0.93, 0.4], [0, 1]]}
"""


def noise_on(sides, periodic, length):
    return SmoothNoise(box(world(), [(0, side) for side in sides], [3, 3], periodic), length, 1, 0)


@pytest.mark.parametrize("periodic", [(), (0, 1)])
def test_the_covariance_is_the_stated_one_in_every_direction(periodic):
    field = noise_on([200, 150], periodic, 1.0)
    x = np.random.default_rng(0).uniform(2, 148, (2, 100_000))
    for distance in (0, 0.3, 0.6, 1):
        for angle in (0, np.pi / 4, 2):
            step = distance * np.array([[np.cos(angle)], [np.sin(angle)]])
            found = np.mean(field(x) * field(x + step))
            assert found == pytest.approx(np.exp(-4 * distance**2), abs=0.025)


def test_it_repeats_with_a_periodic_box():
    field = noise_on([3, 2], (0,), 0.7)
    y = np.linspace(0, 2, 9)
    assert field([0 * y, y]) == pytest.approx(field([3 + 0 * y, y]), abs=1e-12)


def test_a_seed_gives_the_field_that_it_gave_when_released():
    field = noise_on([3, 2], (0,), 0.7)
    assert field(np.array([[0.1, 2.5], [0.3, 1.9]])) == pytest.approx(
        [0.048463229298, 0.581092028621], abs=1e-11
    )


def test_it_is_the_same_on_every_mesh_and_has_its_mean(solve):
    first = solve(NOISY)
    assert first.history["mass"][0] == pytest.approx(0.2, abs=1e-12)
    assert np.ptp(first.probes["u"]) > 0.03
    for other in ({"domain.cells": [7, 9]}, {"domain.cells": [9, 9], "domain.shape": "simplices"}):
        assert solve(NOISY, other).probes["u"] == pytest.approx(first.probes["u"], abs=1e-4)


def test_its_mean_may_be_a_profile(solve):
    flat, sloped = solve(NOISY), solve(NOISY, {"initial.mean": "0.2 + 0.3 * x"})
    assert sloped.probes["u"] - flat.probes["u"] == pytest.approx(0.3 * flat.probes["x"], abs=1e-9)


@pytest.mark.both_shapes
@pytest.mark.parametrize("length", [None, 0.05])
def test_no_diagonal_is_favoured(solve, length):
    changes = {"domain.cells": [40, 40], "order.space": 3, "initial.length": length}
    u_x, u_y = solve(NOISY, changes).fields(0)["r"].T
    assert np.sum((u_x - u_y) ** 2) / np.sum((u_x + u_y) ** 2) == pytest.approx(1, abs=0.12)


def test_without_cells_its_length_is_the_interfaces_width(solve):
    free = {"domain.cells": None, "initial.length": None, "order": None}
    assert "length: 0.28284" in (solve(NOISY, free).directory / "case.yaml").read_text()
    with pytest.raises(chavs.CaseError, match="initial.length: missing"):
        solve(NOISY, free | {"model.free_energy": "u^2"})
