"""A case's fields in one form, whether it lists them or gives the single field u."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ..formula.names import GRAIN_ARRAYS, LAPLACIAN, Names, members, slot_name
from ..formula.parser import Formula
from .document import Key
from .families import of_member
from .schema import Case, Grains, Model, NamedField, Noise, Start

StatedStart = Formula | Noise | Start | Grains | None
Stated = Formula | list[Formula] | dict[str, Formula]  # a scalar, a diagonal or a tensor
KIND_KEYS = ("D", "L", "diffusivity", "permittivity")
TENSOR_KEYS = tuple(a + b for a in "xyz" for b in "xyz")


def formulas_in(value: Stated) -> list[Formula]:
    """List the formulas of a scalar, a diagonal or a tensor."""
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else [value]


@dataclass(frozen=True)
class FieldSpec:
    """One field as the case states it."""

    name: str
    entry: NamedField
    named: bool  # whether it stands under `fields`
    asks_for_q: bool = False  # whether the case names its chemical potential
    gradient: bool = False  # whether model.free_energy has its gradient
    laplacian: bool = False  # or its Laplacian
    family: str = ""  # of which it is a member
    index: int = 0  # its number there, from 1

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
    def variational(self) -> bool:
        """Whether it evolves down the free energy, with a mobility D or L."""
        return self.conserved or self.entry.L is not None

    @property
    def chemical(self) -> bool:
        """Whether its chemical potential is an unknown. With L, it is only if it is needed."""
        needed = self.asks_for_q or self.laplacian or bool(self.entry.drift)
        return self.conserved or (self.variational and needed)

    @property
    def projected(self) -> bool:
        """Whether it has no gradient energy, which makes its own law a projection."""
        stiff = self.gradient or self.laplacian or not self.lacks("lambda")
        return self.variational and not stiff

    def lacks(self, word: str) -> bool:
        """Say whether its own entry of `D` or `lambda` is 0, or absent."""
        diagonal = (value for _, other, value in self.row(word) if other == self.name)
        return all(f.expression.zero for value in diagonal for f in formulas_in(value))

    def suffixed(self, word: str) -> str:
        """Name the field's own `q`, `flux` or `mass`."""
        return f"{word}_{self.name}" if self.named else word

    def key(self, word: str) -> Key:
        """Return where the case gives the field's `D`, `initial` and so on."""
        if self.named:
            return ("fields", self.family or self.name, word)
        return (word,) if word in ("initial", "exact") else ("model", word)

    def row(self, word: str) -> Iterator[tuple[Key, str, Stated]]:
        """Yield its row of `D`, `lambda` or `diffusivity`: each key, other field and value."""
        value: Any = getattr(self.entry, word.replace("lambda", "lambda_"))
        if isinstance(value, dict) and not self._is_tensor(word, value):
            yield from (((*self.key(word), other), other, item) for other, item in value.items())
        elif value is not None:
            yield self.key(word), self.name, value

    def _is_tensor(self, word: str, value: dict[str, Any]) -> bool:
        if word != "D" or not self.named:
            return word != "lambda"
        of_axes = (k.lower() in TENSOR_KEYS and isinstance(v, Formula) for k, v in value.items())
        return self.name not in value and all(of_axes)

    def varies(self, word: str) -> int:
        """Count the entries of its row of `D` or `lambda` that are more than one number."""
        values = (value for _, _, value in self.row(word))
        return sum(not (isinstance(v, Formula) and v.expression.constant) for v in values)


def field_specs(
    model: Model,
    fields: dict[str, NamedField],
    initial: StatedStart,
    exact: Formula | None,
    names: Names,
) -> list[FieldSpec]:
    """Return the fields that these sections of a case state."""
    single = {"D": model.D, "lambda_": model.lambda_, "source": model.source, "drift": model.drift}
    entries = fields or {"u": NamedField.model_construct(**single, initial=initial, exact=exact)}  # type: ignore[arg-type]
    if not names.fields:
        return []
    energy = model.free_energy.expression
    sloped = names.differentiated(energy)
    each = []
    for name, entry in entries.items():
        own = enumerate(members(name, names.families.get(name, 0)), 1)
        each += [(m, of_member(entry, names, name, i), name, i) for i, m in own] or [
            (name, entry, "", 0)
        ]
    return [
        FieldSpec(
            name,
            entry,
            named=bool(fields),
            asks_for_q=f"q_{name}" in names.chemical,
            gradient=name in sloped,
            laplacian=slot_name(name, LAPLACIAN) in energy.variables,
            family=family,
            index=index,
        )
        for name, entry, family, index in each
    ]


def case_specs(case: Case) -> list[FieldSpec]:
    """Return the fields of a valid case."""
    return field_specs(case.model, case.fields, case.initial, case.exact, case.names)


def unknown_names(specs: list[FieldSpec]) -> list[str]:
    """Name each field, and after it its chemical potential if that is an unknown."""
    return [name for f in specs for name in (f.name, f.suffixed("q"))[: 1 + f.chemical]]


def gradient_names(specs: list[FieldSpec]) -> list[str]:
    """Name the arrays of the unknowns' gradients in a frame. Only u and q have them."""
    return ["r", "t"] if specs and not specs[0].named else []


def frame_names(specs: list[FieldSpec], names: Names, derived: Iterable[str] = ()) -> list[str]:
    """Name all arrays that a frame can hold."""
    scalars = [
        *GRAIN_ARRAYS * bool(names.grains),
        *unknown_names(specs),
        *names.pointwise,
        *derived,
    ]
    return [*scalars, *mechanical_names(names, scalars), *gradient_names(specs), "error_indicator"]


def shown_names(case: Case, specs: list[FieldSpec], with_grains: bool) -> list[str]:
    """Name the arrays that frames hold. Grains stand for their members, unless those are named."""
    if named := case.output.fields:
        of_families = unknown_names([field for field in specs if field.family in named])
        return [*named, *(name for name in of_families if not name.startswith("q_"))]
    hidden = unknown_names([f for f in specs if with_grains and f.family == case.names.grains])
    return [n for n in frame_names(specs, case.names, case.output.derived) if n not in hidden]


def mechanical_names(names: Names, scalars: Iterable[str]) -> list[str]:
    """Name the arrays of a solid or a fluid, but for those that the case's own `scalars` hide."""
    arrays = names.mechanics.arrays if names.mechanics else ()
    return [name for name in arrays if name not in scalars]


def count_laws(case: Case, dimension: int) -> tuple[int, int]:
    """Count a case's laws and those among them that have a flux, without building them."""
    specs = case_specs(case)
    count = len(unknown_names(specs)) + sum(field.laplacian for field in specs)
    count += dimension * bool(case.elasticity) + (dimension + 1) * bool(case.flow)
    without = sum(field.projected + (field.chemical and field.lacks("D")) for field in specs)
    without += 1 + dimension * case.flow.inviscid if case.flow else 0
    return count + len(case.names.numbers), count - without
