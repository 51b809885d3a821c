"""The bundled examples of gradients, Laplacians and further unknowns, against theory."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfcx
from support import CONFIGS

pytestmark = pytest.mark.long


@pytest.fixture
def history(solve):
    return lambda name, settings=None: (
        solve((CONFIGS / f"{name}.yaml").read_text(), settings).history
    )


def late_slope(history, values, share=0.3):
    late = history["time"] > (1 - share) * history["time"][-1]
    return np.polyfit(history["time"][late], values[late], 1)[0]


def test_a_dendrites_tip_has_the_speed_of_solvability_theory(history):
    found = history("dendrite")
    assert late_slope(found, found["tip"]) * 0.8839 * 0.6267 == pytest.approx(0.0469, rel=0.04)


def test_an_anti_trapping_current_leaves_the_solid_its_share_of_the_solute(history):
    planar = {
        "domain": {"size": [200, 4], "cells": [50, 1]},
        "parameters.seed": "tanh((6 - x) / sqrt(2))",
        "time": {"end": 600, "tolerance": 1e-4},
    }
    found = history("alloy-solidification", planar)
    trapping = history("alloy-solidification", planar | {"parameters.anti_trapping": 0})
    assert found["solid"][-1] == pytest.approx(0.15, rel=0.01)
    assert trapping["solid"][-1] > 0.157
    found = history("alloy-solidification")
    assert found["solute"] == pytest.approx(found["solute"][0], rel=1e-4)
    assert 0.14 < found["solid"][-1] < 0.15  # lowered by the tip's curvature


def test_a_kks_precipitate_follows_zeners_law(history):
    found = history("kks-precipitate")
    alpha = 1 / (1 + np.exp(2))
    excess = (0.27 - alpha) / (1 - 2 * alpha)
    S = brentq(lambda S: S**2 / 2 * (1 - np.sqrt(np.pi) / 2 * S * erfcx(S / 2)) - excess, 0.1, 5)
    radii = np.cbrt(3 * found["volume"] / (4 * np.pi))
    assert late_slope(found, radii**2) == pytest.approx(S**2, rel=0.03)


def test_a_crystal_has_the_amplitude_of_the_one_mode_approximation(history):
    amplitude = 0.8 * (0.25 + np.sqrt(15 * 0.25 - 36 * 0.25**2) / 3)
    found = history("phase-field-crystal")["variance"][-1]
    assert np.sqrt(found * 8 / 3) == pytest.approx(amplitude, rel=0.01)


def test_a_battery_fills_at_its_current_and_has_the_voltage_of_its_kinetics(history):
    found = history("battery-constant-current")
    assert found["filled"] == pytest.approx(0.02 + 0.1 * found["time"], abs=2e-5)
    # Where diffusion is fast the particle stays uniform, until it reaches the spinodal.
    found = history("battery-constant-current", {"model.D": "100 * u * vacant", "time.end": 1.5})
    u, area = found["filled"][1:], np.pi + 2 * np.pi * 0.6
    overpotential = 2 * np.arcsinh(0.1 * np.pi * 0.6 / area / np.sqrt(u * (1 - u)))
    theory = np.log(u / (1 - u)) + 3 * (1 - 2 * u) + overpotential
    assert found["mu"][1:] == pytest.approx(theory, abs=0.01)


def test_a_drop_of_fixed_volume_rounds_and_has_laplaces_pressure(history):
    found = history("allen-cahn-fixed-volume")
    radius = found["width"][-1]
    assert found["height"][-1] == pytest.approx(radius, rel=1e-3)
    assert found["multiplier"][-1] == pytest.approx(np.sqrt(8) / 3 / (2 * radius), rel=2e-3)


def test_sintered_wires_round_at_mullinss_rate(history):
    found = history("sintering")
    radius = (found["neck"][-1] + found["length"][-1]) / 2
    B = (
        np.sqrt(8) / 3 * (4 * np.sqrt(2) / 3) / 4
    )  # the energy, times D across, over the jump squared
    rate = -late_slope(found, np.log(found["length"] - found["neck"]), 0.5)
    assert rate == pytest.approx(12 * B / radius**4, rel=0.15)


def test_pfhub_6a_has_the_published_energies(history):
    found = history("pfhub-6a")
    energies = np.interp([0, 5, 10, 20], found["time"], found["energy"])
    assert energies == pytest.approx([183.04, 171.3, 154.0, 144.8], rel=0.01)
