"""From a file to a valid Case with its defaults filled in, and back to text."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import numpy as np
import yaml
from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from ..formula.parser import suggestion
from ..roundoff import ROUND_OFF
from . import (
    cells,
    elastic_rules,
    families,
    field_rules,
    flow_rules,
    limits,
    output_rules,
    random_rules,
    rules,
    stages,
    unknown_rules,
)
from .data import smooth_enough
from .document import Document, Doubted, Key, Mistake, read_document
from .fields import field_specs
from .names import (
    add_measured_walls,
    match_walls,
    needs_no_energy,
    plain_key,
    read_names,
    unknown_key,
)
from .schema import MECHANICAL_KEYS, Case, LogTimes, Wall, sections_in
from .spacing import count_cells
from .values import Array

LOG_SPAN = 1000  # of log-spaced output times, by default
TARGET_ESTIMATE = 0.03  # the estimate_space that tracking keeps by default, and advice aims at


def load(source: str | Path | Mapping[str, Any], settings: Mapping[str, Any] | None = None) -> Case:
    """Read a case, and check it.

    Args:
        source: The path of a YAML file, or a dictionary with the same keys.
        settings: Values for dotted keys, such as {"order.space": 4}. None removes a key.

    Returns:
        The case, for `run` or `sweep`.

    Raises:
        CaseError: It has mistakes. The message lists each with its key and its cure.
    """
    return validate(read(source, settings))


def read(
    source: str | Path | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> Document:
    """Read a file or a dictionary, and apply the settings, without checking the keys."""
    if isinstance(source, Mapping):
        document = Document("case", Path.cwd(), plain(source))
    else:
        document = read_document(Path(source))
    return document.changed(plain(settings or {}))


def changed(case: Case, settings: Mapping[str, Any]) -> Case:
    """Return a valid case with some dotted keys that chavs itself sets anew."""
    return validate(case.document.changed(plain(settings), flag=""))


def of_stage(case: Case, index: int) -> Case:
    """Return a case with the parameters that one stage sets. Its domain and times stay."""
    data = resolved(case)
    fixed = {name: data.get(name) for name in ("domain", "time", "stages", "accuracy")}
    fixed["output.times"] = data["output"]["times"]
    values = stages.settings(case.stages[index], case.parameters)
    staged = changed(case, fixed | {f"parameters.{name}": text for name, text in values.items()})
    for name in ("domain", "time", "order", "method", "refinement", "solver"):
        setattr(staged, name, getattr(case, name))
    staged.output.measures = {name: staged.output.measures[name] for name in case.output.measures}
    return staged


def resolved(case: Case) -> dict[str, Any]:
    """Return a case as plain data, with every default filled in."""
    unused: dict[str, Any] = {"model": {"source"}} if case.fields else {"fields": True}
    unused |= {name: True for name in ("solve_for", "stages") if not getattr(case, name)}
    if not case.names.fields:
        unused["model"] = True
    if case.domain.spacing:
        unused["domain"] = {"cells"}
    if case.seeks_accuracy:  # a degree that is written down is where the search starts
        unused["order"] = {"space", "time"} - case.order.model_fields_set
    # By sections, whose schemas are built already. That of a whole case would take as long again.
    style: Any = {"mode": "json", "by_alias": True, "exclude_none": True}
    return {
        name: _adapter(name).dump_python(value, exclude=unused.get(name), **style)
        for name, value in case
        if value is not None and unused.get(name) is not True
    }


def dump(case: Case) -> str:
    """Write a case as YAML, with every default filled in."""
    style: Any = {"sort_keys": False, "allow_unicode": True, "default_flow_style": None}
    return str(yaml.safe_dump(resolved(case), width=100, **style))


def output_times(case: Case) -> list[float]:
    """List the output times. A run that may stop early has one at its end."""
    times = case.output.times
    if not case.time or times is None:
        return [0.0]
    end = case.time.end
    if isinstance(times, int):
        return [end * i / times for i in range(1, times)] + [end]
    if isinstance(times, LogTimes):
        spaced = np.geomspace(times.from_ or end / LOG_SPAN, end, times.log)[:-1]
        return sorted({*(min(float(f"{t:.14g}"), end) for t in spaced), end})
    return sorted({*times, end}) if case.may_stop else times


def plain(value: Any, key: str = "") -> Any:
    """Turn a program's value into dicts, lists and scalars, and wrap an initial field's array."""
    word = key.rpartition(".")[2].lower()
    if isinstance(value, Mapping):  # each of a fit's `data` is a file
        return {str(k): plain(v, "file" if word == "data" else str(k)) for k, v in value.items()}
    if word in ("file", "grains", "initial") and isinstance(value, np.ndarray) and value.ndim:
        return {"file": Array(value)} if word == "initial" else Array(value)
    if isinstance(value, list | tuple | np.ndarray) and not isinstance(value, Doubted):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


@cache
def _adapter(section: str) -> TypeAdapter[Any]:
    field = Case.model_fields[section]
    kind: Any = Annotated[field.annotation, None, *field.metadata]
    return TypeAdapter(kind)


def validate(document: Document) -> Case:
    """Check every section that can be checked, and report all mistakes together."""
    mistakes = list(document.mistakes)
    data = _match_keys(document.data, Case, (), document, mistakes)
    names = read_names(data, document, mistakes)
    add_measured_walls(data)
    match_walls(data, names, document, mistakes)
    model = data.get("model", {})
    if ("u" not in names.fields or needs_no_energy(data)) and isinstance(model, dict):
        if "free_energy" not in model and not needs_no_energy(data):
            mistakes.append((("model", "free_energy"), "missing; give it in terms of the fields"))
        data["model"] = {"free_energy": 0} | model
    context = {"names": names, "folder": document.folder}
    sections: dict[str, Any] = {}
    for name, field in Case.model_fields.items():
        if name not in data and field.is_required():
            mistakes.append(((name,), "missing; add it ('chavs example' shows complete cases)"))
            continue
        try:
            value = data.get(name, field.default)
            sections[name] = _adapter(name).validate_python(value, context=context)
        except ValidationError as error:
            mistakes += [_explain(name, detail) for detail in error.errors()]
    if "domain" in sections and (of_spacing := list(count_cells(sections["domain"]))):
        mistakes += of_spacing
        del sections["domain"]
    for wall in sections.get("boundary", {}).values():
        families.share_out(wall, names)
    known = sections | {"names": names, "sections": sections}
    if "domain" in sections and 1 <= len(sections["domain"].box) <= 3:
        known["dimension"] = len(sections["domain"].box)
    checks = (
        *rules.RULES,
        *field_rules.RULES,
        *unknown_rules.RULES,
        *output_rules.RULES,
        *elastic_rules.RULES,
        *flow_rules.RULES,
        *families.RULES,
        *random_rules.RULES,
        cells.refusals,
        smooth_enough,
        *stages.RULES,
    )
    mistakes += _apply(checks, known)
    if mistakes:
        raise document.error(*_without_echoes(mistakes))
    case = Case.model_construct(**sections)
    case._document, case._names = document, names
    _fill_defaults(case)
    return case


def with_dimension(case: Case, dimension: int) -> None:
    """Read a case's parameters from files again, now that its mesh file has told the dimension."""
    if case.data and case.document.dimension != dimension:
        case.document.dimension = dimension
        again = validate(case.document)
        case.__dict__.update(again.__dict__)
        case._names = again.names


