"""From `initial: {file: ...}` to the field that it means on a domain."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..case.document import Key
from ..case.schema import Case, Start
from ..case.values import Array
from ..errors import CaseError
from ..formula.parser import suggestion
from ..frames.read import TYPED_TIME, Frames
from ..mesh.grid import Grid, describe
from .cells import from_array, from_image
from .images import ENDINGS
from .stored import Stored, Unfit

_ARRAYS = (".npy", ".npz")
_read: dict[tuple, Stored] = {}  # rungs and fits build the same problem many times


def file_of(start: Start) -> Path | Array:
    """Return the file that is read for a start: for a run, its solution.h5."""
    file = start.file
    if isinstance(file, Path) and (file.is_dir() or file.suffix.lower() == ".xdmf"):
        return (file if file.is_dir() else file.parent) / "solution.h5"
    return file


def is_fitted(start: Start, case: Case) -> bool:
    """Say whether a start is the table of the case's fit."""
    data = case.fit and case.fit.data
    return isinstance(data, str) and start.file == Path(data).resolve()


def _ending(file: Path | Array) -> str:
    return ".npy" if isinstance(file, Array) else file.suffix.lower()


def read_cells(start: Start, grid: Grid) -> Stored:
    """Read an array or an image."""
    if isinstance(start.file, Array) or _ending(start.file) in _ARRAYS:
        return from_array(start.file, start, grid)
    if _ending(start.file) not in ENDINGS:
        raise Unfit("file", "is no image or array; give a PNG, TIFF or .npy file")
    return from_image(start.file, start, grid)


def _from_run(path: Path, name: str, time: float | None, grid: Grid) -> Stored:
    if path.name != "solution.h5" or not path.exists():
        raise Unfit("file", "holds no run's fields; name the output directory of a run")
    frames = Frames(path.parent)
    try:
        index = frames.index(time, TYPED_TIME)
        shape = frames.shape(index)
        values = frames.values(index, name)
    except CaseError as error:
        reason = str(error).partition(": ")[2]
        raise Unfit("file" if time is None else "time", f"has {reason}") from None
    if values is None or values.shape != (shape.size,) or name == "error_indicator":
        raise Unfit("field", f"has no field '{name}'; {suggestion(name, frames.scalars(index))}")
    if shape.dimension != grid.dimension:
        sizes = f"{shape.dimension} dimension(s), and this domain has {grid.dimension}"
        raise Unfit("file", f"has {sizes}; start from a run with as many")
    reached = float(frames.times[index])
    notes = []
    with suppress(OSError, ValueError, LookupError):
        status = json.loads(path.with_name("summary.json").read_text())["status"]
        if time is None and status != "done":
            text = "is a run that did not finish, so the start is its frame"
            notes.append(f"{text} at t = {reached:g}")
    return Stored(shape, values, reached, tuple(notes))


def _load(start: Start, name: str, first: bool, grid: Grid) -> Stored:
    file = file_of(start)
    ending = _ending(file)
    of_cells = ending in (*_ARRAYS, *ENDINGS)
    for word in ("time", "field") if of_cells else ("range", "levels", "channel"):
        if getattr(start, word) is not None:
            others = "runs and tables" if of_cells else "images and arrays"
            raise Unfit(word, f"takes no '{word}', which is for {others}; remove it")
    if isinstance(file, Array) or of_cells:
        return read_cells(start, grid)
    if ending == ".h5":
        return _from_run(file, start.field or name, start.time, grid)
    from .points import from_table

    columns = [start.field] if start.field else [name, "value"]
    return from_table(file, columns, start.time, first, grid)


def _refuse_gaps(stored: Stored, grid: Grid) -> None:
    first = np.unique(grid.unglued, return_index=True)[1]
    points = np.vstack([grid.corners.reshape(-1, grid.dimension)[first], grid.centres])
    if (point := grid.first(np.isnan(stored(points.T)), points)) is not None:
        ends = zip("xyz", stored.support.low, stored.support.high, strict=False)
        spans = ", ".join(f"{axis} = {low:g} to {high:g}" for axis, low, high in ends)
        text = (
            f"does not cover the domain: it spans {spans}, and has nothing at"
            f" {describe(point)}; check the units, or make the domain smaller"
        )
        raise Unfit("file", text)


def read_start(start: Start, name: str, key: Key, grid: Grid, case: Case) -> Stored:
    """Read the start of the field with this name, whose `initial` has that key."""
    file = file_of(start)
    changed = file.stat().st_mtime_ns if isinstance(file, Path) and file.exists() else None
    first = is_fitted(start, case)
    domain = (case.domain.mesh, *grid.low, *grid.high)
    keys = (start.field, start.time, start.range, start.levels, start.channel)
    same = (file, changed, name, keys, first, domain)
    if same not in _read:
        try:
            stored = _load(start, name, first, grid)
            _refuse_gaps(stored, grid)
        except Unfit as error:
            word, text = error.args
            raise case.error((*key, word), f"{start.file} {text}") from None
        for old in [entry for entry in _read if entry[2] == name]:
            del _read[old]
        _read[same] = stored
    return _read[same]
