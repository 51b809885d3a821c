"""Work that the ranks share: sums, errors that end every rank, and jobs done on one."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from .errors import ChavsError, OutputError

COMM = MPI.COMM_WORLD
ROOT = COMM.rank == 0


def total(value: float) -> float:
    return float(totals(np.array([value], float))[0])


def totals(values: np.ndarray) -> np.ndarray:
    result = np.array(values, float)
    COMM.Allreduce(MPI.IN_PLACE, result)
    return result


def dot(a: np.ndarray, b: np.ndarray) -> float:
    return total(float(np.vdot(a, b)))


def largest(values: np.ndarray | float) -> float:
    """Gathered, since MPI's maximum may lose a NaN."""
    own, each = np.max(np.asarray(values, float), initial=-np.inf), np.empty(COMM.size)
    COMM.Allgather(np.array([own]), each)
    return float(each.max())


def smallest(values: np.ndarray | float) -> float:
    return -largest(-values)


def anywhere(flag: bool | np.bool_) -> bool:
    return total(float(flag)) > 0


def on_root[T](job: Callable[[], T]) -> T:
    """Run `job` on rank 0, and give every rank its result or its error."""
    outcome: list = [None, None]
    if ROOT:
        try:
            outcome[0] = job()
        except ChavsError as error:
            outcome[1] = error
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else str(error)
            outcome[1] = OutputError(
                f"{error.filename or 'writing the results'}: {reason}; what was written is intact,"
                " so make room or mend the permissions, and run again with --resume"
            )
    result, failure = COMM.bcast(outcome) if COMM.size > 1 else outcome
    if failure:
        raise failure
    return result


@contextmanager
def all_or_none() -> Iterator[None]:
    """End every rank when one meets an error that the others know nothing of."""
    try:
        yield
    except ChavsError:
        raise
    except Exception:
        if COMM.size > 1:
            print(f"chavs: rank {COMM.rank} failed\n{traceback.format_exc()}", file=sys.stderr)
            sys.stderr.flush()
            time.sleep(0.2)  # lets the launcher forward the message
            COMM.Abort(1)
        raise
