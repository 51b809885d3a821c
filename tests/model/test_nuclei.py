"""Nuclei and thermal fluctuations."""

import numpy as np
import pytest
import yaml
from support import cli, prepare, slow

import chavs
from chavs import CaseError
from chavs.output.tables import read_columns

NUCLEI = """
domain: {size: [40, 40], cells: [4, 4], periodic: [x, y]}
model:
  free_energy: phi^2 * (1 - phi)^2 - 0.2357 * phi^3 * (10 - 15 * phi + 6 * phi^2) + c^2
fields:
  phi:
    L: 1
    lambda: 1
    initial: 0
    nuclei:
      count: 3
      during: [0, 2]
      seed: 1
      becomes: min(1, phi + (1 - tanh((distance - 2.2) / sqrt(2))) / 2)
  c:
    D: 1
    lambda: 0
    initial: 0
    nuclei: {count: 2, during: [0, 2], becomes: c + exp(-distance^2 / 9)}
time: {end: 3, tolerance: 2e-3}
order: {space: 7}
output: {times: 2, probes: [[3, 4], [20, 31]]}
"""
ONLY_PHI = {"fields.c.nuclei": None}
AT_A_RATE = ONLY_PHI | {"fields.phi.nuclei.count": None, "fields.phi.nuclei.during": None}
NOISY = """
domain: {size: [32, 32], cells: [4, 4], periodic: [x, y]}
model: {free_energy: a^2 + b^2}
fields:
  a: {D: 2, lambda: 1, initial: 0}
  b: {L: 2, lambda: 1, initial: 0}
fluctuations: {kT: 0.01, length: 4, interval: 0.5, seed: 1}
time: {end: 1, slabs: 4}
order: {space: 6}
output: {times: 2, probes: [[3, 4], [20, 31]]}
"""


def listed(result):
    return read_columns(result.directory / "nuclei.csv")


def test_nuclei_are_the_same_on_every_mesh_and_their_mass_is_produced(solve):
    boxes = solve(NUCLEI)
    tracking = {"refinement": {"strategy": "tracking", "levels": 2}, "order.space": 3}
    simplices = solve(NUCLEI, tracking)
    tables = [(result.directory / "nuclei.csv").read_text() for result in (boxes, simplices)]
    assert tables[0] == tables[1] and tables[0].count("phi") == 3
    for history in (boxes.history, simplices.history):
        assert history["mass_c"] == pytest.approx(history["produced_c"], abs=1e-9)
        assert history["mass_c"][-1] == pytest.approx(2 * 9 * np.pi, rel=3e-3)
    assert boxes.history["mass_phi"][-1] == pytest.approx(simplices.history["mass_phi"][-1], 0.02)


def test_a_file_places_nuclei_by_the_shortest_way_round(solve, folder):
    (folder / "sites.csv").write_text("Time;X;Y\n0;0,5;39\n1,5;20;20\n7;10;30\n")
    result = solve(NUCLEI, AT_A_RATE | {"fields.phi.nuclei.file": "sites.csv"})
    assert list(listed(result)["time"]) == [0, 1.5]
    assert list(result.morphology["droplets"]) == [1, 1, 2]
    assert result.droplets["volume"][0] == pytest.approx(np.pi * 2.2**2, rel=0.05)


def test_seeds_give_what_they_gave_when_they_were_released(solve):
    problem = prepare(chavs.load(yaml.safe_load(NUCLEI)))
    first, candidate = problem.nuclei[0].fixed[0], problem.nuclei[0].candidates(0, 1, 0.01)[0]
    assert first[[0, 3, 4]] == pytest.approx([0.6505641, 15.651516, 35.856763])
    assert candidate[[0, 1, 3]] == pytest.approx([0.03279393, 0.00855244, 15.299948])
    assert solve(NOISY).probes["b"] == pytest.approx(
        [-0.027, -0.01566, -0.02207, -0.00997], abs=1e-4
    )


def test_candidates_are_a_poisson_process_however_time_is_cut():
    item = prepare(chavs.load(yaml.safe_load(NUCLEI))).nuclei[0]
    whole = item.candidates(0, 10, 0.5)
    assert (whole == np.vstack([item.candidates(0, 3.3, 0.5), item.candidates(3.3, 10, 0.5)])).all()
    assert len(whole) == pytest.approx(8000, abs=3 * 8000**0.5)
    scaled = whole[:, [0, 1, 3, 4]] / [10, 0.5, 40, 40]
    assert np.cov(scaled.T) == pytest.approx(np.eye(4) / 12, abs=0.004)


