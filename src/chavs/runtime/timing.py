"""Seconds by phase and counts of work, for summary.json."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

seconds: dict[str, float] = defaultdict(float)
counts: Counter[str] = Counter()
_open: list[str] = []


def reset() -> None:
    """Forget all times and counts."""
    seconds.clear()
    counts.clear()


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Charge the time inside to `name`, less that of phases within. Works as a decorator too."""
    _open.append(name)
    began = perf_counter()
    try:
        yield
    finally:
        spent = perf_counter() - began
        seconds[_open.pop()] += spent
        if _open:
            seconds[_open[-1]] -= spent
