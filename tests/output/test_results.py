"""Derived fields, line measures, errors of measures, labels and units, against exact fields."""

import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure
from PIL import Image
from support import cli

import chavs
from chavs import CaseError
from chavs.output.figures.curves import Curve, chart_of
from chavs.output.figures.style import draw_chart

STILL = """
domain: {size: [2e-8, 1e-8], cells: [4, 2]}
parameters: {nm: 1e-9}
model: {D: 1e-40, lambda: 1e-18, free_energy: u^2}
initial: x * y / (10 * nm)^2
time: {end: 7200, slabs: 2}
output:
  derived: {rest: 1 - u, steep: "grad_x(u) * 10 * nm"}
  probes: [[1e-8, 5e-9]]
  morphology: {field: rest, level: 0.5}
  measures:
    under: {integral: u, along: [[0, 0], [2e-8, 1e-8]]}
    top: {max: u, along: [[0, 1e-8], [2e-8, 0]]}
  labels: {u: Cr $\\fraction$ <b>, top: Peak}
  units: {length: [nm, 1e-9], time: [h, 3600]}
"""
DECAY = """
domain: {size: [1], cells: [3]}
model: {D: 0.01, lambda: 0.1, free_energy: u^2}
initial: cos(pi * x)
time: {end: 2}
accuracy: 1e-3
output: {times: 2, measures: {end: {value: u, at: [0]}}}
"""


def assert_still(result):
    assert result.history["under"] == pytest.approx(5**0.5 * 1e-8 * 2 / 3, rel=1e-5)
    assert result.history["top"] == pytest.approx(0.5, abs=1e-5)
    assert result.probes["rest"] == pytest.approx(0.5, abs=1e-5)
    assert result.probes["steep"] == pytest.approx(0.5, abs=1e-4)
    assert result.sample([1.5e-8, 1e-8])["rest"] == pytest.approx(-0.5, abs=1e-5)
    below = (0.5 + 0.5 * np.log(4)) / 2
    assert result.morphology["phase_fraction"] == pytest.approx(below, abs=2e-3)
    assert result.droplets["volume"] == pytest.approx(2e-16 * below, rel=5e-3)


@pytest.mark.both_shapes
def test_derived_fields_and_lines_have_their_exact_values(solve):
    assert_still(solve(STILL))


def test_they_do_so_on_two_ranks_and_may_change_in_a_resume(folder):
    (folder / "case.yaml").write_text(STILL)
    cli("run", ranks=2)
    changes = ("time={end: 10800, slabs: 3}", "output.derived={new: u, rest: 1 - u}")
    before = chavs.Result("results/case")
    assert_still(before)
    page = (folder / "results/case/report.html").read_text()
    assert "<th>time (h)</th>" in page and "interface_area (nm)" in page and "$ <b>" not in page
    cli("run", "--resume", "--set", changes[0], "--set", changes[1])
    probes = chavs.Result("results/case").probes
    assert probes["rest"] == pytest.approx(0.5, abs=1e-5) and np.isnan(probes["steep"][-1])


def test_figures_have_labels_units_and_what_is_drawn_over_them(solve, tmp_path):
    result = solve(STILL)
    options = {"range": (0, 3), "cmap": "magma", "dpi": 30, "output": tmp_path / "a.png"}
    axis = chavs.plot(result, "u", contour="rest=0.5", arrows="u", **options).axes[0]
    assert (axis.get_xlabel(), axis.get_title()) == ("x (nm)", "t = 2 h")
    assert axis.get_xlim() == pytest.approx((0, 20)) and axis.images[0].get_clim() == (0, 3)
    assert axis.child_axes[0].get_ylabel() == r"Cr $\fraction$ <b>"
    lines, arrows = axis.collections
    assert lines.get_paths()[0].vertices.prod(axis=1) == pytest.approx(50, rel=1e-3)
    assert np.array([arrows.U, arrows.V]) == pytest.approx(
        np.array([arrows.Y, arrows.X]) / 100, 1e-3
    )
    image = chavs.plot(result, "u + 2 * rest + x * y * 1e16", dpi=30).axes[0].images[0]
    assert image.get_array().data == pytest.approx(2, abs=1e-4)
    axis = chavs.plot(result, "top").axes[0]
    assert axis.get_ylabel() == "Peak" and axis.lines[0].get_xdata() == pytest.approx([0, 1, 2])
    assert "done at t = 2 h" in result._repr_html_() and "image/png" in result._repr_html_()
    for what, options, hint in [
        ("u + rst", {}, "did you mean 'rest'"),
        ("log(-9 - u)", {}, "no finite value"),
        ("u", {"cmap": "magmaa"}, "did you mean 'magma'"),
        ("u", {"range": (1, 0)}, "a low and a higher"),
        ("u", {"contour": "half"}, "give levels"),
        ("u", {"arrows": "u, u, max(u, 0)"}, "2 components"),
        ("top", {"arrows": "u"}, "--arrows does not go with curves"),
        ("top", {"map": True}, "needs a sweep"),
    ]:
        with pytest.raises(CaseError, match=hint):
            chavs.plot(result, what, **options)