def test_a_rate_in_the_fields_spares_what_has_changed_and_resumes_on_two_ranks(solve, folder):
    changes = AT_A_RATE | {"fields.phi.nuclei.rate": "0.004 * (phi < 0.01) * (x < 20)"}
    whole = solve(NUCLEI, changes)
    found = listed(whole)
    item = prepare(chavs.load(yaml.safe_load(NUCLEI), changes)).nuclei[0]
    table = item.candidates(0, 3, 0.004)
    able = table[(table[:, 1] < 0.004) & (table[:, 3] < 20), 0]
    assert set(found["time"]) < set(able) and found["time"][0] == able[0]
    case = yaml.safe_load((whole.directory / "case.yaml").read_text())
    (folder / "again.yaml").write_text(yaml.safe_dump(case, sort_keys=False))
    cli("run", "again.yaml", "--output", "b", "--set", "time.end=1.5", "--set", "output.times=1")
    cli("run", "again.yaml", "--output", "b", "--resume", ranks=2)
    resumed = chavs.Result("b")
    assert list(listed(resumed)["time"]) == list(found["time"])
    assert resumed.history["mass_phi"] == pytest.approx(whole.history["mass_phi"], rel=1e-4)


@pytest.mark.parametrize(
    "mesh",
    [
        {},
        slow({"domain.shape": "simplices", "domain.cells": [6, 6]}),
        slow({"domain.cells": None, "domain.spacing": ["5 + x / 6", 8]}),
    ],
)
def test_each_mode_holds_its_share_of_kT(solve, mesh):
    result = solve(NOISY, mesh | {"time": {"end": 30, "slabs": 120}, "output.times": 60})
    k = 2 * np.pi * np.fft.fftfreq(32)
    squares = np.add.outer(k**2, k**2)
    frames = [result.grid(32, time) for time in result.times[6:]]
    for name, mobility in {"a": 2 * squares, "b": 2}.items():
        power = np.mean([abs(np.fft.fft2(f[name])) ** 2 for f in frames], axis=0) / 32**2
        z = np.maximum(mobility * (2 + squares) * 0.5 / 2, 1e-9)
        theory = 0.01 / (2 + squares) * np.exp(-squares) * np.tanh(z) / z
        for low, high in [(0.1, 0.7), (0.7, 2)]:
            band = (squares > low) & (squares < high)
            assert (power[band] / theory[band]).mean() == pytest.approx(1, abs=0.07)
    assert result.history["mass_a"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("route", [{"domain.shape": "simplices"}, slow({"method.system": "mixed"})])
def test_the_noise_is_the_same_on_every_route(solve, route):
    changes = {"domain.periodic": None, "fields.a.D": "2 + 5 * a", "fluctuations.length": 8}
    if "method.system" in route:  # too costly to resolve the noise, so on the same mesh
        changes |= {"domain.shape": "simplices", "order.space": 4}
    boxes, other = solve(NOISY, changes), solve(NOISY, changes | route)
    for name in "ab":
        assert other.probes[name] == pytest.approx(boxes.probes[name], abs=5e-4)
    assert abs(boxes.probes["a"]).max() > 3e-3
    assert other.history["mass_a"] == pytest.approx(0, abs=1e-12)


def test_fluctuations_resume_on_two_ranks_and_spare_the_fields_not_listed(solve, folder):
    (folder / "case.yaml").write_text(NOISY.replace("seed: 1", "seed: 1, fields: [b]"))
    cli("run", "--set", "time={end: 0.5, slabs: 2}", "--set", "output.times=1")
    cli("run", "--resume", ranks=2)
    probes = chavs.Result("results/case").probes
    assert probes["b"] == pytest.approx(solve(NOISY).probes["b"], abs=1e-7)
    assert not probes["a"].any()


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        (NUCLEI, {"fields.phi.nuclei.rate": 1}, "give exactly one of count, rate and file"),
        (NUCLEI, AT_A_RATE | {"fields.phi.nuclei.rate": "1 - x"}, "rate: is -.*zero or more"),
        (NUCLEI, {"fields.phi.nuclei.count": 10**6}, "from 0 to 100,000"),
        (NUCLEI, {"fields.phi.nuclei.during": [2, 1]}, "with 0 <= first <= last"),
        (NUCLEI, {"fields.phi.nuclei.becomes": "distance < 0.3"}, "cannot resolve a nucleus"),
        (NUCLEI, {"fields.phi.nuclei.becomes": "1 / distance"}, "not finite at the distance 0"),
        (NUCLEI, {"fields.phi.source": "distance"}, "'distance' is not allowed here"),
        (NUCLEI, {"time": None}, "nuclei: does not work with a stationary problem"),
        (NOISY, {"fluctuations.kT": -1}, "kT: is -1 at"),
        (NOISY, {"fluctuations.interval": 1e-9}, "over the limit of 1,000,000"),
        (NOISY, {"fluctuations.length": 1e-4}, "is so short that the noise needs over"),
        (NOISY, {"fluctuations.fields": ["c"]}, "'c' is no field with D or L"),
        (NOISY, {"fields.a.D": {"xx": 1, "xy": 0.1, "yy": 1}}, "cross terms takes no fluctuations"),
    ],
)
def test_bad_input_is_refused_with_its_cause(text, changes, words):
    with pytest.raises(CaseError, match=words):
        prepare(chavs.load(yaml.safe_load(text), changes))
