"""The files that grow as one solve goes on: its history, its probes and its frames."""

import os
import shutil
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ..case.fields import frame_names, gradient_names, shown_names, unknown_names
from ..drivers.events import Frame, Row
from ..errors import CaseError
from ..fem import Fields, Function, Space, unknowns_in
from ..formula.expression import Expression, evaluate_all
from ..formula.names import GRAIN_ARRAYS
from ..frames.read import FOLDER, INDICATOR, frame_file, mesh_file, written
from ..measure.level import about_morphology
from ..method import Subdivision
from ..model import Problem, place
from ..runtime import hdf5
from ..runtime.exchange import Portion, ToStore
from .directory import Directory, sync
from .mechanics import mechanical_arrays, mechanical_columns
from .tables import lines, read_rows
from .xdmf import Index, new_folder, upgraded

TABLES = ("history.csv", "probes.csv", "grains.csv", "nuclei.csv")


def _padded(portion: Portion, columns: int) -> Portion:
    missing = max(columns - portion.values.shape[1], 0)
    return portion._replace(values=np.pad(portion.values, ((0, 0), (0, missing))))


def _repeated(portion: Portion, times: int) -> Portion:
    return Portion(portion.values.repeat(times), portion.start * times, portion.length * times)


def _evaluated(
    formulas: list[Expression],
    frame: Frame,
    fields: Fields,
    x: np.ndarray,
    at: Callable[[Function], Any],
) -> dict[Expression, np.ndarray]:
    """Evaluate formulas at x[axis], where `at` gives a field."""
    problem = frame.discretisation.problem
    known = unknowns_in(formulas, problem, frame.space, at, fields.__getitem__, time=frame.time)
    found = evaluate_all(formulas, known | place(x, frame.time))
    return {f: np.broadcast_to(v, x.shape[1]) for f, v in zip(formulas, found, strict=True)}


def _shown_formulas(problem: Problem) -> dict[str, Expression]:
    """Return the pointwise unknowns and the derived fields, in the unknowns."""
    return {name: problem.directions(f) for name, f in problem.case.shown_formulas.items()}


class FrameWriter:
    def __init__(self, problem: Problem) -> None:
        specs = [field.spec for field in problem.material.fields]
        count = len(problem.names)
        d = problem.dimension
        self._ranks = problem.ranks
        self._scalars = unknown_names(specs)
        self.every = frame_names(specs, problem.case.names, problem.case.output.derived)
        self._shown = shown_names(problem.case, specs, bool(problem.grains))
        measured = (about_morphology(problem) or {}).get("field")
        places = {name: [problem.names.index(name)] for name in self._scalars}
        for index, name in enumerate(gradient_names(specs)):
            places[name] = [count + index * d + axis for axis in range(d)]
        # The components of a frame's fields that make up each array at the points.
        self._arrays = {k: v for k, v in places.items() if k in (*self._shown, measured)}
        self._wanted = (*self._shown, measured)
        self._mesh: tuple[Space, Path, Subdivision, int] | None = None

    def write(self, folder: Path, index: int, frame: Frame, fields: Fields, grains: Any) -> None:
        """Write a frame's file, and that of its mesh if it is the first on it."""
        if not self._mesh or self._mesh[0] is not frame.space or self._mesh[1] != folder:
            self._mesh = (frame.space, folder, frame.discretisation.subdivision(), index)
            self._write_mesh(self._mesh[2], folder, index)
        *_, subdivision, mesh = self._mesh
        arrays: ToStore = {}
        for name, places in self._arrays.items():
            parts = [subdivision.at_points(fields[place]) for place in places]
            if name not in self._scalars:
                vectors = np.transpose([part.values for part in parts])
                parts[0] = _padded(parts[0]._replace(values=vectors), 3)
            arrays[self._path(index, name)] = parts[0]
        problem = frame.discretisation.problem
        derived = {name: [formula] for name, formula in _shown_formulas(problem).items()}
        mechanical = mechanical_arrays(problem, [*self._scalars, *derived])
        if formulas := {
            k: parts for k, parts in (derived | mechanical).items() if k in self._wanted
        }:
            points = subdivision.at_points(fields[0])
            x = subdivision.places(slice(points.start, points.start + len(points.values))).T
            every = [formula for parts in formulas.values() for formula in parts]
            found = _evaluated(every, frame, fields, x, lambda f: subdivision.at_points(f).values)
            for name, terms in formulas.items():
                values = np.column_stack([found[formula] for formula in terms])
                values = values if len(terms) > 1 else values[:, 0]
                arrays[self._path(index, name)] = points._replace(values=values)
        about = {"time": frame.time, "mesh": str(mesh), **subdivision.attributes}
        of_grains = [name for name in GRAIN_ARRAYS if grains and name in self._wanted]
        if grains and problem.grains:
            about |= grains.summary()
            parts = [subdivision.at_points(fields[law]) for law in problem.grains.laws]
            x = subdivision.places(slice(parts[0].start, parts[0].start + len(parts[0].values)))
            both = grains.arrays(x, np.array([part.values for part in parts]))
            for name in of_grains:
                arrays[self._path(index, name)] = parts[0]._replace(values=both[name])
        if INDICATOR in self._shown:
            on_cells = subdivision.on_cells(frame.indicator())
            pieces = subdivision.attributes["pieces"]
            arrays[f"frames/{index}/{INDICATOR}"] = _repeated(on_cells, pieces)
        attributes = {
            f"frames/{index}": about,
            "/": {"names": [*of_grains, *self._scalars, *derived, *mechanical]},
        }
        hdf5.write(self._ranks, frame_file(folder, index), arrays, attributes)

    def _path(self, index: int, name: str) -> str:
        return f"{'frames' if name in self._shown else 'measured'}/{index}/{name}"

    def _write_mesh(self, subdivision: Subdivision, folder: Path, index: int) -> None:
        points, cells = subdivision.mesh()
        group = f"meshes/{index}"
        arrays: ToStore = {f"{group}/points": _padded(points, 2), f"{group}/cells": cells}
        hdf5.write(self._ranks, mesh_file(folder, index), arrays)


