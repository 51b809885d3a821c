"""A case's fields in one form, whether it lists them or gives the single field u."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..formula.parser import Formula
from .document import Key
from .schema import Case, Model, NamedField, Noise, Start

StatedStart = Formula | Noise | Start | None
KIND_KEYS = ("D", "L", "permittivity")


@dataclass(frozen=True)
class FieldSpec:
    """One field as the case states it."""

    name: str
    entry: NamedField
    named: bool  # whether it stands under `fields`

    @property
    def conserved(self) -> bool:
        """Whether it has a mobility D."""
        return self.entry.D is not None

    @property
    def kind(self) -> str:
        """The key of its entry that says which kind of field it is."""
        return next(key for key in KIND_KEYS if getattr(self.entry, key) is not None)

    @property
    def potential(self) -> bool:
        """Whether it has a permittivity."""
        return self.entry.permittivity is not None

    @property
    def projected(self) -> bool:
        """Whether it has no gradient energy, which makes its own law a projection."""
        diagonal = [value for _, other, value in self.row("lambda") if other == self.name]
        axes = [f for value in diagonal for f in (value if isinstance(value, list) else [value])]
        return not self.potential and all(formula.expression.zero for formula in axes)

    def suffixed(self, word: str) -> str:
        """Name the field's own `q`, `flux` or `mass`."""
        return f"{word}_{self.name}" if self.named else word

    def key(self, word: str) -> Key:
        """Return where the case gives the field's `D`, `initial` and so on."""
        if self.named:
            return ("fields", self.name, word)
        return (word,) if word in ("initial", "exact") else ("model", word)

    def row(self, word: str) -> Iterator[tuple[Key, str, Formula | list[Formula]]]:
        """Yield the entries of its row of `D` or `lambda`: the key, the other field, the value."""
        value: Any = self.entry.D if word == "D" else self.entry.lambda_
        if isinstance(value, dict):
            yield from (((*self.key(word), other), other, item) for other, item in value.items())
        elif value is not None:
            yield self.key(word), self.name, value

    def varies(self, word: str) -> int:
        """Count the entries of its row of `D` or `lambda` that are more than one number."""
        return sum(isinstance(v, list) or not v.expression.constant for _, _, v in self.row(word))


def field_specs(
    model: Model, fields: dict[str, NamedField], initial: StatedStart, exact: Formula | None
) -> list[FieldSpec]:
    """Return the fields that these sections of a case state."""
    if fields:
        return [FieldSpec(name, entry, True) for name, entry in fields.items()]
    entry = NamedField.model_construct(
        D=model.D, lambda_=model.lambda_, source=model.source, initial=initial, exact=exact
    )
    return [FieldSpec("u", entry, False)]


def case_specs(case: Case) -> list[FieldSpec]:
    """Return the fields of a valid case."""
    return field_specs(case.model, case.fields, case.initial, case.exact)


def unknown_names(specs: list[FieldSpec]) -> list[str]:
    """Name each field, and after a conserved one its chemical potential."""
    return [name for f in specs for name in (f.name, f.suffixed("q"))[: 1 + f.conserved]]


def gradient_names(specs: list[FieldSpec]) -> list[str]:
    """Name the arrays of the unknowns' gradients in a frame. Only u and q have them."""
    return [] if specs[0].named else ["r", "t"]


def frame_names(specs: list[FieldSpec]) -> list[str]:
    """Name all arrays that a frame can hold."""
    return [*unknown_names(specs), *gradient_names(specs), "error_indicator"]


def count_laws(case: Case) -> tuple[int, int]:
    """Count a case's laws and those among them that have a flux, without building them."""
    specs = case_specs(case)
    count = len(unknown_names(specs))
    return count, count - sum(field.projected for field in specs)
