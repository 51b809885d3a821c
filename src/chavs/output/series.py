"""The files that grow as one solve goes on: its history, its probes and its frames."""

import os
from typing import Any

import numpy as np

from ..drivers.events import Frame, Row
from ..errors import CaseError
from ..fem.space import Space
from ..model.problem import Problem
from .directory import Directory, sync
from .subdivision import Subdivision, subdivide
from .tables import lines, read_rows
from .xdmf import Contents, FieldFile

TABLES = ("history.csv", "probes.csv")
FILES = ("solution.h5", "solution.xdmf", *TABLES)


class Series:
    """Every rank calls every method. `directory` is that of rank 0; the others pass None."""

    def __init__(self, directory: Any, problem: Problem, probes: np.ndarray) -> None:
        self.directory: Directory = directory
        self.ranks = problem.ranks
        self._problem = problem
        self._probes = probes
        self._contents = Contents(problem)
        transient = bool(problem.case.time)
        self._fields: Any = (
            FieldFile(directory, self._contents, transient) if self.ranks.root else None
        )
        self._subdivided: tuple[Space, Subdivision] | None = None
        self._header: list[str] = []  # of history.csv
        self._widened = False
        # How far the files have got. A checkpoint keeps this, so that a resumed run can cut back.
        self.marks: dict[str, Any] = dict.fromkeys(("frames", "slabs", "time", "unknowns"), 0)

    def cut_back(self) -> None:
        self.ranks.on_root(self._cut_back)

    def _cut_back(self) -> None:
        path = self.directory.path
        try:
            if "history.csv" in self.marks:
                self._header, *rows = read_rows(path / "history.csv")
                if len(rows) <= self.marks["slabs"]:
                    raise FileNotFoundError
            if (size := self.marks.get("probes.csv")) and (
                path / "probes.csv"
            ).stat().st_size < size:
                raise FileNotFoundError
            self._fields.keep(self.marks["frames"])
        except (FileNotFoundError, KeyError):
            cure = "restore them, or run again without --resume"
            raise CaseError(
                f"{path}: results from before the checkpoint are missing; {cure}"
            ) from None
        for name in TABLES:
            if name not in self.marks:
                self.directory.remove(name)
            elif name == "history.csv":  # by rows, since it may have been widened
                self.directory.write(name, lines([self._header, *rows[: self.marks["slabs"] + 1]]))
            else:
                os.truncate(path / name, self.marks[name])

    def _widen(self, names: list[str]) -> None:
        """A resumed run may measure other things. Rows that lack a column have an empty cell."""
        if added := [name for name in names if name not in self._header]:
            rows = read_rows(self.directory.path / "history.csv")[1:]
            self._header += added
            padded = (row + [""] * len(added) for row in rows)
            self.directory.write("history.csv", lines([self._header, *padded]))

    def add_row(self, row: Row) -> None:
        values = row.values
        if row.first:
            self.marks = dict.fromkeys(("frames", "slabs"), 0)
            self.cut_back()
            self._header = list(values)
        elif not self._widened:
            self.ranks.on_root(lambda: self._widen(list(values)))
        self._widened = True
        self._append("history.csv", self._header, [[values.get(name, "") for name in self._header]])
        slabs = self.marks["slabs"] + (not row.first)
        self.marks |= {"slabs": slabs, "time": values["time"], "unknowns": values["unknowns"]}

    def _append(self, name: str, header: list[str], rows: Any) -> None:
        text = lines([header] * (name not in self.marks) + rows) if self.ranks.root else ""
        self.marks[name] = self.ranks.on_root(lambda: self.directory.append(name, text))

    def add_frame(self, frame: Frame) -> None:
        space = frame.space
        points = self._probes
        names = self._problem.names
        if not self._subdivided or self._subdivided[0] is not space:
            self._subdivided = (space, subdivide(space))
        subdivision = self._subdivided[1]
        fields = frame.fields()
        arrays = subdivision.gathered(fields[self._contents.components], frame.indicator())
        self.ranks.on_root(lambda: self._fields.add(frame.time, subdivision, *arrays))
        self.marks["frames"] += 1
        if frame.probed and len(points):
            values = space.probe(fields[: len(names)], points).T
            rows = np.column_stack([np.full(len(points), frame.time), points, values]).tolist()
            self._append("probes.csv", ["time", *"xyz"[: points.shape[1]], *names], rows)

    def sync(self) -> None:
        """On rank 0 alone."""
        for name in TABLES:
            if (self.directory.path / name).exists():
                sync(self.directory.path / name)

    def close(self) -> None:
        if self.ranks.root:
            self._fields.close()
