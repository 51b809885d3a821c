"""checkpoint.npz: a run's progress, in a form that any number of ranks can take up.

`header` is JSON. The arrays are the grid (`points`, `cells`, `ancestor`) and the progress's own.
On simplices those are [..., mode, cell], with the modes of fem/simplices/element.py. On boxes they
are [..., along x, along y, along z], and `modes_x` and so on hold each axis's basis.
"""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..case.cells import shape_of
from ..case.document import Key
from ..case.load import resolved
from ..case.schema import Case
from ..drivers.events import Progress
from ..errors import CaseError
from ..mesh.grid import Grid
from ..model.problem import Problem
from .directory import Directory

NAME = "checkpoint.npz"
FORMAT = 1
FIRST_DEFAULT_TOLERANCE = 1e-3


def identity(case: Case, problem: Problem) -> dict[str, Any]:
    """The part of a case that a resumed run must share with the first."""
    data = resolved(case)
    base = problem.grid.base
    for start in problem.initial.values():
        if start.stored:
            section: Any = data
            reduce(getitem, start.key[:-1], section)["file"] = start.stored.digest
    kept = ("domain", "parameters", "model", "fields", "initial", "exact", "boundary")
    result: dict[str, Any] = {name: data.get(name) for name in (*kept, "order", "method")}
    result["domain"]["shape"] = shape_of(case)
    if case.domain.mesh:  # the file may have moved, but not changed
        arrays = [base.points, base.cells, *base.groups.values()]
        result["domain"]["mesh"] = hashlib.sha256(b"".join(a.tobytes() for a in arrays)).hexdigest()
    if case.seeks_accuracy:
        result["accuracy"] = "given, or left to its default"
    strategy = case.refinement.strategy
    result["refinement"] = {"strategy": strategy}
    if case.time:
        result["time"] = {"mesh": case.time.mesh, "coupling": case.time.coupling}
        if case.time.coupling == "global" or strategy in ("uniform", "adaptive"):
            result["time"] = data["time"]
    return result


def _differences(old: Any, new: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, name))
        if key == ("boundary",) and set(old) == set(new) and list(old) != list(new):
            yield key, "in another order"
    elif old != new and str(old).replace(" ", "") != str(new).replace(" ", ""):
        yield (
            key,
            "absent"
            if old is None
            else f"another {key[-1]}"
            if key[-1] in ("mesh", "file") and len(old) == 64
            else old,
        )


def save(
    directory: Directory, progress: Progress, case: dict[str, Any], run: dict[str, Any]
) -> None:
    """`case` is the identity; `run` holds the lengths of the files and the run's statistics."""
    header = {"format": FORMAT, "version": __version__, "case": case, "run": run}
    header |= {"level": progress.level, "rows": progress.rows, "march": progress.march}
    header |= {"ladder": progress.ladder} if progress.ladder else {}
    grid = progress.grid
    arrays: dict[str, Any] = {"points": grid.points, "cells": grid.cells, "ancestor": grid.ancestor}
    arrays |= progress.arrays
    with directory.writing(NAME) as draft, draft.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def _migrate(header: dict[str, Any], case: Case) -> None:
    """The first checkpoints lack two keys, and store the default tolerance as a number."""
    stored = header["case"]
    stored["domain"].setdefault("shape", "simplices")
    if "coordinates" not in stored["domain"]:
        stored["domain"]["coordinates"] = "cartesian"
        by_default = case.time and not case.time.tolerance
        if by_default and stored.get("time", {}).get("tolerance") == FIRST_DEFAULT_TOLERANCE:
            del stored["time"]["tolerance"]


def _load(path: Path, whole: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with np.load(path) as file:
            arrays = dict(file) if whole else {"header": file["header"]}
        header = json.loads(str(arrays.pop("header")))
        if header["format"] > FORMAT:
            raise CaseError(f"{path}: written by the later chavs {header['version']}; upgrade")
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise CaseError(f"{path}: the checkpoint is damaged; run again without --resume") from None
    return header, arrays


def stored_shape(folder: Path) -> str:
    """That of the checkpoint's cells, or nothing if there is none."""
    if not (path := folder / NAME).exists():
        return ""
    return str(_load(path, False)[0]["case"]["domain"].get("shape", "simplices"))


def read(
    folder: Path, case: Case, problem: Problem
) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """The header and arrays, if there is a checkpoint. Refuses one that is of another problem."""
    if not (path := folder / NAME).exists():
        return None
    header, arrays = _load(path, True)
    _migrate(header, case)
    cure = "change it back, or start a new run without --resume"
    changes = [
        (key, f"differs from the run in {folder}, where it was {old}; {cure}")
        for key, old in _differences(header["case"], identity(case, problem))
    ]
    reached = header["march"].get("time", 0)
    if case.time and case.time.end < reached:
        changes.append((("time", "end"), f"the run has already reached t = {reached:g}; raise it"))
    if changes:
        raise case.document.error(*changes)
    return header, arrays


def restore(header: dict[str, Any], arrays: dict[str, np.ndarray], base: Grid) -> Progress:
    points, cells, ancestor = (arrays.pop(name) for name in ("points", "cells", "ancestor"))
    grid = Grid(points, cells, base.periodic, base, ancestor)
    ladder = header.get("ladder", {})
    return Progress(header["level"], grid, header["rows"], header["march"], arrays, ladder)
