"""The names and units that a case asks for in its figures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..model import Problem

_LENGTHS = dict.fromkeys(("x", "y", "z", "length", "radius"), 1) | {"k": -1}
_TIMES = {"time": 1, "slab length": 1}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def raised(base: str, exponent: int) -> str:
    """Write a power with superscripts, which need no typesetting."""
    return base + str(exponent).translate(_SUPERSCRIPTS) * (exponent != 1)


def about_labels(problem: "Problem") -> dict[str, Any]:
    """Return what a summary says of the labels and units."""
    case = problem.case
    about: dict[str, Any] = {"labels": case.output.labels} if case.output.labels else {}
    if units := case.output.units:
        dimension = problem.dimension if case.domain.coordinates == "cartesian" else 3
        about["units"] = units.model_dump(exclude_none=True) | {"dimension": dimension}
    return about


class Labels:
    """Reads output.labels and output.units off a run's summary."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        self._labels: dict[str, str] = summary.get("labels", {})
        units = summary.get("units", {})
        d = units.get("dimension", 0)
        powers = {"length": _LENGTHS | {"volume": d, "interface_area": d - 1}, "time": _TIMES}
        self._units = {
            column: (raised(units[kind][0], power), units[kind][1] ** power)
            for kind in powers.keys() & units.keys()
            for column, power in powers[kind].items()
            if power
        }

    def word(self, name: str) -> str:
        """Return the label of a field, a column or a swept key, without a unit."""
        return self._labels.get(name) or self._labels.get(name.rpartition(".")[2], name)

    def __call__(self, name: str) -> str:
        """Return the label of an axis."""
        return self.word(name) + (f" ({self._units[name][0]})" if name in self._units else "")

    def size(self, name: str) -> float:
        """Return what a column is divided by, to be in its unit."""
        return float(self._units.get(name, ("", 1))[1])

    def amount(self, name: str, value: float, style: str = "g") -> str:
        """Write a value of a column, with its unit."""
        return f"{value / self.size(name):{style}} {self._units.get(name, ('',))[0]}".strip()


PLAIN = Labels({})
