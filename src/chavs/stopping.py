"""SIGINT and SIGTERM, noted when they come and acted on where all ranks can stop together."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_received = 0


def _note(number: int, _frame: object) -> None:
    global _received
    _received = number


@contextmanager
def deferred() -> Iterator[None]:
    global _received
    main = threading.current_thread() is threading.main_thread()
    before = {s: signal.signal(s, _note) for s in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        _received = 0


def received() -> int:
    """The number of the signal that this rank has had, or 0."""
    return _received
