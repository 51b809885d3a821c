"""Named arrays on disk: a .npz file, which names an HDF5 file if the ranks share some of them."""

import secrets
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime import hdf5
from ..runtime.exchange import Portion, Stored, ToStore
from ..runtime.ranks import Ranks
from .directory import Directory

_FURTHER = "further_file"


def _folder(path: Path) -> Path:
    return path.with_suffix(".arrays")


def save(ranks: Ranks, directory: Directory, path: Path, arrays: ToStore) -> None:
    """Write arrays. The .npz file is replaced last, so that a kill leaves the old or the new."""
    plain: dict[str, Any] = {name: a for name, a in arrays.items() if not isinstance(a, Portion)}
    further = None
    if len(plain) < len(arrays):
        further = _folder(path) / ranks.on_root(lambda: f"{secrets.token_hex(4)}.h5")
        hdf5.write(ranks, further, {name: a for name, a in arrays.items() if name not in plain})
        plain[_FURTHER] = str(further.relative_to(path.parent))

    def finish() -> None:
        path.parent.mkdir(exist_ok=True)
        with directory.replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, **plain)
        for old in set(_folder(path).glob("*")) - {further}:
            old.unlink()

    ranks.on_root(finish)


def load(path: Path) -> Mapping[str, Any]:
    """Read arrays. What the ranks shared is read when it is sliced."""
    with np.load(path) as file:
        arrays = dict(file)
    if _FURTHER in arrays:
        arrays |= hdf5.read(path.parent / str(arrays.pop(_FURTHER)))
    return arrays


def remove(path: Path) -> None:
    """Delete the files of some arrays."""
    path.unlink()
    if _folder(path).exists():
        for file in _folder(path).iterdir():
            file.unlink()
        _folder(path).rmdir()


class LevelFiles:
    """A LevelStore on disk. `directory` is that of rank 0; the others pass None."""

    def __init__(self, directory: Any, ranks: Ranks) -> None:
        self._directory: Directory = directory
        self._ranks = ranks
        self._folder: Path = ranks.on_root(lambda: directory.levels)

    def put(self, level: int, name: str, arrays: ToStore) -> None:
        save(self._ranks, self._directory, self._folder / f"{level}-{name}.npz", arrays)

    def get(self, level: int, name: str) -> Stored | None:
        """Read a level's arrays, or return None if they are lost or damaged."""

        def read() -> Stored | None:
            try:
                return load(self._folder / f"{level}-{name}.npz")
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                return None  # the error is then unknown until one more level has been solved

        return self._ranks.on_root(read)

    def drop_frames(self, but: int) -> None:

        def drop() -> None:
            for path in self._folder.glob("*-frame-*.npz"):
                if not path.name.startswith(f"{but}-"):
                    remove(path)

        self._ranks.on_root(drop)
