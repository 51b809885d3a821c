"""Columns of numbers from CSV files, as people and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import CaseError
from ..formula.parser import DASHES, suggestion
from . import limits
from .text import read_text

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be 1234
_FORTRAN = re.compile(r"(?<=[0-9.])([dD](?=[-+]?[0-9]+$)|(?=[-+][0-9]{3}$))")  # 1.0D-2, 1.0-100
_MISSING = re.compile(r"|-+|\?|[-+]?nan|n/?a|#n/a|null|none|missing", re.IGNORECASE)
_COMMENT = re.compile(r"[#%]($|\s|[-+.0-9]|[A-Z]?[a-z])")  # but not #N/A or #DIV/0!
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sums?|means?|averages?|avg|medians?|std(ev)?|count|min|max)\W*",
    re.IGNORECASE,
)
_TIME_UNITS = re.compile(r"|[munpfµμ]?s|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|a|y|yrs?|-|1")
# Between spaces, a name takes its unit along, and COMSOL's "@ t=0.5".
_WORD = re.compile(r"""("[^"]*"|[^\s(\[]+|\S+)(\s*(\([^)]*\)|\[[^]]*\]))*(\s+@\s+\S+)?""")
_HEADER_WITHIN = 200  # rows
Row = tuple[int, list[str]]


@dataclass
class Table:
    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray

    def only(self, rows: np.ndarray) -> "Table":
        """Return these rows of the table."""
        return Table(self.path, {k: v[rows] for k, v in self.columns.items()}, self.lines[rows])

    def refuse(self, bad: np.ndarray, text: str) -> None:
        """Raise an error that names the rows where `bad` holds, if there are any."""
        if len(lines := self.lines[bad]):
            more = f" and {len(lines) - 10} more" if len(lines) > 10 else ""
            rows = ", ".join(map(str, lines[:10])) + more
            raise CaseError(f"{self.path}: row{'s' * (len(lines) > 1)} {rows}: {text}")


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), gappy: Sequence[str] = ()
) -> Table:
    """Read the named columns. Rows are numbered as the file's lines.

    Those in `gappy` have NaN where a value is missing. An optional one that has none is left out.
    """
    spelt = {name.lower(): name for name in (*required, *optional)}
    if len(spelt) < len(required) + len(optional):
        text = "its columns cannot tell apart names that differ only in case; rename one"
        raise CaseError(f"{path}: {text}")
    text = read_text(path, limits.TABLE_BYTES)
    delimiter, titles, rows = _find_header(path, text, required, spelt)
    header = [spelt.get(name, name) for name in _headings(titles, spelt)]
    wanted = [name for name in (*required, *optional) if name in header]
    return _read_columns(path, (delimiter, titles, rows), header, wanted, optional, gappy)


def read_function(path: Path, arguments: Sequence[str], column: str | None) -> Table:
    """Read the columns of a function's arguments, and last that of its values.

    They are found by these names where the header has them, and else by their order.
    """
    names = [name.lower() for name in (*arguments, *filter(None, [column]))]
    _, titles, rows = found = _find_numbers(path, read_text(path, limits.TABLE_BYTES), names)
    header = [_heading(title)[0] or f"column {i + 1}" for i, title in enumerate(titles)]
    numeric = [i for i, cell in enumerate(rows[0][1][: len(header)]) if _is_plain_number(cell)]
    lower = [name.lower() for name in header]
    lower = [
        whole.lower() if whole.lower() in names else n
        for whole, n in zip(titles, lower, strict=True)
    ]
    if column and column.lower() not in lower:
        raise CaseError(f"{path}: has no column '{column}'; {suggestion(column, header)}")
    named = {name: lower.index(name) for name in names if name in lower}
    others = [place for place in numeric if place not in named.values()]
    needed = len(arguments) + 1 - len(named)
    if len(others) < needed or (len(others) > needed and not column):
        cure = "name the values with 'column'" if len(others) > needed else "add the missing one"
        count = f"{len(numeric)} column(s) of numbers, and {len(arguments) + 1} are needed"
        raise CaseError(f"{path}: has {count}; {cure}")
    places = [named[n] if n in named else others.pop(0) for n in [*names, ""][: len(arguments) + 1]]
    wanted = [header[place] for place in places]
    table = _read_columns(path, found, header, wanted, (), wanted[-1:])
    return table.only(np.isfinite(table.columns[wanted[-1]]))


