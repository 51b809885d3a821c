"""The kinds of value in a case: numbers, formulas, choices and paths, each read from text."""

import hashlib
import numbers
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from ..formula.parser import EVERY_KIND, Formula, parse
from . import limits

_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})


class Array:
    """An initial field that a program gave. A run saves it as a file beside its case.yaml."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, order="C")
        content = repr((self.values.shape, self.values.dtype.str)).encode() + self.values.tobytes()
        self.name = f"initial-{hashlib.sha256(content).hexdigest()[:12]}.npy"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __deepcopy__(self, memo: object) -> "Array":
        return self

    def __str__(self) -> str:
        return "the array"


def _formula(value: Any, info: ValidationInfo, kinds: str = "") -> Formula:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError("give one number or formula here, not a list or a section")
    text = " ".join(str(value).split())
    return Formula(text, parse(text, kinds, (info.context or {}).get("names")))


def _text(formula: Formula) -> str | float:
    """A number where YAML would write it with the same characters."""
    if not re.fullmatch(r"-?[0-9]+\.?[0-9]*", formula.text):
        return formula.text
    value = float(formula.text)
    same = (n for n in (value, round(value)) if str(n) == formula.text)
    return next(same, formula.text)


def formula_in(kinds: str) -> PlainValidator:
    """Make the validator of a formula in the variables of these `kinds`."""
    return PlainValidator(lambda value, info: _formula(value, info, kinds))


def _by_value(formula: Formula) -> Formula:
    """Write a constant as its value, which is what checkpoints compare."""
    expression = formula.expression
    return Formula(str(expression.value), expression) if expression.constant else formula


def _angle(formula: Formula) -> Formula:
    value = formula.expression.value
    if formula.expression.constant and not 0 <= value <= 180:
        raise ValueError(f"give a value from 0 to 180, not {value:g}")
    return _by_value(formula)


def _in_range(formula: Formula) -> Formula:
    """Check the magnitude of a matrix's entry, which may have any sign."""
    if formula.expression.constant and formula.expression.value:
        _positive(abs(formula.expression.value))
    return formula


def _number(value: Any, info: ValidationInfo) -> float:
    return _formula(value, info).expression.value


def _integer(value: Any, info: ValidationInfo) -> int:
    if str(value).isascii() and str(value).isdigit() and len(str(value)) < 40:
        return int(value)  # large seeds keep every digit
    result = _number(value, info)
    if abs(result - round(result)) > 1e-9:
        raise ValueError(f"give a whole number, not {result:g}")
    return round(result)


def _positive(value: Any) -> Any:
    number = value.expression.value if isinstance(value, Formula) else value
    if number <= 0:
        raise ValueError(f"must be positive, but is {number:g}; give a value above zero")
    if number > limits.MAGNITUDE or number < 1 / limits.MAGNITUDE:
        span = f"{1 / limits.MAGNITUDE:g} to {limits.MAGNITUDE:g}"
        raise ValueError(f"{number:g} lies outside {span}; check the exponent, or change the units")
    return value


def _file(value: Any, info: ValidationInfo, or_folder: bool = False) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError("give the name of a file")
    folder = (info.context or {}).get("folder", Path())
    try:
        for name in (str(value), str(value).replace("\\", "/")):
            if (path := folder / Path(name).expanduser()).is_file() or or_folder and path.is_dir():
                return Path(path.resolve())
    except (OSError, RuntimeError):
        pass
    raise ValueError(f"no such file: {folder / value}; paths are relative to the case file")


def _source(value: Any, info: ValidationInfo) -> Path | Array:
    return value if isinstance(value, Array) else _file(value, info, or_folder=True)


def _count_or_file(value: Any, info: ValidationInfo) -> int | Path | Array:
    if isinstance(value, Array):
        return value
    if isinstance(value, Path) or re.search(r"\.[A-Za-z]\w*$", str(value)):
        return _file(value, info)
    return int(_positive(_integer(value, info)))


def _word(value: Any) -> Any:
    return value.lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else value


AsText = PlainSerializer(_text, return_type=Any)
Above0 = AfterValidator(_positive)
AnyCase = BeforeValidator(_word)
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
AsNumber = BeforeValidator(_number)
AsInteger = BeforeValidator(_integer)

Number = Annotated[float, AsNumber, _NUMBER_OR_TEXT]
Positive = Annotated[float, AsNumber, Above0, _NUMBER_OR_TEXT]
Count = Annotated[int, AsInteger, Above0, _NUMBER_OR_TEXT]
Integer = Annotated[int, AsInteger, _NUMBER_OR_TEXT]
File = Annotated[Path, BeforeValidator(lambda value, info: _file(value, info))]
Source = Annotated[
    Path | Array,
    PlainValidator(_source),
    PlainSerializer(lambda f: f.name if isinstance(f, Array) else str(f), return_type=str),
    WithJsonSchema({"type": "string"}),
]
CountOrFile = Annotated[
    int | Path | Array,
    PlainValidator(_count_or_file),
    PlainSerializer(
        lambda v: v if isinstance(v, int) else v.name if isinstance(v, Array) else str(v),
        return_type=Any,
    ),
    _NUMBER_OR_TEXT,
]
OfTime = Annotated[Formula, formula_in("t"), AsText, _NUMBER_OR_TEXT]
OfPlace = Annotated[Formula, formula_in("xyz"), AsText, _NUMBER_OR_TEXT]
OfPlaceAndTime = Annotated[Formula, formula_in("xyzt"), AsText, _NUMBER_OR_TEXT]
OfFields = Annotated[Formula, formula_in("xyztu"), AsText, _NUMBER_OR_TEXT]
OfDistance = Annotated[Formula, formula_in("xyztud"), AsText, _NUMBER_OR_TEXT]
OfUnknowns = Annotated[Formula, formula_in("xyztuq"), AsText, _NUMBER_OR_TEXT]
OfGradients = Annotated[Formula, formula_in("xyztug"), AsText, _NUMBER_OR_TEXT]
Kinetic = Annotated[Formula, formula_in("xyztugp"), AsText, _NUMBER_OR_TEXT]
Energy = Annotated[Formula, formula_in("xyztugl"), AsText, _NUMBER_OR_TEXT]
OfFrames = Annotated[Formula, formula_in("xyztuqgp"), AsText, _NUMBER_OR_TEXT]
OfRates = Annotated[Formula, formula_in("xyztuqgpr"), AsText, _NUMBER_OR_TEXT]
Anything = Annotated[Formula, formula_in(EVERY_KIND), AsText, _NUMBER_OR_TEXT]
Angle = Annotated[OfPlaceAndTime, AfterValidator(_angle)]
Level = Annotated[OfPlace, AfterValidator(_by_value)]
InRange = AfterValidator(_in_range)
