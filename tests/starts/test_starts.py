"""Initial fields from earlier runs, arrays, tables and images."""

import json

import numpy as np
import pytest
import yaml
from PIL import Image
from support import CONFIGS, SMALL, THREE_KINDS, cli, rms

import chavs

BRIEF = {"time.end": 1e-6, "output.times": 1}
POINTS = np.random.default_rng(0).uniform([0, 0], [1, 0.8], (200, 2))
LOGARITHMS = "u * log(u) + (1 - u) * log(1 - u) + 2.5 * u * (1 - u)"


def started(solve, initial, **changes):
    return solve(SMALL, BRIEF | {"initial": initial} | changes)


@pytest.mark.both_shapes
@pytest.mark.parametrize("source", ["boxes", "simplices"])
def test_a_run_goes_on_from_another_mesh_with_its_mass(solve, source):
    earlier = solve(SMALL, {"domain.shape": source, "model.source": "x"})
    later = {"domain.cells": [7, 9], "order.space": 4, "model.D": 3}
    for time in (None, 0.02):
        result = started(solve, {"file": str(earlier.directory), "time": time}, **later)
        mass = earlier.history["mass"][earlier.history["time"] == (time or 0.05)]
        assert result.history["mass"] == pytest.approx(mass[0], abs=1e-7)
        assert rms(result.sample(POINTS, 0)["u"] - earlier.sample(POINTS, time)["u"]) < 3e-4


def test_two_stages_are_one_run(solve):
    fine = {"time.tolerance": 1e-6, "output.times": 1}
    half = solve(SMALL, fine | {"time.end": 0.02})
    rest = solve(SMALL, fine | {"time.end": 0.03, "initial": {"file": str(half.directory)}})
    assert rest.probes["u"] == pytest.approx(solve(SMALL, fine).probes["u"], abs=2e-5)


def test_each_field_takes_its_own_or_the_one_named(solve):
    earlier = solve(THREE_KINDS)
    file = {"file": str(earlier.directory)}
    changes = {"fields.a.initial": file, "fields.b.initial": file | {"field": "eta"}}
    found = solve(THREE_KINDS, BRIEF | changes).sample(POINTS, 0)
    for ours, theirs in (("a", "a"), ("b", "eta")):
        assert found[ours] == pytest.approx(earlier.sample(POINTS)[theirs], abs=1e-6)


@pytest.mark.both_shapes
def test_an_array_holds_cell_values_and_keeps_its_mean(solve, folder):
    values = np.random.default_rng(1).uniform(-0.1, 0.1, (13, 7))
    values[:4] += 0.8
    np.save("start.npy", values)
    stored, given = (started(solve, own) for own in ({"file": "start.npy"}, values))
    assert stored.history["mass"] == pytest.approx(0.8 * values.mean(), abs=1e-9)
    assert stored.sample([[0.1, 0.7], [0.9, 0.1]], 0)["u"] == pytest.approx([0.8, 0], abs=0.15)
    again = chavs.run(chavs.load(given.directory / "case.yaml"), "again", quiet=True)
    assert again.probes["u"] == pytest.approx(stored.probes["u"], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "kind"), [("a.png", np.uint8), ("a.png", np.uint16), ("a.tif", np.uint16)]
)
def test_an_image_is_upright(solve, folder, name, kind):
    pixels = np.zeros((40, 50), kind)
    pixels[:20, :20] = np.iinfo(kind).max  # white at the top left
    Image.fromarray(pixels).save(name)
    result = started(solve, {"file": name, "range": [-0.9, 0.7]}, **{"domain.cells": [10, 8]})
    corners = result.sample([[0.1, 0.7], [0.1, 0.1], [0.9, 0.7]], 0)["u"]
    assert corners == pytest.approx([0.7, -0.9, -0.9], abs=0.02)
    assert result.history["mass"] == pytest.approx(0.8 * (0.2 * 0.7 - 0.8 * 0.9), abs=1e-9)


def test_a_stack_of_images_fills_a_cube(solve, folder):
    pages = [Image.fromarray(np.full((3, 3), 51 * z, np.uint8)) for z in range(6)]
    pages[0].save("stack.tif", save_all=True, append_images=pages[1:])
    cube = {"domain": {"size": [1, 1, 1], "cells": [1, 1, 1]}, "output.probes": []}
    result = started(solve, {"file": "stack.tif", "range": [0, 1]}, **cube, **{"order.space": 1})
    assert np.diff(result.sample([[0, 0, 0], [0, 0, 1]], 0)["u"]) == pytest.approx(7 / 6)


