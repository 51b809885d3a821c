"""The step controller by itself, on errors that follow a known law."""

import math

import numpy as np
import pytest

from chavs.drivers.march import restart
from chavs.drivers.march.control import GROWTH, Controller
from chavs.runtime.budgets import SAFETY


def march(ratio_of, k, end, first):
    """Return the lengths of the accepted slabs, and the number of rejected ones."""
    control = Controller(first, initial_layer=False)
    now, lengths, rejected = 0.0, [], 0
    while now < end:
        stop = control.next_end(now, end, math.inf)
        ratio = ratio_of(now, stop - now)
        if ratio > 1:
            control.rejected(stop - now, ratio, k)
            rejected += 1
        else:
            control.accepted(stop - now, ratio, k)
            lengths.append(stop - now)
            now = stop
    assert now == end
    return np.array(lengths), rejected


@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("first", [1e-6, 10])
def test_slabs_settle_just_below_the_length_that_the_tolerance_allows(k, first):
    lengths, rejected = march(lambda now, length: (length / 0.01) ** (k + 1), k, 1, first)
    assert lengths[20:-10] == pytest.approx(SAFETY * 0.01, rel=0.06)
    assert rejected <= (0 if first < 0.01 else 3)


def test_it_foresees_an_error_that_keeps_growing():
    """Without the trend, a constant that grows by 3 a slab would fail every other one."""
    lengths, rejected = march(lambda now, length: (length / (1.001 - now) * 3) ** 3, 2, 1, 0.1)
    assert rejected <= len(lengths) / 5


def test_slabs_grow_by_a_bounded_factor():
    lengths, _ = march(lambda now, length: 0, 2, 1e6, 1e-3)
    assert (lengths[2:] / lengths[1:-1]).max() == pytest.approx(GROWTH[False], rel=0.03)


def test_equal_slabs_reach_a_stop_with_no_sliver_before_it():
    assert Controller(0.3).next_end(0, 1, math.inf) == 0.25
    assert Controller(0.3).next_end(0, 1, 0.1) == pytest.approx(0.1)
    assert Controller(0.1).next_end(0.2, 0.2 + 0.1, math.inf) == 0.2 + 0.1


def test_the_slab_after_a_rejection_is_not_followed_by_a_longer_one():
    control = Controller(1, initial_layer=False, last_length=1, last_ratio=0.5)
    control.rejected(1, 8, 2)
    assert control.length == pytest.approx(SAFETY / 2, rel=0.03) and control.rule == "exact"
    control.accepted(length := control.length, 1e-6, 2)
    assert control.length == length


def test_stiff_modes_get_radau_s_rule_for_one_slab():
    control = Controller(1, initial_layer=False)
    control.accepted(1, 0.5, 2)
    control.accepted(0.5, 0.5, 2)  # shorter, and no more accurate
    assert control.rule == "radau"
    control.accepted(0.5, 0.1, 2)
    assert control.rule == "exact"
    control.rejected(1, 2, 2)
    control.rejected(0.5, 2, 2)
    assert control.rule == "radau"


def test_round_off_in_the_error_does_not_change_the_next_slab():
    controls = [Controller(1), Controller(1)]
    controls[0].accepted(1, 0.3, 2)
    controls[1].accepted(1, 0.3 * (1 + 1e-6), 2)
    assert controls[0].length == controls[1].length


def test_a_checkpoint_holds_its_whole_state():
    control = Controller(0.2, False, True, 0.1, 0.7, True, 3.0, 0.4, 5.0)
    assert restart.restored_control(restart.stored_control(control)) == control