def _is_plain_number(text: str) -> bool:
    return _is_number(_FORTRAN.sub("e", text.translate(DASHES)))


def _find_numbers(path: Path, text: str, names: Sequence[str]) -> tuple[str, list[str], list[Row]]:
    """Find the separator, the rows from the first of numbers on, and the header above, if any."""
    for delimiter in ";\t|, ":
        source = _rows(text, delimiter)
        rows = list(islice(source, _HEADER_WITHIN))
        for index, (_, cells) in enumerate(rows):
            spaced = any(re.search(r"[0-9]\s+[-+]?[0-9]", cell) for cell in cells)
            if sum(map(_is_plain_number, cells)) < 2 or _COMMENT.match(cells[0]) or spaced:
                continue
            width = len(list(filter(None, cells)))
            above = [
                row
                for _, row in rows[max(index - 3, 0) : index]
                if len(list(filter(None, row))) >= width
            ]
            above = [row for row in above if len(row) == len(above[-1])]
            known = [
                row for row in above if {_heading(cell)[0].lower() for cell in row} & set(names)
            ]
            titles = (
                known
                or [row for row in above if not _COMMENT.match(row[0])]
                or above
                or [[""] * len(cells)]
            )[0]
            body = [row for row in (*rows[index:], *source) if not _COMMENT.match(row[1][0])]
            return delimiter, titles, body
    raise CaseError(
        f"{path}: no row has two numbers; give a column for each argument, and the values"
    )


def _read_columns(
    path: Path,
    found: tuple[str, list[str], list[Row]],
    header: list[str],
    wanted: list[str],
    optional: Sequence[str],
    gappy: Sequence[str],
) -> Table:
    """Read the wanted columns, from the separator, the header's cells and the rows below it."""
    delimiter, titles, rows = found
    for name in wanted:
        if header.count(name) > 1:
            raise CaseError(f"{path}: two columns are called '{name}'; rename or remove one")
    places = [header.index(name) for name in wanted]
    rows = [row for row in rows if row[1] != titles and not _is_summary(row[1], places)]
    while rows and _is_units(rows[0][1], places):
        del rows[0]
    if not rows:
        raise CaseError(f"{path}: no rows under the header; add at least one")
    _check_widths(path, delimiter, header, rows)
    table = Table(path, {}, np.array([line for line, _ in rows]))
    texts = []
    for name, place in zip(wanted, places, strict=True):
        column = [_FORTRAN.sub("e", cells[place].translate(DASHES)) for _, cells in rows]
        missing = np.array([bool(_MISSING.fullmatch(text)) for text in column])
        if missing.all() and name in optional:
            continue
        bad = ~np.array(list(map(_is_number, column))) & ~(missing & (name in gappy))
        cure = "give a plain number, without units or thousands separators, or remove the row"
        table.refuse(bad, f"{name} is {rows[bad.argmax()][1][place][:30]!r}; {cure}")
        numbers = (text.replace(",", ".") for text in np.where(missing, "nan", column))
        table.columns[name] = np.array(list(map(float, numbers)))
        texts.append(column)
    _check_decimal_mark(table, delimiter, texts)
    return table


def _is_summary(cells: list[str], places: list[int]) -> bool:
    """Say whether a row is a spreadsheet's total or the like, and not one with a label."""
    words = [cell for cell in cells if cell]
    if not _SUMMARY.fullmatch(words[0]):
        return False
    complete = all(place < len(cells) and _is_number(cells[place]) for place in places)
    return not (complete and words[0].lower() in ("min", "max"))


def _is_units(cells: list[str], places: list[int]) -> bool:
    """Say whether a row holds units, or the dashes under a header."""
    wanted = [cells[place] for place in places if place < len(cells)]
    numeric = (re.match(r"[-+]?[.,]?[0-9]", c) and not re.match("1(/|$)", c) for c in wanted)
    return not any(numeric) and any(
        cell and not _is_number(cell) and cell[0] != "#" for cell in wanted
    )