@pytest.mark.both_shapes
@pytest.mark.parametrize("scattered", [False, True])
def test_a_table_is_interpolated(solve, folder, scattered):
    x, y = np.mgrid[0:1:6j, 0:0.8:5j].reshape(2, -1)
    x, y = np.hstack([[x, y], POINTS.T]) if scattered else (x, y)
    np.savetxt("u.csv", np.c_[y, x, x / 2 - y], delimiter=",", header="y,x,u", comments="")
    found = started(solve, {"file": "u.csv"}).sample(POINTS, 0)["u"]
    assert found == pytest.approx(POINTS @ [0.5, -1], abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"domain": {"mesh": str(CONFIGS / "t-shape.msh")}, "model.lambda": 30, "order.space": 1},
        {"refinement": {"strategy": "tracking", "levels": 1}, "order.space": 2},
        {"domain.cells": None, "accuracy": 0.02, "time.end": 1e-3},
    ],
)
def test_an_array_goes_with_any_mesh(solve, changes):
    values = np.repeat([[-0.5, 0.5]], 5, axis=0)  # it jumps at half the height
    mass = started(solve, values, **changes).history["mass"]
    assert mass == pytest.approx(800 if "domain" in changes else 0, abs=1e-6)


def test_a_sharp_image_stays_in_the_domain_of_f(solve):
    values = np.where(np.random.default_rng(2).random((9, 7)) < 0.5, 0.03, 0.97)
    history = started(solve, values, **{"model.free_energy": LOGARITHMS}).history
    assert history["u_min"].min() > 0 and history["u_max"].max() < 1
    assert history["mass"] == pytest.approx(0.8 * values.mean(), abs=1e-9)


def test_a_resume_notices_another_file(solve, folder):
    np.save("start.npy", np.eye(3))
    changes = BRIEF | {"initial": {"file": "start.npy"}}
    solve(SMALL, changes, output="run")
    assert solve(SMALL, changes | {"time.end": 1e-5}, output="run", resume=True).times[-1] == 1e-5
    np.save("start.npy", -np.eye(3))
    with pytest.raises(chavs.CaseError, match="initial"):
        solve(SMALL, changes | {"time.end": 2e-5}, output="run", resume=True)


@pytest.mark.parametrize(
    ("initial", "changes", "words"),
    [
        ({"file": "none.npy"}, {}, "none.npy"),
        ({"file": "run"}, {"domain.size": [2, 0.8]}, "does not cover the domain"),
        ({"file": "run", "time": 0.03}, {}, "initial.time.*0.02"),
        ({"file": "run", "field": "c"}, {}, "initial.field.*no field 'c'"),
        ({"file": "run"}, {"model.free_energy": LOGARITHMS}, "initial"),
        ({"file": "half.csv"}, {}, "does not cover the domain"),
        ({"file": "holes.npy"}, {}, r"nan at \[0, 1\]"),
        ({"file": "line.npy"}, {}, "2 dimension"),
        ({"file": "text.png"}, {}, "cannot be read as an image"),
        ({"file": "white.png", "range": [0, 1]}, {"model.free_energy": LOGARITHMS}, "initial"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(solve, folder, initial, changes, words):
    if initial["file"] == "run":
        solve(SMALL, output="run")
    np.savetxt("half.csv", np.c_[POINTS / 2, POINTS[:, 0]], header="x y u", comments="")
    np.save("holes.npy", [[0, np.nan], [0, 0]])
    np.save("line.npy", np.zeros(4))
    (folder / "text.png").write_text("no picture")
    Image.new("L", (5, 4), 255).save("white.png")
    with pytest.raises(chavs.CaseError, match=words):
        started(solve, initial, **changes)


def test_a_fit_starts_from_its_first_measured_frame(folder):
    """The data are a mode that decays at the rate D pi^2 (1 + lambda pi^2), from t = 5."""
    t, x = np.mgrid[0:0.2:5j, 0:1:81j].reshape(2, -1)
    u = np.exp(-0.5 * np.pi**2 * (1 + 0.02 * np.pi**2) * t) * np.cos(np.pi * x)
    np.savetxt("data.csv", np.c_[t + 5, x, u], delimiter=",", header="time,x,u", comments="")
    case = {
        "domain": {"size": [1], "cells": [8]},
        "model": {"D": 1, "lambda": 0.02, "free_energy": "u^2 / 2"},
        "initial": {"file": "data.csv"},
        "time": {"end": 0.2, "tolerance": 1e-5},
        "fit": {"data": "data.csv", "parameters": ["D"]},
    }
    (folder / "case.yaml").write_text(yaml.safe_dump(case))
    cli("fit", "--output", "fit")
    fitted = json.loads((folder / "fit/fit.json").read_text())["parameters"]
    assert fitted["D"]["value"] == pytest.approx(0.5, rel=1e-3)
