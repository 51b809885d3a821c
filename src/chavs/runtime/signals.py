"""Signals that ask a run to end, noted when they come and acted on where all ranks can stop."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# SLURM and others warn of a time limit by a signal that the job names.
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
_received = 0


def _note(number: int, _frame: object) -> None:
    global _received
    _received = number


def keep_handlers() -> None:
    """Keep UCX from taking SIGHUP for its debugger, and PETSc many signals for a crash."""
    os.environ.setdefault("UCX_DEBUG_SIGNO", "0")
    options = os.environ.get("PETSC_OPTIONS", "")
    if "-no_signal_handler" not in options:
        os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {options}"


@contextmanager
def deferred() -> Iterator[None]:
    """Note signals for a while, in place of dying of them. What `nohup` ignores stays ignored."""
    global _received
    keep_handlers()
    main = threading.current_thread() is threading.main_thread()
    wanted = [s for s in SIGNALS if s != signal.SIGHUP or signal.getsignal(s) != signal.SIG_IGN]
    before = {s: signal.signal(s, _note) for s in wanted if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if _note not in before.values():  # or a sweep is still to act on it
            _received = 0


@contextmanager
def anew() -> Iterator[None]:
    """Heed only further signals for a while, so that a stopped run can still be written up."""
    global _received
    before, _received = _received, 0
    try:
        yield
    finally:
        _received = _received or before


def received() -> int:
    """Return the number of the signal that this rank has had, or 0."""
    return _received
