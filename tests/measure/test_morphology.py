"""Phases, droplets and lengths of initial fields whose shapes are known, and sampling results."""

import numpy as np
import pytest
from scipy import ndimage
from support import CONFIGS, SMALL, THREE_KINDS

import chavs
from chavs.formula.expression import number
from chavs.frames.boxes import Boxes
from chavs.frames.simplices import cover
from chavs.measure.morphology import coarsening
from chavs.measure.phases import Level
from chavs.output.tables import read_columns

STILL = """
domain: {size: [1, 1], cells: [10, 10]}
model: {D: 1e-9, lambda: 2e-3}
initial: 0
time: {end: 1e-3, slabs: 1}
order: {space: 4, time: 1}
"""


def balls(*each):
    """Each is a centre and a radius."""
    distances = (
        f"{radius} - sqrt({' + '.join(f'({a} - {c})^2' for a, c in zip('xyz', at, strict=False))})"
        for at, radius in each
    )
    return f"tanh(max(-9, {', '.join(distances)}) / 0.08)"


def first(result, name):
    table = read_columns(result.directory / f"{name}.csv")
    return {column: values[table["time"] == 0] for column, values in table.items()}


@pytest.mark.both_shapes
@pytest.mark.parametrize("periodic", [[], ["x", "y"]])
def test_discs_one_of_which_crosses_a_side(solve, periodic):
    discs = balls(((0.5, 0.35), 0.22), ((0.05, 0.7), 0.16), ((1.05, 0.7), 0.16))
    result = solve(STILL, {"initial": discs, "domain.periodic": periodic})
    row = first(result, "morphology")
    radii = np.array([0.22, 0.16])
    assert row["droplets"] == (2 if periodic else 3)
    assert row["phase_fraction"] == pytest.approx(np.pi * radii @ radii, rel=1e-3)
    assert row["interface_area"] == pytest.approx(2 * np.pi * radii.sum(), rel=1e-3)
    drops = first(result, "droplets")
    count = 2 if periodic else 1
    assert drops["volume"][:count] == pytest.approx(np.pi * radii[:count] ** 2, rel=1e-3)
    assert drops["x"][:count] == pytest.approx([0.5, 0.05][:count], abs=2e-4)
    assert drops["y"][:count] == pytest.approx([0.35, 0.7][:count], abs=2e-4)


@pytest.mark.both_shapes
def test_a_sphere_across_a_periodic_side(solve):
    domain = {"size": [1, 1, 1], "cells": [6, 6, 6], "periodic": ["z"]}
    sphere = balls(((0.5, 0.45, 0.9), 0.3), ((0.5, 0.45, -0.1), 0.3))
    result = solve(STILL, {"initial": sphere, "domain": domain, "order.space": 3})
    row = first(result, "morphology")
    assert row["phase_fraction"] == pytest.approx(4 / 3 * np.pi * 0.3**3, rel=1e-2)
    assert row["interface_area"] == pytest.approx(4 * np.pi * 0.3**2, rel=1e-2)
    drops = first(result, "droplets")
    assert np.hstack([drops[axis] for axis in "xyz"]) == pytest.approx([0.5, 0.45, 0.9], abs=2e-3)


@pytest.mark.parametrize(
    ("domain", "centre", "volume"),
    [
        ({"size": [1], "cells": [20], "coordinates": "spherical"}, [0], 4 / 3 * np.pi),
        ({"size": [1, 1], "cells": [10, 10], "coordinates": "axisymmetric"}, [0, 0.4], np.pi),
    ],
)
def test_a_sphere_in_curved_coordinates(solve, domain, centre, volume):
    result = solve(STILL, {"initial": balls((centre, 0.3)), "domain": domain})
    row = first(result, "morphology")
    assert row["phase_fraction"] == pytest.approx(4 / 3 * np.pi * 0.3**3 / volume, rel=1e-3)
    assert row["interface_area"] == pytest.approx(4 * np.pi * 0.3**2, rel=1e-3)
    drops = first(result, "droplets")
    assert np.hstack([drops[axis] for axis in "xy"[: len(centre)]]) == pytest.approx(
        centre, abs=1e-3
    )


def test_a_mesh_file_has_no_length(solve):
    changes = {"domain": {"mesh": str(CONFIGS / "t-shape.msh")}, "order.space": 1}
    result = solve(STILL, changes | {"initial": "(y - 51) / 100", "model.lambda": 30})
    row = first(result, "morphology")
    assert row == pytest.approx(
        {"time": 0, "phase_fraction": 2980 / 4000, "interface_area": 20, "droplets": 1}
    )
    assert not (result.directory / "structure.csv").exists()


@pytest.mark.both_shapes
@pytest.mark.parametrize(
    ("field", "periodic", "k"),
    [
        ("cos(3 * pi * x)", [], 3 * np.pi),
        ("cos(3 * pi * x) * cos(4 * pi * y)", [], 5 * np.pi),
        ("sin(4 * pi * y + 1) * cos(3 * pi * x)", ["y"], 5 * np.pi),
        ("sin(2 * pi * (x + y))", ["x", "y"], np.sqrt(8) * np.pi),
    ],
)
def test_a_single_cosine_has_its_wavelength(solve, field, periodic, k):
    result = solve(STILL, {"initial": f"0.1 + 0.5 * {field}", "domain.periodic": periodic})
    assert result.morphology["length"][0] == pytest.approx(2 * np.pi / k, rel=1e-4)
    structure = first(result, "structure")
    assert structure["k"][structure["S"].argmax()] == pytest.approx(k, abs=np.pi)


