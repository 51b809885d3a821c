"""The cases of a sweep: its values as users type them, and a directory's name for each case."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import yaml

from ..errors import CaseError
from . import limits
from .document import Document, read_setting
from .load import plain, validate
from .schema import Case
from .values import Array

LONGEST_NAME = 100


class Combination(NamedTuple):
    settings: dict[str, str]  # as text
    directory: str
    case: Case | CaseError


def _split(text: str) -> Iterator[str]:
    """Split text at the commas that stand outside brackets and quotes."""
    depth = start = 0
    for match in re.finditer(r"""'[^']*'|"[^"]*"|[][(){},]""", text):
        depth += (match[0] in "[({") - (match[0] in "])}")
        if match[0] == "," and not depth:
            yield text[start : match.start()].strip()
            start = match.end()
    yield text[start:].strip()


def read_over(options: Sequence[str]) -> dict[str, list[Any]]:
    """Read the values of each `--over KEY=VALUE,VALUE`."""
    over: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not all(values := list(_split(text))) or not all(key.split(".")):
            raise CaseError(f"--over {option}: write KEY=VALUE,VALUE, as in --over model.D=1,2")
        if key in over:
            raise CaseError(f"--over {key}: given twice; list all its values in one")
        over[key] = [read_setting(f"{key}={value}", "--over")[1] for value in values]
    return over


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    if value is None or isinstance(value, bool):
        return str(yaml.safe_dump(value)).split()[0]
    return value.name if isinstance(value, Array) else str(value)


def _directory(settings: Mapping[str, str]) -> str:
    """Name a run's directory from its values alone, so that a sweep can be given more later."""
    whole = "_".join(f"{key}={value}" for key, value in settings.items())
    name = re.sub(r"[^A-Za-z0-9_.=+-]+", "_", whole).lstrip(".=+-")[:LONGEST_NAME]
    digest = hashlib.sha256(whole.encode()).hexdigest()[:6]
    return name if name == whole else f"{name.rstrip('_')}-{digest}"


def combinations(document: Document, over: Mapping[str, Any]) -> list[Combination]:
    """List a sweep's cases, the last key varying fastest. If none is valid, raise the mistake."""
    lists = {}
    for key, values in over.items():
        is_list = np.iterable(values) and not isinstance(values, str | Mapping)
        if not (is_list and (values := list(values))):
            raise CaseError(f"sweep: {key}: give a list of values")
        if key.lower() == "output.directory":
            raise CaseError(f"sweep: {key}: each run gets a directory of its own; leave this out")
        lists[key] = [plain(value, key) for value in values]
        if len(set(map(_text, lists[key]))) < len(values):
            raise CaseError(f"sweep: {key}: a value is given twice; keep one")
    if not lists or math.prod(map(len, lists.values())) > limits.SWEEP_RUNS:
        raise CaseError(f"sweep: give keys and values that make 1 to {limits.SWEEP_RUNS:,} runs")
    found = []
    for values in product(*lists.values()):
        settings = dict(zip(lists, values, strict=True))
        texts = {key: _text(value) for key, value in settings.items()}
        try:
            case: Case | CaseError = validate(document.changed(settings, "--over"))
        except CaseError as error:
            case = error
        found.append(Combination(texts, _directory(texts), case))
    if isinstance(first := found[0].case, CaseError):
        if all(isinstance(run.case, CaseError) for run in found):
            raise first
    return found
