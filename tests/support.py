"""What several test modules share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests/data"
CONFIGS = ROOT / "configs"

SMALL = """
domain: {size: [1, 0.8], cells: [5, 4]}
model: {D: 0.7, lambda: 0.008}
initial: 0.1 + 0.4 * cos(pi * x) * cos(pi * y / 0.8) + 0.2 * cos(2 * pi * x)
time: {end: 0.05}
output:
  times: [0.02, 0.05]
  probes: [[0.13, 0.21], [0.5, 0.4], [1, 0.8], [0.77, 0.05]]
"""
THREE_KINDS = """
domain: {size: [1, 0.8], cells: [3, 2]}
model:
  free_energy: >
    0.6 * a^2 + 0.3 * a * b + 0.8 * b^2 + 0.2 * a^4 + (eta^2 - 1)^2 / 5 + 0.4 * a * eta^2
    + 0.3 * (a - eta) * phi
fields:
  a:
    D: {a: 0.7, b: -0.2}
    lambda: {a: 0.05 * (1 + a^2), eta: 0.01}
    initial: 0.3 * cos(pi * x) + 0.1 * y
  b: {D: {b: 0.5 + 0.1 * b^2}, lambda: 0.03, initial: 0.2 * x * y, source: 0.3 * (a - b)}
  eta: {L: 1.5, lambda: 0.04, initial: 0.5 * cos(2 * y + x)}
  phi: {permittivity: 0.6}
time: {end: 0.05}
order: {space: 2}
output: {times: 1, probes: [[0.13, 0.21], [0.9, 0.7]]}
"""
BULK = """
domain: {size: 1, cells: 10}
model: {D: 1, lambda: 0.01}
initial: 1
time: {end: 1}
output: {times: 2}
"""


def command(*words, ranks=1, program=("-m", "chavs")):
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    return [*launcher, sys.executable, *program, *map(str, words)]


def cli(*words, ranks=1, program=("-m", "chavs"), status=0, **options):
    done = subprocess.run(
        command(*words, ranks=ranks, program=program),
        capture_output=True,
        text=True,
        timeout=300,
        stdin=subprocess.DEVNULL,
        **options,
    )
    assert status is None or done.returncode == status, done.stderr
    assert status is None or "Traceback" not in done.stderr, done.stderr
    return done


def prepare(case):
    from chavs.commands.job import make_job
    from chavs.runtime.ranks import world

    return make_job(case, world(), True).problem


def slow(*values):
    """A costly variant of a test, which is left to make validate."""
    return pytest.param(*values, marks=pytest.mark.long)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def order(result, column):
    """The rate of convergence between the last two levels."""
    return result.convergence[f"rate_{column}"][-1]


def assert_inside(result):
    """The frames lie between 0 and 1. The solver's u overshoots only a little, with a warning."""
    for time in result.times:
        assert (abs(result.fields(time)["u"] - 0.5) < 0.5).all()
    overshoot = max(-result.history["u_min"].min(), result.history["u_max"].max() - 1)
    assert overshoot < 0.02
    assert overshoot < 0 or any("overshoot" in text for text in result.summary["warnings"])
