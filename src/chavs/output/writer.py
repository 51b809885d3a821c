"""Takes a run's events to the files of its output directory. Every rank calls every method."""

import json
import resource
import time
from typing import Any

import numpy as np

from ..case.cells import shape_of
from ..case.load import dump
from ..case.schema import Case
from ..drivers.events import Event, Frame, Judged, Level, Listed, Notice, Resumable, Row
from ..frames.slices import Slices
from ..kernels import build
from ..measure import morphology
from ..measure.level import about_morphology, why_no_morphology
from ..model import Problem
from ..runtime import timing
from ..runtime.version import __version__
from . import checkpoint
from .directory import Directory
from .labels import about_labels
from .series import Series
from .tables import columns_text, convergence_text
from .xdmf import FREE_BYTES

_COUNTS = ("newton_iterations", "gauss_newton_iterations", "linear_iterations", "rejected_slabs")


class Writer:
    """Writes the files of one run. `directory` is that of rank 0; the others pass None.

    Once a rung has finished, the next is written aside, and takes its place only when complete.
    """

    def __init__(
        self, directory: Any, case: Case, problem: Problem, probes: np.ndarray, began: float
    ) -> None:
        self.directory: Directory = directory
        self.case = case
        self.ranks = problem.ranks
        self._problem = problem
        self._began = began
        self._morphology = about_morphology(problem)
        self._no_morphology = why_no_morphology(problem)[0]
        self._identity = checkpoint.identity(case, problem)
        self.series = Series(directory, problem, probes)
        self.levels: list[dict[str, float]] = []
        self.warnings: dict[str, str] = {}
        self._kept: dict[str, Any] = {}  # the marks of the finished rung that is on show
        self.accuracy: dict[str, Any] = {}  # and what the summary says of its error
        if case.seeks_accuracy:
            self.accuracy = {"accuracy": case.accuracy, "error": None, "accuracy_met": False}
            self.accuracy["accurate_until"] = None
        self._pending: tuple[Resumable, dict[str, Any]] | None = None
        self._saved = time.monotonic()
        self._credit = 10 * FREE_BYTES  # bytes for checkpoints' lists; frames add theirs

    def start(self, header: dict[str, Any] | None) -> None:
        """Write the case and a summary. A checkpoint's `header` says how far the files had got."""
        if header:
            run = header["run"]
            self._kept = run.get("kept", {})
            self.accuracy = run.get("accuracy", {})
            if self._kept:
                self.series.marks = self._kept
                self.series.upgrade()
                if header["format"] < 2:
                    self.ranks.on_root(self.series.take_over)
                self.series.step_aside(self._kept["folder"])
            self.series.marks = run["marks"]
            self.series.upgrade()
            self.warnings = run["warnings"]
            self.warnings.pop("accuracy", None)  # the limits may have been raised
            self.levels = header["rows"]
            self._began -= run["seconds"]
            timing.counts.update(run["counts"])
            for name, seconds in run["phases"].items():
                timing.seconds[name] += seconds
            if header["march"]:
                self.series.cut_back()
        self.ranks.on_root(lambda: self.directory.write_case(dump(self.case), self._problem.inputs))
        self.ranks.on_root(lambda: self.directory.remove(*morphology.FILES))
        self.summary("stopped")

    @timing.phase("output")
    def take(self, event: Event) -> None:
        """Write what an event holds, and a checkpoint if one is due."""
        match event:
            case Notice(topic, text):
                self.warnings.setdefault(topic, text)
            case Row():
                self.series.add_row(event)
            case Frame():
                self._credit += self.series.add_frame(event)
            case Listed(columns):
                self.series.append("nuclei.csv", columns)
            case Level(values):
                self.levels = [*self.levels, values]
                self._write("convergence.csv", convergence_text(self.levels))
            case Resumable(_, due):
                self._pending = event, dict(self.series.marks)
                late = time.monotonic() - self._saved > self.case.output.checkpoint_seconds
                if self.ranks.comm.bcast(late or due and (self._credit > 0 or not event.midway)):
                    self.checkpoint()
            case Judged():
                self._judged(event)

    def _write(self, name: str, text: str) -> None:
        self.ranks.on_root(lambda: self.directory.write(name, text))

    def _judged(self, event: Judged) -> None:
        """Show a finished rung. The checkpoint comes first, so that a resume can finish that."""
        if event.fresh:
            self.series.marks["folder"] = self.series.marks["folder"] or self._kept["folder"]
            self._kept = dict(self.series.marks)
        self.accuracy = event.summary
        self._pending = Resumable(lambda: event.progress, True), dict(self.series.marks)
        self._save()

        def show() -> None:
            if event.fresh:
                self.series.take_over()
            self.directory.write("accuracy.csv", columns_text(event.table))

        self.ranks.on_root(show)
        self.summary("stopped")
        self.series.step_aside(self._kept["folder"])

    def _save(self) -> None:
        assert self._pending
        event, marks = self._pending
        self._pending = None
        progress = event.progress()
        run: dict[str, Any] = {"marks": marks, "warnings": self.warnings}
        run |= {"seconds": self.seconds, "counts": timing.counts, "phases": timing.seconds}
        run |= {"kept": self._kept, "accuracy": self.accuracy} if self.accuracy else {}
        self.ranks.on_root(self.series.sync)
        self._credit -= checkpoint.save(self.ranks, self.directory, progress, self._identity, run)
        self._saved = time.monotonic()

    def checkpoint(self) -> None:
        """Save the last point from which the run can go on, unless that is saved already."""
        if self._pending:
            self._save()
            self.summary("stopped")  # true if the run is killed, and replaced if it is not

    @property
    def seconds(self) -> float:
        """The time that the run has taken, before a resume too."""
        return time.monotonic() - self._began

    def summary(self, status: str, message: str = "") -> None:
        """Write summary.json."""
        phases = dict(sorted(timing.seconds.items(), key=lambda item: -item[1]))
        phases["other"] = self.seconds - sum(phases.values())
        marks = self._kept or self.series.marks
        summary = {
            "status": status,
            **({"message": message} if message else {}),
            "version": __version__,
            "shape": shape_of(self.case),
            "kernels": build.describe(),
            "ranks": self.ranks.size,
            "seconds": round(self.seconds, 3),
            **{name: marks[name] for name in ("time", "slabs", "unknowns")},
            **self.accuracy,
            **({"morphology": self._morphology} if self._morphology else {}),
            **({"no_morphology": self._no_morphology} if self._no_morphology else {}),
            **about_labels(self._problem),
            **dict.fromkeys(_COUNTS, 0),
            **timing.counts,
            "peak_memory_mb": round(
                self.ranks.total(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1024
            ),
            "phases": {name: round(seconds, 3) for name, seconds in phases.items()},
            "warnings": list(self.warnings.values()),
        }
        self._write("summary.json", json.dumps(summary, indent=2) + "\n")

    @timing.phase("morphology")
    def measure_frames(self) -> None:
        """Write the tables of morphology. morphology.csv comes last, to show that all are there."""
        about = self._morphology or {}
        if not (about or (self._problem.grains and self.case.output.morphology)):
            return
        path = self.ranks.on_root(lambda: self.directory.path)
        tables = morphology.morphology(Slices(path, self.ranks), about)

        def write() -> None:
            for name in reversed(tables):
                self.directory.write(name, columns_text(tables[name]))

        self.ranks.on_root(write)
