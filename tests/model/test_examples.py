"""The bundled examples, against theory and published figures."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erfcx

from chavs.case.examples import example_text

pytestmark = pytest.mark.long


@pytest.fixture
def example(solve):
    return lambda name, settings=None: solve(example_text(name), settings)


@pytest.fixture
def history(example):
    return lambda name, settings=None: example(name, settings).history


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


def test_pfhub_4a_has_the_published_shape_and_energies(history):
    found = {name: column[-1] for name, column in history("pfhub-4a").items()}
    ours = [found["along_axis"], found["along_diagonal"], 4 * found["elastic_energy"]]
    assert [*ours, 4 * found["free_energy"]] == pytest.approx([23.69, 24.37, 4.392, 13.013], 0.03)
    assert found["along_diagonal"] - found["along_axis"] == pytest.approx(0.68, abs=0.1)


@pytest.mark.parametrize("load", [8, -8])
def test_soft_precipitates_raft_across_a_tension(history, load):
    slopes = {f"along_{a}": {"mean": f"grad_{a}(u)^2"} for a in "xy"}
    found = history("rafting", {"parameters.load": load, "output.measures": slopes})
    assert (found["along_x"][-1] / found["along_y"][-1]) ** np.sign(load) > 4


def test_twins_lie_on_the_planes_that_cost_no_elastic_energy(history):
    measures = {"both": {"mean": "grad_x(a) * grad_y(a)"}, "all": {"mean": "grad_norm(a)^2"}}
    found = history("martensite", {"output.measures": measures})
    assert abs(found["both"][-1]) == pytest.approx(found["all"][-1] / 2, rel=0.01)
    assert found["elastic_energy"][-1] < 1e-3 * found["elastic_energy"].max()


def test_a_particles_core_has_the_tension_of_a_thermal_stress(history):
    measures = {"core": {"value": "stress_xx", "at": [0]}, "centre": {"value": "u", "at": [0]}}
    changes = {"elasticity.moduli.E": 1000, "output.measures": measures | {"mean": {"mean": "u"}}}
    found = history("battery-stress", changes)
    theory = 2 * 1000 * 0.02 / (3 * 0.7) * (found["mean"] - found["centre"])
    assert found["core"] == pytest.approx(theory, abs=0.01) and found["core"].max() > 10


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


def test_the_cavity_has_botella_and_peyrets_velocities(history):
    found = history("cavity")
    ours = [found[name][-1] for name in ("least_x", "most_y", "least_y")]
    assert ours == pytest.approx([-0.3885698, 0.3769447, -0.5270771], rel=2e-3)


def test_the_cylinder_has_schaefer_and_tureks_forces(history):
    found = {name: column[-1] for name, column in history("cylinder").items()}
    assert found["drag"] == pytest.approx(5.57954, rel=5e-3)
    assert found["lift"] == pytest.approx(0.0106189, rel=0.03)
    assert found["front"] - found["back"] == pytest.approx(0.117520, rel=5e-3)


def test_pfhub_5_is_exact_in_the_channel_and_converged_round_the_ellipse(example, history):
    found = example("pfhub-5a").probes
    x, y = found["x"], found["y"]
    assert found["velocity_x"] == pytest.approx(0.009 - 0.001 * (y - 3) ** 2, abs=1e-10)
    assert found["pressure"] == pytest.approx(0.002 * (30 - x) + 0.1 * (6 - y), abs=1e-10)
    found, finer = history("pfhub-5b"), history("pfhub-5b", {"order.space": 5})
    assert found["above"] + found["below"] == pytest.approx(0.036, rel=1e-4)
    for name in ("inlet", "below", "fastest"):
        assert found[name] == pytest.approx(finer[name], rel=1e-3)


def bubble(result, times):
    """Its greatest speed, and the height of its centre at some times."""
    history, drops = result.history, result.droplets
    heights = [
        np.average(drops["y"], weights=drops["volume"] * (drops["time"] == t)) for t in times
    ]
    return [(history["rise"] / history["area"]).max(), *heights]


def test_hysings_bubbles_rise_as_published(example):
    result = example("rising-bubble")
    assert bubble(result, [1, 2, 3]) == pytest.approx([0.2417, 0.6696, 0.8887, 1.0818], rel=0.01)
    shape = result.morphology  # of half the bubble, in a box of unit area
    circularity = np.sqrt(2 * np.pi * shape["phase_fraction"]) / shape["interface_area"]
    assert circularity.min() == pytest.approx(0.9013, rel=0.01)
    assert bubble(example("light-bubble"), [3]) == pytest.approx([0.2502, 1.1377], rel=0.03)


def test_a_plane_drop_in_weak_shear_deforms_by_its_capillary_number(history):
    found = history("sheared-drop")
    long, short = found["long"][-1], found["short"][-1]
    assert (long - short) / (long + short) == pytest.approx(0.05, rel=0.05)


def test_a_drop_spreads_to_its_contact_angle(history):
    found = history("spreading-drop")
    angle = 2 * np.arctan(found["height"][-1] / found["radius"][-1])
    assert np.degrees(angle) == pytest.approx(45, abs=1)


def test_a_thread_breaks_into_a_drop_and_a_satellite(example):
    counts = example("thread").morphology["droplets"]
    assert (counts[0], counts[-1]) == (1, 2)


def test_the_separator_in_still_air_is_the_papers_and_collects_more_in_a_stream(history):
    still = history("separator", {"parameters.speed": 0})
    assert still["mass"][-1] == pytest.approx(history("mineral")["mass"][-1], rel=2e-3)
    assert history("separator")["deposit"][-1] > 1.02 * still["deposit"][-1]


def neumann_mullins(grains, times):
    """The slope of dA/dt against the neighbours, of grains that keep theirs between two frames."""
    sides, rates = [], []
    for start, end in pairwise(times):
        a, b = ({k: v[grains["time"] == t] for k, v in grains.items()} for t in (start, end))
        _, i, j = np.intersect1d(a["grain"], b["grain"], return_indices=True)
        same = a["neighbours"][i] == b["neighbours"][j]
        sides += [*a["neighbours"][i][same]]
        rates += [*(b["volume"][j] - a["volume"][i])[same] / (end - start)]
    return np.polyfit(sides, rates, 1)[0]


def test_a_thousand_grains_coarsen_with_the_exponent_one_half(example):
    result = example("grain-growth")
    table = result.morphology
    assert table["grains"][0] > 990 and table["grains"][-1] < 200
    assert result.grains["grain"].max() <= 1000 and not result.summary["warnings"]
    gained = table["mean_volume"][1:] - table["mean_volume"][0]
    exponent = np.polyfit(np.log(table["time"][1:]), np.log(gained), 1)[0] / 2
    assert exponent == pytest.approx(0.5, abs=0.05)


def test_grains_tend_to_von_neumann_and_mullinss_law_as_their_boundaries_narrow(example):
    misses = []
    for n in (1, 2):
        changes = {"domain.size": [140 * n] * 2, "domain.cells": [12 * n] * 2, "output.times": 20}
        changes |= {"fields.eta.initial.grains": 30, "fields.eta.count": 12, "time.end": 100 * n**2}
        result = example("grain-growth", changes)
        misses.append(neumann_mullins(result.grains, result.times[4:]) / (2 * np.pi / 3) - 1)
    assert abs(misses[1]) < min(0.1, 0.6 * abs(misses[0]))


def test_particles_pin_the_grains(example):
    pinned = example("grain-pinning").morphology
    free = example("grain-pinning", {"parameters.pinning": 0}).morphology
    assert pinned["grains"][-1] > 3 * free["grains"][-1]
    assert pinned["interface_area"][-1] == pytest.approx(pinned["interface_area"][-2], rel=0.03)


def test_drops_nucleate_only_with_fluctuations(example):
    assert example("thermal-nucleation").morphology["phase_fraction"][-1] > 0.15
    still = {"fluctuations": None, "initial": {"mean": -0.62, "noise": 0.02, "length": 4}}
    assert not example("thermal-nucleation", still).morphology["phase_fraction"].any()


def radial_nucleus(radius, cells=2000):
    """PFHub 8a's solid fraction at t = 100, by finite volumes along the radius."""
    edges, h = np.linspace(0, 50, cells + 1, retstep=True)
    r = edges[1:] - h / 2

    def rate(_, phi):
        laplacian = np.diff(edges * np.diff(phi, prepend=phi[0], append=phi[-1])) / (r * h**2)
        return laplacian - phi * (1 - phi) * (2 - 4 * phi - np.sqrt(2) * phi * (1 - phi))

    start = (1 - np.tanh((r - radius) / np.sqrt(2))) / 2
    options = {"rtol": 1e-9, "atol": 1e-11, "lband": 1, "uband": 1, "t_eval": [100]}
    return 2 * np.pi * h * r @ solve_ivp(rate, (0, 100), start, "LSODA", **options).y[:, 0] / 1e4


