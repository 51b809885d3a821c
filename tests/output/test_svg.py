"""The drawings in reports, read back from their SVG."""

import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import colormaps
from support import SMALL

from chavs.output import svg
from chavs.output.figures.chart import Chart, Trace
from chavs.output.figures.colours import MAPS, palette

SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-")


def drawn(x, y, log=False, name="y"):
    """The points of a curve in pixels, and each text with its place and its anchor."""
    chart = Chart("x", name, log, log)
    chart.add(Trace(np.array(x, float), np.array(y, float), "red"))
    root = ElementTree.fromstring(svg.panels([chart]))
    (path,) = (element.get("d") for element in root if element.get("stroke") == "red")
    texts = [
        (e.text, *map(float, re.findall(r"[\d.]+", e.get("transform"))[:2]), e.get("text-anchor"))
        for e in root
        if e.text
    ]
    return path, texts


def value(text):
    return float(
        re.sub("^10(?=[⁻⁰¹²³⁴-⁹])", "1e", text).replace("×10", "e").translate(SUPERSCRIPTS)
    )


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("ends", [(1, 30), (2e-8, 9e-8), (0.5001, 0.5004), (3e5, 4e12)])
def test_a_curve_reads_true_against_the_ticks(ends, log):
    path, texts = drawn([1, 2], ends, log)
    heights = [float(point.split()[1]) for point in re.split("[ML]", path)[1:]]
    ticks, places = zip(
        *((value(t), y) for t, _, y, anchor in texts if anchor == "end"), strict=True
    )
    axis = np.log if log else np.array
    assert len(ticks) > 2
    line = np.polynomial.Polynomial.fit(axis(ticks), places, 1)
    assert line(axis(ends)) == pytest.approx(heights, abs=0.3)


@given(st.lists(st.floats(-1e300, 1e300) | st.just(np.nan), max_size=4), st.booleans())
def test_any_values_stay_within_the_panel(values, log):
    path, _ = drawn(values, values, log)
    points = np.array(re.findall(r"[ML](\S+) ([^ML]+)", path), float).reshape(-1, 2)
    assert ((points > 0) & (points < svg.PANEL)).all()
    assert bool(len(points)) == any(v > 0 if log else v == v for v in values)


def test_a_line_breaks_at_a_gap_and_names_stay_text():
    path, texts = drawn(range(5), [1, 2, np.nan, 2, 1], name='<b>"&\x01')
    assert re.sub("[^ML]", "", path) == "MLML"
    assert '<b>"& ' in [text for text, *_ in texts]


@pytest.mark.parametrize("name", MAPS)
def test_the_colours_are_those_of_chavs_plot(name):
    shares = np.linspace(0, 1, 256)
    assert palette(name, shares) == pytest.approx(255 * colormaps[name](shares)[:, :3], abs=15)


def test_a_run_and_its_report_do_not_load_matplotlib(folder):
    (folder / "case.yaml").write_text(SMALL)
    code = "import sys, chavs.cli; chavs.cli.main(['run']); sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert "svg+xml" in (folder / "results/case/report.html").read_text()
