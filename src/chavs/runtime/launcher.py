"""What the launcher has started, and ending all ranks when only some of them fail."""

import os
import sys
import time
from functools import cache
from typing import Any

LONE_FAILURE = 10  # seconds that a failed rank waits for the others, which fail at about once


def rank() -> int | None:
    """Return the rank that an MPI launcher has given this process, without starting MPI."""
    names = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    return next((int(os.environ[name]) for name in names if name in os.environ), None)


def unjoined(size: int) -> str:
    """Say why MPI has only `size` ranks where a launcher started several tasks, or nothing."""
    given = os.environ
    in_step = "SLURM_STEP_ID" in given or given.get("SLURM_PROCID", "0") != "0"
    tasks = given.get("SLURM_STEP_NUM_TASKS", given.get("SLURM_NTASKS", "1") if in_step else "1")
    others = given.get("OMPI_COMM_WORLD_SIZE", given.get("PMI_SIZE", "1"))
    if size == 1 and tasks != "1":
        cure = "give srun --mpi=pmi2, or the choice that 'srun --mpi=list' has for your MPI"
        return f"srun started {tasks} tasks, but without PMI each runs alone; {cure}"
    if size == 1 and others != "1":
        cure = f"use the mpirun in {os.path.dirname(sys.executable)}"
        return f"the mpirun of another MPI started {others} tasks, so each runs alone; {cure}"
    return ""


@cache
def failed_ranks() -> Any:
    """Return a communicator on which failed ranks meet. The first call is collective."""
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()


def end_together(text: str, status: int) -> None:
    """Wait until all ranks have failed. If some go on, print `text` and end them all."""
    request = failed_ranks().Ibarrier()
    deadline = time.monotonic() + LONE_FAILURE
    while not request.Test():
        if time.monotonic() > deadline:
            print(text, end="", file=sys.stderr, flush=True)
            time.sleep(1)  # for the launcher to forward it
            failed_ranks().Abort(status)
        time.sleep(0.001)


@cache
def abort_on_exceptions() -> None:
    """Let an exception that ends a program on one rank end the others too."""
    before = sys.excepthook

    def hook(*details: Any) -> None:
        before(*details)
        from mpi4py import MPI  # noqa: F401  The others wait for this rank to start it
        from mpi4py.run import set_abort_status

        set_abort_status(1)

    if rank() is not None:
        sys.excepthook = hook
