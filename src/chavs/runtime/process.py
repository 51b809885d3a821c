"""The whole process: its memory, and the settings that only the command line makes."""

import ctypes
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .signals import keep_handlers


def tune() -> None:
    """Set up threads, memory and warnings for a command. Call it before NumPy is imported."""
    share_cores()
    keep_handlers()
    # Ranks do the parallel work; threads within them would fight over the same cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Forms are compiled by the environment's compiler, whether or not it is activated.
    os.environ["PATH"] = os.environ.get("PATH", "") + os.pathsep + str(Path(sys.executable).parent)
    # Keep freed arrays for reuse: getting their pages from the kernel costs more than filling them.
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        trim_threshold = -1
        most_mappings = -4
        mallopt(most_mappings, 0)
        mallopt(trim_threshold, 2**31 - 1)
    # The solver finds overflows itself, and says what they mean.
    warnings.filterwarnings("ignore", ".* encountered in ", RuntimeWarning)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def say(text: str, stream: Any) -> None:
    """Print text. A closed pipe, a lost terminal or a full disk must not end a run."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError:
        silence(stream)


def silence(stream: Any) -> None:
    """Send all further output of a stream nowhere."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def release_memory() -> None:
    """Give the solver's freed arrays back, so that the report does not come on top of them."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, for imports and figures: many objects, and little garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def share_cores() -> None:
    """Keep MPICH's waiting ranks from starving others on their core. Call it before MPI starts."""
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (cores or 1) > 1:
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "20")


@contextmanager
def without_library_warnings() -> Iterator[None]:
    """Hide what Matplotlib and NumPy warn of. It is about our code, and no user can act on it."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("ignore", RuntimeWarning)
            yield
    finally:
        logger.setLevel(level)
