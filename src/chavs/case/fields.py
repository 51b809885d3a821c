"""A case's fields in one form, whether it lists them or gives the single field u."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .document import Key
from .formula import Formula
from .schema import Model, NamedField, Noise, Start


@dataclass(frozen=True)
class Given:
    """One field as the case states it."""

    name: str
    entry: NamedField
    named: bool  # whether it stands under `fields`

    @property
    def conserved(self) -> bool:
        return self.entry.D is not None

    @property
    def potential(self) -> bool:
        return self.entry.permittivity is not None

    @property
    def projected(self) -> bool:
        """Whether it has no gradient energy, which makes its own law a projection."""
        own = [value for _, other, value in self.row("lambda") if other == self.name]
        axes = [f for value in own for f in (value if isinstance(value, list) else [value])]
        return not self.potential and all(formula.expression.zero for formula in axes)

    def suffixed(self, word: str) -> str:
        """The field's own `q`, `flux` or `mass`."""
        return f"{word}_{self.name}" if self.named else word

    def key(self, word: str) -> Key:
        """Where the case gives the field's `D`, `initial` and so on."""
        if self.named:
            return ("fields", self.name, word)
        return (word,) if word in ("initial", "exact") else ("model", word)

    def row(self, word: str) -> Iterator[tuple[Key, str, Formula | list[Formula]]]:
        """The entries of its row of `D` or `lambda`: the key, the other field, and the value."""
        value: Any = self.entry.D if word == "D" else self.entry.lambda_
        if isinstance(value, dict):
            yield from (((*self.key(word), other), other, item) for other, item in value.items())
        elif value is not None:
            yield self.key(word), self.name, value


def given_fields(
    model: Model,
    fields: dict[str, NamedField],
    initial: Formula | Noise | Start | None,
    exact: Formula | None,
) -> list[Given]:
    if fields:
        return [Given(name, entry, True) for name, entry in fields.items()]
    entry = NamedField.model_construct(
        D=model.D, lambda_=model.lambda_, source=model.source, initial=initial, exact=exact
    )
    return [Given("u", entry, False)]


def unknown_names(given: list[Given]) -> list[str]:
    """Each field, and after a conserved one its chemical potential."""
    return [name for f in given for name in (f.name, f.suffixed("q"))[: 1 + f.conserved]]


def gradient_names(given: list[Given]) -> list[str]:
    """Those under which the unknowns' gradients are written. Only u and q have them."""
    return [] if given[0].named else ["r", "t"]


def frame_names(given: list[Given]) -> list[str]:
    return [*unknown_names(given), *gradient_names(given), "error_indicator"]
