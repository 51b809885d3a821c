"""The laws' formulas in UFL, and form compilation that a killed run cannot block."""

import fcntl
import operator
import os
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..errors import SolverError
from ..formula.expression import SUM, Expression, Operation, nodes, symbol
from ..formula.program import data_parts
from ..runtime import timing
from ..runtime.ranks import Ranks


def _truth(condition: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: ufl.conditional(condition(*args), 1.0, 0.0)


def _floor(value: Any) -> Any:
    """UFL has no floor, but the sawtooth atan(tan) gives one."""
    return value - 0.5 - ufl.atan(ufl.tan(np.pi * (value - 0.5))) / np.pi


_SAME = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf")
_UFL: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in (*_SAME, "sign", "atan2")},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "abs": abs,
    SUM: lambda a: a,
    "log": ufl.ln,
    "floor": _floor,
    "asinh": lambda a: ufl.ln(a + ufl.sqrt(a * a + 1)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a * a - 1)),
    "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
    "and": _truth(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
    "or": _truth(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
    "not": _truth(lambda a: ufl.eq(a, 0)),
    "<": _truth(ufl.lt),
    "<=": _truth(ufl.le),
    ">": _truth(ufl.gt),
    ">=": _truth(ufl.ge),
    "==": _truth(ufl.eq),
    "!=": _truth(ufl.ne),
}


def with_tangents(
    formulas: list[Expression], varying: Collection[str]
) -> tuple[list[Expression], dict[str, Expression]]:
    """Replace what UFL cannot evaluate, a pointwise unknown or a table, by its tangent plane.

    That has the same value and first derivatives at the present point. Also returns the names
    of the planes' coefficients, each with the formula that gives it.
    """
    names: dict[Expression, str] = {}

    def frozen(formula: Expression) -> Expression:
        return symbol(names.setdefault(formula, f"frozen,{len(names)}"))

    def rule(old: Expression, new: Expression) -> Expression:
        if not isinstance(old.op, Operation) or old.variables.isdisjoint(varying):
            return new
        plane = frozen(old)
        for index, (at, argument) in enumerate(zip(old.args, new.args, strict=True)):
            if not at.variables.isdisjoint(varying):
                plane += frozen(old.op.partial(old.args, index)) * (argument - frozen(at))
        return plane

    rewritten = [formula.rewrite(rule) for formula in formulas]
    return rewritten, {name: formula for formula, name in names.items()}


class Translation:
    """Formulas in UFL. What has no `varying` name enters as a constant, or by its values.

    So cases that differ only in their numbers and their data share one compiled form. The values
    are those at the points of the quadrature space, if there is one.
    """

    def __init__(
        self, formulas: list[Expression], varying: Collection[str], mesh: Any, at_points: Any = None
    ) -> None:
        self._formulas = formulas
        self._terminals: dict[Expression, Any] = {}
        self.data: list[Expression] = []  # the parts that `use` gives values to
        for part in data_parts(formulas, varying):
            if part.constant or not at_points:
                self._terminals[part] = fem.Constant(mesh, part.value)
            else:
                self._terminals[part] = fem.Function(at_points)
            self.data += [part] * (not part.constant)

    def __call__(self, varying: Mapping[str, Any]) -> list[Any]:
        """Return the formulas in UFL, given that of each varying name."""
        known = dict(self._terminals)
        for node in nodes(self._formulas):
            if node.name in varying:
                known[node] = varying[node.name]
            elif not node.variables.isdisjoint(varying):
                args = [known[a] for a in node.args]
                if node.op == "^" and node.args[1].constant:  # so that u^2 has no u^-1 in it
                    power = node.args[1].value
                    args[1] = int(power) if power.is_integer() else power
                known[node] = _UFL[node.op](*args)
        return [known[formula] for formula in self._formulas]

    def use(self, data: Sequence[Any], points: np.ndarray | None = None) -> None:
        """Set the data. points[point, cell] are the dofs of the quadrature space."""
        for part, values in zip(self.data, data, strict=True):
            if points is None:
                self._terminals[part].value = values
            else:
                self._terminals[part].x.array[points] = values


def _claim(stack: ExitStack) -> Path:
    """Lock the cache, and clear the marks that FFCx leaves when it is killed while compiling."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "chavs"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = stack.enter_context((cache / "lock").open("w"))
    except OSError:
        return Path(stack.enter_context(tempfile.TemporaryDirectory()))
    with suppress(OSError):  # some network file systems have no locks
        fcntl.flock(lock, fcntl.LOCK_EX)
    for source in cache.glob("libffcx_*.c"):
        if not source.with_suffix(".c.cached").exists():
            source.unlink()
    return cache


@timing.phase("form compilation")
def compile_form(ranks: Ranks, form: Any) -> Any:
    """Compile a form with FFCx, in a cache of our own."""
    with ExitStack() as stack:
        cache = ranks.on_root(lambda: _claim(stack))
        compiled = None
        reason = ""
        try:
            compiled = fem.form(form, jit_options={"cache_dir": cache})
        except Exception as error:  # cffi has many kinds
            reason = str(error).strip().split("\n")[-1][:200]
        if ranks.anywhere(compiled is None):
            cure = "put the environment's C compiler on PATH"
            raise SolverError(f"could not compile a form in {cache} ({reason}); {cure}")
        return compiled
