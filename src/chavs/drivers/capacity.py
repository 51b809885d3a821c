"""Whether a problem fits in the memory of the machines that run it."""

import math
import os
import resource
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..case import limits
from ..case.schema import Case
from ..runtime.ranks import Ranks
from .size import indices, memory, start_memory


def _limit_files(groups: str) -> Iterator[Path]:
    """Yield the memory limits of this process's control groups and all above them."""
    for line in groups.splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield controllers / folder / "memory.limit_in_bytes"


def _available(
    groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> float:
    """This machine's memory, or less if a container or a batch system limits it."""
    found = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in _limit_files(groups.read_text() if groups.exists() else ""):
        text = (root / file).read_text().strip() if os.access(root / file, os.R_OK) else ""
        if text.isdigit():
            found.append(int(text))
    return min(found)


def _allowed() -> float:
    """What `ulimit -v` leaves this process, beside the libraries that it has mapped."""
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return math.inf
    mapped, resident = map(int, Path("/proc/self/statm").read_text().split()[:2])
    return limit - (mapped - resident) * resource.getpagesize()


def refuse_overflow(ranks: Ranks, case: Case, counts: Sequence[int]) -> None:
    """Refuse a problem whose indices would wrap around. No setting lifts these limits."""
    key = case.domain.cells_key
    if counts[0] > limits.VERTICES:
        text = f"{counts[0]:,} vertices are over the limit of {limits.VERTICES:,}"
        raise case.error(key, f"{text}; use fewer cells of a higher order")
    rows, entries = indices(case, counts)
    if max(rows, entries / ranks.size) < 2**31:
        return
    from petsc4py import PETSc

    if rows >= (most := np.iinfo(PETSc.IntType).max):
        text = f"a system would have {rows:,} rows, and this PETSc counts to {most:,}"
        raise case.error(key, f"{text}; use fewer cells, or a PETSc with 64-bit indices")
    if entries / ranks.size >= 2**31:
        text = f"a matrix would have up to {entries:,} entries, and a rank can count to {2**31:,}"
        raise case.error(key, f"{text}; use at least {entries // 2**31 + 1:,} ranks")


def _room(ranks: Ranks) -> float:
    """Return the bytes that all ranks together may use."""
    here = MPI.Get_processor_name(), _available() * ranks.memory_share
    machines = dict(ranks.comm.allgather(here))
    return float(min(sum(machines.values()), ranks.size * ranks.smallest(float(_allowed()))))


def _lack(need: float, room: float) -> str:
    return f"needs about {need / 1e9:,.1f} GB of memory, and there are {room / 1e9:.1f} GB"


def shortage(ranks: Ranks, case: Case, counts: Sequence[int], slabs: int | None = None) -> str:
    """Say what memory is lacking, or nothing if the problem fits."""
    need, room = ranks.largest(memory(case, counts, ranks.size, slabs)), _room(ranks)
    return f"mesh {_lack(need, room)}" if need > room else ""


def refuse_large_start(ranks: Ranks, case: Case, extent: Sequence[float] = ()) -> None:
    """Refuse starts whose files or noise do not fit. `extent` is that of a mesh file."""
    needs = start_memory(case, extent)
    if (need := ranks.total(sum(needs.values()))) > (room := _room(ranks)):
        cure = "use a smaller file or a longer noise, or pass --ignore-memory"
        text = f"on {ranks.size} rank(s), each of which holds it whole, this {_lack(need, room)}"
        raise case.error(max(needs, key=needs.__getitem__), f"{text}; {cure}")
