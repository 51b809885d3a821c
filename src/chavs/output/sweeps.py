"""A sweep's directory: sweep.csv, and the runs that it lists."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import CaseError
from .labels import Labels
from .result import Result
from .tables import lines, read_rows

NAME = "sweep.csv"


class Entry(NamedTuple):
    """One run of a sweep."""

    settings: Mapping[str, str]
    status: str
    directory: str
    result: Result | None

    def label(self, without_seeds: bool = False) -> str:
        """Label the run by its values. A key goes by its last word, unless two keys share that."""
        words = [key.rpartition(".")[2] for key in self.settings]
        names = words if len(set(words)) == len(words) else list(self.settings)
        labels = Labels(self.result.summary if self.result else {})
        names = [labels.word(name) for name in names]
        pairs = zip(names, words, self.settings.values(), strict=True)
        return ", ".join(f"{n} = {v}" for n, w, v in pairs if not (without_seeds and w == "seed"))


def opened(folder: Path) -> Result | None:
    """Return the results in a folder, or None if it has none."""
    with suppress(CaseError):
        return Result(folder)
    return None


def _last_rows(result: Result, taken: set[str]) -> Iterator[tuple[str, float]]:
    """Yield the last row of each table. A name that is taken gets that of its table in front."""
    for table in ("history", "morphology", "accuracy"):
        for name, values in getattr(result, table).items():
            if len(values) and (name != "time" or table == "history"):
                yield f"{table}_{name}" if name in taken else name, values[-1].item()
                taken.add(name)


def table_text(entries: Sequence[Entry]) -> str:
    """Return the text of sweep.csv."""
    rows = []
    for entry in entries:
        row: dict[str, str | float] = {**entry.settings, "status": entry.status}
        row["directory"] = entry.directory
        rows.append(row | dict(_last_rows(entry.result, set(row)) if entry.result else ()))
    names = list(dict.fromkeys(name for row in rows for name in row))
    return lines([names, *([row.get(name, "") for name in names] for row in rows)])


class Sweep:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            header, *rows = read_rows(folder / NAME)
            count = header.index("status")
        except (OSError, ValueError):
            raise CaseError(f"{folder / NAME}: the file is damaged; run the sweep again") from None
        self.keys = header[:count]
        self.table = {name: _column([row[i] for row in rows]) for i, name in enumerate(header)}
        self.entries = []
        for row in rows:
            settings = dict(zip(self.keys, row, strict=False))
            status, name, *values = row[count:]
            result = opened(folder / name) if any(values) else None
            self.entries.append(Entry(settings, status, name, result))

    def against(self, key: str, name: str) -> list[tuple[np.ndarray, np.ndarray, str]]:
        """Return a column against a key, with a label, for each combination of the other keys."""
        if self.table[key].dtype.kind != "f" or self.table[name].dtype.kind != "f":
            raise CaseError(f"{self.folder}: {name} and {key} are not both numbers; choose others")
        groups: dict[str, tuple[str, list[int]]] = {}
        for index, entry in enumerate(self.entries):
            others = entry._replace(settings={k: v for k, v in entry.settings.items() if k != key})
            if entry.status == "done":
                groups.setdefault(others.label(), (others.label(True), []))[1].append(index)
        x, y = self.table[key], self.table[name]
        ordered = ((label, sorted(rows, key=x.__getitem__)) for label, rows in groups.values())
        return [(x[rows], y[rows], label) for label, rows in ordered]

    @property
    def labels(self) -> Labels:
        """Those of the first run that is done."""
        return Labels(self.done[0][1].summary if self.done else {})

    @property
    def done(self) -> list[tuple[Entry, Result]]:
        """The runs that are done, with their results."""
        return [(e, e.result) for e in self.entries if e.result and e.status == "done"]


def _column(cells: list[str]) -> np.ndarray:
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return np.array(cells)
