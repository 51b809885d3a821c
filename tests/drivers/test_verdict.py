"""The verdict on a ladder by itself, from rungs whose true errors are made up."""

import math

import numpy as np
import pytest
import yaml

import chavs
from chavs.drivers.accuracy.choice import forecast
from chavs.drivers.accuracy.climb import next_rung
from chavs.drivers.accuracy.planner import Planner
from chavs.drivers.accuracy.verdict import Finished, Verdict
from chavs.drivers.comparison import Record
from chavs.runtime.ranks import world

CASE = """
domain: {size: [1]}
model: {D: 1, lambda: 0.01}
initial: 0.5 * cos(pi * x)
time: {end: 2}
accuracy: 1e-3
output: {times: [1, 2]}
"""


@pytest.fixture(scope="module")
def planner():
    return Planner(chavs.load(yaml.safe_load(CASE)), world(), False)


def verdict(planner, errors, unstable=math.inf, path=(), erratic=False):
    """Judge rungs one step apart. errors[rung] are signed, and may differ between the two times."""
    errors = np.broadcast_to(np.reshape(errors, (len(errors), -1)), (len(errors), 2))
    gaps = abs(np.diff(errors, axis=0, prepend=np.nan))
    slabs = np.array([[0, 1, 0, -1, 1], [2, 1, 0, -1, 1]], float)
    rung, finished = planner.first, []
    for level, gap in enumerate(gaps):
        frames = np.column_stack([[1, 2], 1 + errors[level], [1e-3, 1e-3], gap])
        way = np.array(path if level == len(gaps) - 1 else ())
        record = Record(frames, slabs, np.zeros(0), way)
        finished.append(Finished(level, rung, record, unstable, erratic))
        rung = rung.finer(1, 1, 1)
    return Verdict(planner, finished)


def choice(planner, found):
    return next_rung(planner, found, found.last.rung)


@pytest.mark.parametrize("rate", [0.1, 0.25, 0.5, 0.7, 0.8])
@pytest.mark.parametrize("rungs", [2, 3, 5])
def test_the_error_is_above_the_true_one_at_any_rate(planner, rate, rungs):
    errors = 1e-2 * rate ** np.arange(rungs)
    found = verdict(planner, errors)
    assert (found.errors >= errors[-1]).all() and (
        found.table()["error_free_energy"] >= errors[-1]
    ).all()
    assert rungs == 2 or found.error < 10 * errors[-1]


def test_one_rung_shows_nothing_and_two_end_only_a_plain_search_with_room(planner):
    assert verdict(planner, [1e-9]).error is None
    assert choice(planner, verdict(planner, [4e-6, 1e-6])) == ""
    close = verdict(planner, [4e-4, 1e-4])
    erratic = verdict(planner, [4e-6, 1e-6], erratic=True)
    assert erratic.met.all() and not close.met.any()
    for two in (close, erratic):
        assert choice(planner, two).height > two.last.rung.height
    assert choice(planner, verdict(planner, [16e-6, 4e-6, 1e-6], erratic=True)) == ""


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.85])
def test_two_rungs_claim_nothing_false_at_any_rate(planner, rate):
    assert not verdict(planner, [1.01e-3 / rate, 1.01e-3]).met.any()


def test_a_forecast_is_called_a_guess_until_a_rate_is_measured(planner):
    assert "rough guess" in forecast(planner, verdict(planner, [16e-3, 4e-3]), 1)
    assert "rough guess" not in forecast(planner, verdict(planner, [32e-3, 8e-3, 2e-3]), 1)


def test_it_says_up_to_which_time_the_accuracy_holds(planner):
    found = verdict(planner, np.outer([16, 4, 1], [1e-4, 1e-3]))
    assert found.met.tolist() == [True, False] and found.until == 1
    assert found.table()["error_u"] == pytest.approx([3e-4, 3e-3])
    assert choice(planner, found).height > found.last.rung.height


def test_two_rungs_that_agree_by_chance_claim_nothing(planner):
    assert not verdict(planner, [0.1, 0.02, 0.02001]).met.any()


def test_gaps_that_grow_claim_nothing_however_small(planner):
    found = verdict(planner, [0, 1e-6, 5e-5])
    assert found.error is None and "still growing" in found.doubt


def test_nothing_is_claimed_after_an_unstable_rest(planner):
    found = verdict(planner, [16e-6, 4e-6, 1e-6], unstable=1.5)
    assert found.until == 1 and "add noise" in choice(planner, found)


def test_rungs_that_have_parted_on_the_way_claim_nothing_after(planner):
    path = [[0.1, 1e-6], [1.5, 0.5], [1.9, 1e-6]]
    assert verdict(planner, [16e-6, 4e-6, 1e-6], path=path).met.tolist() == [True, False]


def test_rungs_that_agree_no_better_end_the_search(planner):
    found = verdict(planner, [0.3, -0.3, 0.3, -0.3])
    assert "finer rungs agree no better" in choice(planner, found)
