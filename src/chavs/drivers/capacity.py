"""Whether a problem fits in the memory of the machines that run it."""

import os
import resource
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from ..case.schema import Case
from ..parallel import Ranks
from .size import memory


def _available(processes: int) -> float:
    """This machine's memory, or less if a container, a batch system or ulimit limits it."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    own = Path("/proc/self/cgroup")
    group = Path(own.read_text().strip().rpartition(":")[2].lstrip("/") if own.exists() else "")
    files = [folder / "memory.max" for folder in (group, *group.parents)]
    for file in (*files, Path("memory/memory.limit_in_bytes")):
        path = "/sys/fs/cgroup" / file
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    if (own_limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        mapped, resident = map(int, Path("/proc/self/statm").read_text().split()[:2])
        limits.append(processes * (own_limit - (mapped - resident) * resource.getpagesize()))
    return min(limits)


def shortage(ranks: Ranks, case: Case, counts: Sequence[int], slabs: int | None = None) -> str:
    """What is lacking, or nothing if the problem fits."""
    machine = MPI.Get_processor_name()
    own = _available(ranks.comm.allgather(machine).count(machine))
    available = sum(dict(ranks.comm.allgather((machine, own))).values())
    need = memory(case, counts, ranks.size, slabs)
    if need <= available:
        return ""
    return (
        f"mesh needs about {need / 1e9:,.1f} GB of memory, and there are {available / 1e9:.1f} GB"
    )
