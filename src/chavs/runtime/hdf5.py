"""HDF5 files that all ranks fill at once, and that never change afterwards.

Rank 0 lays the file out, and each rank then writes its own bytes. So any build of h5py will do,
and a full disk is an ordinary error.
"""

import errno
import io
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from .exchange import Portion, Stored, ToStore

if TYPE_CHECKING:
    from .ranks import Ranks

VERSION = ("v108", "v108")  # of the format: compact, and known to every reader


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file to read, also if this process has it open with another choice of locking."""
    for locking in (None, False, True, "best-effort"):
        try:
            file = h5py.File(path, "r", locking=locking)
            break
        except OSError as error:
            if "lock" not in str(error) or locking == "best-effort":
                raise
    with file:
        yield file


def write(ranks: "Ranks", path: Path, arrays: ToStore, attributes: Mapping[str, Any] = {}) -> None:
    """Write a file, which appears whole or not at all. `attributes` are by their group's name."""
    draft = path.with_suffix(".draft")

    @contextmanager
    def blamed() -> Iterator[None]:
        try:
            yield
        except OSError as error:
            error.filename = str(path)
            raise

    def lay_out() -> dict[str, int]:
        path.parent.mkdir(parents=True, exist_ok=True)
        with blamed(), _Guarded(draft) as raw, h5py.File(raw, "w", libver=VERSION) as file:
            file.update({name: a for name, a in arrays.items() if isinstance(a, np.ndarray)})
            for name, values in attributes.items():
                file.require_group(name).attrs.update(values)
            portions = {name: a for name, a in arrays.items() if isinstance(a, Portion)}
            return {name: _reserve(file, name, a) for name, a in portions.items()}

    def fill() -> None:
        with blamed(), draft.open("r+b", buffering=0) as file:
            for name, offset in offsets.items():
                _write_portion(file.fileno(), offset, arrays[name])  # type: ignore[arg-type]
            os.fsync(file.fileno())

    try:
        offsets = ranks.on_root(lay_out)
        ranks.on_each(fill)
        ranks.on_root(lambda: draft.replace(path))
    finally:
        if ranks.root:
            draft.unlink(missing_ok=True)


def _reserve(file: h5py.File, name: str, portion: Portion) -> int:
    """Make an array without writing its bytes, and return their offset."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    kind = portion.values.dtype
    data = file.create_dataset(name, portion.shape, kind, dcpl=plan, fill_time="never")
    return int(data.id.get_offset() or 0)


def _write_portion(descriptor: int, offset: int, portion: Portion) -> None:
    values = portion.values
    axis = portion.axis % values.ndim
    step = values.itemsize * math.prod(values.shape[axis + 1 :])
    for row, index in enumerate(np.ndindex(values.shape[:axis]) if values.size else ()):
        data = memoryview(np.ascontiguousarray(values[index])).cast("B")
        start = offset + (row * portion.length + portion.start) * step
        done = 0
        while done < len(data):  # one call writes at most 2 GB
            done += os.pwrite(descriptor, data[done:], start + done)


@dataclass
class _OnDisk:
    path: Path
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> np.ndarray:
        with opened(self.path) as file:
            return file[self.name][index]


def read(path: Path) -> Stored:
    """Return a file's arrays, each of which is read when it is sliced."""
    with opened(path) as file:
        return {name: _OnDisk(path, name, data.shape) for name, data in file.items()}


class _Guarded(io.FileIO):
    """Keeps write errors from HDF5, which cannot close a file after one, and raises them after."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            done = 0
            while done < len(view) and not self.error:
                done += super().write(view[done:])
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0

    def __exit__(self, *details: Any) -> None:
        self.close()
        if self.error:
            raise OSError(self.error.errno or errno.EIO, self.error.strerror)
