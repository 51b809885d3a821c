"""SIGINT and SIGTERM, noted when they come and acted on where all ranks can stop together."""

import os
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
    # PETSc starts when it is first needed, and would put its own handlers in place of these.
    options = os.environ.get("PETSC_OPTIONS", "")
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {options}"
    try:
        yield
    finally:
        os.environ["PETSC_OPTIONS"] = options
        for number, handler in before.items():
            signal.signal(number, handler)
        if _note not in before.values():  # or a sweep is still to act on it
            _received = 0


def received() -> int:
    """The number of the signal that this rank has had, or 0."""
    return _received