def check(case: Case, checks: Iterable[Callable[..., Any]], **known: Any) -> None:
    """Apply rules that have to wait, for a mesh file's dimension or for `chavs fit`."""
    if mistakes := list(_apply(checks, dict(case) | {"names": case.names} | known)):
        raise case.document.error(*mistakes)


def _apply(checks: Iterable[Callable[..., Any]], known: dict[str, Any]) -> Iterator[Mistake]:
    parts = ("model", "fields", "initial", "exact", "names")
    # Rules on the `coefficients` alone can go ahead where the start has a mistake.
    startless: dict[str, Any] = known | {"initial": None, "exact": None}
    for name, given in (("specs", known), ("coefficients", startless)):
        if all(part in given for part in parts):
            known = known | {name: field_specs(*(given[part] for part in parts))}
    for rule in checks:
        needs = inspect.signature(rule).parameters
        if all(name in known for name in needs):
            yield from rule(*(known[name] for name in needs))


def _without_echoes(mistakes: list[Mistake]) -> list[Mistake]:
    """Drop the report of a missing key that is only misspelt."""
    hints = ((key, re.match(r"unknown key; did you mean '(\w+)'", text)) for key, text in mistakes)
    meant = {(*key[:-1], found[1]) for key, found in hints if found}
    return [m for m in mistakes if not any(m[0] in (key, key[:-1]) for key in meant)]


