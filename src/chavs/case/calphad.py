"""The molar Gibbs energy of a phase in a CALPHAD database, as a formula. pycalphad reads it."""

import warnings
from collections.abc import Sequence
from functools import lru_cache, reduce
from pathlib import Path
from typing import Any

from ..formula.expression import Expression, apply, number, symbol
from ..formula.parser import suggestion
from . import limits
from .text import read_text

PRESSURE = 101_325  # Pa
VACANCY = "VA"
_OPERATIONS = {"Add": "+", "Mul": "*", "Pow": "^", "log": "log", "Abs": "abs", "And": "and"}
_OPERATIONS |= {"Or": "or", "StrictLessThan": "<", "LessThan": "<=", "Equality": "=="}
_OPERATIONS |= {"Unequality": "!=", "Max": "max", "Min": "min"}


class Unusable(ValueError):
    """The database cannot serve. The arguments are the key below the parameter, and the text."""


@lru_cache(4)
def _database(path: Path, changed: int) -> Any:
    try:
        from pycalphad import Database
    except ModuleNotFoundError:
        raise Unusable("database", "needs pycalphad; run 'pip install pycalphad'") from None
    text = read_text(path, limits.DATABASE_BYTES)
    try:
        return Database.from_string(text, fmt="dat" if path.suffix.lower() == ".dat" else "tdb")
    except Exception as error:  # its parsers have many kinds
        reason = " ".join(str(error).split())[:200]
        raise Unusable("database", f"{path} cannot be read: {reason}; mend it there") from None


@lru_cache(16)
def gibbs_energy(path: Path, changed: int, phase: str, elements: tuple[str, ...]) -> Expression:
    """Return G in J per mole of atoms, in the symbols T and each element's mole fraction.

    `changed` is the time of the file's last change, so that it is read again after one.
    """
    with warnings.catch_warnings(action="ignore"):
        database = _database(path, changed)
        if phase not in database.phases:
            alike = sorted(database.phases, key=lambda name: (phase not in name, name))
            hint = f"it has {', '.join(alike[:12]) or 'none'}{', ...' * (len(alike) > 12)}"
            raise Unusable("phase", f"{path} has no phase {phase}; {hint}")
        known = sorted(database.elements - {VACANCY, "/-"})
        for element in elements:
            if element not in known:
                text = f"{path} has no element {element}; {suggestion(element, known)}"
                raise Unusable("fractions", text)
        sites = _site_fractions(database.phases[phase], elements)
        from pycalphad import Model, variables

        try:
            model = Model(database, [*elements, VACANCY], phase)
        except ValueError as error:
            raise Unusable("phase", f"{path}: {' '.join(str(error).split())[:200]}") from None
    values = {str(variables.T): symbol("T"), str(variables.P): number(PRESSURE)}
    for (lattice, name), fraction in sites.items():
        values[str(variables.Y(phase, lattice, name))] = fraction
    # pycalphad cuts y log y off near 0, which would hide the edge of the domain.
    ratios = database.phases[phase].sublattices
    atoms = sum(ratios[lattice] * y for (lattice, name), y in sites.items() if name != VACANCY)
    mixing = sum(ratios[i] * y * apply("log", y) for (i, _), y in sites.items() if not y.constant)
    model.models["idmix"] *= 0
    return _translated(model.GM, values, {}) + float(variables.R) * symbol("T") * mixing / atoms


def _site_fractions(phase: Any, elements: Sequence[str]) -> dict[tuple[int, str], Expression]:
    """Write each site fraction in the mole fractions, by its sublattice and its constituent."""
    lattices = [
        sorted(s.name for s in species if set(s.constituents) <= {*elements, VACANCY})
        for species in phase.constituents
    ]
    present = {name for names in lattices for name in names}
    if missing := [element for element in elements if element not in present]:
        raise Unusable("fractions", f"the phase {phase.name} holds no {missing[0]}; remove it")
    if not all(lattices):
        text = f"the phase {phase.name} has a sublattice that none of them fills; add its element"
        raise Unusable("fractions", text)
    mixed = [index for index, names in enumerate(lattices) if len(names) > 1]
    others = present - {*elements, VACANCY}
    if len(mixed) > 1 or others or any(VACANCY in lattices[index] for index in mixed):
        if len(mixed) > 1 or others or len(set(elements) - set(lattices[mixed[0]])) != 1:
            text = (
                f"the site fractions of {phase.name} do not follow from its composition, since it"
                " can order or has further species; take a phase that mixes on one sublattice"
            )
            raise Unusable("phase", text)
    sites = {(i, names[0]): number(1) for i, names in enumerate(lattices) if len(names) == 1}
    fixed = {e: sum(phase.sublattices[i] for i, name in sites if name == e) for e in elements}
    for index in mixed:
        ratio, names = phase.sublattices[index], lattices[index]
        atoms = number(sum(fixed.values()) + ratio)
        if VACANCY in names:  # the one element that does not mix tells how many atoms there are
            (host,) = set(elements) - set(names)
            atoms = fixed[host] / symbol(host)
        filled = {e: (atoms * symbol(e) - fixed[e]) / ratio for e in names if e != VACANCY}
        filled |= {VACANCY: 1 - sum(filled.values(), number(0))} if VACANCY in names else {}
        sites |= {(index, name): fraction for name, fraction in filled.items()}
    return sites


def _translated(node: Any, values: dict[str, Expression], known: dict[Any, Any]) -> Expression:
    """Turn an expression of SymEngine into a formula."""
    kind = type(node).__name__
    if kind in ("BooleanTrue", "BooleanFalse"):
        return number(kind == "BooleanTrue")
    if isinstance(node, int | float) or node.is_number:
        return number(float(node))
    if node.is_Symbol:
        if str(node) not in values:
            raise Unusable("database", f"uses {node}, but does not define it; add that function")
        return values[str(node)]
    if node not in known:
        args = [_translated(argument, values, known) for argument in node.args]
        if kind == "Piecewise":
            known[node] = number(0)
            for value, condition in reversed(list(zip(args[::2], args[1::2], strict=True))):
                known[node] = apply("where", condition, value, known[node])
        elif kind not in _OPERATIONS:
            raise Unusable(
                "phase", f"its model has {kind}, which chavs lacks; give a table instead"
            )
        elif len(args) == 1:
            known[node] = apply(_OPERATIONS[kind], *args)
        else:
            known[node] = reduce(lambda a, b: apply(_OPERATIONS[kind], a, b), args)
    return known[node]