def test_a_stripe_around_a_periodic_box_has_a_centre_only_across_it(solve):
    result = solve(STILL, {"initial": "cos(2 * pi * (y - 0.1))", "domain.periodic": ["x", "y"]})
    expected = {"time": 0, "volume": 0.5, "x": np.nan, "y": 0.1}
    found = {name: own.item() for name, own in first(result, "droplets").items()}
    assert found == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_intervals_with_a_level_of_ones_own(solve):
    changes = {"domain": {"size": 2, "cells": 20}, "initial": "cos(2 * pi * x)"}
    result = solve(STILL, changes | {"output.morphology.level": 0.5, "output.fields": ["q"]})
    expected = {"phase_fraction": 1 / 3, "interface_area": 4, "droplets": 3, "length": 1}
    assert first(result, "morphology") == pytest.approx(expected | {"time": 0}, rel=1e-4)


@pytest.mark.parametrize("size", [(300,), (60, 50), (20, 15, 18)])
@pytest.mark.parametrize("share", [0.2, 0.5, 1.1])
def test_the_droplets_of_noise_are_those_that_scipy_finds(size, share):
    heights = share - np.random.default_rng(0).random(size)
    steps = np.indices((3,) * len(size)) - 1
    count = ndimage.label(heights > 0, (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))[1]
    boxes = Boxes.even(np.zeros(len(size)), np.ones(len(size)), np.subtract(size, 1), 1)
    assert np.count_nonzero(Level(boxes, heights.ravel()).fragments(number(1)).sums[0]) == count


def test_a_uniform_field_has_no_droplets_or_length(solve):
    table = solve(STILL).morphology
    assert not table["droplets"].any() and np.isnan(table["length"]).all()


def test_it_is_off_without_wells_or_when_told(solve):
    assert not solve(STILL, {"model.free_energy": "u^2"}).morphology
    assert not solve(STILL, {"output.morphology": False}).morphology


def test_tracking_and_resuming_give_a_row_for_each_frame(solve, tmp_path):
    changes = {"domain.cells": [3, 3], "refinement": {"strategy": "tracking", "levels": 2}}
    changes |= {"initial": balls(((0.5, 0.5), 0.3)), "time.slabs": None, "order.space": 3}
    options = {"output": tmp_path / "run", "resume": True}
    solve(STILL, changes | {"output.times": 1}, **options)
    result = solve(STILL, changes | {"time.end": 2e-3, "output.times": 2}, **options)
    assert result.morphology["time"].tolist() == [0, 1e-3, 2e-3]
    assert result.morphology["interface_area"] == pytest.approx(0.6 * np.pi, rel=2e-3)
    (result.directory / "morphology.csv").unlink()  # as while a run lasts
    assert chavs.Result(result.directory).morphology["droplets"].tolist() == [1, 1, 1]


def test_the_exponent_is_that_of_the_last_decade():
    times = np.geomspace(1e-2, 1e3, 26)
    exponent, factor, since = coarsening(times, np.maximum(2 * times ** (1 / 3), 3))
    assert (exponent, factor, since) == pytest.approx((1 / 3, 2, 100))


@pytest.mark.both_shapes
@pytest.mark.parametrize("case", [SMALL, THREE_KINDS])
def test_samples_are_what_probes_give(solve, case):
    result = solve(case)
    probes = result.probes
    rows = probes["time"] == 0.05
    found = result.sample(np.column_stack([probes["x"], probes["y"]])[rows])
    assert list(found) == list(probes)[3:]
    for name, values in found.items():
        assert values == pytest.approx(probes[name][rows], abs=1e-6)
    with pytest.raises(chavs.CaseError, match="outside"):
        result.sample([[2, 2]])


@pytest.mark.both_shapes
def test_a_grid_is_indexed_by_x_then_y(solve):
    u = solve(STILL, {"initial": "x^3 - y / 2"}).grid((4, 5), time=0)["u"]
    x, y = np.ix_((np.arange(4) + 0.5) / 4, (np.arange(5) + 0.5) / 5)
    assert u == pytest.approx(x**3 - y / 2, abs=1e-6)


def test_round_off_is_no_interface(solve):
    changes = {"model": {"D": 1, "lambda": 1e-2, "source": "-200 * u"}, "time": {"end": 1}}
    changes |= {"initial": {"noise": 0.1}, "output.times": 1, "order": {}}
    table = solve(STILL, changes).morphology
    assert table["droplets"][0] > 0 and np.isnan(table["length"][-1])
    assert table["droplets"][-1] == table["interface_area"][-1] == 0


def test_a_run_without_morphology_says_why(solve):
    summary = solve(STILL, {"model.free_energy": "u^2"}).summary
    assert "no two wells" in summary["no_morphology"] and not summary["warnings"]
    assert "no_morphology" not in solve(STILL, {"output.morphology": False}).summary


@pytest.mark.parametrize("d", [1, 2, 3])
def test_simplices_cover_the_grid_points_with_no_negative_barycentric_coordinate(d):
    """Corners on a lattice put many points on facets, and many facets along the grid's lines."""
    corners = np.random.default_rng(d).integers(0, 4, (60, d + 1, d)).astype(float)
    axes = [np.linspace(0, 3, count) for count in (7, 10, 13)[:d]]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)
    matrices = np.insert(corners, 0, 1, axis=2).mT
    solid = np.flatnonzero(abs(np.linalg.det(matrices)) > 0.5)
    weights = np.linalg.inv(matrices[solid]) @ np.insert(points, 0, 1, axis=1).T
    which, inside = np.nonzero(weights.min(axis=1) > -1e-12)
    numbers, cells, found = map(np.concatenate, zip(*cover(corners[solid], axes), strict=True))
    assert sorted(zip(cells, numbers, strict=True)) == list(zip(which, inside, strict=True))
    assert found == pytest.approx(weights[cells, :, numbers], abs=1e-12)
