"""The memory that a start's file takes on every rank, from its header alone."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..case.values import Array
from ..frames.read import FOLDER
from . import images


@lru_cache
def _of_file(path: Path, _changed: int) -> float:
    ending = path.suffix.lower()
    if ending == ".h5":  # a run's largest frame, and its mesh
        files = [path, *(path.parent / FOLDER).glob("*/*.h5")]
        return 3 * max(file.stat().st_size for file in files)
    if ending == ".npy":
        array = np.load(path, mmap_mode="r")
        return float(10 * array.size + array.nbytes)
    if ending in images.ENDINGS:
        pixels, stored = images.image_size(path)
        return 10 * pixels + 2 * stored
    return 20 * path.stat().st_size  # a table's cells are strings at first


def start_bytes(file: Path | Array) -> float:
    """Estimate the peak bytes of reading a start. A file that cannot be read is refused later."""
    if isinstance(file, Array):
        return 10 * file.values.size + file.values.nbytes
    with suppress(OSError, ValueError, EOFError, AttributeError):
        return _of_file(file, file.stat().st_mtime_ns)
    return 0
