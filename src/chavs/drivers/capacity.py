"""Whether a problem fits in the memory of the machines that run it."""

import os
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


def shortage(ranks: Ranks, case: Case, counts: Sequence[int], slabs: int | None = None) -> str:
    """What is lacking, or nothing if the problem fits."""
    available = sum(dict(ranks.comm.allgather((MPI.Get_processor_name(), _available()))).values())
    need = memory(case, counts, ranks.size, slabs)
    if need <= available:
        return ""
    return (
        f"mesh needs about {need / 1e9:,.0f} GB of memory, and there are {available / 1e9:.0f} GB"
    )