@pytest.mark.parametrize("radius", [4.95, 5, 5.05])
def test_pfhub_8a_agrees_with_a_radial_solution(history, radius):
    found = history("pfhub-8a", {"parameters.radius": radius})["solid"][-1]
    assert found == pytest.approx(radial_nucleus(radius), rel=0.01, abs=1e-6)


@pytest.mark.parametrize(("name", "cells", "exponent"), [("pfhub-8b", 42, 2), ("pfhub-8c", 84, 3)])
def test_pfhub_8_has_avramis_exponents_over_ten_seeds(history, name, cells, exponent):
    """The exponent hardly depends on the mesh, so a coarse one will do."""
    settings = {"domain.cells": [cells] * 2, "time.stop": "solid > 0.99", "time.tolerance": 2e-3}
    settings |= {"output.times": 1, "output.morphology": False, "output.fields": ["phi"]}
    runs = [history(name, settings | {"fields.phi.nuclei.seed": seed}) for seed in range(1, 11)]
    times = np.linspace(0, 600, 1200)
    solid = np.mean([np.interp(times, run["time"], run["solid"]) for run in runs], axis=0)
    middle = (solid > 0.1) & (solid < 0.9)
    found = np.polyfit(np.log(times[middle]), np.log(-np.log(1 - solid[middle])), 1)[0]
    print(name, found)
    assert found == pytest.approx(exponent, rel=0.1)
