"""Work that ranks share: sums, errors that end every rank, and jobs done on one."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from ..errors import ChavsError, OutputError, Stopped
from . import signals

ABORT_DELAY = 0.2  # seconds for the launcher to forward a message before all ranks are ended


def _attempt(job: Callable[[], Any]) -> tuple[Any, ChavsError | None]:
    try:
        return job(), None
    except ChavsError as error:
        return None, error
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        return None, OutputError(
            f"{error.filename or 'writing the results'}: {reason}; what was written is"
            " intact, so make room or mend the permissions, and run again with --resume"
        )


class _Caller:
    def __init__(self, comm: MPI.Intracomm, server: object) -> None:
        self._comm = comm
        self._server = server

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self._comm.bcast((name, arguments))
            return getattr(self._server, name)(*arguments)

        return call


class Ranks:
    """The ranks that work on one problem. Every method is collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.size = comm.size
        self.root = comm.rank == 0
        self.memory_share = 1.0  # of this rank's machine, where other runs go on beside this one

    @property
    def alone(self) -> "Ranks":
        """This rank by itself."""
        return Ranks(MPI.COMM_SELF)

    def totals(self, values: np.ndarray | list[float]) -> np.ndarray:
        """Sum an array over the ranks."""
        result = np.array(values, float, order="C")
        if self.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, result)
        return result

    def total(self, value: float) -> float:
        """Sum a number over the ranks."""
        return float(self.totals([value])[0] if self.size > 1 else value)

    def count(self, number: int | np.integer) -> int:
        """Sum an integer over the ranks, however large."""
        return int(self.comm.allreduce(int(number)) if self.size > 1 else number)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """Return the dot product of two arrays that the ranks share."""
        return self.total(float(np.vdot(a, b)))

    def maxima(self, values: np.ndarray) -> np.ndarray:
        """Return the largest entry of each row. It gathers, since MPI's maximum may lose a NaN."""
        local = np.max(values, axis=tuple(range(1, values.ndim)), initial=-np.inf)
        if self.size == 1:
            return local
        each = np.empty((self.size, len(local)))
        self.comm.Allgather(np.ascontiguousarray(local), each)
        return each.max(axis=0)

    def minima(self, values: np.ndarray) -> np.ndarray:
        """Return the least entry of each row, over the ranks."""
        return -self.maxima(-np.min(values, axis=tuple(range(1, values.ndim)), initial=np.inf))

    def largest(self, values: np.ndarray | float) -> float:
        """Return the largest value on any rank, or minus infinity if there is none."""
        if self.size == 1 and isinstance(values, int | float):
            return float(values)
        return float(self.maxima(np.asarray(values, float)[None])[0])

    def smallest(self, values: np.ndarray | float) -> float:
        """Return the least value on any rank, or infinity if there is none."""
        return -self.largest(-values)

    def anywhere(self, flag: bool | np.bool_) -> bool:
        """Say whether the flag is set on any rank."""
        return self.total(float(flag)) > 0

    def before(self, count: int) -> int:
        """Sum `count` over the lower ranks."""
        return self.comm.exscan(count) or 0

    def exchange(self, outgoing: list[np.ndarray], incoming: list[np.ndarray]) -> None:
        """Send one array to each rank, and fill one from each. They may be views with strides."""
        rank = self.comm.rank
        others = [other for other in range(self.size) if other != rank]
        sent = {other: np.ascontiguousarray(outgoing[other]) for other in others}
        blank = partial(np.empty_like, order="C")
        buffers = {k: a if (a := incoming[k]).flags.c_contiguous else blank(a) for k in others}
        requests = [self.comm.Irecv(part, other) for other, part in buffers.items() if part.size]
        requests += [self.comm.Isend(part, other) for other, part in sent.items() if part.size]
        incoming[rank][...] = outgoing[rank]
        MPI.Request.Waitall(requests)
        for other, part in buffers.items():
            if part is not incoming[other]:
                incoming[other][...] = part

    def raise_any(self, error: ChavsError | None) -> None:
        """Raise on every rank the first error that any has met."""
        if first := next(filter(None, self.comm.allgather(error)), None):
            raise first

    def check_signals(self) -> None:
        """Raise Stopped on every rank if any has had a signal."""
        if number := int(self.largest(signals.received())):
            raise Stopped(number)

    def on_root[T](self, job: Callable[[], T]) -> T:
        """Run `job` on rank 0, and give every rank its result or its error."""
        outcome: tuple = _attempt(job) if self.root else (None, None)
        result, failure = self.comm.bcast(outcome) if self.size > 1 else outcome
        if failure:
            raise failure
        return result

    def on_each[T](self, job: Callable[[], T]) -> T:
        """Run a job that is not collective, and give every rank the first error of any."""
        result, failure = _attempt(job)
        self.raise_any(failure)
        return result

    def served[S, T](self, server: S, job: Callable[[S], T]) -> T:
        """Run `job` on rank 0, with a stand-in whose methods call the server's on all ranks."""

        def work() -> T:
            try:
                return job(cast(S, _Caller(self.comm, server)))
            finally:
                self.comm.bcast(None)

        while not self.root and (call := self.comm.bcast(None)):
            with suppress(ChavsError):  # rank 0 has it too
                getattr(server, call[0])(*call[1])
        return self.on_root(work)

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """End every rank when one meets an error that the others know nothing of."""
        try:
            yield
        except ChavsError:
            raise
        except Exception:
            if self.size > 1:
                text = f"chavs: rank {self.comm.rank} failed\n{traceback.format_exc()}"
                print(text, file=sys.stderr, flush=True)
                time.sleep(ABORT_DELAY)
                self.comm.Abort(1)
            raise


def world() -> Ranks:
    """Return all the ranks that the launcher started. Only the entry points ask for them."""
    return Ranks(MPI.COMM_WORLD)
