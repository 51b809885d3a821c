"""YAML as nested dicts, lists and strings, with the line of every key.

Scalars stay text until the schema says what they are, so YAML's own guesses (`y` is true, `010`
is eight, `1e-2` is no number) never apply.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from ..errors import CaseError
from . import limits
from .text import printable, read_text

Key = tuple[str | int, ...]
Mistake = tuple[Key, str]
Mistakes = Iterator[Mistake]


def dotted(key: Key) -> str:
    """Write a key as users do, with lists counted from 1."""
    return "".join(f"[{k + 1}]" if isinstance(k, int) else f".{k}" for k in key).lstrip(".")


@dataclass
class Document:
    name: str
    folder: Path
    data: dict[str, Any]
    places: dict[Key, str] = field(default_factory=dict)
    mistakes: list[Mistake] = field(default_factory=list)
    doubts: list[Mistake] = field(default_factory=list)  # of what is valid, but may not be meant
    dimension: int = 1  # that of its mesh file, once that has been read

    def describe(self, key: Key, text: str) -> str:
        """Write `file:line: key: text`, with the line of the nearest key that the file has."""
        known = (key[:n] for n in range(len(key), 0, -1))
        place = next((self.places[k] for k in known if k in self.places), "")
        return f"{self.name}{place}: {dotted(key)}: {text}"

    def error(self, *mistakes: Mistake) -> CaseError:
        """Return one error that lists these mistakes."""
        lines = list(dict.fromkeys(self.describe(*mistake) for mistake in mistakes))
        more = [f"... and {len(lines) - 30} more"] if len(lines) > 30 else []
        return CaseError("\n".join(lines[:30] + more))

    def respell(self, key: Key, name: str) -> None:
        """Let the lines of a key, and of those below it, be found under its proper name too."""
        for place in [p for p in self.places if p[: len(key)] == key]:
            self.places[(*key[:-1], name, *place[len(key) :])] = self.places[place]

    def changed(self, settings: dict[str, Any], flag: str = "--set") -> Document:
        """Return a copy with each dotted key set to its value. None removes the key.

        Messages name the `flag` in place of a line, if the user gave the values with one.
        """
        new = copy.deepcopy(self)
        for name, value in settings.items():
            section: dict[str, Any] = new.data
            key: Key = ()
            words = [word.strip() for word in name.split(".")]
            for word in words:
                exact = word in section or key in (("parameters",), ("fields",))
                same = [k for k in section if k.lower() == word.lower()]
                key += (found := word if exact or not same else same[0],)
                if len(key) == len(words):
                    section[found] = copy.deepcopy(value)
                elif isinstance(section.get(found), dict):
                    section = section[found]
                else:
                    section[found] = section = {}
            if flag:
                new.places = {k: v for k, v in new.places.items() if k[: len(key)] != key}
                new.places[key] = f" ({flag})"
            new.doubts = [doubt for doubt in new.doubts if doubt[0][: len(key)] != key]
            new.doubts += [(key, value.doubt)] if isinstance(value, Doubted) else []
        return new


class Doubted(list[Any]):
    """A list from the command line, with a warning."""

    doubt = ""


def _decimal_commas(node: yaml.SequenceNode) -> str:
    """A warning, if whole numbers follow a comma without a space in some places but not in all."""
    items = node.value
    if not node.flow_style or not all(isinstance(item, yaml.ScalarNode) for item in items):
        return ""
    tight = [b.start_mark.index - a.end_mark.index == 1 for a, b in pairwise(items)]
    for index, (a, b) in enumerate(pairwise(item.value for item in items)):
        alone = not any(tight[max(index - 1, 0) : index] + tight[index + 1 : index + 2])
        decimal = re.fullmatch(r"[-+]?\d+,\d+([eE].*)?", f"{a},{b}")
        if tight[index] and alone and len(tight) > 1 and decimal:
            return f"{a},{b} is read as two values; if it is one, write {a}.{b}."
    return ""


def read_document(path: Path) -> Document:
    """Read a case file, without checking its keys."""
    document = Document(printable(path), path.absolute().parent, {})
    data = _Reader(document).read(read_text(path, limits.CASE_BYTES))
    if not isinstance(data, dict):
        raise CaseError(f"{path}: no 'key: value' lines; 'chavs example' shows cases to start from")
    document.data = data
    return document


def read_setting(setting: str, flag: str = "--set") -> tuple[str, Any]:
    """Read the key and the value of one `--set KEY=VALUE`."""
    key, equals, text = setting.partition("=")
    if not equals or not all(word.strip() for word in key.split(".")):
        raise CaseError(f"--set {setting}: write KEY=VALUE, as in --set order.space=3")
    document = Document(f"{flag} {key}", Path(), {})
    value = _Reader(document).read(text)
    if document.mistakes:
        raise document.error(*document.mistakes)
    if document.doubts and isinstance(value, list):
        value = Doubted(value)
        value.doubt = document.doubts[0][1]
    return key, value


class _Reader:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.count = 0

    def refuse(self, line: int, text: str) -> CaseError:
        return CaseError(f"{self.document.name}:{line + 1}: {text}")

    def read(self, text: str) -> Any:
        """Parse YAML text within the limits on depth and size."""
        lines = text.split("\n")
        for index, line in enumerate(lines):
            content = line.lstrip()
            if content[:1] not in ("", "#") and "\t" in line[: len(line) - len(content)]:
                raise self.refuse(index, "a tab in the indentation; indent with spaces")
        text = text.replace("\t", " ")
        # Only the slower one reads back a path that is not UTF-8.
        loader = yaml.SafeLoader if "\\uDC" in text else _LOADER
        try:
            depth = 0
            for event in yaml.parse(text, loader):  # before anything recurses
                depth += isinstance(event, yaml.CollectionStartEvent)
                depth -= isinstance(event, yaml.CollectionEndEvent)
                if isinstance(event, yaml.NodeEvent):
                    self.visit(depth, event.start_mark.line)
            self.count = 0
            roots = [n for n in yaml.compose_all(text, loader) if n.value != ""]
        except yaml.MarkedYAMLError as error:
            mark = error.context_mark or error.problem_mark
            what = " ".join(filter(None, (error.context, error.problem)))
            cure = "check the indentation, brackets and quotes, and put a space after each colon"
            raise self.refuse(mark.line if mark else 0, f"not valid YAML: {what}; {cure}") from None
        except (yaml.YAMLError, ValueError) as error:
            raise self.refuse(0, f"not valid YAML: {str(error).splitlines()[0]}") from None
        if len(roots) > 1:
            raise self.refuse(roots[1].start_mark.line, "a second document; keep one case a file")
        return self.convert(roots[0], ()) if roots else None

    def visit(self, depth: int, line: int) -> None:
        """Count a value, and refuse it past the limits."""
        self.count += 1
        if depth > limits.YAML_DEPTH:
            raise self.refuse(line, f"nested deeper than {limits.YAML_DEPTH} levels; flatten it")
        if self.count > limits.YAML_VALUES:
            text = f"more than {limits.YAML_VALUES:,} values, with keys, lists and aliases"
            raise self.refuse(line, f"{text}; put long lists of probes in a CSV file")

    def convert(self, node: yaml.Node, key: Key, merges: int = 0) -> Any:
        """Turn a node into dicts, lists and strings, and note the lines of its keys."""
        self.visit(len(key) + merges, node.start_mark.line)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.refuse(node.start_mark.line, f"the tag {node.tag} is not allowed; remove it")
        if isinstance(node, yaml.ScalarNode):
            self.count += len(node.value) // 100
            return None if node.tag.endswith(":null") else node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            if doubt := _decimal_commas(node):
                self.document.doubts.append((key, doubt))
            return [self.convert(item, (*key, i), merges) for i, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        result: dict[str, Any] = {}
        for name_node, value in node.value:
            line = name_node.start_mark.line
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.refuse(line, "a key must be a plain word")
            name = name_node.value.strip()
            if name == "<<":
                for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(part, yaml.MappingNode):
                        raise self.refuse(line, "'<<' merges only 'key: value' sections")
                    merged = self.convert(part, key, merges + 1) | merged
                continue
            if name in result:
                first = self.document.places[(*key, name)][1:]
                text = f"duplicate key, first given on line {first}; keep one"
                self.document.mistakes.append(((*key, name), text))
            self.document.places[(*key, name)] = f":{line + 1}"
            result[name] = self.convert(value, (*key, name), merges)
        return merged | result


_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
