"""Columns of numbers from CSV files, as people and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import CaseError
from . import limits
from .text import read_text

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be 1234
_COMMENT = re.compile(r"#($|\s|[-+.0-9]|[A-Z]?[a-z])")  # but not #N/A or #DIV/0!
Row = tuple[int, list[str]]


@dataclass
class Table:
    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray

    def refuse(self, bad: np.ndarray, text: str) -> None:
        """Raise an error that names the rows where `bad` holds, if there are any."""
        if len(lines := self.lines[bad]):
            more = f" and {len(lines) - 10} more" if len(lines) > 10 else ""
            rows = ", ".join(map(str, lines[:10])) + more
            raise CaseError(f"{self.path}: row{'s' * (len(lines) > 1)} {rows}: {text}")


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Read the named columns. Rows are numbered as the file's lines."""
    delimiter, header, rows = _find_header(path, read_text(path, limits.TABLE_BYTES), required)
    spelt = {name.lower(): name for name in (*required, *optional)}
    if len(spelt) < len(required) + len(optional):
        raise CaseError(
            f"{path}: its columns cannot tell apart names that differ only in case; rename one"
        )
    names = [spelt.get(name, name) for name in header]
    rows = [row for row in rows if [_heading(cell) for cell in row[1]] != header]
    header = names
    wanted = [name for name in (*required, *optional) if name in header]
    for name in wanted:
        if header.count(name) > 1:
            raise CaseError(f"{path}: two columns are called '{name}'; rename or remove one")
    if not rows:
        raise CaseError(f"{path}: no rows under the header; add at least one")
    width = max(index for index, name in enumerate(header) if name) + 1
    for line, cells in rows:
        if any(cells[len(header) :]) or (delimiter == "," and any(cells[width:])):
            cure = "with decimal commas, separate the columns by semicolons"
            raise CaseError(f"{path}: row {line}: more values than the header has names; {cure}")
        cells += [""] * (len(header) - len(cells))
    texts = {
        name: [cells[header.index(name)].replace("\u2212", "-") for _, cells in rows]
        for name in wanted
    }
    table = Table(path, {}, np.array([line for line, _ in rows]))
    for name, column in texts.items():
        bad = np.array([not _is_number(text) for text in column])
        cure = "give a plain number, without units or thousands separators, or remove the row"
        table.refuse(bad, f"{name} is {column[bad.argmax()][:30]!r}; {cure}")
        table.columns[name] = np.array([float(text.replace(",", ".")) for text in column])
    _check_decimal_mark(table, delimiter, list(texts.values()))
    return table


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) and math.isfinite(float(text.replace(",", ".")))


def _check_decimal_mark(table: Table, delimiter: str, columns: list[list[str]]) -> None:
    """Refuse a file in which a mark could also separate thousands."""
    marked = {m: [text for column in columns for text in column if m in text] for m in ".,"}
    commas = np.any([["," in text for text in column] for column in columns], axis=0)
    if marked["."] and marked[","]:
        table.refuse(commas, "decimal commas, but other numbers have points; use one of the two")
    if delimiter != ";" and marked[","] and all(map(_GROUPED.fullmatch, marked[","])):
        table.refuse(commas, f"{marked[','][0]} could be decimal or thousands; use decimal points")


def _heading(cell: str) -> str:
    """`X (m)` and `# x` are `x`; `t` is `time`."""
    name = re.sub(r"\s*[(\[].*", "", cell.lstrip("# ").lower(), flags=re.DOTALL)
    return "time" if name == "t" else name


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    source = io.StringIO(re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text) if delimiter == " " else text)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if any(cells := [cell.strip() for cell in cells]):
            yield reader.line_num, cells


def _find_header(path: Path, text: str, names: Sequence[str]) -> tuple[str, list[str], list[Row]]:
    found: list[tuple[int, int, str, list[str], list[Row]]] = []
    for delimiter in ",;\t| ":
        rows = _rows(text, delimiter)
        try:
            for _, (line, cells) in zip(range(50), rows, strict=False):
                header = [_heading(cell) for cell in cells]
                if {name.lower() for name in names} <= set(header) and not (
                    delimiter == " " and found
                ):
                    body = [row for row in rows if not _COMMENT.match(row[1][0])]
                    found.append((-len(header), line, delimiter, header, body))
        except csv.Error:
            continue
    if not found:
        wanted = ",".join(names)
        raise CaseError(f"{path}: no header with the columns needed; start with the row {wanted}")
    *_, delimiter, header, body = min(found, key=lambda option: option[:2])
    return delimiter, header, body
