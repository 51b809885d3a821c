"""The syntax of Abaqus's input files: keyword lines, each with its parameters and its data."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...case import limits
from ...case.text import read_text
from ...errors import CaseError
from .content import MeshError

# A keyword line goes on after a comma at its end, if a parameter follows.
_KEYWORD_LINE = re.compile(
    r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*(?:[a-z][a-z ]*=|(?:generate|internal|unsorted)\b)))*.*)",
    re.MULTILINE | re.IGNORECASE,
)


def words(line: str) -> list[str]:
    """Split a line at the commas that are not within quotes."""
    return [word.strip().replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^,])+', line)]


class Card(NamedTuple):
    """One keyword. It and the names of its parameters are in capitals, without spaces."""

    keyword: str
    parameters: dict[str, str]
    data: str
    place: str  # for messages
    files: tuple[Path, ...] = ()  # others that its data came from

    def error(self, text: str) -> MeshError:
        """Return an error that names the keyword and its line."""
        return MeshError(f"{self.place}: *{self.keyword} {text}")

    def __call__(self, parameter: str) -> str:
        """Return a parameter that the keyword must have."""
        if not self.parameters.get(parameter):
            raise self.error(f"lacks {parameter}=; add it")
        return self.parameters[parameter]

    @property
    def rows(self) -> list[list[str]]:
        """The entries of each line of data."""
        return [row for line in self.data.split("\n") if (row := list(filter(None, words(line))))]

    def numbers(self, kind: type = float) -> np.ndarray:
        """Return all its data as one array."""
        text = self.data.replace(",", " ").upper().replace("D", "E")  # as Fortran writes exponents
        try:
            return np.array(text.split(), kind)
        except (ValueError, OverflowError) as error:
            cure = "write the file with plain numbers"
            raise self.error(f"has an entry that is no number ({error}); {cure}") from None

    def table(self, columns: int) -> np.ndarray:
        """Return the first entries of each line, with 0 for those that are left out."""
        lines = re.sub(r"(?m)^[ \t,]*\n", "", self.data + "\n").replace("\n", "," * columns + "\n")
        lines = re.sub(rf"(?m)^((?:[^,\n]*,){{{columns}}}).*", r"\1", lines)
        filled = re.sub(r",[ \t]*(?=,)", ",0", lines)
        if len(values := self._replace(data=filled).numbers()) != columns * filled.count("\n"):
            raise self.error("has entries without a comma between them; add it")
        return values.reshape(-1, columns)


def _cards(path: Path, within: tuple[Path, ...]) -> Iterator[Card]:
    """Yield a file's cards. Data before its first keyword come as a card without one."""
    if path.resolve() in within:
        raise MeshError(f"{path.name} includes itself; remove that *INCLUDE")
    within = (*within, path.resolve())
    try:
        text = read_text(path, limits.MESH_BYTES)
    except CaseError as error:
        raise MeshError(str(error)) from None
    first, *parts = _KEYWORD_LINE.split(re.sub(r"(?m)^[ \t]*\*\*.*", "", text))
    yield Card("", {}, first, "", within[1:])
    line = 1 + first.count("\n")
    for head, data in zip(parts[::2], parts[1::2], strict=True):
        pairs = [word.partition("=") for word in words(head.replace("\n", ""))] or [("", "", "")]
        (keyword, _), *given = (("".join(k.split()).upper(), v.strip()) for k, _, v in pairs)
        place = f"line {line}" + f" of {path.name}" * (len(within) > 1)
        card = Card(keyword, {name: value for name, value in given if name}, "", place)
        line += head.count("\n") + data.count("\n")
        if keyword != "INCLUDE":
            yield card
        if keyword == "INCLUDE" or (keyword in ("NODE", "ELEMENT") and "INPUT" in card.parameters):
            yield from _cards(within[0].parent / card("INPUT").replace("\\", "/"), within)
        yield Card("", {}, data, "")


def read_cards(path: Path) -> list[Card]:
    """Read a file without its comments, and with the files that it includes."""
    cards = [Card("", {}, "", "")]
    size = 0
    for card in _cards(path, ()):
        if (size := size + len(card.data) + 1000 * len(card.files)) > limits.MESH_BYTES:
            raise MeshError(f"with what it includes it is over {limits.MESH_BYTES:,} bytes")
        if card.keyword:
            cards.append(card)
        else:
            last = cards[-1]
            files = tuple({*last.files, *card.files})
            cards[-1] = last._replace(data=f"{last.data}\n{card.data}", files=files)
    return cards
