"""The output directory: one run at a time, atomic writes, and no file lost."""

import errno
import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..case.values import Array
from ..errors import CaseError
from ..runtime.launcher import unjoined
from ..runtime.ranks import Ranks, world
from .log import Log

# The checkpoint comes first: once it has gone, a half-cleared directory cannot be resumed.
NAMES = (
    "checkpoint.npz",
    "checkpoint.arrays",
    "solution.xdmf",
    "solution.h5",
    "solution.frames",
    "history.csv",
    "probes.csv",
    "grains.csv",
    "nuclei.csv",
    "convergence.csv",
    "accuracy.csv",
    "morphology.csv",
    "droplets.csv",
    "structure.csv",
    "sweep.csv",
    "summary.json",
    "report.html",
    "fit.json",
    "trials.csv",
    "residuals.csv",
    "case.resolved.yaml",
)


def sync(path: Path) -> None:
    """Force a file onto the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Directory:
    """A locked output directory. .chavs/ holds the lock, drafts, and the list of our files."""

    def __init__(self, path: Path, busy: str = "") -> None:
        """`busy` is the cause to give if another process has the lock, where that is known."""
        self.path = path
        self.private = path / ".chavs"
        self.levels = self.private / "levels"  # what later levels compare with, and the next rung
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            self._lock = (self.private / "lock").open("a")
        except OSError as error:
            cure = "choose another with --output or output.directory"
            text = f"cannot write results here ({error.strerror})"
            raise CaseError(f"{path}: {text}; {cure}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # else the file system has no locks
                self._lock.close()
                cure = "wait for it, or choose another with --output"
                cause = busy or f"another run is using this directory; {cure}"
                raise CaseError(f"{path}: {cause}") from None
        self._ours: dict[str, list[str]] = {}  # name: the digests it may have, if it is a case
        with suppress(OSError, ValueError):
            self._ours = json.loads((self.private / "files.json").read_text())
        self.case_name = "case.yaml"

    def close(self) -> None:
        """Release the lock."""
        self._lock.close()

    def prepare(self, keep: bool, overwrite: bool, inputs: Collection[Path] = ()) -> Path | None:
        """Make room for a run, unless it is to `keep` what is here. Returns where that went."""
        case = self.path / "case.yaml"
        if case.exists() and _digest(case.read_bytes()) not in self._ours.get(case.name, []):
            self._ours.pop(case.name, None)  # the user's own, or edited by them
            self.case_name = "case.resolved.yaml"
        for name in NAMES:
            self.guard(name, inputs)
        old = [self.path / name for name in (*NAMES, case.name) if name in self._ours]
        old = [path for path in old if path.exists()]
        if keep or not old:
            return None
        target = None
        if not overwrite:
            target = self._previous()
        for path in old:
            if target:
                path.rename(target / path.name)
            else:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        for path in self.path.glob("initial-*.npy"):
            if path.name in self._ours and target:
                shutil.copyfile(path, target / path.name)
            if path.name in self._ours and path.resolve() not in inputs:
                path.unlink()
        if target and self.levels.exists():
            self.levels.rename(target / ".chavs" / self.levels.name)
        shutil.rmtree(self.levels, ignore_errors=True)
        self._ours = {}
        self._save_list()
        return target

    def _previous(self) -> Path:
        """Make the next folder for earlier results."""
        target = next(p for n in count(1) if not (p := self.path / f"previous-{n}").exists())
        (target / ".chavs").mkdir(parents=True)
        (target / ".chavs/files.json").write_text(json.dumps(self._ours))
        return target

    def copy_aside(self) -> Path:
        """Copy the results, which a resumed run is about to replace. Returns where they went."""
        target = self._previous()
        for path in filter(Path.exists, (self.levels, *(self.path / name for name in self._ours))):
            copy: Any = shutil.copytree if path.is_dir() else shutil.copyfile
            copy(path, target / path.relative_to(self.path))
        return target

    def guard(self, name: str, inputs: Collection[Path] = ()) -> None:
        """Refuse to go on if writing `name` would replace a file of the user's."""
        path = self.path / name
        if os.path.lexists(path) and (name not in self._ours or path.resolve() in inputs):
            why = "is an input of this run" if name in self._ours else "was not written by chavs"
            cure = "move it, or choose another directory with --output"
            raise CaseError(f"{path}: is in the way of the results, and {why}; {cure}")

    def claim(self, name: str) -> Path:
        """Note that a file is ours, and return its path."""
        if name not in self._ours:
            self._ours[name] = []
            self._save_list()
        return self.path / name

    def _save_list(self) -> None:
        with self.replacing(self.private / "files.json") as draft:
            draft.write_text(json.dumps(self._ours))

    @contextmanager
    def replacing(self, path: Path) -> Iterator[Path]:
        """Give a draft to fill, which then takes the place of `path` at once."""
        draft = self.private / f"draft-{path.name}"
        try:
            yield draft
            sync(draft)
            draft.replace(path)
        except OSError as error:
            error.filename = str(path)
            raise
        finally:
            draft.unlink(missing_ok=True)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Give a draft to fill, which takes the place of `name` only once it is complete."""
        with self.replacing(self.claim(name)) as draft:
            yield draft

    def write(self, name: str, text: str) -> None:
        """Replace a file by this text at once."""
        with self.writing(name) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")

    def write_case(self, text: str, files: Iterable[object]) -> None:
        """Write the case, with those of its `files` that a program gave as arrays."""
        for file in files:
            if isinstance(file, Array):
                with self.writing(file.name) as draft:
                    np.save(draft, file.values)
        self._ours.setdefault(self.case_name, []).append(_digest(text.encode()))
        self._save_list()
        self.write(self.case_name, text)

    def append(self, name: str, text: str) -> int:
        """Add whole lines or nothing, and return the file's length."""
        path = self.claim(name)
        before = path.stat().st_size if path.exists() else 0
        try:
            with path.open("ab") as file:
                return before + file.write(text.encode())
        except OSError as error:
            with suppress(OSError):
                os.truncate(path, before)
            error.filename = str(path)
            raise

    def adopt(self, name: str, folder: Path) -> None:
        """Let that folder's file, if it has one, take the place of ours."""
        if (folder / name).exists():
            (folder / name).replace(self.claim(name))

    def remove(self, *names: str) -> None:
        """Delete these files, if they are ours."""
        for name in filter(self._ours.__contains__, names):
            (self.path / name).unlink(missing_ok=True)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@contextmanager
def output_directory(ranks: Ranks, path: Path) -> Iterator[Any]:
    """Lock a directory, and give it on rank 0 and None elsewhere."""
    opened: list[Directory] = []
    ranks.on_root(lambda: opened.append(Directory(path, unjoined(world().size))))
    try:
        yield opened[0] if ranks.root else None
    finally:
        for directory in opened:
            directory.close()


def make_room(
    ranks: Ranks, directory: Directory, log: Log, keep: bool, overwrite: bool, *inputs: object
) -> None:
    """Move earlier results aside or delete them, unless they are to be kept, and say so."""
    files = [path.resolve() for path in inputs if isinstance(path, Path)]
    if moved := ranks.on_root(lambda: directory.prepare(keep, overwrite, files)):
        log.say(f"Earlier results were moved to {moved} (--overwrite would have replaced them).")
