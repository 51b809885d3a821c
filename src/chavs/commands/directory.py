"""Opening an output directory on all ranks, and making room in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..output.directory import Directory
from ..output.log import Log
from ..runtime.ranks import Ranks


@contextmanager
def output_directory(ranks: Ranks, path: Path) -> Iterator[Any]:
    """The locked directory on rank 0, and None elsewhere."""
    opened: list[Directory] = []
    ranks.on_root(lambda: opened.append(Directory(path)))
    try:
        yield opened[0] if ranks.root else None
    finally:
        for directory in opened:
            directory.close()


def make_room(
    ranks: Ranks, directory: Directory, log: Log, keep: bool, overwrite: bool, *inputs: object
) -> None:
    files = [path.resolve() for path in inputs if isinstance(path, Path)]
    if moved := ranks.on_root(lambda: directory.prepare(keep, overwrite, files)):
        log.say(f"Earlier results were moved to {moved} (--overwrite would have replaced them).")
