"""Rows that move between ranks, against NumPy on the whole array. The ranks run this file."""

import numpy as np
import pytest
from support import ROOT, cli

from chavs.runtime import exchange
from chavs.runtime.ranks import world


def divided(ranks, random, whole):
    """Return this rank's rows of an uneven division, in which the last rank has none."""
    owners = random.integers(max(ranks.size - 1, 1), size=len(whole))
    return np.flatnonzero(owners == ranks.comm.rank)


def check_routes(ranks, random):
    rows = random.normal(size=(50, 2, 3))
    destinations = random.integers(ranks.size, size=len(rows))
    mine = divided(ranks, random, rows)
    route = exchange.Route(ranks, destinations[mine])
    received = route.send(rows[mine])
    assert sorted(received.ravel()) == sorted(rows[destinations == ranks.comm.rank].ravel())
    assert (route.back(2 * received) == 2 * rows[mine]).all()
    assert route.send(np.zeros((len(mine), 0))).shape == (len(received), 0)


def check_blocks(ranks, random):
    numbers = random.integers(11, size=40)
    values = random.integers(100, size=len(numbers))
    mine = divided(ranks, random, numbers)
    blocks = exchange.Blocks(ranks, numbers[mine], 13)
    sums = np.bincount(numbers, values, 13)
    assert (blocks.put(values[mine], np.add) == sums[blocks.span]).all()
    assert (blocks.get(sums[blocks.span]) == sums[numbers[mine]]).all()
    least = [values[numbers == number].min() for number in numbers[mine]]
    assert blocks.combined(values[mine], np.minimum).tolist() == least
    assert blocks.portion(sums[blocks.span]).shape == (13,)


def check_numbering(ranks, random):
    rows = random.choice([0, 7, 2**40, 2**61], size=(60, 3))  # too wide for one key
    mine = divided(ranks, random, rows)
    for whole, number in ((rows[:, 0], exchange.numbered), (rows, exchange.numbered_rows)):
        distinct, places = np.unique(whole, axis=0, return_inverse=True)
        found, count = number(ranks, whole[mine])
        assert count == len(distinct) and (found == places[mine]).all()
    assert exchange.numbered(ranks, np.zeros(0, int))[1] == 0
    assert (exchange.everywhere(ranks, mine, rows[mine])[0] == rows).all()


def check_spans(ranks, random):
    for count in (0, 2, 17):
        shares = ranks.comm.allgather(np.arange(count)[exchange.span(ranks, count)])
        assert np.concatenate(shares).tolist() == list(range(count))
        assert np.ptp(list(map(len, shares))) <= 1


def check_all():
    with (ranks := world()).all_or_none():
        for seed in range(5):
            for check in (check_routes, check_blocks, check_numbering, check_spans):
                check(ranks, np.random.default_rng(seed))
        return ranks.total(1)


def test_one_rank():
    assert check_all() == 1


@pytest.mark.parametrize("ranks", [2, 4])
def test_several_ranks(ranks, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=":")
    assert cli(ranks=ranks, program=[__file__]).stdout.count(f"{ranks}.0") == ranks


if __name__ == "__main__":
    print(check_all())