def _match_keys(
    value: Any, kind: Any, key: Key, document: Document, mistakes: list[Mistake]
) -> Any:
    """Respell keys as the schema has them, whatever their letter case, and drop unknown ones."""
    if not (sections := list(sections_in(kind))):
        return value
    if isinstance(value, list) and get_origin(kind) is list:
        items = enumerate(value)
        return [_match_keys(v, get_args(kind)[0], (*key, i), document, mistakes) for i, v in items]
    if not isinstance(value, dict):
        return value
    if get_origin(kind) is dict:
        if key != ("parameters",):
            value = {k: v or {} for k, v in value.items() if v is not None or key == ("boundary",)}
        inner = get_args(kind)[1]
        return {k: _match_keys(v, inner, (*key, k), document, mistakes) for k, v in value.items()}
    stated = set(map(plain_key, value))
    shared = {option: stated & option.model_fields.keys() for option in sections}
    section = max(sections, key=lambda option: ("file" in shared[option], len(shared[option])))
    fields = {field.alias or name: field for name, field in section.model_fields.items()}
    spelling = {name.lower(): name for name in fields}
    result = {}
    for given, item in value.items():
        name = spelling.get(plain_key(given))
        if section is Wall and name in (
            None,
            "u",
            "q",
            "flux",
            *MECHANICAL_KEYS,
        ):  # see match_walls
            result[given] = item
        elif not name:
            mistakes.append(((*key, given), unknown_key(given, item, fields)))
        elif name in result:
            mistakes.append(((*key, given), f"duplicate of the key '{name}'; keep one"))
        elif item is not None:
            document.respell((*key, given), name)
            inner = fields[name].annotation
            result[name] = _match_keys(item, inner, (*key, name), document, mistakes)
    return result


def _explain(section: str, detail: ErrorDetails) -> Mistake:
    key = (section, *(part for part in detail["loc"] if not str(part).startswith(("=", "[key]"))))
    given = detail["input"]
    match detail["type"]:
        case "value_error":
            return key, str(detail["ctx"]["error"])
        case "missing":
            return key, "missing; add it"
        case "literal_error":
            choices = re.findall("'([^']*)'", detail["ctx"]["expected"])
            return key, f"{str(given)[:40]!r} is not a choice; {suggestion(str(given), choices)}"
        case "model_type" | "dict_type":
            return key, "give a section of 'key: value' pairs here, with a space after each colon"
        case "too_long" if section == "stages":
            return key, f"give at most {limits.STAGES}; repeat them with time.cycles"
        case "bool_parsing" | "bool_type":
            return key, "give true or false"
        case "list_type" | "tuple_type":
            return key, "give a list in square brackets here, such as [0, 1]"
    return key, detail["msg"][0].lower() + detail["msg"][1:]


def _fill_defaults(case: Case) -> None:
    """Fill in the defaults that depend on other keys."""
    time, output = case.time, case.output
    refinement = case.refinement
    if output.directory is None:
        output.directory = f"results/{Path(case.document.name).stem}"
    if time:
        if time.mesh == "simplices":
            time.coupling = "global"
        if output.times is None:
            output.times = min(time.slabs or 10, 10)
        if isinstance(output.times, list):
            near_end = time.end * (1 - ROUND_OFF)
            output.times = sorted({time.end if t > near_end else t for t in output.times})
    if refinement.strategy == "tracking" and not refinement.tolerance:
        refinement.tolerance = TARGET_ESTIMATE
    if refinement.levels is None and refinement.strategy in ("uniform", "adaptive"):
        bounded = refinement.tolerance or refinement.max_unknowns
        refinement.levels = (3 if refinement.strategy == "uniform" else 10) * (2 if bounded else 1)
    if case.fit:
        spelling = {"d": "D", "lambda": "lambda"}

        def spelt(name: str) -> str:
            return name if name in case.parameters else spelling.get(name.lower(), name)

        case.fit.parameters = [spelt(name) for name in case.fit.parameters]
        case.fit.bounds = {spelt(name): pair for name, pair in case.fit.bounds.items()}
    if case.fit and isinstance(case.fit.data, str):
        case.fit.data = str(case.document.folder / case.fit.data.replace("\\", "/"))
