"""The CSV files of a run."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

OF_SOLVES = ("error", "seconds", "free_energy")  # columns of convergence.csv that have no rate
# What a spreadsheet would run as a formula. A leading apostrophe makes it text there.
_FORMULA = re.compile(r"(?![-+]?[0-9.]+([eE][-+]?[0-9]+)?\Z)'*[-+=@\t\r]")


def _cell(value: float | str) -> str:
    if not isinstance(value, str):
        return str(value) if value == value else ""
    text = "'" * bool(_FORMULA.match(value)) + value
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"\r\n]', text) else text


def lines(rows: Iterable[Iterable[float | str]]) -> str:
    """Write rows as CSV. Numbers keep every digit, and NaN is an empty cell."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def columns_text(table: Mapping[str, np.ndarray]) -> str:
    """Write a dictionary of columns as CSV."""
    return lines([list(table), *zip(*(column.tolist() for column in table.values()), strict=True)])


def convergence_text(rows: Sequence[Mapping[str, float]]) -> str:
    """Return the text of convergence.csv, with the rates after the errors."""
    names = [name for name in rows[0] if not name.startswith("rate_") and name not in OF_SOLVES]
    names += [f"rate_{name}" for name in names[names.index("estimate") :]]
    names += [name for name in OF_SOLVES if name in rows[-1]]
    return lines([names, *([row.get(name, "") for name in names] for row in rows)])


def read_rows(path: Path) -> list[list[str]]:
    """Read the header, and then each row that is complete."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = list(csv.reader(file)) or [[]]
    whole = (row for row in (header, *rows) if len(row) == len(header))
    return [[c[1:] if c[:1] == "'" and _FORMULA.match(c) else c for c in row] for row in whole]


def read_columns(path: Path) -> dict[str, np.ndarray]:
    """Read a table of numbers. Empty cells are NaN, and a missing file has no columns."""
    if not path.exists():
        return {}
    header, *rows = read_rows(path)
    values = [[float(cell or "nan") for cell in row] for row in rows]
    return dict(zip(header, np.reshape(values, (len(values), len(header))).T, strict=True))
