"""The arrays that one level leaves for the next to compare with, as files beside the results."""

import zipfile
from pathlib import Path
from typing import Any

from ..runtime.exchange import Stored, ToStore
from ..runtime.ranks import Ranks
from . import archive
from .directory import Directory


class LevelFiles:
    """`directory` is that of rank 0; the others pass None."""

    def __init__(self, directory: Any, ranks: Ranks) -> None:
        self._directory: Directory = directory
        self._ranks = ranks
        self._folder: Path = ranks.on_root(lambda: directory.levels)

    def put(self, level: int, name: str, arrays: ToStore) -> None:
        archive.save(self._ranks, self._directory, self._folder / f"{level}-{name}.npz", arrays)

    def get(self, level: int, name: str) -> Stored | None:
        def read() -> Stored | None:
            try:
                return archive.load(self._folder / f"{level}-{name}.npz")
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                return None  # the error is then unknown until one more level has been solved

        return self._ranks.on_root(read)

    def drop_frames(self, but: int) -> None:
        def drop() -> None:
            for path in self._folder.glob("*-frame-*.npz"):
                if not path.name.startswith(f"{but}-"):
                    archive.remove(path)

        self._ranks.on_root(drop)