def _check_widths(path: Path, delimiter: str, header: list[str], rows: list[Row]) -> None:
    """Refuse rows that have more or fewer values than the header has names."""
    width = max(index for index, name in enumerate(header) if name) + 1
    for line, cells in rows:
        if any(cells[len(header) :]) or (delimiter == "," and any(cells[width:])):
            cure = "name each column in the header"
            if delimiter == ",":
                cure += ", and with decimal commas, separate the columns by semicolons"
            raise CaseError(f"{path}: row {line}: more values than the header has names; {cure}")
        if len(cells) < width:
            cure = "leave a missing value empty, but keep its separator"
            if delimiter == " ":
                cure = "write nan for a missing value, and no space within a name"
            counts = f"{len(cells)} value(s), and the header has {width} names"
            raise CaseError(f"{path}: row {line}: {counts}; {cure}")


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


def _heading(cell: str) -> tuple[str, str]:
    """Split a heading into name and unit. `X (m)`, `x/m` and ParaView's `Points:0` are all `x`."""
    cell = re.sub(r"(?i)^points[:_ ]?([012])$", lambda found: "xyz"[int(found[1])], cell)
    name, *unit = re.split(r"\s*[(\[/@]\s*", cell.lstrip("#% ").strip('"'), maxsplit=1)
    return name, "".join(unit).rstrip(")] ")


def _headings(cells: list[str], known: Collection[str]) -> list[str]:
    """Name the columns in lower case. `t` is the time, unless its unit says otherwise."""
    pairs = list(map(_heading, cells))
    names = [name.lower() for name, _ in pairs]
    for index, name in enumerate(names):  # as in time_s or x_um
        stem, _, unit = name.replace(" ", "_").partition("_")
        fits = re.fullmatch(_TIME_UNITS if stem in ("t", "time") else "[cmnuµμ]?m", unit)
        if fits and stem in ("t", "time", *"xyz") and name not in known and stem not in names:
            names[index] = stem
    units = [_TIME_UNITS.fullmatch(unit.lower()) for _, unit in pairs]
    times = [i for i, name in enumerate(names) if name == "t" and units[i]]
    times = [i for i in times if pairs[i][0][0] == "t"] or times
    if "time" not in names and "t" not in known:
        names = ["time" if index in times else name for index, name in enumerate(names)]
    return names


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(text.split("\n"), 1):
            mark, rest = re.match(r"\s*([#%]*)(.*)", line).groups()  # type: ignore[union-attr]
            if cells := [found[0].strip('"') for found in _WORD.finditer(rest)]:
                first = mark + " " * rest[0].isspace() + cells[0] if mark else cells[0]
                yield number, [first, *cells[1:]]
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield reader.line_num, cells
    except csv.Error:  # a quote that is never closed; the row is then refused as too short
        yield reader.line_num, ['"']


def _find_header(
    path: Path, text: str, names: Sequence[str], known: Collection[str]
) -> tuple[str, list[str], list[Row]]:
    """Find the separator and the header: the last line that names the columns before any number."""
    found: list[tuple[int, str, list[str], list[Row]]] = []
    for delimiter in ",;\t| ":
        if delimiter == " " and found:
            break
        source = _rows(text, delimiter)
        rows = list(islice(source, _HEADER_WITHIN))
        headers: list[int] = []
        for index, (_, cells) in enumerate(rows):
            if {name.lower() for name in names} <= set(_headings(cells, known)):
                headers.append(index)
            elif headers and any(map(_is_number, cells)) and not _COMMENT.match(cells[0]):
                break
        if headers:
            plain = [index for index in headers if not _COMMENT.match(rows[index][1][0])]
            first = (plain or headers)[-1]
            body = [row for row in (*rows[first + 1 :], *source) if not _COMMENT.match(row[1][0])]
            found.append((-len(rows[first][1]), delimiter, rows[first][1], body))
    if not found:
        wanted = ",".join(names)
        raise CaseError(f"{path}: no header with the columns needed; start with the row {wanted}")
    return min(found, key=lambda option: option[0])[1:]