class Series:
    """Appends to one solve's files, collectively. Ranks other than 0 pass no `directory`."""

    def __init__(self, directory: Any, problem: Problem, probes: np.ndarray) -> None:
        self.directory: Directory = directory  # that of the tables
        self._main: Directory = directory
        self.ranks = problem.ranks
        self._problem = problem
        self._probes = probes
        self._frames = FrameWriter(problem)
        self._path: Path = self.ranks.on_root(lambda: directory.path)
        self._index = Index(directory, self._frames.every, bool(problem.case.time))
        self._shown: str | None = None  # the folder of frames on show, while this solve is aside
        self._headers: dict[str, list[str]] = {}  # of the tables, on rank 0
        # How far the files have got. A checkpoint keeps this, so that a resumed run can cut back.
        self.marks: dict[str, Any] = dict.fromkeys(("frames", "slabs", "time", "unknowns"), 0)

    def step_aside(self, shown: str) -> None:
        """From now on, leave the files that are on show until `take_over`."""

        def open_folder() -> None:
            self.directory = Directory(self._main.levels / "next")

        if self._shown is None:
            self.ranks.on_root(open_folder)
        self._shown = shown

    def take_over(self) -> None:
        """Put this solve's files on show. Only rank 0 calls it."""
        if self.marks.get("folder"):
            self._index.show(self.marks["folder"], self.marks["frames"])
            self._index.drop_others()
        for name in TABLES if self._shown is not None else ():
            self._main.adopt(name, self.directory.path)

    def upgrade(self) -> None:
        """Give the frames of format 1 a folder."""
        if "folder" not in self.marks:
            self.marks["folder"] = self.ranks.on_root(lambda: upgraded(self._main, self.directory))

    def flush(self) -> None:
        """List every frame."""
        if self._shown is None and self.marks.get("folder"):
            self.ranks.on_root(lambda: self._index.show(self.marks["folder"], self.marks["frames"]))

    def tidy(self) -> None:
        """Drop what a solve that was aside has left."""

        def drop() -> None:
            shutil.rmtree(self._main.levels / "next", True)
            self._index.drop_others(self._shown or "")

        self.ranks.on_root(drop)

    def cut_back(self) -> None:
        """Cut the files back to the marks, as a resumed run needs."""
        self.ranks.on_root(self._cut_back)

    def _cut_back(self) -> None:
        path = self.directory.path
        self._headers = {}
        try:
            if "history.csv" in self.marks:
                header, *rows = read_rows(path / "history.csv")
                if len(rows) <= self.marks["slabs"]:
                    raise FileNotFoundError
            sizes = {name: self.marks[name] for name in TABLES[1:] if name in self.marks}
            if any((path / name).stat().st_size < size for name, size in sizes.items()):
                raise FileNotFoundError
            self._keep_frames(self.marks["folder"], self.marks["frames"])
        except (FileNotFoundError, KeyError):
            cure = "restore them, or run again without --resume"
            text = "results from before the checkpoint are missing"
            raise CaseError(f"{path}: {text}; {cure}") from None
        for name in TABLES:
            if name not in self.marks:
                self.directory.remove(name)
            elif name == "history.csv":  # by rows, since it may have been widened
                self.directory.write(name, lines([header, *rows[: self.marks["slabs"] + 1]]))
            else:
                os.truncate(path / name, self.marks[name])

    def _keep_frames(self, name: str, count: int) -> None:
        folder = self._path / name
        if len(written(folder)) < count:
            raise FileNotFoundError
        if self._shown is None:
            self._index.show(name, count)
        self._index.drop_others(name, self._shown or "")
        for index in reversed(written(folder, count)):
            frame_file(folder, index).unlink()
            mesh_file(folder, index).unlink(missing_ok=True)
        self._main.claim(FOLDER)

    def _header(self, table: str, names: list[str]) -> list[str]:
        """Return the columns of a table that is resumed. The history gains any new ones."""
        header, *rows = read_rows(self.directory.path / table)
        if added := [name for name in names if name not in header and table == "history.csv"]:
            padded = (row + [""] * len(added) for row in rows)
            self.directory.write(table, lines([header + added, *padded]))
        return header + added

    def add_row(self, row: Row) -> None:
        """Append a row to history.csv. A first row starts all files anew."""
        values = row.values
        if row.first:
            self.marks = {"frames": 0, "slabs": 0, "folder": self.ranks.on_root(new_folder)}
            self.cut_back()
        self.append("history.csv", {name: [value] for name, value in values.items()})
        slabs = self.marks["slabs"] + (not row.first)
        self.marks |= {"slabs": slabs, "time": values["time"], "unknowns": values["unknowns"]}

    def append(self, table: str, columns: dict[str, list]) -> None:
        """Append rows to one of the TABLES."""

        def append() -> int:
            if is_new := table not in self.marks:
                self._headers[table] = list(columns)
            elif table not in self._headers:
                self._headers[table] = self._header(table, list(columns))
            header = self._headers[table]
            rows = zip_longest(*(columns.get(name, ()) for name in header), fillvalue="")
            return self.directory.append(table, lines([*[header] * is_new, *rows]))

        self.marks[table] = self.ranks.on_root(append)

    def add_frame(self, frame: Frame) -> int:
        """Write a frame and its rows of probes.csv. Returns the frame's bytes, on rank 0."""
        points = self._probes
        problem, space = frame.discretisation.problem, frame.space
        marks = self.marks
        fields = frame.fields()
        grains = frame.grains(fields) if frame.grains else None
        self._frames.write(self._path / marks["folder"], marks["frames"], frame, fields, grains)
        if grains:
            table = {"time": np.full(len(grains.table["grain"]), frame.time, float)} | grains.table
            self.append("grains.csv", {name: column.tolist() for name, column in table.items()})
        marks["frames"] += 1
        if self._shown is None:
            self.ranks.on_root(lambda: self._index.show(marks["folder"], marks["frames"], False))
        if frame.probed and len(points):
            names = unknown_names([field.spec for field in problem.material.fields])
            values = space.probe(fields[list(map(problem.names.index, names))], points)
            columns = dict(zip(names, values, strict=True))
            formulas = _shown_formulas(problem)
            taken = [*names, *formulas]
            formulas |= {k: f for k, f in mechanical_columns(problem).items() if k not in taken}
            found = _evaluated(
                list(formulas.values()),
                frame,
                fields,
                points.T,
                lambda f: space.probe(space.stack([f]), points)[0],
            )
            columns |= {name: found[formula] for name, formula in formulas.items()}
            where = {"time": np.full(len(points), frame.time, float)}
            where |= dict(zip("xyz", points.T, strict=False))
            self.append("probes.csv", {k: v.tolist() for k, v in (where | columns).items()})
        file = frame_file(self._path / marks["folder"], marks["frames"] - 1)
        return file.stat().st_size if self.ranks.root else 0

    def sync(self) -> None:
        """Force the tables onto the disk. Only rank 0 calls it."""
        for name in TABLES:
            if (self.directory.path / name).exists():
                sync(self.directory.path / name)

    def close(self) -> None:
        """Release the lock of a solve that was aside."""
        if self.directory is not self._main:
            self.directory.close()
