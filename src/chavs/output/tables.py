"""The CSV files of a run."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

OF_SOLVES = ("error", "seconds", "free_energy")  # columns of convergence.csv that have no rate


def lines(rows: Iterable[Iterable[float | str]]) -> str:
    """Numbers keep every digit, and NaN is an empty cell."""
    return "".join(",".join(str(c) if c == c else "" for c in row) + "\n" for row in rows)


def convergence_text(rows: Sequence[Mapping[str, float]]) -> str:
    names = [name for name in rows[0] if not name.startswith("rate_") and name not in OF_SOLVES]
    names += [f"rate_{name}" for name in names[names.index("estimate") :]]
    names += [name for name in OF_SOLVES if name in rows[-1]]
    return lines([names, *([row.get(name, "") for name in names] for row in rows)])


def read_columns(path: Path) -> dict[str, np.ndarray]:
    """Empty cells are NaN. A file that is not there has no columns."""
    if not path.exists():
        return {}
    header, *rows = list(csv.reader(path.read_text().splitlines())) or [[]]
    values = [[float(cell or "nan") for cell in row] for row in rows if len(row) == len(header)]
    return dict(zip(header, np.reshape(values, (len(values), len(header))).T, strict=True))
