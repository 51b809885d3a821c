"""What a run prints: a progress bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..drivers.events import Event, Frame, Level, Notice, Remark, Row
from ..runtime import launcher, process
from ..runtime.ranks import Ranks
from .tables import OF_SOLVES

INTERVAL = 10  # seconds between the lines of a log


@dataclass
class Log:
    """With `levels` or `rungs`, there is a line for each of those, and none for a frame."""

    ranks: Ranks
    quiet: bool
    end: float | None = None
    levels: bool = False
    rungs: bool = False

    def __post_init__(self) -> None:
        self.silent = self.quiet or not self.ranks.root
        self._bar: Any = None
        self._topics: set[str] = set()
        self._line = ""
        self._began = self._printed = time.monotonic()

    def say(self, text: str, stream: Any = None) -> None:
        """Print a line on rank 0, unless the run is quiet."""
        if not self.silent:
            process.say(f"{text}\n", stream or sys.stdout)

    def take(self, event: Event) -> None:
        """Print what an event has to say."""
        match event:
            case Notice(topic, text) if topic not in self._topics:
                self._topics.add(topic)
                self.say(f"warning: {text}", sys.stderr)
            case Remark(text):
                self.say(text)
            case Row(values) if self.end:
                self._row(values)
            case Frame() if self._line and not self._bar and not (self.levels or self.rungs):
                self._print()
            case Level(values) if self.levels:
                first_five = list(values.items())[:5]
                words = (f"{k} {_cell(k, v)}" for k, v in first_five if k not in OF_SOLVES)
                self.say(", ".join(words))

    def _row(self, values: Mapping[str, float]) -> None:
        t, energy, estimate = values["time"], values["free_energy"], values["estimate_space"]
        self._line = f"t = {t:<10.4g} energy {energy:<11.6g} estimate {estimate:<8.2g}"
        # Open MPI gives its ranks a terminal, even where its own output goes to a file.
        on_terminal = sys.stdout.isatty() and launcher.rank() is None
        if not self.silent and not self._bar and on_terminal:
            from rich import progress

            columns = (progress.TextColumn("{task.description}"), progress.BarColumn())
            share = "{task.percentage:3.0f}%"
            self._bar = progress.Progress(*columns, share, progress.TimeElapsedColumn())
            self._task = self._bar.add_task("", total=self.end)
            self._bar.start()
        if self._bar:
            self._bar.update(self._task, completed=values["time"], description=self._line)
        elif time.monotonic() - self._printed > INTERVAL:
            self._print()

    def _print(self) -> None:
        self._printed = time.monotonic()
        self.say(f"{self._line} {self._printed - self._began:6.1f} s")
        self._line = ""

    def close(self, rows: Sequence[Mapping[str, float]] = ()) -> None:
        """End the progress bar, and print the table of a study's levels."""
        try:
            if self._bar:
                self._bar.stop()
        except OSError:
            process.silence(sys.stdout)
        if self.levels and rows:
            names = [n for n in rows[0] if not n.startswith("rate_") and n not in OF_SOLVES]
            names = names[:3] + [n for name in names[3:] for n in (name, f"rate_{name}")]
            table = [["rate" if name.startswith("rate_") else name for name in names]]
            table += [[_cell(n, row[n]) if n in row else "" for n in names] for row in rows]
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            for cells in table:
                self.say("  ".join(map(str.rjust, cells, widths)))


def _cell(name: str, value: float) -> str:
    return format(value, "," if isinstance(value, int) else ".2f" if "rate" in name else ".3e")
