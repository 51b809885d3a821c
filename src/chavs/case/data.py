"""Parameters that come from files: a table, a CALPHAD database, or a field of place."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..errors import CaseError
from ..formula.expression import Expression, Operation, apply, nodes, number
from ..formula.names import AXES, Applied, Names
from ..formula.parser import Formula
from ..formula.splines import Lookup, Spline, is_rough
from ..roundoff import FLAT
from . import limits
from .calphad import Unusable, gibbs_energy
from .document import Mistakes
from .schema import Database, Model, Start, Tabulated
from .tables import Table, read_function
from .values import Array

Data = Tabulated | Database | Start


def file_key(given: Data) -> str:
    """Return the key under which a parameter names its file."""
    return next(key for key in ("table", "database", "file") if hasattr(given, key))


def digest(file: Path | Array) -> str:
    """Hash a file's content, so that it may move but not change. A run counts by its index."""
    if isinstance(file, Array):
        return hashlib.sha256(file.name.encode()).hexdigest()
    with (file / "solution.xdmf" if file.is_dir() else file).open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


class OfPlace(Operation):
    """The operation that looks up a file's field. The model reads the file, once it has a grid."""

    fields: ClassVar[dict[str, Callable[[Any], np.ndarray]]] = {}  # by the operation's name

    def __call__(self, *x: Any) -> Any:
        """Evaluate it on arrays."""
        return self.fields[self](x)

    def partial(self, arguments: Sequence[Expression], by: int) -> Expression:
        """Return 0, since such data have no slope to speak of."""
        return number(0)


def read_data(given: Data, domain: object, dimension: int) -> Applied:
    """Return a parameter's function, with the texts of its arguments.

    Raises:
        Unusable: The file cannot serve.
    """
    file = getattr(given, file_key(given))
    changed = file.stat().st_mtime_ns if isinstance(file, Path) else 0
    if isinstance(given, Start):
        lookup = OfPlace(f"{given.model_dump()} of {changed} on {domain}")
        return Applied(lambda x: apply(lookup, *x), list(AXES[:dimension]))
    if isinstance(given, Tabulated):
        texts = [formula.text for formula in given.of]
        if not 1 <= len(texts) <= 2:
            raise Unusable("of", "give one argument or two, as in 'of: u' or 'of: [u, T]'")
        try:
            return Applied(_spline(file, changed, tuple(texts), given.column).of, texts)
        except CaseError as error:
            raise Unusable("table", str(error)) from None
    elements = tuple(name.upper() for name in given.fractions)
    if not elements or len(set(elements)) < len(elements):
        raise Unusable("fractions", "name each element once, as in {CR: u, FE: 1 - u}")
    try:
        G = gibbs_energy(file, changed, given.phase.upper(), elements)
    except CaseError as error:
        raise Unusable("database", str(error)) from None
    _check_fractions([formula.expression for formula in given.fractions.values()])
    if given.temperature.expression.value <= 0:
        raise Unusable("temperature", "must be positive; give it in kelvin")
    texts = [formula.text for formula in (*given.fractions.values(), given.temperature)]
    return Applied(lambda a: G.substitute(dict(zip((*elements, "T"), a, strict=True))), texts)


def _check_fractions(fractions: list[Expression]) -> None:
    total = sum(fractions, number(0))
    if not any(isinstance(node.op, Operation) for node in nodes([total])):
        values = np.random.default_rng(0).uniform(0.1, 0.3, (len(total.variables), 4))
        if np.any(abs(total(**dict(zip(sorted(total.variables), values, strict=True))) - 1) > FLAT):
            raise Unusable("fractions", "do not add up to 1; let one of them be the rest")


@lru_cache(8)
def _spline(path: Path, changed: int, names: tuple[str, ...], column: str | None) -> Spline:
    """Read a table, whose rows may come in any order, and may repeat."""
    table = read_function(path, names, column)
    if len(table.lines) > limits.TABLE_ROWS:
        raise CaseError(f"{path}: has over {limits.TABLE_ROWS:,} rows; thin them out")
    *titles, title = table.columns
    axes, places = zip(
        *(np.unique(table.columns[t], return_inverse=True) for t in titles), strict=True
    )
    shape = tuple(map(len, axes))
    if min(shape) < 2:
        raise CaseError(f"{path}: {titles[np.argmin(shape)]} has only one value; give more")
    flat = np.ravel_multi_index(places, shape)
    points, first, which = np.unique(flat, return_index=True, return_inverse=True)
    values = table.columns[title]
    if (differs := values != values[first][which]).any():
        row = differs.argmax()
        text = (
            f"two values of {title} at {_at(table, row)}; keep one, or give 'of' a further argument"
        )
        table.refuse(flat == flat[row], text)
    if len(points) < np.prod(shape):
        gap = np.argmax(np.append(points, -1) != np.arange(len(points) + 1))
        at = zip(titles, axes, np.unravel_index(gap, shape), strict=True)
        where = ", ".join(f"{name} = {x[i]:g}" for name, x, i in at)
        raise CaseError(f"{path}: has no row for {where}; give every pair of its arguments' values")
    return Spline(f"{path} {changed} {list(table.columns)}", axes, values[first].reshape(shape))


def _at(table: Table, row: Any) -> str:
    return ", ".join(f"{name} = {x[row]:g}" for name, x in list(table.columns.items())[:-1])


def lookups(formulas: list[Expression]) -> Iterator[tuple[Lookup, Sequence[Expression]]]:
    """Yield the tables in some formulas, each with its arguments."""
    return ((node.op, node.args) for node in nodes(formulas) if isinstance(node.op, Lookup))


def spline_of(given: Tabulated) -> Spline:
    """Return the spline of a table that has been read without a mistake."""
    texts = tuple(formula.text for formula in given.of)
    return _spline(given.table, given.table.stat().st_mtime_ns, texts, given.column)


def smooth_enough(parameters: dict[str, Formula | Data], model: Model, names: Names) -> Mistakes:
    """Refuse a table in the free energy that is too noisy for a second derivative by a field."""
    used = {
        lookup.spline.name: arguments
        for lookup, arguments in lookups([model.free_energy.expression])
    }
    for name, given in parameters.items():
        if name not in names.texts or not isinstance(given, Tabulated):
            continue
        spline = spline_of(given)
        for axis, argument in enumerate(used.get(spline.name, ())):
            lines = np.moveaxis(spline.values, axis, 0).reshape(len(spline.axes[axis]), -1)
            if argument.variables - set("xyzt") and is_rough(
                spline.axes[axis], lines[:, lines.shape[1] // 2]
            ):
                text = (
                    f"{given.table} is too noisy along {given.of[axis].text} for the second"
                    " derivative that a free energy needs; give more digits, or fit a formula to it"
                )
                yield ("parameters", name, "table"), text
