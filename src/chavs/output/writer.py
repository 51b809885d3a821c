"""Takes a run's events to the files of its output directory. Every rank calls every method."""

import json
import os
import resource
import time
from typing import Any

import numpy as np

from .. import __version__, timing
from ..case.cells import shape_of
from ..case.load import dump
from ..drivers.events import Event, Frame, Level, Notice, Resumable, Row
from ..errors import CaseError
from ..fem.space import Space
from ..model.problem import Problem
from . import checkpoint
from .directory import Directory, sync
from .subdivision import Subdivision, subdivide
from .tables import convergence_text, lines
from .xdmf import FieldFile, components

_GROWING = ("history.csv", "probes.csv")
_COUNTS = ("newton_iterations", "gauss_newton_iterations", "linear_iterations", "rejected_slabs")


class Writer:
    """`directory` is that of rank 0; the others pass None."""

    def __init__(self, directory: Any, problem: Problem, probes: np.ndarray, began: float) -> None:
        self.directory: Directory = directory
        self.case = problem.case
        self.ranks = problem.ranks
        self.probes = probes
        self._problem = problem
        self._names = problem.names
        self._began = began
        self._identity = checkpoint.identity(problem.case, problem.grid)
        self._fields: Any = FieldFile(directory, problem) if self.ranks.root else None
        self._subdivided: tuple[Space, Subdivision] | None = None
        self.levels: list[dict[str, float]] = []
        self.warnings: dict[str, str] = {}
        # How far the files have got. A checkpoint keeps this, so that a resumed run can cut back.
        self.marks: dict[str, Any] = dict.fromkeys(("frames", "slabs", "time", "unknowns"), 0)
        self._pending: tuple[Resumable, dict[str, Any]] | None = None
        self._saved = time.monotonic()

    def start(self, header: dict[str, Any] | None) -> None:
        if header:
            run = header["run"]
            self.marks = run["marks"]
            self.warnings = run["warnings"]
            self.levels = header["rows"]
            self._began -= run["seconds"]
            timing.counts.update(run["counts"])
            for name, seconds in run["phases"].items():
                timing.seconds[name] += seconds
            if header["march"]:
                self.ranks.on_root(self._cut_back)
        self.ranks.on_root(lambda: self.directory.write_case(dump(self.case)))
        self.summary("stopped")

    def _cut_back(self) -> None:
        path = self.directory.path
        try:
            for name in _GROWING:
                if name in self.marks and (path / name).stat().st_size < self.marks[name]:
                    raise FileNotFoundError(name)
            self._fields.keep(self.marks["frames"])
        except (FileNotFoundError, KeyError):
            cure = "restore them, or run again without --resume"
            raise CaseError(
                f"{path}: results from before the checkpoint are missing; {cure}"
            ) from None
        for name in _GROWING:
            os.truncate(
                path / name, self.marks[name]
            ) if name in self.marks else self.directory.remove(name)

    @timing.phase("output")
    def take(self, event: Event) -> None:
        match event:
            case Notice(topic, text):
                self.warnings.setdefault(topic, text)
            case Row(values, first):
                if first:
                    self.ranks.on_root(self._clear)
                    self.marks = dict.fromkeys(("frames", "slabs"), 0)
                self._append("history.csv", list(values), [list(values.values())])
                slabs = self.marks["slabs"] + (not first)
                self.marks |= {
                    "slabs": slabs,
                    "time": values["time"],
                    "unknowns": values["unknowns"],
                }
            case Frame():
                self._frame(event)
            case Level(values):
                self.levels = [*self.levels, values]
                self.ranks.on_root(
                    lambda: self.directory.write("convergence.csv", convergence_text(self.levels))
                )
            case Resumable(_, due):
                self._pending = event, dict(self.marks)
                late = time.monotonic() - self._saved > self.case.output.checkpoint_seconds
                if self.ranks.comm.bcast(due or late):
                    self.checkpoint()

    def _clear(self) -> None:
        self._fields.keep(0)
        for name in _GROWING:
            self.directory.remove(name)

    def _append(self, name: str, header: list[str], rows: Any) -> None:
        text = lines([header] * (name not in self.marks) + rows) if self.ranks.root else ""
        self.marks[name] = self.ranks.on_root(lambda: self.directory.append(name, text))

    def _frame(self, frame: Frame) -> None:
        space = frame.space
        points = self.probes
        if not self._subdivided or self._subdivided[0] is not space:
            self._subdivided = (space, subdivide(space))
        subdivision = self._subdivided[1]
        fields = frame.fields()
        arrays = subdivision.gathered(fields[: components(self._problem)], frame.indicator())
        self.ranks.on_root(lambda: self._fields.add(frame.time, subdivision, *arrays))
        self.marks["frames"] += 1
        if frame.probed and len(points):
            values = space.probe(fields[: len(self._names)], points).T
            rows = np.column_stack([np.full(len(points), frame.time), points, values]).tolist()
            self._append("probes.csv", ["time", *"xyz"[: points.shape[1]], *self._names], rows)

    def checkpoint(self) -> None:
        """Save the last point from which the run can go on, unless that is saved already."""
        if not self._pending:
            return
        event, marks = self._pending
        self._pending = None
        progress = event.progress()
        run: dict[str, Any] = {"marks": marks, "warnings": self.warnings}
        run |= {"seconds": self.seconds, "counts": timing.counts, "phases": timing.seconds}

        def save() -> None:
            for name in _GROWING:
                if (self.directory.path / name).exists():
                    sync(self.directory.path / name)
            checkpoint.save(self.directory, progress, self._identity, run)

        self.ranks.on_root(save)
        self._saved = time.monotonic()
        self.summary("stopped")  # true if the run is killed, and replaced if it is not

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def summary(self, status: str, message: str = "") -> None:
        phases = dict(sorted(timing.seconds.items(), key=lambda item: -item[1]))
        phases["other"] = self.seconds - sum(phases.values())
        summary = {
            "status": status,
            **({"message": message} if message else {}),
            "version": __version__,
            "shape": shape_of(self.case),
            "ranks": self.ranks.size,
            "seconds": round(self.seconds, 3),
            **{name: self.marks[name] for name in ("time", "slabs", "unknowns")},
            **dict.fromkeys(_COUNTS, 0),
            **timing.counts,
            "peak_memory_mb": round(
                self.ranks.total(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1024
            ),
            "phases": {name: round(seconds, 3) for name, seconds in phases.items()},
            "warnings": list(self.warnings.values()),
        }
        self.ranks.on_root(
            lambda: self.directory.write("summary.json", json.dumps(summary, indent=2) + "\n")
        )

    def close(self) -> None:
        if self.ranks.root:
            self._fields.close()