def test_the_error_of_a_measure_bounds_its_true_error(solve, tmp_path):
    result = solve(DECAY, output=tmp_path / "run")
    exact = np.exp(-0.01 * np.pi**2 * (2 + 0.1 * np.pi**2) * result.accuracy["time"])
    found = np.interp(result.accuracy["time"], result.history["time"], result.history["end"])
    assert (abs(found - exact) <= result.accuracy["error_end"]).all()
    assert result.accuracy["error_end"].max() < 1e-2
    other = {"output.measures.end.at": [0.3]}  # the finished rungs have not measured this
    assert np.isnan(
        solve(DECAY, other, output=tmp_path / "run", resume=True).accuracy["error_end"]
    ).all()


def test_a_map_has_a_tile_for_each_pair_of_keys(folder, monkeypatch):
    monkeypatch.setattr("chavs.commands.run.write_report", lambda *arguments: None)
    settings = {"accuracy": None, "parameters": {"a": 1, "b": 1}, "initial": "a + 10 * b"}
    case = chavs.load(yaml.safe_load(DECAY), settings | {"output.labels.a": "Alpha"})
    chavs.sweep(case, {"parameters.a": [2, 1], "parameters.b": [3, 4]}, "sweep", quiet=True)
    axis = chavs.plot("sweep", "end", map=True).axes[0]
    assert axis.collections[0].get_array().data == pytest.approx(np.array([[31, 32], [41, 42]]))
    assert axis.get_xlabel() == "Alpha"


@pytest.mark.parametrize("ends", [(1e4, 9e5), (1e-7, 3e-6), (1.2e5, 1.9e5), (1e-12, 1e9), (2, 30)])
def test_the_ticks_of_a_log_axis_keep_apart(ends):
    figure = Figure(figsize=(2.5, 2), layout="constrained")
    chart = chart_of([Curve(*np.array([ends, ends]))], "x", "y", True, True)
    draw_chart(axis := figure.subplots(), chart)
    figure.draw_without_rendering()
    for labels in (axis.get_xticklabels(), axis.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) > 1 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_fit_recovers_two_coefficients_from_noisy_images(folder):
    (folder / "case.yaml").write_text(DECAY)
    x, y = np.meshgrid((np.arange(96) + 0.5) / 96, (np.arange(48)[::-1] + 0.5) / 96)
    noise = np.random.default_rng(1)
    for time in (1, 2):
        a, b = (np.exp(-0.002 * k * (2 + 0.1 * k) * time) for k in np.pi**2 * np.array([1, 4]))
        u = a * np.cos(np.pi * x) + b * np.cos(2 * np.pi * y) + noise.normal(0, 0.01, x.shape)
        Image.fromarray(np.round(255 * (u + 2.5) / 5).astype(np.uint8)).save(f"{time}.png")
    settings = {"accuracy": None, "output": None, "initial": "cos(pi * x) + cos(2 * pi * y)"}
    settings |= {"domain": {"size": [1, 0.5], "cells": [4, 4]}, "model.lambda": 0.2}
    images = {"data": {1: "1.png", 2: "2.png"}, "range": [-2.5, 2.5], "parameters": ["D", "lambda"]}
    case = chavs.load("case.yaml", settings | {"fit": images})
    chavs.check(case, quiet=True)
    found = chavs.fit(case, "fit", quiet=True)["parameters"]
    assert [found[name]["value"] for name in found] == pytest.approx([0.002, 0.1], rel=0.02)
    assert chavs.load("fit/case.yaml").fit.data[2].name == "2.png"
    for changes, hint in [
        ({"data": {3: "1.png"}}, "fit.data: .*1.png lies outside the times 0 to 2"),
        ({"data": {1: "case.yaml"}}, "fit.data: .* is no image"),
        ({"data": {"soon": "1.png"}}, "fit.data.soon: "),
        ({"data": {1: np.zeros((2, 3, 4))}}, "fit.data: .* 2 x 3 x 4 values"),
        ({"field": "v"}, "fit.field: there is no field"),
    ]:
        with pytest.raises(CaseError, match=hint):
            chavs.fit(chavs.load("case.yaml", settings | {"fit": images | changes}), quiet=True)


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"derived.q": "u"}, "derived.q: the results have this name"),
        ({"derived.a/b": "u"}, "name it with letters"),
        ({"morphology.level": None}, "level: missing; rest has no wells"),
        ({"measures.top.along": [[0, 0], [1, 1]]}, "along: .* lies outside"),
        ({"measures.top.along": [[0, 0]]}, "along: give two different points"),
        ({"measures.top.wall": "left"}, "along: goes with neither"),
        ({"labels.undre": "U"}, "did you mean 'under'"),
        ({"units.time": ["h", 0]}, "units.time.*must be positive"),
        ({"units.time": "h"}, "units.time: give a list"),
    ],
)
def test_a_mistake_in_the_output_is_named(solve, changes, hint):
    with pytest.raises(CaseError, match=hint):
        solve(STILL, {f"output.{key}": value for key, value in changes.items()})
