"""checkpoint.npz: a run's progress, in a form that any number of ranks can take up.

`header` is JSON. The arrays are the grid's (mesh/storage.py) and the progress's own. Those that
the ranks share are in a further file (archive.py); format 1 has them all in the first.
On simplices those are [..., mode, cell], with the modes of simplices/element.py. On boxes they
are [..., along x, along y, along z], and `modes_x` and so on hold each axis's basis.
"""

import hashlib
import json
import math
import zipfile
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from ..case.cells import shape_of
from ..case.data import digest, file_key
from ..case.document import Key
from ..case.load import resolved
from ..case.schema import Case
from ..drivers.events import Progress
from ..errors import CaseError
from ..mesh.grid import Grid, barycentric
from ..mesh.storage import OF_GRID, restored_grid, stored_grid
from ..model import Problem
from ..roundoff import FLAT
from ..runtime.ranks import Ranks
from ..runtime.version import __version__
from . import archive
from .directory import Directory

NAME = "checkpoint.npz"
FORMAT = 2
FIRST_DEFAULT_TOLERANCE = 1e-3


def identity(case: Case, problem: Problem) -> dict[str, Any]:
    """Return the part of a case that a resumed run must share with the first."""
    data = resolved(case)
    for start in problem.initial.values():
        if start.stored:
            section: Any = data
            reduce(getitem, start.key[:-1], section)["file"] = start.stored.digest
    for name, given in case.data.items():
        data["parameters"][name][file_key(given)] = digest(getattr(given, file_key(given)))
    for key, file in case.further_files:
        section = data
        reduce(getitem, key[:-1], section)[key[-1]] = digest(file)
    kept = ("domain", "parameters", "model", "fields", "initial", "exact", "boundary")
    result: dict[str, Any] = {name: data.get(name) for name in (*kept, "order", "method")}
    optional = ("solve_for", "stages", "elasticity", "flow", "fluctuations")
    result |= {name: data[name] for name in optional if name in data}
    result["domain"]["shape"] = shape_of(case)
    if case.domain.mesh:  # the file may have moved, but not changed
        result["domain"]["mesh"] = hashlib.sha256(problem.grid.base.digest.encode()).hexdigest()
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
        of_file = key[-1] in ("mesh", "file", "table", "database", "grains")
        is_digest = of_file and len(str(old)) == 64
        yield key, "absent" if old is None else f"another {key[-1]}" if is_digest else old


def save(ranks: Ranks, directory: Directory, progress: Progress, case: dict, run: dict) -> int:
    """Write a checkpoint, and return the size of all in it but the fields and the mesh.

    `case` is the identity, and `run` holds the lengths of the files and the run's statistics.
    """
    header: dict[str, Any] = {"format": FORMAT, "version": __version__, "case": case, "run": run}
    header["all_sets"] = True
    header |= {"level": progress.level, "rows": progress.rows, "march": progress.march}
    header |= {"ladder": progress.ladder} if progress.ladder else {}
    arrays = {"header": np.array(json.dumps(header))} | stored_grid(progress.grid) | progress.arrays
    path = ranks.on_root(lambda: (directory.claim("checkpoint.arrays"), directory.claim(NAME))[1])
    archive.save(ranks, directory, path, arrays)
    lists = (a for name, a in arrays.items() if not name.startswith("modes_"))
    return sum(a.nbytes for a in lists if isinstance(a, np.ndarray))


def _migrate(header: dict[str, Any], case: Case) -> None:
    """Mend the first checkpoints, which lack two keys and store the default tolerance."""
    stored = header["case"]
    stored["domain"].setdefault("shape", "simplices")
    if "coordinates" not in stored["domain"]:
        stored["domain"]["coordinates"] = "cartesian"
        by_default = case.time and not case.time.tolerance
        if by_default and stored.get("time", {}).get("tolerance") == FIRST_DEFAULT_TOLERANCE:
            del stored["time"]["tolerance"]


def _load(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with np.load(path) as file:
            header = json.loads(file["header"].item())
        if header["format"] > FORMAT:
            raise CaseError(f"{path}: written by the later chavs {header['version']}; upgrade")
        arrays = dict(archive.load(path))
    except FileNotFoundError:
        cure = "copy the folder checkpoint.arrays too, or run again without --resume"
        raise CaseError(f"{path}: a file that it names is missing; {cure}") from None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise CaseError(f"{path}: the checkpoint is damaged; run again without --resume") from None
    del arrays["header"]
    return header, arrays


def stored_shape(folder: Path) -> str:
    """Return the shape of the checkpoint's cells, or nothing if there is none."""
    if not (path := folder / NAME).exists():
        return ""
    return str(_load(path)[0]["case"]["domain"].get("shape", "simplices"))


def _lies_in(grid: Grid, base: Grid) -> bool:
    """Whether each cell lies in its ancestor, and all of them fill the base grid."""
    if grid.dimension != base.dimension or grid.ranks.largest(grid.ancestor) != base.count - 1:
        return False
    inside = barycentric(base.fetch(base.corners, grid.ancestor)[:, None], grid.corners)
    return grid.ranks.smallest(inside) > -FLAT and math.isclose(grid.volume, base.volume)


def read(folder: Path, case: Case, problem: Problem) -> tuple[dict[str, Any], Progress] | None:
    """Return a checkpoint's header and progress, if any. Refuse that of another problem."""
    path = folder / NAME
    if not (loaded := problem.ranks.on_root(lambda: _load(path) if path.exists() else None)):
        return None
    header, arrays = loaded
    _migrate(header, case)
    base = problem.grid.base
    ours = identity(case, problem)
    theirs = header["case"]["domain"]
    # Format 1 knows a mesh file by a digest that only a rank with the whole mesh could make. And
    # before `all_sets`, some sets of Abaqus and VTK were not read, so their digests differ.
    mesh = case.domain.mesh
    fewer_sets = (
        mesh and mesh.suffix.lower() in (".inp", ".vtu", ".vtk") and "all_sets" not in header
    )
    if (header["format"] < 2 or fewer_sets) and mesh and theirs.get("mesh"):
        if _lies_in(restored_grid(arrays, base), base):
            theirs["mesh"] = ours["domain"]["mesh"]
    cure = "change it back, or start a new run without --resume"
    text = f"differs from the run in {folder}, where it was"
    changes = [(key, f"{text} {old}; {cure}") for key, old in _differences(header["case"], ours)]
    reached = max(header["march"].get("time", 0), header["run"].get("kept", {}).get("time", 0))
    if case.time and case.time.end < reached:
        changes.append((("time", "end"), f"the run has already reached t = {reached:g}; raise it"))
    if changes:
        raise case.document.error(*changes)
    if header["format"] < 2 and theirs["shape"] == "boxes":
        arrays["counts"] = np.array([len(np.unique(x)) - 1 for x in arrays["points"].T])
        arrays["bounds"] = np.transpose([base.low, base.high])
    grid = restored_grid(arrays, base)
    arrays = {name: a for name, a in arrays.items() if name not in OF_GRID}
    ladder = header.get("ladder", {})
    return header, Progress(header["level"], grid, header["rows"], header["march"], arrays, ladder)
