"""The displacement and stress of a solid, or the velocity and pressure of a fluid, for output."""

from ..case.fields import mechanical_names
from ..formula.expression import Expression
from ..formula.names import AXES, MECHANICAL, VECTORS, components, slot_name
from ..model import ZERO, Problem, one_sided

_TENSOR = ["".join(sorted(a + b)) for a in AXES for b in AXES]


def _formula(problem: Problem, name: str) -> Expression:
    return one_sided(problem.directions.mechanical.get(slot_name(name, MECHANICAL), ZERO))


def _parts(array: str, axes: str, tensor: list[str]) -> list[str]:
    parts = axes if array in VECTORS else tensor if array == "stress" else ()
    return [f"{array}_{part}" for part in parts] or [array]


def mechanical_arrays(problem: Problem, scalars: list[str]) -> dict[str, list[Expression]]:
    """Return the formula of each component of each array, as XDMF has vectors and tensors."""
    shown = mechanical_names(problem.case.names, scalars)
    return {a: [_formula(problem, name) for name in _parts(a, AXES, _TENSOR)] for a in shown}


def mechanical_columns(problem: Problem) -> dict[str, Expression]:
    """Return the formula of each column that probes.csv gains."""
    d = problem.dimension
    arrays = mechanical_names(problem.case.names, ())
    names = (name for array in arrays for name in _parts(array, AXES[:d], components(d)))
    return {name: _formula(problem, name) for name in names}
