"""The arrays that one level leaves for the next to compare with, as files beside the results."""

import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..parallel import Ranks
from .directory import Directory


class FileShelf:
    """`directory` is that of rank 0; the others pass None."""

    def __init__(self, directory: Any, ranks: Ranks) -> None:
        self._directory: Directory = directory
        self._ranks = ranks

    def put(self, level: int, name: str, arrays: Mapping[str, Any]) -> None:
        def write() -> None:
            folder = self._directory.levels
            folder.mkdir(exist_ok=True)
            with self._directory.replacing(folder / f"{level}-{name}.npz") as draft:
                np.savez(draft, **arrays)

        self._ranks.on_root(write)

    def get(self, level: int, name: str) -> dict[str, np.ndarray] | None:
        def read() -> dict[str, np.ndarray] | None:
            try:
                with np.load(self._directory.levels / f"{level}-{name}.npz") as file:
                    return dict(file)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                return None  # the error is then unknown until one more level has been solved

        return self._ranks.on_root(read)

    def drop_frames(self, but: int) -> None:
        def drop() -> None:
            for path in self._directory.levels.glob("*-frame-*.npz"):
                if not path.name.startswith(f"{but}-"):
                    path.unlink()

        self._ranks.on_root(drop)
