"""Whether a problem fits in the memory of the machines that run it."""

import math
import os
import resource
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from ..case.schema import Case
from ..parallel import Ranks
from .size import memory


def _available() -> float:
    """This machine's memory, or less if a container or a batch system limits it."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    own = Path("/proc/self/cgroup")
    group = Path(own.read_text().strip().rpartition(":")[2].lstrip("/") if own.exists() else "")
    files = [folder / "memory.max" for folder in (group, *group.parents)]
    for file in (*files, Path("memory/memory.limit_in_bytes")):
        path = "/sys/fs/cgroup" / file
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def _allowed() -> float:
    """What `ulimit -v` leaves this process, beside the libraries that it has mapped."""
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return math.inf
    mapped, resident = map(int, Path("/proc/self/statm").read_text().split()[:2])
    return limit - (mapped - resident) * resource.getpagesize()


def shortage(ranks: Ranks, case: Case, counts: Sequence[int], slabs: int | None = None) -> str:
    """What is lacking, or nothing if the problem fits."""
    machines = dict(
        ranks.comm.allgather((MPI.Get_processor_name(), _available() * ranks.memory_share))
    )
    available = min(sum(machines.values()), ranks.size * ranks.smallest(float(_allowed())))
    need = memory(case, counts, ranks.size, slabs)
    if need <= available:
        return ""
    return (
        f"mesh needs about {need / 1e9:,.1f} GB of memory, and there are {available / 1e9:.1f} GB"
    )
