"""The edges of a box's cells, from `domain.cells` or from the widths in `domain.spacing`.

Along an axis with the spacing s, the integral of 1 / s counts the cells. It is rounded up, and each
cell takes an equal share of it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..formula.expression import Expression, nodes
from ..formula.names import AXES
from ..roundoff import FLAT, NEARLY
from .data import OfPlace
from .document import Mistakes
from .schema import Domain

FIRST_SAMPLES = 4096  # intervals of a side, on which Simpson's rule starts
MOST_SAMPLES = 500_000
STEADY = 0.01  # an interval is halved while the spacing changes by more than this share within it


@lru_cache(16)
def _sampled(spacing: Expression, axis: int, low: float, high: float) -> tuple[np.ndarray, ...]:
    """Return an odd number of coordinates, dense where the spacing changes, and its values."""
    edges = np.linspace(low, high, FIRST_SAMPLES + 1)
    while True:
        x = np.insert(edges, np.arange(1, len(edges)), (edges[:-1] + edges[1:]) / 2)
        with np.errstate(all="ignore"):
            widths = np.broadcast_to(spacing(**{AXES[axis]: x}), x.shape)
            thirds = np.array([widths[:-1:2], widths[1::2], widths[2::2]])
            changes = np.ptp(thirds, axis=0) > STEADY * thirds.min(axis=0)
        changes &= np.diff(edges) > NEARLY * (high - low)
        if not (widths > 0).all() or not changes.any() or len(x) > MOST_SAMPLES:
            return x, widths
        edges = np.union1d(edges, x[1::2][changes])


def _counted(domain: Domain, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return coordinates along an axis, and the integral of 1 / spacing up to each."""
    assert domain.spacing
    x, widths = _sampled(domain.spacing[axis].expression, axis, *domain.box[axis])
    simpson = (1 / widths[:-1:2] + 4 / widths[1::2] + 1 / widths[2::2]) / 6 * np.diff(x[::2])
    return x[::2], np.append(0, np.cumsum(simpson))


def _count(domain: Domain, axis: int) -> int:
    return math.ceil(_counted(domain, axis)[1][-1] * (1 - FLAT))


def cell_edges(domain: Domain, counts: Sequence[int] = ()) -> list[np.ndarray]:
    """Return the edges of a box's cells along each axis. Other `counts` scale their widths."""
    lines = []
    for axis, count in enumerate(counts or domain.cells or []):
        if domain.spacing and not domain.spacing[axis].expression.constant:
            x, below = _counted(domain, axis)
            lines.append(np.interp(np.linspace(0, below[-1], count + 1), below, x))
        else:
            lines.append(np.linspace(*domain.box[axis], count + 1))
    return lines


def with_cells(domain: Domain, counts: Sequence[int] | None) -> dict[str, Any]:
    """Return the settings that give a box so many cells, graded as its own are."""
    if not (domain.spacing and counts):
        return {"domain.cells": counts}
    factors = (_counted(domain, axis)[1][-1] / (n - 0.5) for axis, n in enumerate(counts))
    scaled = zip(factors, domain.spacing, strict=True)
    return {"domain.spacing": [f"{factor:.10g} * ({given.text})" for factor, given in scaled]}


def count_cells(domain: Domain) -> Mistakes:
    """Fill in `cells` from `spacing`, or yield what is wrong with that."""
    key = ("domain", "spacing")
    sides = [high - low for low, high in domain.box]
    if not domain.spacing or not 1 <= len(sides) <= len(AXES) or min(sides) <= 0:
        return
    if domain.cells:
        cure = "keep one (--set domain.cells=null removes a key)"
        yield key, f"spacing and cells exclude each other; {cure}"
    elif len(domain.spacing) != len(sides):
        yield key, f"give one width for each of the {len(sides)} direction(s), in square brackets"
    elif found := [((*key, i), text) for i in range(len(sides)) if (text := _fault(domain, i))]:
        yield from found
    else:
        domain.cells = [_count(domain, axis) for axis in range(len(sides))]


def _fault(domain: Domain, axis: int) -> str:
    """Say why the spacing along an axis cannot be used, or nothing."""
    assert domain.spacing
    spacing, name = domain.spacing[axis].expression, AXES[axis]
    if any(isinstance(node.op, OfPlace) for node in nodes([spacing])):
        return f"uses a parameter from an image or an array; give a formula or a table in {name}"
    if others := sorted(spacing.variables - {name}):
        return f"is the width along {name}, but uses {others[0]}; give a formula in {name} alone"
    low, high = domain.box[axis]
    x, widths = _sampled(spacing, axis, low, high)
    worst = np.where(np.isfinite(widths), widths, -np.inf).argmin()
    found = f"is {widths[worst]:.3g} at {name} = {x[worst]:.6g}"
    if not 0 < widths[worst] < math.inf:
        return f"must be positive and finite, but {found}; give a width above zero everywhere"
    if widths[worst] < FLAT * (high - low):
        return f"{found}, under {FLAT:g} of the side; check the units, or give wider cells"
    if name in domain.periodic and _count(domain, axis) < 3:
        return f"leaves under 3 cells in the periodic direction {name}; give narrower ones"
    return ""
