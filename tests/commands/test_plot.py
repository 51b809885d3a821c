"""`chavs plot`, and the figures of reports."""

import numpy as np
import pytest
import yaml
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from support import SMALL, THREE_KINDS

import chavs
from chavs.cli import main

NAME = "<i>$a_{$</i>"
OUTPUT = {"times": {"log": 5, "from": 1e-5}, "measures": {NAME: {"mean": "u^2"}}}
LINE = {"domain": {"size": 1, "cells": 8}, "initial": "0.3 * cos(pi * x)"}
CUBE = {"domain": {"size": [1, 1, 1], "cells": [2, 2, 2]}, "initial": "x + y - z - 0.4"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots")
    small = yaml.safe_load(SMALL) | {"output": OUTPUT, "time": {"end": 0.01}}
    for name, changes in {"1": LINE, "2": {"initial": "y - 0.4"}, "3": CUBE}.items():
        chavs.run(chavs.load(small, changes), folder / name, quiet=True)
    chavs.run(chavs.load(yaml.safe_load(THREE_KINDS)), folder / "fields", quiet=True)
    chavs.sweep(small, {"model.D": [1, 2]}, folder / "sweep", quiet=True)
    return folder


@pytest.fixture
def drawn(runs, folder, monkeypatch):
    """The figure that a command saves."""
    figures = []
    save = Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k))
    )

    def draw(run, *words):
        assert main(["plot", str(runs / run), "--output", "a.png", "--dpi", "50", *words]) == 0
        return figures[-1]

    return draw


def test_a_field_is_upright_and_has_a_scale(drawn):
    axis = drawn("2", "u", "--time", "0").axes[0]
    assert (axis.get_xlim(), axis.get_ylim()) == ((0, 1), (0, 0.8))
    assert axis.child_axes[0].get_ylabel() == "u"
    assert axis.child_axes[0].get_ylim() == pytest.approx((-0.4, 0.4), abs=1e-6)
    picture = np.asarray(Image.open("a.png")) / 255
    x, y = axis.transData.transform([0.5, 0.6]) * 50 / axis.figure.dpi
    colour = colormaps["RdBu_r"](0.75)
    assert picture[-round(y), round(x)] == pytest.approx(colour, abs=0.03)


def test_profiles_differ_in_colour_and_lie_clear_of_the_legend(drawn):
    axis = drawn("1", "u").axes[0]
    assert len({tuple(line.get_color()) for line in axis.lines}) == len(axis.lines) == 6
    x, y = axis.lines[0].get_data()
    assert y == pytest.approx(0.3 * np.cos(np.pi * x), abs=1e-4)
    assert axis.get_legend().get_window_extent().x0 > axis.get_window_extent().x1


@pytest.mark.parametrize("run", ["1", "2", "sweep"])
def test_logarithmic_scales_have_plain_labels(drawn, run):
    texts = [text.get_text() for text in drawn(run, "error_indicator", "--log").findobj(Text)]
    assert "error_indicator" in texts and not any("$" in text for text in texts)


def test_a_cube_has_three_slices_and_a_surface(drawn):
    titles = [axis.get_title().split(",")[0] for axis in drawn("3", "u").axes if axis.images]
    assert titles == ["z = 0.5", "u = 0", "y = 0.5", "x = 0.5"]


def test_columns_are_drawn_against_time_or_each_other(drawn, runs):
    history = chavs.Result(runs / "2").history
    axis = drawn("2", NAME, "--against", "free_energy").axes[0]
    assert np.array_equal(axis.lines[0].get_data(), [history["free_energy"], history[NAME]])
    axis = drawn("2", "length", "--log").axes[0]
    assert (axis.get_xscale(), axis.get_yscale()) == ("log", "log")
    assert len(drawn("fields", "mass").axes[0].lines) == 4


def test_a_sweep_has_a_curve_or_a_picture_for_each_run(drawn):
    labels = [line.get_label() for line in drawn("sweep", "free_energy").axes[0].lines]
    assert labels == ["D = 1", "D = 2"]
    assert drawn("sweep", "rate", "--against", "model.D").axes[0].lines[0].get_xdata()[1] == 2
    assert sum(bool(axis.images) for axis in drawn("sweep", "u").axes) == 2


@pytest.mark.parametrize(
    ("run", "what"), [("2", "r"), ("2", "S"), ("1", "error_indicator"), ("fields", "q_b")]
)
@pytest.mark.parametrize(("ending", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_the_ending_chooses_the_format(runs, folder, run, what, ending, start):
    assert main(["plot", str(runs / run), what, "--dpi", "50", "--output", f"a.{ending}"]) == 0
    assert (folder / f"a.{ending}").read_bytes().startswith(start)


@pytest.mark.parametrize("run", "12")
def test_a_gif_has_every_frame(runs, folder, run):
    assert main(["plot", str(runs / run), "u", "--dpi", "40", "--output", "u.gif"]) == 0
    assert Image.open("u.gif").n_frames == 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lenght"], "length"),
        (["u", "--time", "7"], "no fields at t = 7"),
        (["u", "--log"], "leave out --log"),
        (["mass", "--output", "a.gif"], "PNG"),
        (["u", "--output", "a.doc"], ".pdf"),
        (["mass", "--against", "enrgy"], "no table has both"),
    ],
)
def test_a_mistake_names_its_cure(runs, folder, capsys, words, message):
    assert main(["plot", str(runs / "2"), *words]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("run", "123")
def test_a_report_leads_with_the_physics_and_keeps_names_as_text(runs, run):
    page = (runs / run / "report.html").read_text()
    places = [page.index(f"<h2>{title}") for title in ("Fields", "Morph", "History", "The solver")]
    assert places == sorted(places)
    assert page.count("type=radio name") == (6 if run == "2" else 0 if run == "1" else 12)
    assert "<i>" not in page and "&lt;i&gt;$a_{$" in page
