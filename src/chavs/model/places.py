"""Evaluating formulas at places and times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..formula.expression import Expression
from ..roundoff import TINY

INNER_SHIFT = 1e-11  # relative: how far inside a slab switches are read; above ROUND_OFF

AXES = "xyz"
# The time as a switch such as `t < 0.3` sees it: just before t, or just after 0. See switches.py.
INNER_TIME = "t,inner"

Values = Mapping[str, Any]


def place(x: Any, t: Any = 0.0) -> dict[str, Any]:
    """The variables at the points x[axis, ...] and the times t."""
    inner = np.maximum(t * (1 - INNER_SHIFT), TINY)
    return dict(zip(AXES, x, strict=False)) | {"t": t, INNER_TIME: inner}


def evaluate(formula: Expression, values: Values) -> np.ndarray:
    """A formula on the whole shape of the places and times, whichever of them it depends on."""
    result = formula(**values)
    shapes = map(np.shape, (result, *(values[name] for name in "xyzt" if name in values)))
    return np.broadcast_to(result, np.broadcast_shapes(*shapes))
